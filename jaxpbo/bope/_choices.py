"""The decisions of a round, on traced values: fit, then choose designs, a pair or the best."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo import domain
from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, safe_sqrt
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._base import Score, best, best_of_groups, differ, screened
from jaxpbo.bope import _pairs, _questions
from jaxpbo.bope._improvement import log_improvement
from jaxpbo.bope._method import Method
from jaxpbo.bope._outcomes import COLD_STEPS, OutcomePosterior
from jaxpbo.bope._pairs import Points
from jaxpbo.bope._state import State
from jaxpbo.bope._utility import Utility
from jaxpbo.search._climb import candidates, climb

_WARM_STEPS = 6  # evaluations of the outcomes' evidence for each new design


def fit_outcomes(method: Method, state: State) -> tuple[State, OutcomePosterior]:
    new = state.size - state._fitted
    steps = jnp.where(state._fitted == 0, COLD_STEPS, jnp.clip(_WARM_STEPS * new, 1, COLD_STEPS))
    posterior, logs = method.outcome_model.refit(
        state.designs, state.measured, method.bounds, state._logs, steps
    )
    converged = state.converged & posterior.converged
    return evolve(state, _logs=logs, _fitted=state.size, converged=converged), posterior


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
    index = state.size + jnp.arange(method.batch)
    unit = jax.vmap(lambda i: sobol.at(i, state._scramble, method.dtype))(index)
    return domain.Box(method.bounds).place(unit)


def best_designs(
    key: Array, method: Method, state: State, posterior: OutcomePosterior, utility: Utility
) -> Array:
    score = _design_score(jax.random.fold_in(key, 1), method, state, posterior, utility)
    points = _candidates(key, method, state, posterior, utility)
    starts = screened(score, method.batch, points, method.search.restarts)
    return climb(score, starts, domain.Box(method.bounds), None, method.search.steps)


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
    x = climb(
        lambda x: table(x)[0, 1], starts, domain.Box(method.bounds), None, method.search.steps
    )
    x = jnp.where(differ(x[0], x[1]), x, starts[0])
    return x, outcomes(x)


def incumbent(
    method: Method, state: State, posterior: OutcomePosterior | None, utility: Utility
) -> Array:
    """The evaluated design with the highest mean utility."""
    y = state.measured.y if posterior is None else posterior.denoised()
    merit = utility.mean(state.designs if method.on_designs else y)
    return state.designs[best(merit, state.measured.used)]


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
    centre = incumbent(method, state, posterior, utility)
    seeds = jax.random.bits(key, centre.shape, "uint32")
    return candidates(seeds, domain.Box(method.bounds), centre, method.search.candidates)
