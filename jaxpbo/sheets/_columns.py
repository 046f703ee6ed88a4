"""Which role each column of a table of answers has, by its title or as the user says."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxpbo._io.tables import Table, listed
from jaxpbo._io.text import folded, squashed
from jaxpbo._tracing import checks
from jaxpbo.sheets._sample import Sample, canonical
from jaxpbo.sheets._told import Names, Side, Told
from jaxpbo.space._codec import Codec, Listed

TIES = ("tie", "draw", "istie", "isdraw", "tied", "drawn", "equal")
ITEMS: tuple[str, ...] = (
    *("", "name", "item", "candidate", "model", "player", "team", "option", "condition"),
    *("stimulus", "product", "script", "sample", "image", "alternative", "entry", "title", "id"),
)
USUAL: dict[str, tuple[str, ...]] = {
    "winner": (),
    "loser": (),
    "first": (),
    "second": (),
    "choice": (
        *("winner", "choice", "chosen", "selected", "selection", "preferred", "preference"),
        *("answer", "response", "result", "outcome", "vote", "pick", "better", "best", "won"),
        *("decision", "verdict", "ftr", "label", "win", "y"),
    ),
    "tie": TIES,
    "wins": ("wins", "win", "won", "w"),
    "losses": ("losses", "loss", "lost", "l"),
    "ties": ("ties", "draws", "winnertie", *TIES, "d", "t"),
    "first_score": (),
    "second_score": (),
    "best": ("best", "most", "mostpreferred", "favourite", "favorite"),
    "worst": ("worst", "least", "leastpreferred"),
    "question": ("question", "questionid", "trial", "task", "set", "ballot", "race", "round"),
    "rank": ("rank", "place", "ranking", "position", "voterank"),
    "item": ITEMS[1:],
    "count": ("count", "counts", "freq", "frequency"),
    "weight": ("weight", "weights", "sampleweight", "surveyweight", "voteweight"),
    "rater": (
        *("rater", "judge", "taster", "observer", "annotator", "assessor", "participant"),
        *("subject", "respondent", "voter", "worker", "panelist", "panellist", "listener"),
        *("evaluator", "reviewer", "user", "person"),
    ),
}
USUAL["rater"] = tuple(title + end for title in USUAL["rater"] for end in ("", "id", "name"))
YES, NO = ("1", "1.0", "true", "yes", "y", "x", *TIES), ("", "0", "0.0", "false", "no", "n")
_VAGUE_COUNTS = ("n", "times", "votes", "wins", "num", "number")
_PREFIX = re.compile(r"^(input|answer)\.(?=.)", re.IGNORECASE)  # as Mechanical Turk has them

Layout = tuple[str, Told] | None  # what a finder gives: the layout's name, and its answers
Why = Callable[[int], object]  # from a row to what is wrong with it


@dataclasses.dataclass(frozen=True)
class Flags:
    """What settles a file that can be read in two ways. `Study.import_csv` describes them."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    ignore: Sequence[str] = ()
    choices: Sequence[str] = ()
    reverse: bool = False
    skip_invalid: bool = False
    where: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    unlisted: str | None = None
    control: Sequence[str] = ()

    def __post_init__(self) -> None:
        checks.instance("columns", self.columns, Mapping, "a dict from roles to titles")
        checks.instance("where", self.where, Mapping, "a dict from titles to values")
        for name in ("ignore", "choices", "control"):
            checks.instance(name, getattr(self, name), list | tuple, "a list")
        for role in self.columns:
            checks.choice("role", role, USUAL)
        if self.unlisted is not None:
            checks.choice("place for the unlisted", self.unlisted, ("last", "out"))
        if self.choices and not 2 <= len({*map(canonical, self.choices)}) == len(self.choices) <= 3:
            raise ValueError(
                "choices must be the values for the first, the second and perhaps a tie"
            )


class UnsureError(ValueError):
    """A layout fits badly, or in more than one way.

    Attributes:
        tries: changes to the flags that might settle it. They are named only if they do.
        firm: whether the layout is certain, so that no other is looked for.
    """

    def __init__(self, text: str, tries: Iterable[dict[str, Any]] = (), firm: bool = False) -> None:
        super().__init__(text if len(text) < 1200 else f"{text[:600]}…{text[-600:]}")
        self.tries, self.firm = [*tries], firm


class Columns:
    """One attempt to read a table, in which each column is given out once.

    Attributes:
        labels: the titles, or the questions that a survey's second header gives for them.
        own: what an option consists of: a study's parameters or its items' key, if there is one.
        stems: what the options' columns were found to be.
        controls: the columns of each, one for each side.
        judges: whether a place's side is the column whose title names its rater.
        graded: whether the weights only say how clear the wins were.
        scattered: whether nearly every item appears only once.
        heeded: the flags that only some layouts have a use for, and that this one used.
    """

    def __init__(
        self,
        table: Table,
        flags: Flags,
        codec: Codec | None = None,
        labels: Sequence[str] = (),
        sample: Sample | None = None,
    ) -> None:
        self.table, self.flags, self.codec = table, flags, codec
        self.labels, self.sample = labels or table.header, sample or Sample(table)
        self.own: Sequence[str] = codec.names if codec else ()
        self.by_name = codec is None or isinstance(codec, Listed)
        self.keys = [squashed(_PREFIX.sub("", title)) for title in table.header]
        self.names, self.roles, self.notes = Names(table), dict[int, str](), list[str]()
        self.stems: Sequence[str] = ["name"]
        self.controls: dict[str, list[int]] = {}
        self.first_side, self.team, self.judges, self.graded = "first", False, False, False
        self.answers: Told | None = None  # before any is left out
        self.scattered = False
        self.faults: list[tuple[np.ndarray, Why]] = []
        self.dropped, self.heeded = np.zeros(len(table), bool), set[str]()
        self._given = {role: table.column(title) for role, title in flags.columns.items()}
        self._ignored = {*map(table.column, flags.ignore)}
        self._filters = {*map(table.column, flags.where)}
        self._features: set[str] = set()  # of a study's items, which a row may repeat
        if isinstance(codec, Listed) and "rank" in self.keys and "format" not in self.keys:
            self._features = {*map(squashed, codec.space.features)}

    def probe(self) -> "Columns":
        """A fresh attempt on the sample alone, to see what a column would give."""
        return Columns(self.sample.table, self.flags, self.codec, self.labels, self.sample)

    def free(self) -> list[int]:
        held = {*self.roles, *self._ignored, *self._given.values()}
        return [j for j in range(len(self.keys)) if j not in held]

    def left(self) -> list[int]:
        """The columns that hold something, and that nothing was done with."""
        free = (j for j in self.free() if j not in self._filters)
        return [j for j in free if self.sample.values(j) or any(self.table.cells(j).texts)]

    def look(self, role: str, titles: Iterable[str] | None = None) -> int | None:
        if role in self._given:
            return self._given[role]
        free = {self.keys[j]: j for j in reversed(self.free())}
        if role in ("count", "weight", "rater"):
            free = {key: j for key, j in free.items() if key not in self._features}
        usual = USUAL.get(role, (role,)) if titles is None else titles
        return next((free[title] for title in usual if title in free), None)

    def take(self, role: str, titles: Iterable[str] | None = None) -> int | None:
        found = self.look(role, titles)
        if found is not None:
            self.roles[found] = role
        return found

    def mark(self, role: str, columns: Iterable[int]) -> None:
        self.roles |= dict.fromkeys(columns, role)

    def asked(self, *roles: str) -> bool:
        return any(role in self._given for role in roles)

    def given(self, *roles: str) -> list[Side] | None:
        if not self.asked(*roles):
            return None
        if lacking := [role for role in roles if role not in self._given]:
            raise UnsureError(
                f"`columns` must also name the column of {lacking[0]} in {self.table.source}"
            )
        return [(self._given[role],) for role in roles]

    def series(self, marks: Sequence[str]) -> dict[str, list[int]]:
        return series({self.keys[j]: j for j in reversed(self.free())}, marks)

    def reverse(self, note: str, other: str) -> bool:
        """Whether the less usual reading was asked for. Either way the report says which it is."""
        self.heeded.add("reverse")
        taken = other if self.flags.reverse else f"{note}; `reverse` turns that round"
        self.notes.append(f"{taken}.")
        return self.flags.reverse

    def weights(self, vague: bool = True) -> np.ndarray:
        """(n,) from a count and a weight. A title such as n is a count if its cells can be."""
        table, count, found = self.table, self.take("count"), np.ones(len(self.table))
        if count is None and vague and (j := self.look("count", _VAGUE_COUNTS)) is not None:
            values = table.floats(j)[0]
            if not _numbers_rows(values) and ((values >= 0) & (values % 1 == 0)).all():
                count = self.take("count", _VAGUE_COUNTS)
                self.notes.append(f"{table.header[j]!r} is read as a count.")
        if count is not None:
            found = self.amounts(count, whole=True)
        weight = self.look("weight")
        if weight is None:
            return found
        if not self.asked("weight"):
            values = table.floats(weight)[0]
            if not vague or count is not None or _numbers_rows(values) or not (values >= 0).all():
                return found
            self.notes.append(f"{table.header[weight]!r} is read as a count or weight.")
        self.mark("weight", [weight])
        return found * self.amounts(weight)

    def amounts(self, column: int, whole: bool = False, needed: Any = True) -> np.ndarray:
        """(n,) numbers of answers, with 0 where there is none."""
        values, title = self.floats(column, needed), self.table.header[column]
        wrong = (values < 0) | (values > 1e12) | (whole & (np.floor(values) < values))
        self.fault(wrong, lambda i: f"{title} must be a count of answers, got {values[i]:g}")
        return np.where(wrong | np.isnan(values), 0, values)

    def floats(self, column: int, needed: Any = False) -> np.ndarray:
        """(n,) with NaN for a gap, which is a fault in the rows where a number is `needed`."""
        values, wrong = self.table.floats(column)
        wrong = wrong | np.isinf(values) | (needed & np.isnan(values))
        self.fault(wrong, lambda i: self.no_number(i, column))
        return np.where(wrong, np.nan, values)

    def no_number(self, row: int, column: int) -> object:
        try:
            self.table.number(row, column)
        except ValueError as error:
            return error
        return f"{self.table.header[column]} is too large"

    def yes(self, column: int | None) -> np.ndarray:
        if column is None:
            return np.zeros(len(self.table), bool)
        cells, title = self.table.cells(column), folded(self.table.header[column])
        self.fault(
            cells.map(lambda cell: folded(cell) not in YES + NO, bool),
            lambda i: f"{title} must be yes, no or empty, got {folded(cells[i])!r}",
        )
        return cells.map(lambda cell: folded(cell) in YES, bool)

    def is_yes_or_no(self, column: int) -> bool:
        return self.sample.values(column) <= {*YES, *NO} and all(
            folded(cell) in YES + NO for cell in self.table.cells(column).texts
        )

    def fault(self, rows: np.ndarray, why: Why, drop: bool = True) -> None:
        """Rows that are wrong, by mask or index. Without `drop`, the caller drops what is wrong."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        if len(rows):
            self.faults.append((rows, why))
            self.dropped[rows] |= drop

    def leave(self, rows: np.ndarray, reason: str) -> None:
        """Rows that are not wrong, but hold no answer."""
        if len(found := np.flatnonzero(rows & ~self.dropped)):
            self.dropped[found] = True
            first = self.table.numbers[found[0]]
            self.notes.append(f"{len(found):,} rows {reason} were left out, such as row {first}.")

    def unused(self) -> str | None:
        """What the user asked for, and this layout has no use for."""
        source, flags = self.table.source, self.flags
        if roles := [role for role, j in self._given.items() if j not in self.roles]:
            return f"the layout of {source} has no use for {roles[0]}"
        if flags.reverse and "reverse" not in self.heeded:
            return f"`reverse` is for a matrix, scores or ranks, and {source} is none of them"
        if flags.unlisted and "unlisted" not in self.heeded:
            return f"`unlisted` is for rankings and ballots, and {source} has neither"
        if lacking := [name for name in flags.control if name not in self.controls]:
            return (
                f"`control` needs a number for each option, as in columns such as {lacking[0]}_a "
                f"and {lacking[0]}_b. The header of {source} is {listed(self.table.header)}"
            )
        return None

    def understood(self) -> Iterator[str]:
        """The roles, for the report. What has none goes into the table's notes."""
        header, roles = self.table.header, self.roles
        self.table.notes += dict.fromkeys(self.notes)
        if left := [header[j] or f"column {j + 1}" for j in self.left()]:
            self.table.notes.append(f"Left out: {listed(left, 100)}.")
        for role in dict.fromkeys(roles.values()):
            yield f"  {role}: {listed([header[j] for j in roles if roles[j] == role])}"
        if self._ignored:
            yield f"  left out, as asked: {listed([header[j] for j in self._ignored])}"


def series(free: Mapping[str, int], marks: Sequence[str]) -> dict[str, list[int]]:
    """Columns whose keys differ only by the first two or more marks, by what is left."""
    found: dict[str, list[int]] = {}
    for key in sorted((key for key in free if marks[0] in key), key=free.__getitem__):
        for at in (m.start() for m in re.finditer(f"(?={marks[0]})", key[:100])):
            before, after = key[:at], key[at + len(marks[0]) :]
            titles = (before + mark + after for mark in marks)
            size = next((i for i, t in enumerate(titles) if t not in free), len(marks))
            if size > 1:
                found.setdefault(before + after, [free[before + m + after] for m in marks[:size]])
                break
    return found


def _numbers_rows(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
