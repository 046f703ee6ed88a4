"""Keeping traced programs between runs.

JAX's persistent cache spares the compiling, but finds a program only after tracing and lowering it,
which for a whole loop takes seconds. So the lowered program is kept too, as `jax.export` writes it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxpbo._tracing import cache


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
    path = Path(folder) / cache.name(jax.default_backend(), settings, shapes, identity)
    if stored := cache.load(path):
        return jax.export.deserialize(bytearray(stored)).call
    try:
        exported = jax.export.export(jax.jit(function))(*arguments)
    except (NotImplementedError, ValueError):  # such as a user's callback, which cannot be stored
        return function
    cache.store(path, bytes(exported.serialize()))
    return exported.call
