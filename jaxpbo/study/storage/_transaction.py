"""The tables of a study's file, as one transaction reads and writes them."""

import datetime
import json
import sqlite3
from collections.abc import Iterable
from typing import Any, NamedTuple

FIRST_SCHEMA = """
PRAGMA user_version = 1;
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
# A new file is made in format 1 and then migrated, so that both ways give the same tables.
_TO_FORMAT_2 = (
    "ALTER TABLE questions ADD COLUMN failed TEXT",
    "ALTER TABLE questions ADD COLUMN withdrawn INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE questions ADD COLUMN rater TEXT",
    "ALTER TABLE questions ADD COLUMN sorted INTEGER NOT NULL DEFAULT 0",
    """CREATE TABLE links (
    hash TEXT PRIMARY KEY,
    rater TEXT NOT NULL,
    time TEXT NOT NULL,
    revoked INTEGER NOT NULL DEFAULT 0
)""",
    """CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    option TEXT NOT NULL,
    batch INTEGER NOT NULL,
    after INTEGER NOT NULL,
    time TEXT NOT NULL
)""",
    "CREATE TABLE retired (option TEXT PRIMARY KEY, time TEXT NOT NULL)",
    """CREATE TABLE measurements (
    id INTEGER PRIMARY KEY,
    sample INTEGER NOT NULL REFERENCES samples,
    outcomes TEXT,
    time TEXT NOT NULL,
    undone INTEGER NOT NULL DEFAULT 0
)""",
    "PRAGMA user_version = 2",
)
_QUESTIONS_OF_FORMAT_1 = (
    "(SELECT *, NULL AS failed, 0 AS withdrawn, NULL AS rater, 0 AS sorted FROM questions)"
)

Media = Iterable[tuple[str, bytes]]  # by the names of items


class Entry(NamedTuple):
    """A row of `questions`."""

    id: int
    options: str
    turn: int | None  # pending questions are shown in this order; None for a user's own comparison
    ranks: str | None
    position: int | None  # among the answers
    time: str | None
    undone: int
    failed: str | None
    withdrawn: int  # it is no longer shown, though it may still be answered
    rater: str | None
    sorted: int  # its options stand in order of merit, and not as they were shown


class Made(NamedTuple):
    """A row of `samples`."""

    id: int
    option: str
    batch: int  # the id of the first that was suggested with it
    after: int  # the id of the last question before it


class Transaction:
    """It reads a file of any format. One that is to be written has been migrated."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute
        self._old = self._format() < 2

    def migrate(self) -> None:
        """As a part of this transaction, so a crash or an error leaves the old format whole."""
        for statement in _TO_FORMAT_2 * self._old:
            self._run(statement)
        self._old = False

    def revision(self) -> int:
        return self._run("SELECT max(revision) FROM settings").fetchone()[0]

    def settings(self) -> Any:
        return self._run("SELECT json FROM settings ORDER BY revision DESC").fetchone()[0]

    def add_settings(self, settings: dict[str, Any], media: Media, format: int) -> None:
        """The file's format is raised only as far as they need."""
        self._run(f"PRAGMA user_version = {max(format, self._format()):d}")
        self._run("INSERT INTO settings (json) VALUES (?)", (json.dumps(settings),))
        for item in media:
            self._run("INSERT OR REPLACE INTO media VALUES (?, ?)", item)

    def media(self, item: str) -> bytes | None:
        found = self._run("SELECT data FROM media WHERE item = ?", (item,)).fetchone()
        return found and found[0]

    def with_media(self) -> set[str]:
        return {item for (item,) in self._run("SELECT item FROM media")}

    def last_id(self) -> int:
        return self._run("SELECT coalesce(max(id), 0) FROM questions").fetchone()[0]

    def entry(self, id: int) -> Entry | None:
        return next(iter(self._entries("id = ?", id)), None) if 0 < id < 2**63 else None

    def pending(self) -> list[Entry]:
        return self._entries("ranks IS NULL AND NOT withdrawn ORDER BY turn")

    def pending_of(self, rater: str | None) -> list[Entry]:
        return self._entries("ranks IS NULL AND NOT withdrawn AND rater IS ? ORDER BY turn", rater)

    def unanswered(self) -> list[Entry]:
        return self._entries("ranks IS NULL")

    def withdraw(self, id: int) -> None:
        self._run("UPDATE questions SET withdrawn = 1 WHERE id = ?", (id,))

    def reinstate(self, id: int) -> None:
        self._run("UPDATE questions SET withdrawn = 0 WHERE id = ?", (id,))

    def put_first(self, id: int) -> None:
        self._run(
            "UPDATE questions SET turn = (SELECT min(turn) - 1 FROM questions) WHERE id = ?", (id,)
        )

    def samples(self) -> list[Made]:
        query = f"SELECT {', '.join(Made._fields)} FROM samples ORDER BY id"
        return [] if self._old else [Made(*row) for row in self._run(query)]

    def add_samples(self, options: list[Any]) -> range:
        """Returns their ids."""
        first = self._run("SELECT coalesce(max(id), 0) + 1 FROM samples").fetchone()[0]
        for id, option in enumerate(options, first):
            row = id, json.dumps(option), first, self.last_id(), _now()
            self._run("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", row)
        return range(first, first + len(options))

    def remove_batch(self, batch: int) -> None:
        self._run("DELETE FROM samples WHERE batch = ?", (batch,))

    def last_steered(self) -> str:
        """When a sample was last added or an option retired, or else an empty text."""
        query = "SELECT max(time) FROM (SELECT time FROM samples UNION SELECT time FROM retired)"
        return "" if self._old else self._run(query).fetchone()[0] or ""

    def measurements(self) -> list[tuple[int, str | None]]:
        """Each one's sample and outcomes, which are None for a run that failed."""
        query = "SELECT sample, outcomes FROM measurements WHERE NOT undone ORDER BY id"
        return [] if self._old else self._run(query).fetchall()

    def measure(self, sample: int, outcomes: dict[str, float] | None) -> None:
        row = sample, outcomes and json.dumps(outcomes), _now()
        self._run("INSERT INTO measurements (sample, outcomes, time) VALUES (?, ?, ?)", row)

    def unmeasure(self, sample: int) -> None:
        self._run("UPDATE measurements SET undone = 1 WHERE sample = ?", (sample,))

    def retired(self) -> list[str]:
        query = "SELECT option FROM retired ORDER BY rowid"
        return [] if self._old else [option for (option,) in self._run(query)]

    def retire(self, option: Any) -> None:
        self._run("INSERT INTO retired VALUES (?, ?)", (json.dumps(option), _now()))

    def restore(self, stored: str) -> None:
        self._run("DELETE FROM retired WHERE option = ?", (stored,))

    def answered(self) -> list[Entry]:
        return self._entries("ranks IS NOT NULL AND NOT undone ORDER BY position")

    def latest(self, rater: str | None) -> tuple[int, int | None]:
        """How many answers a rater has given, or all have, and the id of the last."""
        table = _QUESTIONS_OF_FORMAT_1 if self._old else "questions"
        own = "ranks IS NOT NULL AND NOT undone AND (? IS NULL OR rater = ?)"
        query = f"SELECT count(*), id, max(position) FROM {table} WHERE {own}"
        return self._run(query, (rater, rater)).fetchone()[:2]

    def progress(self) -> dict[str | None, int]:
        """Each rater's answers that count towards a quota, which are all but their skips.

        Under None are those without a rater, as far as the study asked for them.
        """
        table = _QUESTIONS_OF_FORMAT_1 if self._old else "questions"
        said = "(ranks LIKE '%0%' OR failed IS NOT NULL)"  # any ranking has a rank 0
        own = f"{said} AND NOT undone AND (rater IS NOT NULL OR turn IS NOT NULL)"
        return dict(self._run(f"SELECT rater, count(*) FROM {table} WHERE {own} GROUP BY rater"))

    def last_answer(self, rater: str | None) -> Entry | None:
        """The latest to a question that the study asked of this rater, or of nobody by name."""
        own = "ranks IS NOT NULL AND NOT undone AND turn IS NOT NULL AND rater IS ?"
        return next(iter(self._entries(f"{own} ORDER BY position DESC LIMIT 1", rater)), None)

    def raters(self) -> list[str]:
        """Those with a question or a link, in the order of the first."""
        queries = (
            f"SELECT rater FROM {table} GROUP BY rater ORDER BY min(rowid)"
            for table in ("questions", "links")
        )
        names = (name for query in queries if not self._old for (name,) in self._run(query))
        return [name for name in dict.fromkeys(names) if name is not None]

    def links(self) -> dict[str, str | None]:
        """Each token's hash, and whose it is; or None if it is revoked."""
        query = "SELECT hash, CASE WHEN NOT revoked THEN rater END FROM links"
        return {} if self._old else dict(self._run(query).fetchall())

    def add_link(self, digest: str, rater: str) -> None:
        self._run("INSERT INTO links (hash, rater, time) VALUES (?, ?, ?)", (digest, rater, _now()))

    def revoke(self, rater: str) -> int:
        """Returns how many links that ended."""
        return self._run(
            "UPDATE links SET revoked = 1 WHERE rater = ? AND NOT revoked", (rater,)
        ).rowcount

    def add(self, options: list[Any], turn: int | None, rater: str | None, sorted: bool) -> int:
        row = self._run(
            "INSERT INTO questions (options, turn, rater, sorted) VALUES (?, ?, ?, ?)",
            (json.dumps(options), turn, rater, sorted),
        )
        assert row.lastrowid is not None
        return row.lastrowid

    def answer(self, id: int, ranks: tuple[int, ...]) -> None:
        position = self._run("SELECT coalesce(max(position), 0) + 1 FROM questions").fetchone()[0]
        self._run(
            "UPDATE questions SET ranks = ?, failed = ?, position = ?, time = ? WHERE id = ?",
            (*_stored(ranks), position, _now(), id),
        )

    def amend(self, id: int, ranks: tuple[int, ...]) -> None:
        """Change an answer, which keeps its place among the others."""
        self._run("UPDATE questions SET ranks = ?, failed = ? WHERE id = ?", (*_stored(ranks), id))

    def undo(self, id: int) -> None:
        self._run("UPDATE questions SET undone = 1 WHERE id = ?", (id,))

    def _format(self) -> int:
        return self._run("PRAGMA user_version").fetchone()[0]

    def _entries(self, condition: str, *values: Any) -> list[Entry]:
        table = _QUESTIONS_OF_FORMAT_1 if self._old else "questions"
        query = f"SELECT {', '.join(Entry._fields)} FROM {table} WHERE {condition}"
        return [Entry(*row) for row in self._run(query, values)]


def _stored(ranks: tuple[int, ...]) -> tuple[str, str | None]:
    """The columns `ranks` and `failed`. A rank below -1 is stored as -1, and as a failure."""
    failed = [index for index, rank in enumerate(ranks) if rank < -1]
    return json.dumps([max(rank, -1) for rank in ranks]), json.dumps(failed) if failed else None


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
