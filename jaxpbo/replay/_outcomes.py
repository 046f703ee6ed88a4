"""Measurements and answers about them, run through the steps of a noisy `bope-monne`."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import bope, domain
from jaxpbo._math.arrays import TINY, dot
from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve
from jaxpbo.bope import _choices, _state
from jaxpbo.duels import Duels
from jaxpbo.duels._tally import extended, padded, tally
from jaxpbo.inference import Variational
from jaxpbo.loop._diagnostics import standardised
from jaxpbo.loop._rounds import keys_of, shuffled
from jaxpbo.replay._learner import RUNNERS_UP, Leaders, Learner, Plan, Report, in_parts
from jaxpbo.replay._record import Record, Run
from jaxpbo.search._starts import candidates

_FIRST_ROWS, _MOST = 32, 2048  # of answers and of designs; and the most that are rated at once
_BEYOND_INPUTS = 2  # designs that are measured before the model chooses any, besides one an input
_DRAWS, _USUAL, _NEARBY = 64, 128, 64  # of the outcomes; designs for all, and for the best's place
_NOISE = 0.125  # the usual variance of a felt utility, as the members have an sd of 1
# The networks agree on the order, and on a shape that no answer shows. A GP's draws widen the sd.
_SECOND_OPINION = bope.PreferenceGP(16, inference=Variational(0.05))


class OutcomeLearner(Learner):
    name = "bope-monne"

    def __init__(self, space: Any, options: dict[str, Any], *rest: Any) -> None:
        super().__init__(space, options | {"noisy": True, "num_members": 16}, *rest)

    def question(self, record: Record, plan: Plan | None, rater: str | None) -> np.ndarray:
        """The outcomes of two samples that can be had."""
        usable = _usable(self.method, self._state(record, record.runs), record.measured)
        shown = [*{y.tobytes(): (x, y) for x, y in usable}.values()]
        if len(shown) < 2:
            raise ValueError(
                "a question needs two samples whose outcomes were measured and differ; suggest "
                "some, and observe them"
            )
        state, number = self._state(record, shown), len(record.answers) + len(record.pending)
        utility = None if len(record.told.answers) < self.initial else self._utility(record)
        return call(_pair, self.key, number, self.method, state, utility)

    def samples(self, record: Record, plan: Plan, total: int) -> np.ndarray:
        """One at a time, each allowing for those that are running. `made` are all before them."""
        chosen, space = [*plan.due], self.method.bounds
        size = len(space.points) if isinstance(space, domain.Candidates) else np.prod(space.levels)
        least = min(self.method.dim + _BEYOND_INPUTS, size or np.inf)
        modelled = len({x.tobytes() for x, _ in record.measured}) >= least
        beliefs = (self._posterior(record), self._utility(record)) if modelled else None
        while len(chosen) < total:
            number = len(plan.made) + len(chosen) - len(plan.due)
            turn = self.initial + max(number - int(least), 0)
            state = self._state(record, record.runs, chosen)
            chosen.append(
                self.rounded(call(_design, self.key, turn, number, self.method, state, beliefs))
            )
        return np.array(chosen)

    def report(self, record: Record, rater: str | None = None) -> "OutcomeReport":
        if not record.measured:
            raise ValueError("no sample has been measured yet; suggest some, and observe them")
        state = self._state(record, record.runs)
        utilities = self._utility(record), self._utility(record, _SECOND_OPINION)
        beliefs = self.key, self.method, state, self._posterior(record), utilities
        return OutcomeReport(beliefs, record.measured)

    def _state(self, record: Record, runs: Sequence[Run], running: Any = ()) -> bope.State:
        """Skipped and pending questions take rows that say nothing, and are not asked again."""
        count = len(self.method.utility_model.directions)
        rows = tally(record.answers, count)
        unsaid = [
            *record.pending,
            *(y for y, ranks in record.answers if max(ranks) < 0 and len(y) == 2),
        ]
        options = np.concatenate([rows.options, np.reshape(unsaid, (-1, 2, count))])
        ranks = np.stack([0 * rows.tie, ~rows.tie], 1).astype(np.int32)
        size = padded(len(options), _FIRST_ROWS)
        duels: Any = extended(options, size), extended(ranks, size, -1), np.int32(len(options))
        words = call(_words, self.key, self.method)
        return _state.restored(self.method, runs, running, record.retired, Duels(*duels), words)

    def _utility(self, record: Record, model: Any = None) -> bope.Utility:
        method = self.method if model is None else evolve(self.method, utility_model=model)
        state = self._state(Record.of_one(record.told.answers), record.runs)
        return call(_utility, method, _state.bare(state))

    def _posterior(self, record: Record) -> bope.OutcomePosterior:
        return call(
            _outcomes, self.method, _state.bare(self._state(Record.of_one([]), record.runs))
        )


class OutcomeReport(Report):
    """A design is worth what its outcomes are. The recommendation is one that was measured."""

    def __init__(self, beliefs: tuple[Any, ...], measured: Sequence[Run]) -> None:
        _, method, state, posterior, (utility, _) = self._beliefs = beliefs
        self._utility = utility
        self._usable = [x for x, _ in _usable(method, state, measured)]
        self.compared = [*{x.tobytes(): x for x, _ in measured}.values()]
        self.converged = bool(posterior.converged & utility.converged)

    def figures(self, x: np.ndarray) -> np.ndarray:
        return self._rated(x)[0]

    def leaders(self) -> Leaders:
        """The gain is that of a duel whose answer is sure."""
        if not self._usable:
            raise ValueError("every sample that was measured is retired or fails; measure another")
        x = np.unique(self._usable, axis=0)
        x = x[np.argsort(-self.figures(x)[0], kind="stable")]
        figures, _, leads, tops = self._rated(x)
        first = figures[0].argmax()
        kept = [first, *(i for i in np.lexsort(-figures[::2]) if i != first)][: 1 + RUNNERS_UP]
        gain = np.maximum(leads - leads[first], 0).mean(axis=1).max()
        shortfall = np.mean(np.maximum(tops, leads.max(axis=0)) - leads[first])
        return Leaders(x[kept], figures[:, kept], float(gain), float(shortfall))

    def mean_and_noise(self, compared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return in_parts(_mean, compared, self._utility, size=64), np.full(len(compared), _NOISE)

    def details(self, x: np.ndarray) -> dict[str, Any]:
        return {"outcomes": in_parts(_expected, x, self._beliefs[3], size=64).T}

    def _rated(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """`figures`; the bans; draws of the leads (n, s); and of the best among other designs."""
        if len(x) > _MOST:
            raise ValueError(f"at most {_MOST:,} designs can be rated at once, got {len(x):,}")
        room = np.resize(x, (padded(len(x), _FIRST_ROWS), x.shape[1]))
        *found, tops = call(_leads, *self._beliefs, room)
        lead, sd, bans, leads = (own[: len(x)] for own in found)
        winners = np.where((bans > bans.min())[:, None], -np.inf, leads).argmax(axis=0)
        chances = np.bincount(winners, minlength=len(x)) / len(tops) * (bans == 0)
        return np.stack([lead, sd, chances]), bans, leads, tops


def _usable(method: bope.Method, state: bope.State, measured: Sequence[Run]) -> list[Any]:
    """Those that are not retired, and have worked more often than they failed."""
    if not measured:
        return []
    bans = in_parts(_choices.bans, np.array([x for x, _ in measured]), method, state)
    return [run for run, ban in zip(measured, bans, strict=True) if not ban]


def _words(key: Array, method: bope.Method) -> Array:
    return _state.words_of(keys_of(key, -1, 4)[0], method.dim)


def _pair(key: Array, number: Array, method: bope.Method, state: bope.State, utility: Any) -> Array:
    key = keys_of(key, number, 4)[1]
    if utility is None:
        return shuffled(key, _choices.random_pair(key, method, state)[1])
    return shuffled(key, _choices.observed_pair(method, state, utility)[1])


def _design(key: Array, turn: Array, number: Array, method: Any, state: Any, beliefs: Any) -> Array:
    if beliefs is None:
        return _choices.spread_design(method, state, number)[0]
    return _choices.best_designs(keys_of(key, turn, 4)[0], method, state, *beliefs)[0]


def _utility(method: bope.Method, state: bope.State) -> bope.Utility:
    return _choices.fit_utility(method, state)[1]


def _outcomes(method: bope.Method, state: bope.State) -> bope.OutcomePosterior:
    return _choices.fit_outcomes(method, state)[1]


def _mean(utility: bope.Utility, y: Array) -> Array:
    return utility.mean(y)


def _expected(posterior: bope.OutcomePosterior, x: Array) -> Array:
    return posterior.mean(x).T


def _centres(state: bope.State, posterior: bope.OutcomePosterior, x: Array) -> Array:
    """(n, k) the best guess at each design's outcomes.

    The person compared what was measured, so a measured design keeps its mean. What the GP takes
    for noise may be real, and is taken out only as far as repeats bear it out.
    """
    y, used = state.measured

    def means(x: Array, values: Array) -> tuple[Array, Array]:
        same = (x[:, None] == state.designs[None]).all(axis=2) * used[None] * 1.0
        count = same.sum(axis=1, keepdims=True)
        return dot(same, values) / jnp.maximum(count, 1), count

    tame = posterior.measured.y
    own, count = means(state.designs, tame)
    freedom = jnp.sum(used[:, None] * (1 - 1 / jnp.maximum(count, 1)))
    shown = jnp.sum(used[:, None] * (tame - own) ** 2, axis=0) / jnp.maximum(freedom, 1)
    share = jnp.minimum(shown / (posterior.noise + TINY), 1)[None]
    measured, count = means(x, y + share * (posterior.denoised() - tame))
    return jnp.where(count > 0, measured, posterior.mean(x))


def _leads(
    key: Array, method: Any, state: Any, posterior: Any, utilities: Any, x: Array
) -> tuple[Array, ...]:
    """Each draw of the outcomes, under each member of the utility, is measured by its own sd."""
    space = method.bounds
    others = space.spread(_USUAL)
    if isinstance(space, domain.Box):
        near = candidates(jax.random.bits(key, x[0].shape, "uint32"), space, x[0], 4 * _NEARBY)
        others = jnp.concatenate([others, near[:_NEARBY]])
    y = posterior.draws(key, jnp.concatenate([others, x]), _DRAWS)
    centres = _centres(state, posterior, x)
    y = y.at[:, len(others) :].add((centres - posterior.mean(x))[None])

    def leads(utility: Any) -> list[Array]:
        values = jax.lax.map(utility.members, y).reshape(-1, y.shape[1]).T
        values = jnp.concatenate([values, jnp.tile(utility.members(centres), (_DRAWS, 1)).T])
        found = standardised(jax.random.fold_in(key, 1), values, values[:_USUAL])
        return jnp.split(found, [len(others), len(others) + len(x)])

    (rest, drawn, centred), (_, second, _) = map(leads, utilities)
    lead = centred.mean(axis=1)
    variance = jnp.mean((jnp.concatenate([drawn, second], axis=1) - lead[:, None]) ** 2, axis=1)
    return lead, jnp.sqrt(variance), _choices.bans(method, state, x), drawn, rest.max(axis=0)
