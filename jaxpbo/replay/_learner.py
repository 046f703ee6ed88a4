"""The interface that a person, a panel and measured outcomes share, and that of their reports."""

import collections
import copy
import functools
import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxpbo import methods
from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import part, static
from jaxpbo.replay._record import Record

RUNNERS_UP = 4


class Plan(NamedTuple):
    """The samples that a question or a batch goes by."""

    made: Sequence[Any]  # distinct options, with the due ones
    due: Sequence[Any]  # the first option must be one of these, if there are any
    new: int  # how many options may be from elsewhere


class Leaders(NamedTuple):
    points: np.ndarray  # (k, d) the recommendation, and then the likeliest others
    figures: np.ndarray  # (3, k) as from `Report.figures`
    gain: float  # of the best next question
    shortfall: float


class Report(ABC):
    """What the answers say. Utilities are leads over an average option, in sds over the domain."""

    converged: bool
    compared: Sequence[np.ndarray]  # the options that a ranking lists

    @abstractmethod
    def figures(self, x: np.ndarray) -> np.ndarray:
        """(3, n) the points' utilities, their sds, and their chances of being the best."""

    @abstractmethod
    def leaders(self) -> Leaders: ...

    @abstractmethod
    def mean_and_noise(self, compared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean utility of what questions show, and the variance of its noise, in one unit."""

    def details(self, x: np.ndarray) -> dict[str, Any]:
        """Any further figures of the points, by name."""
        return {}

    def win_probabilities(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of points, the chance that the first wins a duel that is no tie."""
        raise ValueError("a study with outcomes compares those, and gives no odds for designs")

    def surprises(self, compared: np.ndarray, winners: Any, losers: Any) -> np.ndarray:
        """The z at which Φ(z) was the chance of each win, given as indices."""
        mean, noise = self.mean_and_noise(compared)
        return (mean[winners] - mean[losers]) / np.sqrt(noise[winners] + noise[losers])


class Learner(ABC):
    """A named method, replayed on a `Record`.

    It decides as its scan does with the key of this `seed` and the option `cold`.

    Args:
        options: of the method.
        initial: how many questions the model does not choose.
        rounded: gives the point that a study would show for any point.
    """

    name: str

    def __init__(
        self,
        space: Any,
        options: dict[str, Any],
        seed: int,
        initial: int,
        rounded: Callable[..., Any],
    ) -> None:
        self.initial, self.rounded = initial, rounded
        options = options | {"cold": True}
        arrays = {name: value for name, value in options.items() if isinstance(value, np.ndarray)}
        rest = tuple((name, value) for name, value in options.items() if name not in arrays)
        self.recipe = Recipe(space, arrays, self.name, rest)
        small = np.array(divmod(seed % 2**64, 2**32), np.uint32)
        self.key = small if seed < 2**64 else np.random.SeedSequence(seed).generate_state(2)
        self._fits: dict[str, tuple[Record, Any]] = {}
        self._locks = collections.defaultdict[str, Any](threading.Lock)
        self.rehearsed: set[Any] = set()  # the stages of the study that have been

    @functools.cached_property
    def method(self) -> Any:
        return call(Recipe.method, self.recipe)

    @abstractmethod
    def question(self, record: Record, plan: Plan | None, rater: str | None) -> np.ndarray:
        """What to show next, already shuffled."""

    @abstractmethod
    def samples(self, record: Record, plan: Plan, total: int) -> np.ndarray:
        """(total, d) options to have made, of which the first are those that are due."""

    @abstractmethod
    def report(self, record: Record, rater: str | None = None) -> Report: ...

    def understudy(self, **changes: Any) -> Self:
        """A copy for dry runs, whose empty fits must not be remembered here."""
        twin = copy.copy(self)
        twin._fits, twin._locks = dict(self._fits), collections.defaultdict(threading.Lock)
        vars(twin).update(changes)
        return twin

    def caught_up(self, record: Record, rater: str) -> "Learner":
        """A learner for a rater's next question, with what does not depend on the others' done.

        Call it before waiting for a turn to ask, so that no one else waits for a fit.
        """
        return self

    def remembered(self, purpose: str, record: Record, fit: Callable[[Record], Any]) -> Any:
        """`fit(record)`. The latest for each purpose is kept, since a fit is the costly part."""
        with self._locks[purpose]:
            known = self._fits.get(purpose)
            if known is None or not _same_answers(known[0], record):
                known = self._fits[purpose] = record, fit(record)
        return known[1]


@part
class Recipe:
    """The arguments of `methods.get`, so that building a method is one stored program."""

    space: Any
    arrays: dict[str, Any]
    name: str = static()
    options: tuple[tuple[str, Any], ...] = static()

    def method(self) -> Any:
        return methods.get(self.name, self.space, **self.arrays, **dict(self.options))


def reliability(utilities: Sequence[float], sds: Sequence[float]) -> float:
    """Separation reliability: the share of the options' spread that is real."""
    if len(utilities) < 2:
        return 0.0
    return float(np.var(utilities) / (np.var(utilities) + np.mean(np.square(sds)) + 1e-12))


def _same_answers(a: Record, b: Record) -> bool:
    """A study parses each answer once, so the same answers are the same objects."""
    same = (a.raters, a.sided, a.weights) == (b.raters, b.sided, b.weights)
    return same and (a.answers is b.answers or all(map(operator.is_, a.answers, b.answers)))


def in_parts(function: Any, x: np.ndarray, *shared: Any, size: int = 256) -> np.ndarray:
    """`function(*shared, points)` for any number of points, by one program."""
    parts = (np.resize(x[i : i + size], (size, x.shape[1])) for i in range(0, len(x), size))
    return np.concatenate([call(function, *shared, own) for own in parts], axis=-1)[..., : len(x)]
