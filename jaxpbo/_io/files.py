"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path


def beside(path: Path) -> Path:
    """A fresh hidden name in the same folder, for a file that is not yet complete."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = beside(path)
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"could not write {path}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)
