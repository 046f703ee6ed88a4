"""A panel's run as one compiled scan, in which each rater is asked what suits them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, cast, evolve, part
from jaxpbo.acquisitions._ordering import with_checks
from jaxpbo.duels import as_ranks
from jaxpbo.inference import EP
from jaxpbo.kernels._earlier import Earlier
from jaxpbo.loop import _questions, _seeds, _steps
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._rounds import Rounds, keys_of, next_fit, shuffled, traceable
from jaxpbo.loop._samples import limits_of
from jaxpbo.loop._state import Belief, State
from jaxpbo.panel import _panel, _raters
from jaxpbo.panel._basis import Basis
from jaxpbo.panel._panel import Panel
from jaxpbo.panel._votes import Votes
from jaxpbo.search._asked import Asked

Judge = Callable[[Array, Array, Array], Any]

_USUAL_WAIT = 5  # answers between two fits of the raters, where the kernel is never fitted


@part
class Trace:
    """A panel's run. The leading axis is the round.

    Attributes:
        queries: (rounds, 2, d) the questions, with their sides shuffled.
        ranks: (rounds, 2) their answers.
        recommendations: (rounds, d) the best option for the round's rater, before they answer.
        converged: (rounds,) whether the inference converged and the answer was valid.
        panel: the beliefs after the last answer.
    """

    queries: Array
    ranks: Array
    recommendations: Array
    converged: Array
    panel: Panel


def optimize(key: Array, method: Method, judge: Judge, raters: ArrayLike, num_raters: int) -> Trace:
    """Ask the `raters` (rounds,) in that order. `judge(key, options (2, d), rater)` answers."""
    return _run(checks.key("key", key), *_prepared(method, judge, raters, num_raters))


def optimize_seeds(
    keys: Array,
    method: Method,
    judge: Judge,
    raters: ArrayLike,
    num_raters: int,
    *,
    batch_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Trace:
    """`optimize` for each key, shared out as `jaxpbo.optimize_seeds` does."""
    keys = checks.key("keys", keys, ndim=1)
    _seeds.check_judge(judge)
    *shared, count = _prepared(method, judge, raters, num_raters)
    return _map_seeds(
        _run, keys, tuple(shared), count, *_seeds.layout(len(keys), batch_size, devices)
    )


def _prepared(
    method: Method, judge: Judge, raters: Any, count: int
) -> tuple[Method, Judge, Array, int]:
    check_method(method)
    pairs = method.num_options == 2 and not (method.batch or method.first)
    if not (isinstance(method.inference, EP) and pairs):
        raise ValueError(
            "a panel needs a method such as default: EP, two free options and no batch"
        )
    if method.context or isinstance(method.model.kernel, Earlier):
        raise ValueError("a panel cannot go with a context, nor with earlier: add those as raters")
    count = checks.count("num_raters", count)
    return method, as_part("judge", judge), _panel.checked_raters(raters, count), count


@compiled(4)
def _run(key: Array, method: Method, judge: Judge, raters: Array, count: int) -> Trace:
    method, total = cast(method, method.dtype), len(raters)
    keys, rounds = keys_of(key, jnp.arange(-1, total + 1)), _Panel(method, judge, raters, count)
    state = evolve(_steps.begin(keys[0, 0], method, total, 0), _pending=None)
    memo = jax.tree.map(jnp.zeros_like, jax.eval_shape(rounds.fit, state)), jnp.zeros((), jnp.int32)
    numbers = jnp.arange(total + 1, dtype=jnp.int32)
    (state, (panel, _)), found = rounds.scan(state, memo, numbers, keys[1:], total)
    fine = (found.converged & found.valid)[:-1]
    return Trace(state.duels.options, state.duels.ranks, found.best[:-1], fine, panel)


@dataclasses.dataclass
class _Panel(Rounds):
    """Its memo is the latest fit of the panel, and how many answers that saw."""

    method: Any
    judge: Judge
    raters: Array
    count: int

    def fit(self, state: State) -> Panel:
        method, model = self.method, self.method.model
        model = evolve(model, priors={}) if method.refit_every is None else model
        basis = Basis.of(model, state.duels, self.count)
        traits = _panel.usual_traits(basis, self.count, method.dtype)
        return _panel.learned(model, self._votes(state), basis, method.inference, traits)

    def decide(self, state: State, memo: Any, number: Array, keys: Array) -> tuple[Any, ...]:
        method, (panel, fitted), rater = self.method, memo, self.raters.at[number].get(mode="clip")
        every = _USUAL_WAIT if method.refit_every is None else method.refit_every
        due = (number == 0) | (number == len(self.raters))
        due |= number >= next_fit(fitted, every, method.refit_growth)
        panel, votes = lax.cond(due, self.fit, lambda _: panel, state), self._votes(state).of(rater)
        posterior = _raters.personal(panel.others(rater), votes, method.inference)
        posterior = evolve(posterior, limits=limits_of(method, state))
        own = evolve(state, _asked=Asked.of(state.duels, self.raters == rater))
        best = _questions.choose(method, own, posterior)
        asking = evolve(method, acquisition=with_checks(method.acquisition, votes.told.sum()))
        options = shuffled(
            keys[0], _questions.propose(keys[0], asking, own, Belief(posterior), best)
        )
        state = evolve(state, converged=posterior.converged)
        memo = (panel, jnp.where(due, number, fitted))
        return state, memo, best, _steps.shown(method, options)

    def act(self, state: State, plan: Array, number: Array, keys: Array) -> State:
        answer = traceable(self.judge)(keys[1], plan, self.raters[number])
        return _steps.record(state, plan, *as_ranks(answer, 2, self.method.failures is not None))

    def _votes(self, state: State) -> Votes:
        return Votes(state.duels, self.raters, jnp.ones_like(self.raters))


_map_seeds = compiled(0, 3, 4, 5)(_seeds.map_seeds)
