"""All that was asked, answered and measured, as points; and what can be counted without a model."""

import bisect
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
        names = "answers", "raters", "sided", "weights"
        return Record(*([getattr(self, name)[i] for i in numbers] for name in names))

    def of(self, rater: str | None) -> "Record":
        return self.only([i for i, name in enumerate(self.raters) if name == rater])

    @functools.cached_property
    def told(self) -> "Record":
        """Without the skips."""
        return self.only([i for i, (_, ranks) in enumerate(self.answers) if max(ranks) >= 0])

    @functools.cached_property
    def tried(self) -> dict[bytes, np.ndarray]:
        """The points that were compared, by their bytes."""
        return {point.tobytes(): point for points, _ in self.told.answers for point in points}

    @functools.cached_property
    def scores(self) -> dict[bytes, dict[str, Any]]:
        """For each of those: its wins, losses and ties, and its group of linked options."""
        counts, links = {key: [0.0] * 3 for key in self.tried}, list[tuple[bytes, bytes]]()
        for (points, ranks), times in zip(self.told.answers, self.told.weights, strict=True):
            keys = [p.tobytes() for p, rank in zip(points, ranks, strict=True) if rank != FAILED]
            places = [rank if rank >= 0 else np.inf for rank in ranks if rank != FAILED]
            order = sorted(places)
            for key, place in zip(keys, places, strict=True):
                above, level = bisect.bisect_left(order, place), bisect.bisect_right(order, place)
                own = len(order) - level, above, (level - above - 1) * (place < np.inf)
                counts[key] = [a + times * b for a, b in zip(counts[key], own, strict=True)]
            links += itertools.pairwise(keys)
        groups, fields = _groups(list(counts), links), ("wins", "losses", "ties", "group")
        whole = ((key, [*map(round, own), groups[key]]) for key, own in counts.items())
        return {key: dict(zip(fields, own, strict=True)) for key, own in whole}


def _groups(keys: list[bytes], links: list[tuple[bytes, bytes]]) -> dict[bytes, int]:
    from scipy import sparse  # slow to import

    if not links:
        return dict.fromkeys(keys, 0)
    index = {key: i for i, key in enumerate(keys)}
    ends = np.array([(index[a], index[b]) for a, b in links]).T
    graph = sparse.coo_array((np.ones(len(links)), ends), (len(keys),) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1].tolist()
    sizes = collections.Counter(labels).most_common()
    numbers = {label: (n + 1) * (size > 1) for n, (label, size) in enumerate(sizes)}
    return {key: numbers[label] for key, label in zip(keys, labels, strict=True)}
