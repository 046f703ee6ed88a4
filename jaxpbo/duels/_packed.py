"""Answers of any mix of sizes, end to end in a few arrays. This runs on the host."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

FAILED = -2  # the rank of an option that did not work, and so was not compared

Answer = tuple[np.ndarray, Sequence[int]]  # options (q, d) and their ranks


class Order(NamedTuple):
    """The places of the options that worked: answer by answer, and each from its best down."""

    places: np.ndarray
    answer: np.ndarray  # of each of those
    position: np.ndarray  # within that answer, from 0
    sizes: np.ndarray  # (m,) how many options of each answer worked
    ranked: np.ndarray  # (m,) and how many have a rank


@dataclasses.dataclass(frozen=True, eq=False)
class Packed(Sequence[Answer]):
    """m answers, of which number i has the places `starts[i]:starts[i + 1]`."""

    points: np.ndarray  # (n, d) distinct options
    shown: np.ndarray  # (places,) indices into those
    ranks: np.ndarray  # (places,)
    starts: np.ndarray  # (m + 1,)
    controls: np.ndarray | None = None  # (places, k) what else may have decided, if that is learned

    @classmethod
    def of(cls, answers: Sequence[Answer], dim: int = 1) -> "Packed":
        if isinstance(answers, Packed):
            return answers
        points = np.concatenate([x for x, _ in answers] or [np.zeros((0, dim))])
        index: dict[bytes, int] = {}
        shown = np.array([index.setdefault(k, len(index)) for k in _whole(points).tolist()], int)
        ranks = np.fromiter(itertools.chain.from_iterable(r for _, r in answers), int)
        starts = np.cumsum([0, *(len(r) for _, r in answers)])
        return cls(points[np.unique(shown, return_index=True)[1]], shown, ranks, starts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, i: Any) -> Any:
        number = range(len(self))[i]
        own = slice(self.starts[number], self.starts[number + 1])
        return self.points[self.shown[own]], tuple(self.ranks[own].tolist())

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @functools.cached_property
    def answer(self) -> np.ndarray:
        """(places,) the answer that each belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @functools.cached_property
    def order(self) -> Order:
        """Equal options stay as they were shown."""
        return self.sorted_by(np.zeros(len(self.points), int))

    @property
    def canonical_order(self) -> Order:
        """Equal options stand in one order, however they were shown."""
        return self.sorted_by(np.argsort(np.argsort(_whole(self.points))))

    def sorted_by(self, seniority: np.ndarray) -> Order:
        last = self.ranks.max(initial=0) + 1
        level = np.where(self.ranks < 0, last, self.ranks)
        worked = np.flatnonzero(self.ranks != FAILED)
        keys = _combined([self.answer, level, seniority[self.shown]])[worked]
        places = worked[np.argsort(keys, kind="stable")]
        answer = self.answer[places]
        sizes, ranked = (
            np.bincount(own, minlength=len(self)) for own in (answer, self.answer[self.ranks >= 0])
        )
        return Order(places, answer, counted(sizes), sizes, ranked)

    def take(self, numbers: np.ndarray) -> "Packed":
        sizes = self.sizes[numbers]
        places = np.repeat(self.starts[numbers], sizes) + counted(sizes)
        controls = None if self.controls is None else self.controls[places]
        starts = np.r_[0, np.cumsum(sizes)]
        return Packed(self.points, self.shown[places], self.ranks[places], starts, controls)


def counted(sizes: np.ndarray) -> np.ndarray:
    """`arange` of each size, end to end."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def first_equal(columns: Iterable[np.ndarray]) -> np.ndarray:
    """For each row of these columns, the index of the first row that equals it."""
    keys = _combined(columns)
    if keys.max(initial=0) > 4 * len(keys):
        keys = _numbered(keys)
    first = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    return first[keys]


def _combined(columns: Iterable[np.ndarray]) -> np.ndarray:
    """One whole number for each row, which sorts as the row does."""
    keys: Any = np.zeros(1, int)
    for column in columns:
        whole = column.astype(int)
        if (whole != column).any() or abs(whole).max(initial=0) > 2**30:
            whole = _numbered(column)
        whole = whole - whole.min(initial=0)
        base = int(whole.max(initial=0)) + 1
        keys = (_numbered(keys) if int(keys.max(initial=0)) * base > 2**62 else keys) * base + whole
    return keys


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _whole(points: np.ndarray) -> np.ndarray:
    """Each point as one value, which compares as its bytes do."""
    return np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}").ravel()
