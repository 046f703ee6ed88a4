"""Programs kept between runs, in the user's own cache folder."""

import contextlib
import functools
import hashlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from jaxpbo._io.files import write


def folder() -> Path | None:
    """None if it cannot be made, which only costs time."""
    path = platformdirs.user_cache_path("jaxpbo") / "compiled"
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # its files are code that gets run
    except OSError:
        return None
    return path


def name(*facts: Any) -> str:
    """A file name that tells apart the facts, jaxpbo's own code and its libraries' versions."""
    return f"jaxpbo-{_digest(repr((_code_digest(), facts)).encode())}"


def load(path: Path) -> bytes | None:
    """What was stored, unless it is missing or damaged."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:64] == _digest(stored[64:]).encode():
            return stored[64:]
    return None


def store(path: Path, data: bytes) -> None:
    with contextlib.suppress(OSError):
        write(path, _digest(data).encode() + data)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@functools.cache
def _code_digest() -> str:
    sources = b"".join(
        path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))
    )
    return _digest(
        sources + repr([version(n) for n in ("jax", "jaxlib", "numpy", "scipy")]).encode()
    )
