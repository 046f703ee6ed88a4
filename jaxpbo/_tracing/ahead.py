"""Compiling ahead of need, by dry runs.

In a dry run each `programs.call` is traced, left to a thread to compile, and answered with zeros.
So the code that will make the calls finds their shapes itself. XLA compiles without the GIL.

XLA cannot be interrupted, and a process that ends under it may crash. So no thread here is a
daemon, and none takes up new work once the main thread has ended.
"""

import collections
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxpbo._tracing import programs, shapes
from jaxpbo._tracing.compiler import cores

Scene = Callable[[], object]

PAUSE = 0.25  # seconds without work, which show that a person answers and not a script
_CROWD, _LATELY = 8, 4.0  # so many questions within so many seconds leave no core to spare
_GLANCE, _TURN = 0.02, 2e-4  # seconds
_MOST_THREADS = 4  # each takes some 100 MB

enabled = True  # or else only what a call itself needs is compiled
_scenes = collections.deque[Scene](maxlen=64)  # still to be rehearsed, the most urgent first
_lock, _stopping = threading.Lock(), threading.Event()
_director: threading.Thread | None = None
_at_work: list[None] = []  # an entry for each thread that is within `together`
_worked = collections.deque([-math.inf] * _CROWD, _CROWD)  # when the latest of those ended


@contextlib.contextmanager
def together(own: Scene, *soon: Scene) -> Iterator[None]:
    """If the block has to compile, all that its `own` scene and these call is, side by side."""
    left, threads = [own, *soon * enabled], list[threading.Thread]()

    def caller(function: Any, arguments: Any) -> Any:
        program, leaves = programs.traced(function, arguments)
        if program.executable is None and left:
            _start(program, threads)
            while left:
                _dry_run(left.pop(0), threads)
        return program.run(leaves)

    _at_work.append(None)
    try:
        with programs.called_by(caller):
            yield
        for thread in threads:
            thread.join()
    finally:
        _worked.append(time.monotonic())
        _at_work.pop()


def later(wanted: Sequence[Scene]) -> None:
    """Rehearse these scenes in order, and before any earlier ones, whenever work pauses."""
    global _director
    with _lock, contextlib.suppress(RuntimeError):  # there may be no more threads to have
        _scenes.extendleft(reversed(wanted if enabled else ()))
        if _scenes and _director is None:
            director = threading.Thread(target=_direct, name="jaxpbo-rehearsal", daemon=False)
            director.start()
            _director = director


def stop() -> None:
    """End the rehearsal, once what XLA has begun is finished."""
    _stopping.set()
    try:
        wait()
    finally:
        _stopping.clear()


def wait() -> None:
    """Until every scene is rehearsed, and its programs are compiled."""
    if director := _director:
        director.join()


def _direct() -> None:
    global _director
    threads = list[threading.Thread]()
    while True:
        time.sleep(_GLANCE)
        with _lock:
            if _is_over():
                _scenes.clear()
            if not (_scenes or any(thread.is_alive() for thread in threads)):
                _director = None
                return
            scene = _scenes.popleft() if _scenes and _is_paused() else None
        if scene:
            with _giving_way():
                _dry_run(scene, threads, spare=True)


@contextlib.contextmanager
def _giving_way() -> Iterator[None]:
    """Tracing holds the GIL, and a question lets go of that hundreds of times.

    Each time it would wait 5 ms to get it back. The interval is the process's, so it is restored.
    """
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _TURN))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def _await_a_core() -> None:
    while len(programs.compiling) >= min(cores(), _MOST_THREADS) or (
        time.monotonic() < _worked[0] + _LATELY and not _is_over()
    ):
        time.sleep(_GLANCE)
    if _is_over():
        raise InterruptedError


def _dry_run(scene: Scene, threads: list[threading.Thread], spare: bool = False) -> None:
    """If it is in `spare` time, it takes only idle cores."""

    def caller(function: Any, arguments: Any) -> Any:
        if spare:
            _await_a_core()
        program = programs.traced(function, arguments)[0]
        if spare and _is_over():
            raise InterruptedError
        if program.executable is None:
            _start(program, threads)
        return shapes.blank(program.outputs, function, arguments)

    # Zeros may lead the host astray. That only leaves a program to be compiled when it is needed.
    with contextlib.suppress(Exception), programs.called_by(caller):
        scene()


def _is_paused() -> bool:
    return not _at_work and time.monotonic() > max(_worked[-1] + PAUSE, _worked[0] + _LATELY)


def _is_over() -> bool:
    return _stopping.is_set() or not threading.main_thread().is_alive()


def _start(program: programs.Program, threads: list[threading.Thread]) -> None:
    with contextlib.suppress(RuntimeError):  # then its first call compiles it
        thread = threading.Thread(None, _finish, "jaxpbo-compile", [program], daemon=False)
        thread.start()
        threads.append(thread)


def _finish(program: programs.Program) -> None:
    with contextlib.suppress(Exception):  # a call that needs it will meet the same error
        program.finish()
