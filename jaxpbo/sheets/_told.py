"""Answers as every layout gives them: arrays that are not checked yet."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.tables import Table

Side = tuple[int, ...]  # the columns that say which option it was

MOST_RANKED = 300  # options in one answer
MOST_PLACES = 50_000_000  # in all the answers of a table


class Told(NamedTuple):
    """Answer i has the places `starts[i]:starts[i + 1]`, and at least one."""

    starts: np.ndarray
    weights: np.ndarray
    sided: np.ndarray
    shown: np.ndarray  # for each place, its index in `Names`
    ranks: np.ndarray  # lower is better, with any gaps; -1 is unranked
    at: np.ndarray  # its row
    side: np.ndarray  # which of that row's options it is

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def rows(self) -> np.ndarray:
        return self.at[self.starts[:-1]]

    @property
    def answer(self) -> np.ndarray:
        """For each place, the answer that it belongs to."""
        return np.repeat(np.arange(len(self.weights), dtype=np.int32), self.sizes)

    def any(self, places: np.ndarray) -> np.ndarray:
        """For each answer, whether one of its places is marked."""
        if not places.any():
            return np.zeros(len(self.weights), bool)
        return np.logical_or.reduceat(places, self.starts[:-1])

    def take(self, answers: np.ndarray) -> "Told":
        """By their indices, or by a mask."""
        if answers.dtype == bool and answers.all():
            return self
        sizes = self.sizes[answers]
        starts = starts_of(sizes)
        places = np.repeat(self.starts[:-1][answers] - starts[:-1], sizes) + np.arange(starts[-1])
        own = (array[places] for array in self[3:])
        return Told(starts, self.weights[answers], self.sided[answers], *own)


class Names:
    """The distinct ways in which a table writes its options, each as one or more cells.

    Attributes:
        origins: for each, a row and the columns that hold it; there are none for a title's.
    """

    def __init__(self, table: Table) -> None:
        self._table, self._sides = table, dict[Side, np.ndarray]()
        self.index: dict[tuple[str, ...], int] = {}
        self.origins: list[tuple[int, Side]] = []

    def of_text(self, text: str) -> int:
        return self._added((text,), 0, ())

    def of_cells(self, side: Side, *label: str) -> np.ndarray:
        """(n,) the index of each row's option. A label, from the titles, goes before its cells."""
        if side not in self._sides:
            columns = [*map(self._table.cells, side)]
            codes = combined([column.codes for column in columns])
            rows = firsts(codes)
            texts = ([*map(c.texts.__getitem__, c.codes[rows].tolist())] for c in columns)
            keys = zip(zip(*texts, strict=True), rows.tolist(), strict=True)
            found = [self._added(label + key, row, side) for key, row in keys]
            self._sides[side] = np.array(found, np.int32)[codes]
        return self._sides[side]

    def _added(self, key: tuple[str, ...], row: int, side: Side) -> int:
        if key not in self.index:
            self.index[key] = len(self.origins)
            self.origins.append((row, side))
        return self.index[key]


def rectangle(
    shown: np.ndarray, ranks: Any, weights: Any, sided: Any = False, rows: Any = None
) -> Told:
    """An answer for each line of `shown`, in which -1 is no option. The others are broadcast."""
    count, width = shown.shape
    rows = np.arange(count, dtype=np.int32) if rows is None else rows
    there = shown >= 0
    places = (
        np.broadcast_to(np.asarray(own, np.int32), shown.shape)
        for own in (shown, ranks, rows[:, None], np.arange(width))
    )
    weights, sided = np.broadcast_to(weights, count).astype(float), np.broadcast_to(sided, count)
    if there.all():
        return Told(np.arange(count + 1) * width, weights, sided, *(own.ravel() for own in places))
    sizes = there.sum(axis=1)
    some = sizes > 0
    return Told(starts_of(sizes[some]), weights[some], sided[some], *(own[there] for own in places))


def joined(parts: Sequence[Told]) -> Told:
    """In the order of their rows."""
    if len(parts) == 1:
        return parts[0]
    starts = starts_of(np.concatenate([part.sizes for part in parts]))
    whole = Told(starts, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))
    return whole.take(np.argsort(whole.rows, kind="stable"))


def starts_of(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def firsts(codes: np.ndarray, count: int | None = None) -> np.ndarray:
    """Where each code first appears, or the length if it does not."""
    found = np.full(codes.max(initial=-1) + 1 if count is None else count, len(codes))
    np.minimum.at(found, codes, np.arange(len(codes)))
    return found


def appearing(codes: np.ndarray) -> np.ndarray:
    """The distinct codes, in the order in which they first appear."""
    first = firsts(codes)
    return np.argsort(first, kind="stable")[: np.count_nonzero(first < len(codes))]


def combined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A code from 0 for each distinct row of some columns of such codes."""
    codes = columns[0]
    for own in columns[1:]:
        keys = codes.astype(np.int64) * (int(own.max(initial=0)) + 1) + own
        codes = np.unique(keys, return_inverse=True)[1]
    return codes


def require_places(source: object, count: int) -> None:
    if count > MOST_PLACES:
        raise ValueError(f"{source} names options over the limit of {MOST_PLACES:,} times")
