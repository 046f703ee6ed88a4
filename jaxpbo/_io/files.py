"""Writing a file whole or not at all, and never over a study."""

import os
import uuid
from pathlib import Path

STUDY_MARK = b"jPBO"  # SQLite's application id, which stands at byte 68 of the file


def beside(path: Path) -> Path:
    """A fresh hidden name in the same folder, for a file that is not yet complete."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def require_no_study(path: Path) -> None:
    """A study is known by its content, whatever it is called."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        start = file.read(72)
    if start.startswith(b"SQLite format 3\0") and start[68:] == STUDY_MARK:
        raise FileExistsError(f"{path} is a study, which no output replaces; choose another name")


def write(path: Path, data: bytes) -> None:
    require_no_study(path)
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
