"""What a study hands back. An option is a dict from names to values in the user's own units."""

import dataclasses
import math
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.space._codec import Option
from jaxpbo.space._values import plain

MOST_OPTIONS = 10  # in one question


@dataclasses.dataclass(frozen=True)
class Question:
    """Options to show side by side, already shuffled."""

    id: int
    options: list[Option]


@dataclasses.dataclass(frozen=True)
class Answer(Question):
    """An answered question.

    Attributes:
        ranks: 0 is best, equal ranks tie, and -1 is unranked and below the rest. All -1 is a skip.
        time: when it was recorded, in ISO 8601 and UTC.
    """

    ranks: tuple[int, ...]
    time: str = dataclasses.field(compare=False)

    @property
    def winner(self) -> int | None:
        """The index of the best option; None for a skip, or a tie for first place."""
        return self.ranks.index(0) if self.ranks.count(0) == 1 else None


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What the answers say of an option.

    Attributes:
        params: the option.
        utility, sd: how far it lies above an average option, and the uncertainty of that. The unit
            is the sd of the utility over the whole space.
        chance: of being the best: of all the items, or of those tried that differ noticeably.
    """

    params: Option
    utility: float
    sd: float
    chance: float


@dataclasses.dataclass(frozen=True)
class Best(Estimate):
    """The recommendation. With anchors and a `rho`, it and its figures are risk-adjusted.

    Attributes:
        runners_up: the likeliest others, in order.
        expected_gain: in the recommendation's utility, from the best next question alone.
        contradictions: circles of answers, such as a > b, b > c and c > a.
        converged: whether the inference met its tolerance.
        plain: with anchors, the best by utility alone.
        anchor_evidence: the log Bayes factor of the anchors' noise map against constant noise.
        anchor_verdict: "supported" or "contradicted" beyond a factor of 3, else "unclear".
        shortfall: the expected lead of the true best over it, in the unit of `utility`. Stop once
            that is less than you care about.
    """

    runners_up: tuple[Estimate, ...]
    expected_gain: float
    contradictions: tuple[tuple[Answer, ...], ...]
    converged: bool
    plain: Estimate | None = None
    anchor_evidence: float | None = None
    anchor_verdict: str | None = None
    shortfall: float = math.nan


def as_ranks(count: int, winner: Any, ranks: Any, tie: bool, skip: bool) -> tuple[int, ...]:
    """One spelling for each answer, so that equal answers are equal tuples."""
    tie, skip = checks.flag("tie", tie), checks.flag("skip", skip)
    if (winner is not None) + (ranks is not None) + tie + skip != 1:
        raise ValueError("give exactly one of winner, ranks, tie and skip")
    if tie or skip:
        return (0 if tie else -1,) * count
    if winner is not None:
        if checks.count("winner", plain(winner), 0) >= count:
            raise ValueError(f"winner must be an index from 0 to {count - 1}, got {winner}")
        ranks = [0 if index == winner else -1 for index in range(count)]
    if not hasattr(ranks, "__len__") or len(ranks) != count:
        raise ValueError(f"ranks must have an entry for each of the {count} options, got {ranks!r}")
    ranks = [checks.count("a rank", plain(rank), -1) for rank in ranks]
    levels = sorted({rank for rank in ranks if rank >= 0})
    last = len(levels) if ranks.count(-1) == 1 else -1  # one unranked option is simply the last
    return tuple(levels.index(rank) if rank >= 0 else last for rank in ranks)
