"""Running pure functions for a study: in float64 on the CPU, compiled once, and kept between runs.

A study changes no JAX setting, so it cannot turn on JAX's own persistent cache. It keeps whole
executables in the user's cache folder, which also spares the tracing.
"""

import contextlib
import functools
import os
import pickle
import platform
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing import cache
from jaxpbo._tracing.compiler import compiler_options

_programs: dict[Any, Any] = {}
_compiling: dict[Any, threading.Lock] = {}


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of pytrees, with NumPy arrays in and out."""
    leaves, tree = jax.tree.flatten(arguments)
    leaves = [np.asarray(leaf) for leaf in leaves]
    key = function.__name__, tree, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)
    with _settings():
        with _compiling.setdefault(key, threading.Lock()):
            if key not in _programs:
                _programs[key] = _program(function, key, leaves)
        with _one_blas_thread:
            return jax.device_get(_programs[key](*leaves))


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    """For this thread only, so that a study's questions do not depend on the program around it."""
    with (
        jax.enable_x64(True),
        jax.default_device(_cpu()),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield


def _program(function: Callable[..., Any], key: Any, leaves: list[np.ndarray]) -> Any:
    from jax.experimental import serialize_executable

    path = _path(key)
    if path and (stored := cache.load(path)):
        _load_lapack()
        with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends it
            code, inputs, outputs = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(code, inputs, outputs, "cpu", [_cpu()])
    flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(key[1], leaves)))
    program = flat.lower(*leaves).compile(compiler_options())
    # An executable that came from JAX's own cache is not stored: it would not load again.
    if path and not jax.config.values["jax_compilation_cache_dir"]:
        cache.store(path, pickle.dumps(serialize_executable.serialize(program)))
    return program


def _path(key: Any) -> Path | None:
    folder = cache.folder() if jax.config.values["jax_enable_compilation_cache"] else None
    return folder and folder / cache.name(key, _processor(), os.environ.get("XLA_FLAGS"))


def _cpu() -> Any:
    return jax.local_devices(backend="cpu")[0]


@functools.cache
def _processor() -> Any:
    """Hosts can share a home folder, and machine code only suits its own kind of processor."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return platform.machine(), sorted({x for x in lines if x.startswith(("flags", "Features"))})
    return platform.machine(), platform.node()


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK while it lowers a program that needs it, which a stored one skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


class _OneBlasThread:
    """The matrices are too small to share. The limit is process-wide, so the last user lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _libraries(self) -> Any:
        import threadpoolctl

        _load_lapack()
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_one_blas_thread = _OneBlasThread()
