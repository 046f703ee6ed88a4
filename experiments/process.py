"""The settings of a script that calls the library's own functions."""

import os

import jax

from jaxpbo._tracing import cache
from jaxpbo.cli import _process


def configure(devices: int = 1) -> None:
    """float64, one thread a device, and JAX's own cache. Call this before JAX computes."""
    _process.configure("float64", devices, cache=True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache.folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
