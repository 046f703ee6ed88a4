"""Saying what a long wait is for. Only a terminal is told, so a script's stderr stays as it was."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from jaxpbo._tracing import programs

PATIENCE = 1.0  # seconds
_GLANCE = 0.2  # seconds
_WHY = "compiling, which a new kind of study or file needs once"


@contextlib.contextmanager
def waiting(what: str) -> Iterator[None]:
    """A line on stderr if the block takes long; and the reason, once the compiler is at work."""
    done, screen = threading.Event(), sys.stderr

    def watch() -> None:
        said = None
        while not done.wait(PATIENCE if said is None else _GLANCE):
            line = f"jaxpbo: {what}" + f" ({_WHY})" * (found := bool(programs.compiling)) + "..."
            if line != said:
                print(said := line, file=screen, flush=True)
            if found:
                return

    watcher = threading.Thread(target=watch, daemon=True)
    if screen and screen.isatty():
        watcher.start()
    try:
        yield
    finally:
        done.set()
        if watcher.is_alive():
            watcher.join()
