"""Keeping traced programs between runs.

JAX's persistent cache spares the compiling, but finds a program only after tracing and lowering it,
which for a whole loop takes seconds. So the lowered program is kept too, as `jax.export` writes it.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

import jaxpbo
from jaxpbo.experiment.store import write


def lowered(
    function: Callable[..., Any], arguments: list[Any], identity: str
) -> Callable[..., Any]:
    """`function` of a flat list of arrays, as traced now or by an earlier run.

    `identity` must tell apart all that the function closes over. jaxpbo's own code, the versions
    and the arguments' shapes are added here.
    """
    config = jax.config.values
    folder = config["jax_compilation_cache_dir"]
    if not (folder and config["jax_enable_compilation_cache"]) or "://" in folder:
        return function
    shapes = [(argument.shape, argument.dtype) for argument in arguments]
    settings = sorted((k, str(v)) for k, v in config.items() if k.startswith("jax_"))
    facts = _code_digest(), jax.default_backend(), settings, shapes, identity
    path = Path(folder) / f"jaxpbo-{_digest(repr(facts).encode())}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:64] == _digest(stored[64:]).encode():
            return jax.export.deserialize(bytearray(stored[64:])).call
    try:
        exported = jax.export.export(jax.jit(function))(*arguments)
    except (NotImplementedError, ValueError):  # such as a user's callback, which cannot be stored
        return function
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        data = bytes(exported.serialize())
        write(path, _digest(data).encode() + data)
    return exported.call


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@functools.cache
def _code_digest() -> str:
    sources = b"".join(
        path.read_bytes() for path in sorted(Path(jaxpbo.__file__).parent.rglob("*.py"))
    )
    return _digest(
        sources + repr([version(n) for n in ("jax", "jaxlib", "numpy", "scipy")]).encode()
    )
