"""The four pure steps. `optimize` scans over the same functions that they are made of."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import _checks, _sobol, domain
from jaxpbo._compile import compiled
from jaxpbo._pytree import evolve
from jaxpbo.acquisitions._base import best
from jaxpbo.acquisitions._single import Thompson
from jaxpbo.duels import Duels, appended, as_ranks, last_winner
from jaxpbo.inference._condition import check_memory, solver_of
from jaxpbo.inference._fit import refit
from jaxpbo.inference._refinement import Refinement
from jaxpbo.inference._solver import Solution, warm
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._state import State
from jaxpbo.posterior import Posterior
from jaxpbo.search import best_point, best_query

_FIT_TOLERANCE = 0.03  # in the logarithm of a hyperparameter


def init(key: Array, method: Method, capacity: int, initial: int = 8) -> State:
    """A state with room for `capacity` answers, whose first `initial` questions are Sobol's."""
    check_method(method)
    capacity, initial = _checks.count("capacity", capacity), _checks.count("initial", initial, 0)
    check_memory(method.inference, capacity, method._options, method._dtype)
    return begin(_checks.key("key", key), method, capacity, initial)


def ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The next question, (q, d), and the state with its solver and hyperparameters up to date."""
    check_state(method, state)
    return _ask(_checks.key("key", key), method, state)


def tell(state: State, options: ArrayLike, answer: Any) -> State:
    """Record the answer to a question (q, d), which need not be one that `ask` posed.

    An answer is the winner's index or q ranks: 0 is best, equal ranks tie, -1 is unranked and
    below the rest, and all -1 is a skip. A full state or an invalid answer raises; where that only
    shows at run time, it is counted in `state.dropped`.
    """
    _checks.instance("state", state, State, "a state from jaxpbo.init")
    capacity, count, dim = state.duels.options.shape
    options = _checks.points("options", options, dim, count)
    ranks, valid = as_ranks(answer, count)
    size = _checks.concrete(state.duels.size)
    if size is not None and size >= capacity:
        raise ValueError(
            f"the state is full: its capacity is {capacity}. Make room with state.with_capacity(n)"
        )
    return record(state, options, ranks, valid)


def recommend(key: Array, method: Method, state: State) -> Array:
    """The best option given the answers so far, (d,). No present recommendation uses the key."""
    _checks.key("key", key)
    check_state(method, state)
    return _recommend(method, state)


def check_state(method: Method, state: State) -> None:
    check_method(method)
    _checks.instance("state", state, State, "a state from jaxpbo.init")
    options = state.duels.options
    held, wanted = (
        (options.shape[1:], options.dtype),
        ((method._options, method._dim), method._dtype),
    )
    if held != wanted:
        raise ValueError(
            f"state holds questions of shape {held[0]} in {held[1]}, but the method asks "
            f"{wanted[0]} in {wanted[1]}"
        )


@compiled()
def _ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    method = method._typed()

    def informed() -> tuple[Array, State]:
        updated, belief = update(method, state)
        return propose(key, method, updated, belief), updated

    return lax.cond(
        state.duels.size < state._initial, lambda: (sobol(method, state), state), informed
    )


@compiled()
def _recommend(method: Method, state: State) -> Array:
    method = method._typed()
    return choose(method, *update(method, state))


@compiled(2)
def begin(key: Array, method: Method, capacity: int, initial: Any) -> State:
    method = method._typed()
    count, dim, dtype = method._options, method._dim, method._dtype
    filler = domain.place(method.domain, jnp.full((1, dim), 0.5, dtype))
    zero, initial = jnp.zeros((), jnp.int32), jnp.asarray(initial, jnp.int32)
    ranks = jnp.full((capacity, count), -1, jnp.int32)
    return State(
        model=method.model,
        duels=Duels(jnp.broadcast_to(filler, (capacity, count, dim)), ranks, zero),
        converged=jnp.ones((), bool),
        dropped=zero,
        _initial=initial,
        _next_fit=initial,
        _scramble=jax.random.bits(key, (count * dim,), "uint32"),
        _sites=jnp.zeros((2, count - 1, capacity), dtype),
    )


@compiled()
def record(state: State, options: Array, ranks: Array, valid: Array) -> State:
    duels, lost = appended(state.duels, options, ranks, valid)
    return evolve(state, duels=duels, dropped=state.dropped + lost)


class Belief(NamedTuple):
    """The solver's posterior, and what a refinement needs to go on from it."""

    posterior: Posterior
    system: Any
    solution: Solution


def update(method: Method, state: State) -> tuple[State, Belief]:
    """Refit if that is due, and condition on the answers."""
    state, _ = refit_if_due(method, state)
    return infer(method, state, solver_of(method.inference)._gram(state.model, state.duels))


def refit_if_due(method: Method, state: State) -> tuple[State, Array]:
    state = evolve(state, converged=jnp.ones((), bool))
    if method.refit_every is None or not state.model.priors:
        return state, jnp.zeros((), bool)

    def fitted() -> tuple[Any, Array, Array]:
        solver, sites = solver_of(method.inference), state._sites.reshape(2, -1)
        model, info, sites = refit(
            state.model, state.duels, solver, sites, method.fit_steps, _FIT_TOLERANCE
        )
        return model.kernel, sites.reshape(state._sites.shape), ~info.failed

    due = state.duels.size >= state._next_fit
    kernel, sites, fine = lax.cond(
        due, fitted, lambda: (state.model.kernel, state._sites, state.converged)
    )
    later = (state.duels.size + method.refit_every).astype(jnp.int32)
    next_fit = jnp.where(due, later, state._next_fit)
    model = evolve(state.model, kernel=kernel)
    return evolve(state, model=model, converged=fine, _sites=sites, _next_fit=next_fit), due


def infer(method: Method, state: State, gram: Array | None) -> tuple[State, Belief]:
    solver, sites = solver_of(method.inference), state._sites.reshape(2, -1)
    system = solver._system(state.model, state.duels, gram)
    solution, converged = solver._solve(system, sites)
    posterior = solver._posterior(system, solution, converged)
    state = evolve(
        state,
        converged=state.converged & posterior.converged,
        _sites=warm(sites, solution).reshape(state._sites.shape),
    )
    return state, Belief(posterior, system, solution)


def sobol(method: Method, state: State) -> Array:
    unit = _sobol.at(state.duels.size, state._scramble, method._dtype)
    return domain.place(method.domain, unit.reshape(method._options, -1))


def propose(key: Array, method: Method, state: State, belief: Belief) -> Array:
    if method.acquisition is None:
        return sobol(method, state)
    posterior = belief.posterior
    if isinstance(method.inference, Refinement):
        draw_key = jax.random.fold_in(key, 2)
        posterior = method.inference._refine(draw_key, belief.system, belief.solution, posterior)
    first = _first(key, method, state, posterior)
    query = best_query(key, method.acquisition, posterior, method.domain, method.search, first)
    return query[: method._options] if first is None else jnp.concatenate([first[None], query])


def _first(key: Array, method: Method, state: State, posterior: Posterior) -> Array | None:
    if method.first is None:
        return None
    if method.first == "thompson":
        rule = method.acquisition if isinstance(method.acquisition, Thompson) else Thompson()
        return best_query(
            jax.random.fold_in(key, 3), rule, posterior, method.domain, method.search
        )[0]
    point, exists = last_winner(state.duels)
    if method.first == "incumbent":
        point = posterior._compared[best(posterior._compared_mean)]
    return jnp.where(exists, point, sobol(method, state)[0])


def choose(method: Method, state: State, belief: Belief) -> Array:
    if method.recommendation == "winner":
        return last_winner(state.duels)[0]
    return best_point(belief.posterior, method.domain, method.search, method.risk, method.rho)
