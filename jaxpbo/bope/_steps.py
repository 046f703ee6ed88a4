"""The pure steps, for outcomes from a laboratory and answers from a person."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks, memory
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.bope import _choices, _pairs
from jaxpbo.bope._method import Method, check_method, initial_sizes
from jaxpbo.bope._state import State, started, with_running, words_of
from jaxpbo.duels import Duels, appended, as_ranks

_FULL = "the state is full: it has room for {} {}. Make more with state.with_capacity(n)"


def init(
    key: Array,
    method: Method,
    num_outcomes: int,
    capacity: int,
    initial: int | None = None,
    initial_designs: int | None = None,
) -> State:
    """A state with room for `capacity` evaluations and as many answers.

    The first `initial_designs` designs are Sobol points, and the first `initial` questions are
    random pairs of undominated outcomes: by default 16 and 10 up to five inputs, else 32 and 20.
    """
    check_method(method)
    count = checks.count("num_outcomes", num_outcomes)
    capacity = checks.count("capacity", capacity, 2)
    check_size(method, count, capacity)
    sizes = initial_sizes(method.bounds, initial_designs, initial)
    state = begin(checks.key("key", key), method, sizes, (count, capacity, capacity))
    return with_running(state, method.batch)


def suggest(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The designs to evaluate next, (q, d), and the state with its outcome model up to date.

    Until they are observed, later ones allow for them, and for up to 32 in all.
    """
    _check_state(method, state)
    return _suggest(checks.key("key", key), method, state)


def observe(
    state: State, designs: ArrayLike, outcomes: ArrayLike | None, *, failed: bool = False
) -> State:
    """Record the outcomes (n, k) of any designs (n, d); or None, if they `failed`.

    Later designs keep clear of where runs fail. A design outside the bounds gives a warning.
    A NaN or a full state raises; where that only shows at run time, it counts in `state.dropped`.
    """
    checks.instance("state", state, State, "a state from jaxpbo.bope.init")
    capacity, dim = state.designs.shape
    designs = checks.points("designs", designs, dim)
    if checks.flag("failed", failed) != (outcomes is None):
        raise ValueError("give either outcomes, or None and failed=True for runs that have none")
    if failed:
        outcomes = np.full((len(designs), state.outcomes.shape[1]), np.nan)
        state = evolve(
            state, _failed=jnp.zeros(capacity, bool) if state._failed is None else state._failed
        )
    else:
        outcomes = checks.points("outcomes", outcomes, state.outcomes.shape[1], len(designs))
    _check_bounds(designs, state._bounds)
    size = checks.concrete(state.size)
    if size is not None and size + len(designs) > capacity:
        raise ValueError(_FULL.format(capacity, "evaluations"))
    return measure(state, designs, jnp.asarray(outcomes), failed)


def ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The two outcomes to show next, (2, k), and the state."""
    _check_state(method, state, evaluations=2)
    return _ask(checks.key("key", key), method, state)


def tell(state: State, options: ArrayLike, answer: Any) -> State:
    """Record an answer about any two outcomes (2, k), as `jaxpbo.tell` does about two points."""
    checks.instance("state", state, State, "a state from jaxpbo.bope.init")
    options = checks.points("options", options, state.outcomes.shape[1], 2)
    ranks, valid = as_ranks(answer, 2)
    size = checks.concrete(state.duels.size)
    if size is not None and size >= state.duels.capacity:
        raise ValueError(_FULL.format(state.duels.capacity, "answers"))
    return _tell(state, options, ranks, valid)


def recommend(key: Array, method: Method, state: State) -> Array:
    """The evaluated design with the highest mean utility, (d,). It does not use the key."""
    checks.key("key", key)
    _check_state(method, state, evaluations=1)
    return _recommend(method, state)


def _check_bounds(designs: Any, frame: Any) -> None:
    domain.check_points("designs", designs, frame)
    x, box = checks.concrete(designs), checks.concrete(jax.tree.leaves(frame)[0])
    if x is None or box is None or isinstance(frame, domain.Items):
        return
    low, high, slack = box[:1], box[1:], 1e-6 * abs(box).max(axis=0, keepdims=True)
    for row, j in np.argwhere((x < low - slack) | (x > high + slack))[:1]:
        warnings.warn(
            f"input {j} of design {row} is {x[row, j]:g}, outside its bounds of {box[0, j]:g} to "
            f"{box[1, j]:g}. It is recorded, and may be recommended",
            stacklevel=3,
        )


def check_size(method: Method, count: int, capacity: int, runs: int = 1) -> None:
    _pairs.signs(method.utility_model.directions, count)
    size = 8 * (count + 4) * capacity**2 * method.dtype.itemsize * runs
    memory.require(f"a capacity of {capacity:,} evaluations", size, "use fewer, or fewer seeds")


def _check_state(method: Method, state: State, evaluations: int = 0) -> None:
    check_method(method)
    checks.instance("state", state, State, "a state from jaxpbo.bope.init")
    held, wanted = (state.designs.shape[1], state.designs.dtype), (method.dim, method.dtype)
    if held != wanted:
        raise ValueError(
            f"state holds designs of {held[0]} inputs in {held[1]}, but the method has "
            f"{wanted[0]} in {wanted[1]}"
        )
    size = checks.concrete(state.size)
    if size is not None and size < evaluations:
        raise ValueError(f"this needs {evaluations} or more evaluations; `observe` them first")


@compiled(3)
def begin(key: Array, method: Method, initial: Any, shape: tuple[int, int, int]) -> State:
    (count, designs, answers), dim, dtype = shape, method.dim, method.dtype
    space, zero = domain.of(cast(method.bounds, dtype)), jnp.zeros((), jnp.int32)
    middle = space.place(jnp.full((1, dim), 0.5, dtype))[0]
    words = words_of(key, dim)
    ranks = jnp.full((answers, 2), -1, jnp.int32)
    return State(
        designs=jnp.tile(middle, (designs, 1)),
        outcomes=jnp.zeros((designs, count), dtype),
        size=zero,
        duels=Duels(jnp.zeros((answers, 2, count), dtype), ranks, zero),
        converged=jnp.ones((), bool),
        dropped=zero,
        _initial=jnp.array(initial, jnp.int32),
        _scramble=words[:dim],
        _seed=words[dim:],
        _logs=method.outcome_model.start(count, len(space.labels), dtype),
        _fitted=zero,
        _origins=jnp.tile(middle, (answers, 2, 1)),
        _shown=(jnp.tile(middle, (2, 1)), jnp.full((2, count), jnp.inf, dtype)),
        _bounds=cast(domain.frame(method.bounds), dtype),
        _failed=jnp.zeros(designs, bool) if method.failures else None,
        _suggested=zero,
    )


@compiled()
def measure(state: State, designs: Array, outcomes: Array, fails: Any) -> State:
    """A NaN takes a row that the models ignore, so `size` stays unbatched under `vmap`.

    If it `fails`, it is a run that failed, and else it is dropped.
    """
    rows, capacity = state.size + jnp.arange(len(designs)), len(state.designs)
    placed = jnp.isfinite(designs).all(axis=1, keepdims=True)
    designs = jnp.where(placed, designs.astype(state.designs.dtype), state.designs[0])
    outcomes = jnp.where(placed, outcomes.astype(state.outcomes.dtype), jnp.nan)
    empty = ~jnp.isfinite(outcomes).all(axis=1)
    failed = empty & placed[:, 0] & fails
    lost = (empty & ~failed) | (rows >= capacity)
    if state._failed is not None:
        state = evolve(state, _failed=state._failed.at[rows].set(failed, mode="drop"))
    if state._running is not None:  # a design may have been rounded on its way
        done = domain.of(state._bounds).alike(state._running.y[:, None], designs, _choices.TWINS)
        state = evolve(
            state, _running=state._running._replace(used=state._running.used & ~done.any(axis=1))
        )
    return evolve(
        state,
        designs=state.designs.at[rows].set(designs, mode="drop"),
        outcomes=state.outcomes.at[rows].set(outcomes, mode="drop"),
        size=jnp.minimum(state.size + len(designs), capacity),
        dropped=state.dropped + lost.sum(dtype=jnp.int32),
    )


def record(state: State, designs: Array, options: Array, ranks: Array, valid: Array) -> State:
    origins = state._origins.at[state.duels.size].set(designs, mode="drop")
    duels, lost = appended(state.duels, options, ranks, valid)
    return evolve(state, duels=duels, _origins=origins, dropped=state.dropped + lost)


@compiled()
@broadcasting
def _tell(state: State, options: Array, ranks: Array, valid: Array) -> State:
    """Each option is traced back to the design, shown or evaluated, with the nearest outcomes."""
    seen, options = state.measured, options.astype(state.outcomes.dtype)
    x = jnp.concatenate([state._shown[0], state.designs])
    y = jnp.concatenate([state._shown[1], jnp.where(seen.used[:, None], seen.y, jnp.inf)])
    distances = jnp.abs((options[:, None] - y) / _pairs.standards(seen, seen)[1]).sum(axis=-1)
    return record(state, x[distances.argmin(axis=1)], options, ranks, valid)


@compiled(networks=True)
def _suggest(key: Array, method: Method, state: State) -> tuple[Array, State]:
    method = cast(method, method.dtype)

    def sobol() -> tuple[Array, State]:
        return _choices.sobol_designs(method, state), state

    def informed() -> tuple[Array, State]:
        fitted, utility = _choices.fit_utility(method, state)
        fitted, posterior = _choices.fit_outcomes(method, fitted)
        return _choices.best_designs(key, method, fitted, posterior, utility), fitted

    early = state.size < state._initial[0]
    if state._failed is not None:
        early |= state.measured.used.sum() < 2
    designs, after = sobol() if method.acquisition is None else lax.cond(early, sobol, informed)
    return designs, started(after, designs)


@compiled(networks=True)
def _ask(key: Array, method: Method, state: State) -> tuple[Array, State]:
    method = cast(method, method.dtype)

    def random() -> State:
        return evolve(state, _shown=_choices.random_pair(key, method, state))

    def informed() -> State:
        fitted, utility = _choices.fit_utility(method, state)
        if method.question is None or not method.question.sampled:
            return evolve(fitted, _shown=_choices.observed_pair(method, fitted, utility))
        fitted, posterior = _choices.fit_outcomes(method, fitted)
        return evolve(fitted, _shown=_choices.sampled_pair(key, method, fitted, posterior, utility))

    asked = lax.cond(state.duels.size < state._initial[1], random, informed)
    return asked._shown[1], asked


@compiled(networks=True)
def _recommend(method: Method, state: State) -> Array:
    method = cast(method, method.dtype)
    posterior = _choices.fit_outcomes(method, state)[1] if method.outcome_model.noisy else None
    return _choices.incumbent(method, state, posterior, _choices.fit_utility(method, state)[1])
