"""The SQLite file of a study. docs/formats.md describes it.

Every operation has a connection and a transaction of its own, so threads and processes can share a
study, and whatever has returned is on the disk.
"""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

from jaxpbo._io.files import STUDY_MARK, beside
from jaxpbo.study.storage._transaction import FIRST_SCHEMA, Media, Transaction

FORMAT = 3  # the newest. It has the tables of format 2, and settings that only it can hold
_APPLICATION = int.from_bytes(STUDY_MARK)
_WAIT_SECONDS = 60  # for another writer


@contextlib.contextmanager
def transaction(path: Path, *, write: bool = False, verify: bool = False) -> Iterator[Transaction]:
    """All of its changes are kept, or none. `verify` first checks every page of the file."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no study {path}")
    with _connected(path, path, "rw") as connection:
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise ValueError(f"{path} is not a jaxpbo study")
        found = connection.execute("PRAGMA user_version").fetchone()[0]
        if found > FORMAT:
            raise ValueError(f"{path} has format {found}, from a newer jaxpbo; upgrade to open it")
        if (
            verify
            and (fault := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok"
        ):
            raise damaged(path, fault)
        file = Transaction(connection)
        if write:
            file.migrate()
        yield file
        connection.execute("COMMIT")


def create(path: Path, settings: dict[str, Any], media: Media, format: int) -> None:
    """The file appears complete or not at all, and never replaces another."""
    exists = FileExistsError(f"{path} already exists; open it, or choose another name")
    if os.path.lexists(path):
        raise exists
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    partial = beside(path)
    try:
        with _connected(partial, path, "rwc") as connection:
            connection.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION}; {FIRST_SCHEMA}"
            )
            file = Transaction(connection)
            file.migrate()
            file.add_settings(settings, media, format)
            connection.execute("COMMIT")
        try:
            os.link(partial, path)
        except OSError:  # the name is taken, or the file system has no links
            path.touch(exist_ok=False)
            partial.replace(path)
    except FileExistsError:
        raise exists from None
    finally:
        partial.unlink(missing_ok=True)


def uri_of(file: PurePath) -> str:
    """SQLite takes no host, so the server of a Windows network path goes into the path."""
    uri = file.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def damaged(path: Path, fault: object) -> ValueError:
    return ValueError(f"{path} is damaged or is not a study ({fault}); it was left as it is")


@contextlib.contextmanager
def _connected(file: Path, path: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Closing rolls back what was not committed. Errors name `path`."""
    try:
        uri = f"{uri_of(file)}?mode={mode}"
        connection = sqlite3.connect(uri, timeout=_WAIT_SECONDS, isolation_level=None, uri=True)
        with contextlib.closing(connection):
            connection.execute("PRAGMA synchronous = EXTRA")
            # On macOS, fsync stops at the drive's cache.
            connection.execute("PRAGMA fullfsync = ON")
            connection.execute("PRAGMA trusted_schema = OFF")
            yield connection
    except UnicodeDecodeError as error:
        raise damaged(path, error) from None
    except sqlite3.Error as error:
        kind = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").partition("_")[0]
        if kind in ("FULL", "IOERR"):
            raise OSError(
                f"could not save {path} ({error}); the disk may be full. Earlier changes are safe"
            ) from None
        if kind in ("BUSY", "LOCKED"):
            raise TimeoutError(f"another process has kept {path} locked for a minute") from None
        if kind in ("READONLY", "CANTOPEN", "PERM"):
            raise PermissionError(f"could not use {path} or its folder: {error}") from None
        raise damaged(path, error) from None
