"""All that was asked, answered and measured, as points; and what can be counted without a model."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpbo.duels._packed import Answer, Packed, first_equal

Run = tuple[np.ndarray, np.ndarray | None]  # a design, and its outcomes unless it failed

# Prior sds, in sds of a duel's noise: of the first side's advantage, and of a control's usual lead.
_SIDE, _CONTROL = 0.5, 1.5
_AVERAGE = 4  # times those, for how far an option's worth goes with its average lead


@dataclasses.dataclass(frozen=True)
class Record:
    """The first four lists have an entry for each answer, oldest first.

    If the answers are `Packed` with controls, even with none, a side's advantage is learned too.
    """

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
        """With those answers, which stand in order, and nothing else."""
        lists: Any = self.answers, self.raters, self.sided, self.weights
        if len(numbers) == len(self.answers):
            same = Record(*lists)
            vars(same).update({k: v for k, v in vars(self).items() if k in ("packed", "seats")})
            return same
        if not isinstance(self.answers, Packed):
            return Record(*([own[i] for i in numbers] for own in lists))
        answers = self.answers.take(np.asarray(numbers, int))
        return Record(answers, *([own[i] for i in numbers] for own in lists[1:]))

    def of(self, rater: str | None) -> "Record":
        return self.only([i for i, name in enumerate(self.raters) if name == rater])

    @functools.cached_property
    def packed(self) -> Packed:
        return Packed.of(self.answers)

    @functools.cached_property
    def told(self) -> "Record":
        """Without the skips."""
        numbers: Any = np.flatnonzero(self.packed.order.ranked)
        return self.only(numbers)

    @functools.cached_property
    def seats(self) -> tuple[dict[str | None, int], np.ndarray]:
        """An index for each rater, by their first answers; and that of each answer."""
        seats = {name: i for i, name in enumerate(dict.fromkeys(self.raters))}
        return seats, np.fromiter(map(seats.__getitem__, self.raters), int)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """(places, 1 + k) whether each option stood on the first side of a duel; its controls."""
        packed = self.packed
        first = np.zeros((len(packed.shown), 1))
        first[packed.starts[:-1], 0] = np.asarray(self.sided, bool) & (packed.sizes == 2)
        return first if packed.controls is None else np.hstack([first, packed.controls])

    @functools.cached_property
    def effects(self) -> np.ndarray | None:
        """If any are learned: the `numbers`, then each option's average leads, as `Duels` need."""
        if (packed := self.packed).controls is None:
            return None
        weights, averages = np.asarray(self.weights, float)[packed.answer], []
        for own in self.numbers.T:
            lead = own - (np.bincount(packed.answer, own) / packed.sizes)[packed.answer]
            total, count = (np.bincount(packed.shown, x) for x in (weights * lead, weights))
            averages.append(total[packed.shown] / count[packed.shown])
        return (
            np.column_stack([self.numbers, *averages])
            * np.r_[self.priors, _AVERAGE * self.priors][None]
        )

    @functools.cached_property
    def priors(self) -> np.ndarray:
        """The prior sd of what a lead of 1 in each of the `numbers` adds."""
        return np.r_[_SIDE, _CONTROL / self.usual_leads]

    @functools.cached_property
    def usual_leads(self) -> np.ndarray:
        """How far two options of one answer differ in each control, as a root mean square."""
        leads = np.diff(self.numbers[:, 1:], axis=0)[np.diff(self.packed.answer) == 0]
        usual = np.sqrt(np.mean(leads**2, axis=0))
        return np.where(usual > 0, usual, 1)

    @functools.cached_property
    def tried(self) -> dict[bytes, np.ndarray]:
        """The points that were compared, by their bytes."""
        return {point.tobytes(): point for point in self.told.packed.points[self.compared]}

    @functools.cached_property
    def compared(self) -> np.ndarray:
        """Their indices among the points that were `told`, in the order of their first showing."""
        shown = self.told.packed.shown
        return shown[first_equal([shown]) == np.arange(len(shown))]

    @functools.cached_property
    def scores(self) -> dict[bytes, dict[str, Any]]:
        """For each of those: its wins, losses and ties, and its group of linked options."""
        packed, index = self.told.packed, np.zeros(len(self.told.packed.points), int)
        index[self.compared] = np.arange(len(self.compared))
        places, answer, position, sizes, _ = packed.order
        option, ranks = index[packed.shown[places]], packed.ranks[places]
        new = (position == 0) | (ranks != np.roll(ranks, 1))
        level = np.cumsum(new) - 1
        above, equals = position[new][level], np.bincount(level)[level]
        counts = sizes[answer] - above - equals, above, (equals - 1) * (ranks >= 0)
        times = np.asarray(self.told.weights, float)[answer]
        totals = (np.bincount(option, times * own, len(self.compared)) for own in counts)
        links = np.stack([option[:-1], option[1:]])[:, position[1:] > 0]
        rows = *(map(round, own.tolist()) for own in totals), _groups(len(self.compared), links)
        fields = "wins", "losses", "ties", "group"
        return {
            k: dict(zip(fields, own, strict=True))
            for k, *own in zip(self.tried, *rows, strict=True)
        }


def _groups(size: int, links: np.ndarray) -> list[int]:
    """Numbered from the largest, which is 1. An option that none of the links (2, n) has is 0.

    SciPy's routine takes longer to import than a small ranking does.
    """
    root = np.arange(size)
    while (links := links[:, links[0] != links[1]]).size:
        np.minimum.at(root, links.max(axis=0), links.min(axis=0))
        while (root != root[root]).any():
            root = root[root]
        links = root[links]
    sizes = np.bincount(root, minlength=size)
    return ((1 + np.argsort(np.argsort(-sizes, kind="stable"))) * (sizes > 1))[root].tolist()
