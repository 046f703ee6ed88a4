"""All that was asked, answered and measured, as points; and what can be counted without a model."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpbo.duels._tally import FAILED, Answer

Run = tuple[np.ndarray, np.ndarray | None]  # a design, and its outcomes unless it failed


@dataclasses.dataclass(frozen=True)
class Record:
    """The first four lists have an entry for each answer, oldest first."""

    answers: Sequence[Answer]
    raters: Sequence[str | None]
    sided: Sequence[bool]  # whether the options stand as they were shown
    weights: Sequence[float]  # how many answers each stands for, which may be a fraction
    pending: Sequence[np.ndarray] = ()  # questions that await an answer
    retired: Sequence[np.ndarray] = ()
    runs: Sequence[Run] = ()  # in a study with outcomes, with a row for each repeat
    measured: Sequence[Run] = ()  # and each sample that has them all, with its mean outcomes
    awaited: Sequence[str | None] = ()  # the rater of each pending question

    @classmethod
    def of_one(cls, answers: Sequence[Answer]) -> "Record":
        """Of one person, with nothing else known."""
        return cls(answers, [None] * len(answers), [False] * len(answers), [1] * len(answers))

    def only(self, numbers: Sequence[int]) -> "Record":
        """With those answers, and nothing else."""
        lists: Any = self.answers, self.raters, self.sided, self.weights
        return Record(*([own[i] for i in numbers] for own in lists))

    def of(self, rater: str | None) -> "Record":
        return self.only([i for i, name in enumerate(self.raters) if name == rater])

    @functools.cached_property
    def told(self) -> "Record":
        """Without the skips."""
        return self.only([i for i, (_, ranks) in enumerate(self.answers) if max(ranks) >= 0])

    @functools.cached_property
    def tried(self) -> dict[bytes, np.ndarray]:
        """The points that were compared, by their bytes."""
        points, keys = self._shown
        return {key: points[i] for key, i in dict(zip(keys, itertools.count())).items()}

    @functools.cached_property
    def scores(self) -> dict[bytes, dict[str, Any]]:
        """For each of those: its wins, losses and ties, and its group of linked options."""
        if not (answers := self.told.answers):
            return {}
        index, scores_of = dict(zip(self.tried, itertools.count())), functools.cache(_scores)
        option = np.array([*map(index.get, self._shown[1])])
        answer = np.repeat(np.arange(len(answers)), [len(ranks) for _, ranks in answers])
        *counts, worked = np.concatenate([scores_of(tuple(ranks)) for _, ranks in answers]).T
        times = np.asarray(self.told.weights, float)[answer]
        totals = [map(round, np.bincount(option, times * own).tolist()) for own in counts]
        option, answer = option[worked > 0], answer[worked > 0]
        links = np.stack([option[:-1], option[1:]])[:, answer[:-1] == answer[1:]]
        fields, rows = ("wins", "losses", "ties", "group"), (*totals, _groups(len(index), links))
        return {
            k: dict(zip(fields, own, strict=True)) for k, *own in zip(index, *rows, strict=True)
        }

    @functools.cached_property
    def _shown(self) -> tuple[np.ndarray, list[bytes]]:
        """The points of all that was told, end to end; and the bytes of each."""
        points = np.concatenate([x for x, _ in self.told.answers] or [np.zeros((0, 1))])
        whole = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}")
        return points, whole.ravel().tolist()


def _scores(ranks: tuple[int, ...]) -> np.ndarray:
    """(q, 4) each option's wins, losses and ties in one answer, and whether it worked."""
    worked, places = np.not_equal(ranks, FAILED), np.where(np.less(ranks, 0), np.inf, ranks)
    order = np.sort(places[worked])
    above, level = np.searchsorted(order, places), np.searchsorted(order, places, "right")
    own = len(order) - level, above, (level - above - 1) * (places < np.inf), worked
    return np.stack(own, axis=1) * worked[:, None]


def _groups(size: int, links: np.ndarray) -> list[int]:
    """Numbered from the largest, which is 1. An option that none of the links (2, n) has is 0."""
    from scipy import sparse  # slow to import

    graph = sparse.coo_array((np.ones(links.shape[1]), links), (size, size))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1].tolist()
    sizes = collections.Counter(labels).most_common()
    numbers = {label: (n + 1) * (size > 1) for n, (label, size) in enumerate(sizes)}
    return [numbers[label] for label in labels]
