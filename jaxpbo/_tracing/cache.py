"""The folder of compiled programs. They are code that gets run, so only a user's own are read."""

import contextlib
import hashlib
import os
import stat
import warnings
from pathlib import Path

import platformdirs

from jaxpbo._io.files import write

LARGEST = 500_000_000  # bytes in all, beyond which the longest unused go


def folder() -> Path | None:
    """None if it cannot be made or trusted, which only costs time."""
    path = platformdirs.user_cache_path("jaxpbo") / "compiled"
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _private(path.stat()):
            return path
    except OSError:
        return None
    warnings.warn(
        f"another user owns {path} or can write to it, so no compiled program is kept there",
        stacklevel=1,
    )
    return None


def load(path: Path) -> bytes | None:
    """What was stored, unless it is missing, damaged or someone else's."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        found, data = file.read(64), file.read()
        if _private(os.fstat(file.fileno())) and found == digest(data).encode():
            with contextlib.suppress(OSError):
                path.touch()
            return data
    return None


def store(path: Path, data: bytes) -> None:
    with contextlib.suppress(OSError):
        write(path, digest(data).encode() + data)
        path.chmod(0o600)
        files = [(file.stat(), file) for file in path.parent.iterdir() if file.is_file()]
        room = LARGEST
        for status, file in sorted(files, key=lambda pair: -pair[0].st_mtime):
            if (room := room - status.st_size) < 0:
                file.unlink(missing_ok=True)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows, whose folder is in the user's profile
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
