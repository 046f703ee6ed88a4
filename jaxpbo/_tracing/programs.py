"""Running pure functions for a study: in float64, on the CPU if there is one, and compiled once."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing import executables, shapes
from jaxpbo._tracing.compiler import devices

# Each holds hundreds of memory mappings, and on Linux XLA aborts once a process has 65,530.
_MOST_KEPT = 64
_programs: dict[Any, "Program"] = {}  # the latest to be used comes last
_keeping = threading.Lock()
_tracing: dict[Any, threading.Lock] = {}
_caller = contextvars.ContextVar[Callable[..., Any] | None]("caller", default=None)
_brief = contextvars.ContextVar("brief", default=False)
compiling: list[None] = []  # an entry for each thread that is tracing or compiling


class Program:
    """It is traced, and the first thread to `finish` it compiles it."""

    def __init__(self, prepared: executables.Prepared) -> None:
        self.outputs, self._prepared, self._lock = prepared.outputs, prepared, threading.Lock()
        self.executable = prepared() if prepared.stored else None

    def finish(self) -> Any:
        with self._lock:
            if self.executable is None:
                with _counted(), _settings():
                    self.executable = self._prepared()
                del self._prepared  # which holds the whole trace
        return self.executable

    def run(self, leaves: list[np.ndarray]) -> Any:
        executable = self.finish()
        with _settings(), _one_blas_thread:
            return shapes.unpadded(jax.device_get(executable(*leaves)))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of pytrees, with NumPy arrays in and out."""
    if caller := _caller.get():
        return caller(function, arguments)
    program, leaves = traced(function, arguments)
    return program.run(leaves)


@contextlib.contextmanager
def called_by(caller: Callable[..., Any]) -> Iterator[None]:
    """In this thread, `caller(function, arguments)` stands in for each `call`."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


@contextlib.contextmanager
def briefly(wanted: bool) -> Iterator[None]:
    """In this thread, programs compile in half the time, and their own loops run slower."""
    token = _brief.set(wanted)
    try:
        yield
    finally:
        _brief.reset(token)


def traced(function: Callable[..., Any], arguments: Any) -> tuple[Program, list[np.ndarray]]:
    """The program of a call, and what to run it on."""
    leaves, tree = jax.tree.flatten(shapes.padded(function, arguments))
    leaves = [np.asarray(leaf) for leaf in leaves]
    name, brief = f"{function.__module__}.{function.__name__}", _brief.get()
    key = name, tree, tuple((leaf.shape, leaf.dtype.str) for leaf in leaves), brief
    with _tracing.setdefault(key, threading.Lock()):
        if (program := _programs.get(key)) is None:
            with _counted(), _settings():
                flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
                program = Program(executables.prepared(flat, leaves, [_device()], key, brief=brief))
        _keep(key, program)
    return program, leaves


@contextlib.contextmanager
def _counted() -> Iterator[None]:
    compiling.append(None)
    try:
        yield
    finally:
        compiling.pop()


def _keep(key: Any, program: Program) -> None:
    with _keeping:
        _programs.pop(key, None)
        _programs[key] = program
        if len(_programs) > _MOST_KEPT:
            del _programs[next(iter(_programs))]


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    """For this thread only, so that a study's questions do not depend on the program around it."""
    with (
        jax.enable_x64(True),
        jax.default_device(_device()),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield


def _device() -> Any:
    first = devices()[0]
    with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS can leave the CPU out
        return jax.local_devices(backend="cpu")[0]
    if first.platform == "tpu":
        raise OSError("a study needs float64, which a TPU lacks; set JAX_PLATFORMS=tpu,cpu")
    return first


class _OneBlasThread:
    """The matrices are too small to share. The limit is process-wide, so the last user lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _libraries(self) -> Any:
        import threadpoolctl

        executables.load_lapack()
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
