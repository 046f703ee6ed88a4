"""The decisions of a round, on traced values: fit, then choose designs, a pair or the best."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo import domain
from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, safe_sqrt
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._base import (
    Score,
    best,
    best_of_groups,
    differ,
    scattered,
    scores,
    screened,
)
from jaxpbo.bope import _pairs, _questions
from jaxpbo.bope._improvement import log_improvement
from jaxpbo.bope._method import Method
from jaxpbo.bope._outcomes import COLD_STEPS, OutcomePosterior
from jaxpbo.bope._pairs import Points
from jaxpbo.bope._state import State
from jaxpbo.bope._utility import Utility
from jaxpbo.domain._boxes import RESOLUTION
from jaxpbo.duels._duels import FAILED, Duels
from jaxpbo.inference._failures import Failures
from jaxpbo.posterior._limits import Limits, margin
from jaxpbo.search._climb import climb, climbs, highest
from jaxpbo.search._starts import candidates

TWINS = 0.02  # of each range, within which a design is as good as one that is running
_STEEP = 20.0  # since the log of an improvement is far higher beyond an edge than short of it
_SPARE = 256  # Sobol designs, of which one will be new
_WARM_STEPS = 6  # evaluations of the outcomes' evidence for each new design


def fit_outcomes(method: Method, state: State) -> tuple[State, OutcomePosterior]:
    new = state.size - state._fitted
    steps = jnp.where(state._fitted == 0, COLD_STEPS, jnp.clip(_WARM_STEPS * new, 1, COLD_STEPS))
    # One extreme run would make the differences among all the others look like noise.
    measured = _pairs.winsorised(state.measured) if method.outcome_model.noisy else state.measured
    posterior, logs = method.outcome_model.refit(
        state.designs, measured, domain.frame(method.bounds), state._logs, steps
    )
    state = evolve(state, converged=state.converged & posterior.converged)
    return state if method.cold else evolve(state, _logs=logs, _fitted=state.size), posterior


def fit_utility(method: Method, state: State) -> tuple[State, Utility]:
    """The same answers give the same fit, whichever step asks for it."""
    key = jax.random.fold_in(jax.random.wrap_key_data(state._seed), state.duels.size)
    model, duels, seen = method.utility_model, state.duels, state.measured
    if method.on_designs:
        model, duels = evolve(model, directions=None), evolve(duels, options=state._origins)
        seen = Points(state.designs, seen.used)
    utility = model.infer(key, duels, seen)
    return evolve(state, converged=utility.converged), utility


def sobol_designs(method: Method, state: State) -> Array:
    index = jnp.maximum(state.size, state._suggested) + jnp.arange(method.batch)
    unit = jax.vmap(lambda i: sobol.at(i, state._scramble, method.dtype))(index)
    return placed(method, unit)


def placed(method: Method, unit: Array) -> Array:
    """Uniform numbers (n, d) as designs. Unlike a question's options, they may be many."""
    return shown(method, jax.vmap(domain.of(method.bounds).place)(unit[:, None])[:, 0])


def shown(method: Method, designs: Array) -> Array:
    return domain.of(method.bounds).shown(designs) if method.cold else designs


def bans(method: Method, state: State, x: Array) -> Array:
    """(n,) positive for a design that is retired, or that failed at least as often as it worked."""
    limits = _limits(method, state, learn=False)
    return jnp.zeros(len(x), x.dtype) if limits is None else limits.bans(x)


def spread_design(method: Method, state: State, start: Array) -> Array:
    """(1, d) the first Sobol design from `start` on that is new, and is not ruled out."""
    unit = jax.vmap(lambda i: sobol.at(i, state._scramble, method.dtype))(
        start + jnp.arange(_SPARE)
    )
    x = placed(method, unit)[:, None]
    return x[jnp.argmin(_faults(method, state, _limits(method, state, learn=False), x))]


def best_designs(
    key: Array, method: Method, state: State, posterior: OutcomePosterior, utility: Utility
) -> Array:
    space, limits = domain.of(method.bounds), _limits(method, state)
    expected = posterior if state._running is None else posterior.expecting(state._running)
    gain = _design_score(jax.random.fold_in(key, 1), method, state, expected, utility)

    def score(x: Array) -> Array:
        if limits is None or limits.works is None:
            return gain(x)
        chance = jax.scipy.special.log_ndtr(margin(limits.works, x))
        return gain(x) + jnp.sum(
            limits.any_failed * chance - _STEEP * limits.charge(x, limits.daring + 0.2)
        )

    points = _candidates(key, method, state, posterior, utility)
    found = screened(score, method.batch, points, method.search.restarts)
    if isinstance(space, domain.Box):
        found, values = climbs(score, found, space, None, method.search.steps)
    if type(space) is domain.Box and state._running is None and limits is None:
        return found[highest(values)]
    found = jnp.concatenate([found, scattered(points, method.batch)])
    faults = _faults(method, state, limits, found)
    return shown(method, found[highest(scores(score, found), faults == faults.min())])


def _limits(method: Method, state: State, learn: bool = True) -> Limits | None:
    space, rows = domain.of(method.bounds), jnp.arange(len(state.designs))
    if state._failed is None:
        return None if state._retired is None else Limits(space, state._retired)
    ranks = jnp.where(state._failed, FAILED, jnp.where(state.measured.used, 0, -1))
    trials = Duels(state.designs[:, None], ranks.astype(rows.dtype)[:, None], state.size)
    if not learn:
        return Limits(space, state._retired, trials)
    works = Failures().learn(trials, domain.frame(method.bounds))
    return Limits(space, state._retired, trials, works, Failures().daring(trials, works))


def _faults(method: Method, state: State, limits: Limits | None, found: Array) -> Array:
    """(n,) for batches (n, q, d). Worst is a ban; then a twin, a likely failure, a repeat."""
    space, (size, count, dim) = domain.of(method.bounds), found.shape
    x, faults = found.reshape(-1, dim), jnp.zeros(size * count)
    if limits is not None:
        faults += 100 * limits.bans(x)
    if limits is not None and limits.works is not None:
        faults += 3 * limits.any_failed * (margin(limits.works, x) < limits.daring)
    if state._running is not None:
        faults += 10 * (
            space.alike(x[:, None], state._running.y, TWINS) & state._running.used[None]
        ).any(axis=1)
    if type(space) is not domain.Box:  # where rounding makes the very same design likely
        faults += (
            space.alike(x[:, None], state.designs, RESOLUTION) & state.measured.used[None]
        ).any(axis=1)
        faults += 10 * (
            space.alike(found[:, :, None], found[:, None], RESOLUTION).sum(axis=2).ravel() - 1
        )
    return faults.reshape(size, count).sum(axis=1)


def random_pair(key: Array, method: Method, state: State) -> tuple[Array, Array]:
    """Every choice of a pair gives the designs (2, d) and the outcomes to show (2, k)."""
    sign = _pairs.signs(method.utility_model.directions, state.outcomes.shape[1])
    index = _questions.random_observed(key, state.measured, state.duels, sign)
    return state.designs[index], state.outcomes[index]


def observed_pair(method: Method, state: State, utility: Utility) -> tuple[Array, Array]:
    rule, model, seen = method.question or _questions.IEUBO(), method.utility_model, state.measured
    sign = _pairs.signs(model.directions, seen.y.shape[1]) if model.directed else None
    table = rule.table(utility, state.designs if method.on_designs else seen.y)
    index = _questions.best_observed(table, seen, state.duels, sign)
    return state.designs[index], state.outcomes[index]


def sampled_pair(
    key: Array, method: Method, state: State, posterior: OutcomePosterior, utility: Utility
) -> tuple[Array, Array]:
    """The best pair of designs, whose outcomes lie one random number of sds from their means."""
    rule = method.question
    assert rule is not None
    normal = jax.random.normal(jax.random.fold_in(key, 1), state.outcomes.shape[1:], method.dtype)

    @broadcasting
    def outcomes(x: Array) -> Array:
        mean, variance = posterior.mean(x), posterior.variance(x)
        return mean + safe_sqrt(variance) * normal

    def table(x: Array) -> Array:
        return rule.table(utility, x if method.on_designs else outcomes(x))

    points = _candidates(key, method, state, posterior, utility)
    values = jnp.where(differ(points[:, None], points), table(points), -jnp.inf)
    second = best_of_groups(values.max(axis=0), method.search.restarts)
    starts = points[jnp.stack([best(values[:, second].T), second], axis=1)]
    space = domain.of(method.bounds)
    assert isinstance(space, domain.Box)
    x = climb(lambda x: table(x)[0, 1], starts, space, None, method.search.steps)
    x = jnp.where(differ(x[0], x[1]), x, starts[0])
    return x, outcomes(x)


def incumbent(
    method: Method, state: State, posterior: OutcomePosterior | None, utility: Utility
) -> Array:
    """The evaluated design with the highest mean utility, of those that mostly work."""
    y = state.measured.y if posterior is None else posterior.denoised()
    merit = utility.mean(state.designs if method.on_designs else y)
    banned = jnp.where(state.measured.used, bans(method, state, state.designs), jnp.inf)
    return state.designs[best(merit, state.measured.used & (banned == banned.min()))]


def _design_score(
    key: Array, method: Method, state: State, posterior: OutcomePosterior, utility: Utility
) -> Score:
    assert method.acquisition is not None
    if not method.on_designs:
        return method.acquisition.bind(key, posterior, utility)
    gain = log_improvement(utility.members, state.designs[None], state.measured.used)
    return lambda designs: gain(designs[None])


def _candidates(
    key: Array, method: Method, state: State, posterior: OutcomePosterior, utility: Utility
) -> Array:
    space = domain.of(method.bounds)
    if not isinstance(space, domain.Box):
        return method.bounds.points
    centre = incumbent(method, state, posterior, utility)
    seeds = jax.random.bits(key, centre.shape, "uint32")
    return candidates(seeds, space, centre, method.search.candidates)
