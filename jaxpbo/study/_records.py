"""What a study hands back. An option is a dict from names to values in the user's own units."""

import dataclasses
import math
import textwrap
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.duels._tally import FAILED
from jaxpbo.space._codec import Option
from jaxpbo.space._values import name, plain, text

MOST_OPTIONS = 10  # in a question
_Z = 1.96  # sds on each side of a 95% interval


@dataclasses.dataclass(frozen=True)
class Question:
    """Options to show side by side, already shuffled.

    Attributes:
        samples: for each option, the id that `suggest` gave it, or None. Empty if none has one.
        rater: whose question it is, in a panel.
    """

    id: int
    options: list[Option]
    samples: tuple[int | None, ...] = dataclasses.field(default=(), kw_only=True)
    rater: str | None = dataclasses.field(default=None, kw_only=True)


@dataclasses.dataclass(frozen=True)
class Sample:
    """An option to be made, or a design to be run.

    Attributes:
        outcomes: the mean of its measurements of each outcome, or None while there are none.
        failed: whether it failed, and was never measured.
    """

    id: int
    params: Option
    _: dataclasses.KW_ONLY
    outcomes: Option | None = None
    failed: bool = False


@dataclasses.dataclass(frozen=True)
class Need:
    """An option to have at hand, with its sample's `id` if `suggest` gave it one."""

    id: int | None
    params: Option


@dataclasses.dataclass(frozen=True)
class Needs:
    """All that the pending questions and the rest of a batch may show.

    Attributes:
        make: those that have not been judged yet; or with outcomes, the designs still to be run.
        keep: those that have been, and may come up again. Any other can be thrown away.
        questions: how many answers the batch may still take, not counting skips.
        finished: whether there has been a batch, and it is over. Until the next `suggest`, each
            question may then need something new.
    """

    make: tuple[Need, ...]
    keep: tuple[Need, ...]
    questions: int
    finished: bool


@dataclasses.dataclass(frozen=True)
class Rater:
    """A member of a panel.

    Attributes:
        answers: how many they have given.
        consistency: the share of what decides their duels that is taste, from 0 to 1, and not noise
            or a lean to one side. An unusual taste does not lower it.
        agreement: how their taste goes with the panel's shared one, from -1 to 1.
        lean: towards the first side, in sds of their noise.
        infit: their surprising answers against the number that the panel's scale expects. It is
            about 1 for a usual rater, and higher for one who guesses or who disagrees.
    """

    name: str
    answers: int
    consistency: float
    agreement: float
    lean: float
    infit: float


@dataclasses.dataclass(frozen=True)
class Answer(Question):
    """An answered question.

    Attributes:
        ranks: 0 is best, equal ranks tie, and -1 is unranked and below the rest. All -1 is a skip.
        time: when it was recorded, in ISO 8601 and UTC.
        failed: the indices of the options that did not work. They are unranked.
    """

    ranks: tuple[int, ...]
    time: str = dataclasses.field(compare=False)
    failed: tuple[int, ...] = dataclasses.field(default=(), kw_only=True)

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
        wins, losses, ties: its record against single other options.
        group: options with the same number are linked by comparisons. The largest group is 1, and
            an option that was never compared has 0.
        disagreement: for a whole panel, the sd of its raters' utilities, as far as the answers
            bear that out.
        outcomes: of a design: its measurements, or else what they are expected to be.
    """

    params: Option
    utility: float
    sd: float
    chance: float
    _: dataclasses.KW_ONLY
    wins: int = 0
    losses: int = 0
    ties: int = 0
    group: int = 0
    disagreement: float | None = None
    outcomes: Option | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """It holds the true utility with a chance of 95%."""
        return self.utility - _Z * self.sd, self.utility + _Z * self.sd


@dataclasses.dataclass(frozen=True, repr=False)
class Best(Estimate):
    """The recommendation. With anchors and a `rho`, it and its figures are risk-adjusted.

    Attributes:
        runners_up: the likeliest others, in order.
        expected_gain: in the recommendation's utility, from the best next question alone.
        contradictions: circles of answers, such as a > b, b > c and c > a. Where they are many,
            only those with a surprising answer.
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

    def __repr__(self) -> str:
        figures = (f"{n}={getattr(self, n):.3g}" for n in ("utility", "sd", "chance", "shortfall"))
        lists = (f"{n}=<{len(getattr(self, n))}>" for n in ("runners_up", "contradictions"))
        params = textwrap.shorten(repr(self.params), 400)
        params += f", outcomes={self.outcomes}" * bool(self.outcomes)
        return f"Best(params={params}, {', '.join([*figures, *lists])}, converged={self.converged})"


def share(best: Best) -> float:
    """Of the true best's lead over an average option, how much the recommendation has.

    Among endless options each has almost no chance of being the very best, so this stands in.
    """
    lead = max(best.utility, 0.0)
    return lead / (lead + max(best.shortfall, 1e-9))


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
    places = {rank: place for place, rank in enumerate(levels)}
    return tuple(places.get(rank, last) for rank in ranks)


def with_failures(
    count: int, winner: Any, ranks: Any, tie: bool, skip: bool, failed: Any
) -> tuple[int, ...]:
    """`as_ranks`, in which the options that failed have the rank FAILED."""
    if isinstance(failed, str) or not hasattr(failed, "__len__"):
        raise TypeError(f"failed must be a list of the options' indices, got {failed!r}")
    lost = {checks.count("a failed option's index", plain(index), 0) for index in failed}
    if not lost:
        return as_ranks(count, winner, ranks, tie, skip)
    if max(lost) >= count:
        raise ValueError(f"failed must hold indices from 0 to {count - 1}, got {max(lost)}")
    given = as_ranks(count, winner, ranks, tie, skip or (winner is ranks is None and not tie))
    own = [rank for i, rank in enumerate(given) if i not in lost]
    for i in () if tie else lost:
        if given[i] == 0 or any(given[i] > 0 and not 0 <= rank < given[i] for rank in own):
            raise ValueError(f"option {i} failed, so it cannot win, or rank with those that worked")
    left = iter(as_ranks(len(own), None, own, False, False) if len(own) > 1 else [0])
    return tuple(FAILED if i in lost else next(left) for i in range(count))


def marked(answer: Answer) -> tuple[int, ...]:
    """Its ranks as the core takes them."""
    return tuple(FAILED if i in answer.failed else rank for i, rank in enumerate(answer.ranks))


def rater_name(rater: Any) -> str | None:
    """Spacing does not tell raters apart, since neither a page nor a sheet shows it."""
    return None if rater is None else " ".join(text("a rater's name", name(rater), 200).split())


def identity(option: Option) -> tuple[Any, ...]:
    """Equal for checked options that are the same."""
    return tuple(option.values())
