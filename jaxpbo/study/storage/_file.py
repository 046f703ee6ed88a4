"""The SQLite file of a study. docs/formats.md describes it.

Every operation has a connection and a transaction of its own, so threads and processes can share a
study, and whatever has returned is on the disk.
"""

import contextlib
import datetime
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxpbo._io.files import beside

FORMAT = 1
_APPLICATION = int.from_bytes(b"jPBO")
_WAIT_SECONDS = 60  # for another writer
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE settings (revision INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE media (item TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE questions (
    id INTEGER PRIMARY KEY,
    options TEXT NOT NULL,
    turn INTEGER,
    ranks TEXT,
    position INTEGER UNIQUE,
    time TEXT,
    undone INTEGER NOT NULL DEFAULT 0
);
"""


class Entry(NamedTuple):
    """A row of `questions`."""

    id: int
    options: str
    turn: int | None  # pending questions are shown in this order; None for a user's own comparison
    ranks: str | None
    position: int | None  # among the answers
    time: str | None
    undone: int


class Transaction:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def revision(self) -> int:
        return self._run("SELECT max(revision) FROM settings").fetchone()[0]

    def settings(self) -> Any:
        return self._run("SELECT json FROM settings ORDER BY revision DESC").fetchone()[0]

    def add_settings(self, settings: dict[str, Any], media: Iterable[tuple[str, bytes]]) -> None:
        self._run("INSERT INTO settings (json) VALUES (?)", (json.dumps(settings),))
        for item in media:
            self._run("INSERT OR REPLACE INTO media VALUES (?, ?)", item)

    def media(self, item: str) -> bytes | None:
        found = self._run("SELECT data FROM media WHERE item = ?", (item,)).fetchone()
        return found and found[0]

    def last_id(self) -> int:
        return self._run("SELECT coalesce(max(id), 0) FROM questions").fetchone()[0]

    def entry(self, id: int) -> Entry | None:
        return next(iter(self._entries("id = ?", id)), None) if 0 < id < 2**63 else None

    def pending(self) -> list[Entry]:
        return self._entries("ranks IS NULL ORDER BY turn")

    def answered(self) -> list[Entry]:
        return self._entries("ranks IS NOT NULL AND NOT undone ORDER BY position")

    def add(self, options: list[Any], turn: int | None) -> int:
        row = self._run(
            "INSERT INTO questions (options, turn) VALUES (?, ?)", (json.dumps(options), turn)
        )
        assert row.lastrowid is not None
        return row.lastrowid

    def answer(self, id: int, ranks: tuple[int, ...]) -> None:
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        position = self._run("SELECT coalesce(max(position), 0) + 1 FROM questions").fetchone()[0]
        self._run(
            "UPDATE questions SET ranks = ?, position = ?, time = ? WHERE id = ?",
            (json.dumps(ranks), position, now, id),
        )

    def undo(self, id: int) -> None:
        self._run("UPDATE questions SET undone = 1 WHERE id = ?", (id,))

    def _entries(self, condition: str, *values: Any) -> list[Entry]:
        query = f"SELECT {', '.join(Entry._fields)} FROM questions WHERE {condition}"
        return [Entry(*row) for row in self._run(query, values)]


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
        yield Transaction(connection)
        connection.execute("COMMIT")


def create(path: Path, settings: dict[str, Any], media: Iterable[tuple[str, bytes]]) -> None:
    """The file appears complete or not at all, and never replaces another."""
    exists = FileExistsError(f"{path} already exists; open it, or choose another name")
    if os.path.lexists(path):
        raise exists
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    partial = beside(path)
    try:
        with _connected(partial, path, "rwc") as connection:
            connection.executescript(f"BEGIN; {_SCHEMA}")
            Transaction(connection).add_settings(settings, media)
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


def damaged(path: Path, fault: object) -> ValueError:
    return ValueError(f"{path} is damaged or is not a study ({fault}); it was left as it is")


@contextlib.contextmanager
def _connected(file: Path, path: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Closing rolls back what was not committed. Errors name `path`."""
    try:
        uri = f"{file.as_uri()}?mode={mode}"
        connection = sqlite3.connect(uri, timeout=_WAIT_SECONDS, isolation_level=None, uri=True)
        with contextlib.closing(connection):
            connection.execute("PRAGMA synchronous = EXTRA")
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
