"""The `jaxpbo` command. A small ranking spends most of its time importing, so this does little."""

import atexit
import gc
import importlib
import sys
from typing import Any


def main() -> None:
    # Imports and traces make many objects that last, which the collector would walk in vain.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    frame = importlib.import_module("jaxpbo.cli._frame")
    frame.perform(frame.application() if sys.argv[1:2] == ["rank"] else __getattr__("app"))


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module 'jaxpbo.cli' has no attribute {name!r}")
    return importlib.import_module("jaxpbo.cli._app").app
