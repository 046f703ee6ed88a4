"""The four pure steps. `optimize` scans over the same functions that they are made of."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._math import sobol
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.acquisitions._base import best
from jaxpbo.acquisitions._single import Thompson
from jaxpbo.duels import Duels, _options, appended, as_ranks, last_winner
from jaxpbo.duels._duels import only_winners
from jaxpbo.inference._condition import check_memory, smaller, solver_of
from jaxpbo.inference._fit import refit
from jaxpbo.inference._refinement import Refinement
from jaxpbo.inference._solver import Solution, warm
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._state import State
from jaxpbo.model import fitted_values, with_values
from jaxpbo.posterior import Posterior
from jaxpbo.search import best_point, best_query, finalists
from jaxpbo.search._asked import Asked, wanted
from jaxpbo.search._climb import highest

_FIT_TOLERANCE = 0.03  # in the logarithm of a hyperparameter
_SPARE = 32  # random questions, for when none of the good ones will do


def init(key: Array, method: Method, capacity: int, initial: int = 8) -> State:
    """A state with room for `capacity` answers, whose first `initial` questions are Sobol's."""
    check_method(method)
    capacity, initial = checks.count("capacity", capacity), checks.count("initial", initial, 0)
    listed = len(method.domain.points) if isinstance(method.domain, domain.Items) else None
    check_memory(method.inference, capacity, method.num_options, method.dtype, 1, listed)
    return begin(checks.key("key", key), method, capacity, initial)


def ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The next question, (q, d), and the state with its solver and hyperparameters up to date."""
    check_state(method, state)
    return _ask(checks.key("key", key), method, state)


def tell(state: State, options: ArrayLike, answer: Any) -> State:
    """Record the answer to a question (q, d), which need not be one that `ask` posed.

    An answer is the winner's index or q ranks: 0 is best, equal ranks tie, -1 is unranked and
    below the rest, and all -1 is a skip. A full state or an invalid answer raises; where that only
    shows at run time, it is counted in `state.dropped`.
    """
    checks.instance("state", state, State, "a state from jaxpbo.init")
    capacity, count, dim = state.duels.options.shape
    options = checks.points("options", options, dim, count)
    ranks, valid = as_ranks(answer, count)
    valid &= domain.check_points("options", options, state.model.bounds)
    size = checks.concrete(state.duels.size)
    if size is not None and size >= capacity:
        raise ValueError(
            f"the state is full: its capacity is {capacity}. Make room with state.with_capacity(n)"
        )
    return record(state, options, ranks, valid)


def recommend(key: Array, method: Method, state: State) -> Array:
    """The best option given the answers so far, (d,). No present recommendation uses the key."""
    checks.key("key", key)
    check_state(method, state)
    return _recommend(method, state)


def check_state(method: Method, state: State) -> None:
    check_method(method)
    checks.instance("state", state, State, "a state from jaxpbo.init")
    options = state._asked.options if state._asked else state.duels.options
    held = options.shape[1:], options.dtype
    posed = (method.num_options, method.dim), method.dtype
    if held != posed:
        raise ValueError(
            f"state holds questions of shape {held[0]} in {held[1]}, but the method asks "
            f"{posed[0]} in {posed[1]}"
        )


@compiled()
def _ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    method = cast(method, method.dtype)

    def informed() -> tuple[Array, State]:
        updated, belief = update(method, state)
        return propose(key, method, updated, belief), updated

    return lax.cond(is_opening(state), lambda: (opening(method, state), state), informed)


@compiled()
def _recommend(method: Method, state: State) -> Array:
    method = cast(method, method.dtype)
    return choose(method, *believe(method, state))


@compiled(2)
def begin(key: Array, method: Method, capacity: int, initial: Any) -> State:
    method = cast(method, method.dtype)
    count, dim, dtype = method.num_options, method.dim, method.dtype
    filler = domain.of(method.domain).place(jnp.full((1, dim), 0.5, dtype))
    zero, initial = jnp.zeros((), jnp.int32), jnp.asarray(initial, jnp.int32)
    ranks = jnp.full((capacity, count), -1, jnp.int32)
    return State(
        model=method.model,
        duels=Duels(jnp.broadcast_to(filler, (capacity, count, dim)), ranks, zero),
        converged=jnp.ones((), bool),
        dropped=zero,
        _initial=initial,
        _fitted=zero - 1,
        _scramble=jax.random.bits(key, (count * dim,), "uint32"),
        _sites=jnp.zeros((3, count - 1, capacity), dtype),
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
    return infer(method, state, gram(method, state))


def gram(method: Method, state: State) -> Array | None:
    return solver_of(method.inference).gram(state.model, _solved(method, state))


def _solved(method: Method, state: State) -> Duels:
    """The duels as the solver takes them. By hand, plain `Candidates` may be told of others too."""
    listed = isinstance(method.domain, domain.Items) or _options.listed(state.duels)
    return smaller(method.inference, state.duels, method.domain.points) if listed else state.duels


def believe(method: Method, state: State) -> tuple[State, Posterior]:
    """`update`, with the posterior that recommendations are made from."""
    state, belief = update(method, state)
    return state, belief.posterior


def refit_if_due(method: Method, state: State) -> tuple[State, Array]:
    state = evolve(state, converged=jnp.ones((), bool))
    if method.refit_every is None or not state.model.priors:
        return state, jnp.zeros((), bool)

    def fitted() -> tuple[Any, Array, Array]:
        solver, sites = solver_of(method.inference), state._sites.reshape(3, -1)
        model, info, sites = refit(
            state.model,
            _solved(method, state),
            solver,
            sites,
            method.fit_steps,
            _FIT_TOLERANCE,
            state._fitted,
        )
        return fitted_values(model), sites.reshape(state._sites.shape), ~info.failed

    wait = jnp.maximum(method.refit_every, jnp.floor(method.refit_growth * state._fitted))
    since = state.duels.size - state._fitted
    due = jnp.where(state._fitted < 0, state.duels.size >= state._initial, since >= wait)
    values, sites, fine = lax.cond(
        due, fitted, lambda: (fitted_values(state.model), state._sites, state.converged)
    )
    last = jnp.where(due, state.duels.size, state._fitted).astype(jnp.int32)
    model = with_values(state.model, values)
    return evolve(state, model=model, converged=fine, _sites=sites, _fitted=last), due


def infer(method: Method, state: State, gram: Array | None) -> tuple[State, Belief]:
    solver, sites = solver_of(method.inference), state._sites.reshape(3, -1)
    system = solver.system(state.model, _solved(method, state), gram)
    solution, converged = solver.resume(system, sites[:2], sites[2])
    posterior = solver.posterior(system, solution, converged)
    state = evolve(
        state,
        converged=state.converged & posterior.converged,
        _sites=warm(sites, solution).reshape(state._sites.shape),
    )
    return state, Belief(posterior, system, solution)


def is_opening(state: State) -> Array:
    return _asked(state).size < state._initial


def opening(method: Method, state: State) -> Array:
    """The next question of the run's Sobol sequence."""
    space = domain.of(method.domain)
    unit = sobol.at(_asked(state).size, state._scramble, method.dtype)
    question = space.place(unit.reshape(method.num_options, -1))
    if type(space) is domain.Box or not _avoids(method, state):  # in a box each is new
        return question
    return _allowed(method, state, question[None], jnp.zeros(1, method.dtype), None)


def propose(
    key: Array, method: Method, state: State, belief: Belief, best: Array | None = None
) -> Array:
    """The next question. `best` is the recommendation, if that has been found already."""
    if method.acquisition is None:
        return opening(method, state)
    posterior, peak = belief.posterior, None
    if _searches_from_peak(method):
        peak = choose(method, state, posterior) if best is None else best
    if isinstance(method.inference, Refinement):
        draw_key = jax.random.fold_in(key, 2)
        posterior = method.inference.refine(draw_key, belief.system, belief.solution, posterior)
    first, avoids = _first(key, method, state, posterior), _avoids(method, state)
    queries, values = finalists(
        key, method.acquisition, posterior, method.domain, method.search, first, avoids, peak
    )
    questions = queries[:, : method.num_options]
    return (
        _allowed(method, state, questions, values, first) if avoids else questions[highest(values)]
    )


def _searches_from_peak(method: Method) -> bool:
    """Whether the recommendation is quick to find, and is the top of what the question goes by."""
    drawn = isinstance(method.inference, Refinement) and method.inference.random
    plain = type(domain.of(method.domain)) is domain.Box and method.recommendation == "mean"
    return plain and method.first is None and method.risk is None and not drawn


def _asked(state: State) -> Asked:
    return state._asked or Asked.of(state.duels)


def _may_skip(state: State) -> bool:
    return state._asked is not None or not only_winners(state.duels)


def _avoids(method: Method, state: State) -> bool:
    """Whether a question can be ruled out. If not, the run holds no code for it."""
    shown_alike = isinstance(method.domain, domain.Mixed)
    return shown_alike or method.search.repeats is not None or _may_skip(state)


def _allowed(
    method: Method, state: State, questions: Array, values: Array, first: Array | None
) -> Array:
    """The best of the questions that nothing rules out, or else a random one."""
    space, asked = domain.of(method.domain), _asked(state)
    seeds = state._scramble + (asked.size.astype(jnp.uint32) + 1) * jnp.uint32(0x9E3779B1)
    unit = sobol.first(_SPARE, seeds, method.dtype).reshape(_SPARE, *questions.shape[1:])
    spare = jax.vmap(space.place)(unit)
    questions = jnp.concatenate([questions, spare if first is None else spare.at[:, 0].set(first)])
    allowed = wanted(questions, space, asked, method.search.repeats, _may_skip(state))
    return questions[highest(jnp.pad(values, (0, _SPARE), constant_values=-jnp.inf), allowed)]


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
        point = posterior.compared[best(posterior.compared_mean)]
    return jnp.where(exists, point, opening(method, state)[0])


def choose(method: Method, state: State, posterior: Posterior) -> Array:
    if method.recommendation == "winner":
        return last_winner(state.duels)[0]
    return best_point(posterior, method.domain, method.search, method.risk, method.rho)
