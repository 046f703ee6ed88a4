"""The four pure steps. `optimize` scans over the same functions that they are made of."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.duels import Duels, _options, appended, as_ranks
from jaxpbo.duels._duels import as_many_ranks, may_fail
from jaxpbo.inference._condition import check_memory, smaller, solver_of
from jaxpbo.inference._fit import refit
from jaxpbo.inference._solver import warm, weighed
from jaxpbo.inference._trust import with_trust
from jaxpbo.kernels._earlier import Earlier
from jaxpbo.loop import _context
from jaxpbo.loop._batches import renew_batch
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._pending import Pending
from jaxpbo.loop._questions import choose, is_opening, opening, propose
from jaxpbo.loop._rounds import next_fit
from jaxpbo.loop._samples import limits_of
from jaxpbo.loop._state import Belief, State
from jaxpbo.model import fitted_values, frame, with_values
from jaxpbo.posterior import Posterior

_FIT_TOLERANCE = 0.03  # in the logarithm of a hyperparameter
_TRUST_EACH, _TRUST_EVERY = 64, 4  # trust is learned after each answer, and later after every few


def init(key: Array, method: Method, capacity: int, initial: int = 8) -> State:
    """A state with room for `capacity` answers, whose first `initial` questions are Sobol's."""
    check_method(method)
    capacity, initial = checks.count("capacity", capacity), checks.count("initial", initial, 0)
    listed = len(method.domain.points) if isinstance(method.domain, domain.Items) else None
    check_memory(method.inference, capacity, method.num_options, method.dtype, 1, listed)
    return begin(checks.key("key", key), method, capacity, initial)


def ask(
    key: Array, method: Method, state: State, include: Any = None, *, context: Any = None
) -> tuple[Array, State]:
    """The next question, (q, d), and the state with its solver and hyperparameters up to date.

    `include` (d,) pins its first option. `context` (k,) has the values of the method's context,
    which every option takes. The model is the state's, and not the method's. Asking again before
    an answer gives nearly the same question: `ask_many` gives different ones.
    """
    check_state(method, state)
    if include is not None:
        include = jnp.asarray(domain.option("include", include, method.domain), method.dtype)
    context = _context.checked("context", method, context)
    return _ask(checks.key("key", key), method, state, include, context)


def tell(state: State, options: ArrayLike, answer: Any) -> State:
    """Record the answer to a question (q, d), which need not be one that `ask` posed.

    An answer is the winner's index or q ranks: 0 is best, equal ranks tie, -1 is unranked and
    below the rest, and all -1 is a skip. If the method has `failures`, -2 is an option that did not
    work. Questions (n, q, d) take n answers. A full state or an invalid answer raises; where that
    only shows at run time, it is counted in `state.dropped`.
    """
    checks.instance("state", state, State, "a state from jaxpbo.init")
    check_one_run(state)
    capacity, count, dim = state.duels.options.shape
    options, fails = checks.floats("options", options), may_fail(state.duels)
    if (many := np.ndim(options) == 3) and np.shape(options)[1:] == (count, dim):
        ranks, valid = as_many_ranks(answer, len(options), count, fails)
    elif many:
        raise ValueError(f"options must have shape (n, {count}, {dim}), got {np.shape(options)}")
    else:
        options = checks.points("options", options, dim, count)
        ranks, valid = as_ranks(answer, count, fails)
    valid &= domain.check_points("options", options, state.model.bounds, many)
    size, more = checks.concrete(state.duels.size), len(options) if many else 1
    if size is not None and size + more > capacity:
        room = f", with room for {capacity - size} of these {more} answers" * many
        raise ValueError(
            f"the state is full: its capacity is {capacity}{room}. "
            "Make room with state.with_capacity(n)"
        )
    return (_record_many if many else record)(state, options, ranks, valid)


def recommend(key: Array, method: Method, state: State, *, context: Any = None) -> Array:
    """The best option given the answers so far, (d,), in any `context` (k,).

    No present recommendation uses the key.
    """
    checks.key("key", key)
    check_state(method, state)
    return _recommend(method, state, _context.checked("context", method, context))


def check_one_run(state: State) -> None:
    if state.duels.options.ndim != 3:
        raise ValueError(
            "state holds many runs: use jax.vmap or optimize_seeds, or take one with "
            "jax.tree.map(lambda leaf: leaf[0], state)"
        )


def check_state(method: Method, state: State) -> None:
    check_method(method)
    checks.instance("state", state, State, "a state from jaxpbo.init")
    check_one_run(state)
    options = state._asked.options if state._asked else state.duels.options
    held = options.shape[1:], options.dtype
    posed = (method.num_options, method.dim), method.dtype
    if not state._asked and (
        (None if state.samples is None else len(state.samples)) != method.batch
        or may_fail(state.duels) != (method.failures is not None)
    ):
        raise ValueError("state was made for a method with another batch, or other failures")
    if held != posed:
        raise ValueError(
            f"state holds questions of shape {held[0]} in {held[1]}, but the method asks "
            f"{posed[0]} in {posed[1]}"
        )


@compiled()
def _ask(
    key: Array, method: Method, state: State, include: Array | None, context: Array | None
) -> tuple[Array, State]:
    method = _context.within(cast(method, method.dtype), context)
    include = None if include is None else _context.moved(method, include)

    def informed() -> tuple[Array, State]:
        updated, belief = update(method, state)
        best = choose(method, updated, belief.posterior) if method.batch else None
        return next_question(key, method, updated, belief, best, include)

    early = is_opening(state)
    options, after = lax.cond(early, lambda: (opening(method, state, include), state), informed)
    after = evolve(after, converged=after.converged & _context.is_possible(method))
    return shown(method, options), after


def shown(method: Method, options: Array) -> Array:
    return domain.of(method.domain).shown(options) if method.cold else options


def next_question(
    key: Array,
    method: Method,
    state: State,
    belief: Belief,
    best: Array | None,
    include: Array | None = None,
) -> tuple[Array, State]:
    """`propose`, after choosing a batch if that is due, which needs the recommendation `best`."""
    if best is not None:
        state = renew_batch(key, method, state, belief.posterior, best)
    return propose(key, method, state, belief, best, include), state


@compiled()
def _recommend(method: Method, state: State, context: Array | None) -> Array:
    method = _context.within(cast(method, method.dtype), context)
    return choose(method, *believe(method, state))


@compiled(2)
def begin(key: Array, method: Method, capacity: int, initial: Any) -> State:
    method = cast(method, method.dtype)
    count, dim, dtype = method.num_options, method.dim, method.dtype
    filler = middle(method)
    zero = jnp.zeros((), jnp.int32)
    initial = jnp.asarray(initial, jnp.int32)
    ranks = jnp.full((capacity, count), -1, jnp.int32)
    return State(
        model=method.model,
        duels=Duels(
            jnp.broadcast_to(filler, (capacity, count, dim)),
            ranks,
            zero,
            _fails=method.failures is not None,
        ),
        converged=jnp.ones((), bool),
        dropped=zero,
        _initial=initial,
        _fitted=zero - 1,
        _scramble=scramble_of(key, method),
        _sites=jnp.zeros((3, count - 1, capacity), dtype),
        samples=None if method.batch is None else jnp.tile(filler, (method.batch, 1)),
        _pending=Pending.none(jnp.tile(filler, (count, 1))),
    )


def middle(method: Method) -> Array:
    """(1, d) the option that stands in a row that is not used."""
    return domain.of(method.domain).place(jnp.full((1, method.dim), 0.5, method.dtype))


def scramble_of(key: Array, method: Method) -> Array:
    return jax.random.bits(key, (method.num_options * method.dim,), "uint32")


@compiled()
def record(state: State, options: Array, ranks: Array, valid: Array) -> State:
    duels, lost = appended(state.duels, options, ranks, valid)
    options = options.astype(duels.options.dtype)
    pending = state._pending and state._pending.without(options, frame(state.model, options))
    return evolve(state, duels=duels, dropped=state.dropped + lost, _pending=pending)


@compiled()
def _record_many(state: State, options: Array, ranks: Array, valid: Array) -> State:
    answers = options, ranks, valid
    return lax.scan(lambda state, own: (record(state, *own), None), state, answers)[0]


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


def refit_if_due(method: Method, state: State, allowed: Any = True) -> tuple[State, Array]:
    """Also whether the model changed. The trust in earlier people is learned more often."""
    state, changed = _fitted_if_due(method, evolve(state, converged=jnp.ones((), bool)), allowed)
    if not isinstance(state.model.kernel, Earlier):
        return state, changed
    size = state.duels.size
    due = allowed & (changed | (size <= _TRUST_EACH) | (size % _TRUST_EVERY == 0))
    solver, sites = solver_of(method.inference), state._sites.reshape(3, -1)
    kernel = lax.cond(
        due,
        lambda: with_trust(state.model, _solved(method, state), solver, sites).kernel,
        lambda: state.model.kernel,
    )
    return evolve(state, model=evolve(state.model, kernel=kernel)), changed | due


def _fitted_if_due(method: Method, state: State, allowed: Any) -> tuple[State, Array]:
    if method.refit_every is None or not state.model.priors:
        return state, jnp.zeros((), bool)

    def fitted() -> tuple[Any, Array, Array]:
        solver, sites = solver_of(method.inference), state._sites.reshape(3, -1)
        start, sites = (method.model, 0 * sites) if method.cold else (state.model, sites)
        effort = method.fit_steps, _FIT_TOLERANCE, jnp.where(method.cold, -1, state._fitted)
        model, info, sites = refit(start, _solved(method, state), solver, sites, *effort)
        return fitted_values(model), sites.reshape(state._sites.shape), ~info.failed

    later = next_fit(state._fitted, method.refit_every, method.refit_growth)
    due = allowed & (state.duels.size >= jnp.where(state._fitted < 0, state._initial, later))
    values, sites, fine = lax.cond(
        due, fitted, lambda: (fitted_values(state.model), state._sites, state.converged)
    )
    last = jnp.where(due, state.duels.size, state._fitted).astype(jnp.int32)
    model = with_values(state.model, values)
    return evolve(state, model=model, converged=fine, _sites=sites, _fitted=last), due


def infer(method: Method, state: State, gram: Array | None) -> tuple[State, Belief]:
    solver, sites = solver_of(method.inference), state._sites.reshape(3, -1)
    system = solver.system(state.model, _solved(method, state), gram)
    solution, converged = solver.resume(system, sites)
    posterior = solver.posterior(system, solution, converged)
    posterior = evolve(posterior, limits=limits_of(method, state))
    sites = state._sites if method.cold else warm(sites, solution).reshape(state._sites.shape)
    state = evolve(state, converged=state.converged & posterior.converged, _sites=sites)
    return state, Belief(posterior, weighed(system, solution.meant), solution)
