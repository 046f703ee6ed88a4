"""XLA options that suit many small loops on a CPU. They apply per program, and set nothing global."""

import functools
from typing import Any

import jax

_WANTED = {
    "xla_cpu_use_fusion_emitters": False,  # halves the time to compile; gone from newer JAX
    "xla_cpu_prefer_vector_width": 512,
}


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    return {name: value for name, value in _WANTED.items() if _known(name, value)}


def _known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
