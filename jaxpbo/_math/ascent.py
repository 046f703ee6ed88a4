"""A batched quasi-Newton ascent within a box, for acquisitions and hyperparameters alike.

optax's L-BFGS has no bounds, and under `vmap` its line search makes every restart wait for the
slowest. Here each step is exactly one evaluation: a BFGS step cut to a trust radius and clipped to
the box. A step that fails shrinks the radius and still teaches the curvature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import stored
from jaxpbo._math.curvature import Curvature

_LAST = 2**20  # in the queue, behind any climb that still has something to gain

Objective = Callable[[Array, Any], tuple[Array, Array, Any]]


class Ascent(NamedTuple):
    """The best point so far of each of b climbs, and the state of the search."""

    x: Array  # (b, k, d)
    value: Array  # (b,) -inf if no evaluation was finite
    gradient: Array  # (b, k, d)
    curvature: Curvature
    radius: Array  # (b,)
    trial: Array  # (b, k, d) the point to evaluate next
    converged: Array  # (b,)
    first: Array  # () the best value among the starts
    hope: Any  # (b,) the value that each may yet reach, kept while it waits for its turn
    steps: Array  # (b,) evaluations
    carry: Any


def ascend(
    objective: Objective,
    starts: Array,
    bounds: tuple[Array | float, Array | float],
    *,
    steps: int | Array,
    radius: float | Array,
    tolerance: float | Array,
    negligible: Callable[[Array], Any] | None = None,
    carry: Any = None,
    project: Callable[[Array], Array] = lambda x: x,
    lanes: int | None = None,
) -> Ascent:
    """Climb until every next move is below `tolerance`, for at most `steps` evaluations.

    `objective(x (b, k, d), carry)` returns values (b,), gradients (b, k, d) and a new carry.
    With `negligible`, a climb is also done once it cannot hope to pass the best one by more than
    that function of what has been gained so far. `project` keeps the trials within further
    constraints, along which the gradients must then lie. With `lanes`, the objective is given only
    that many climbs at a time, so that those which are done cost nothing.
    """
    climbs, dtype = len(starts), starts.dtype
    lower, upper = (jnp.array(end, dtype, ndmin=3) for end in bounds)

    def done(state: Ascent) -> Array:
        return state.converged | (state.steps >= steps)

    def step(state: Ascent) -> Ascent:
        if lanes is None:
            value, gradient, carry = objective(state.trial, state.carry)
            after = _moved(state, stored(value), stored(gradient), lower, upper, tolerance, project)
        else:
            place, whose = _queue(state.steps + _LAST * done(state), lanes)
            value, gradient, carry = objective(state.trial[whose], state.carry)
            results = stored(value)[place], stored(gradient)[place]
            after = _moved(state, *results, lower, upper, tolerance, project)
            after = _in_turn((place < lanes) & (state.steps < steps), after, state)
        if negligible is None:
            return after._replace(carry=carry, hope=state.hope)
        top = after.value.max()
        first = jnp.where((state.steps == 0).any(), top, state.first)
        spent = (after.steps > 1) & (after.hope < top + negligible(top - first))
        converged = after.converged | spent | (state.converged & (after.value < top))
        hope = None if lanes is None else after.hope
        return after._replace(converged=converged, first=first, hope=hope, carry=carry)

    starts = jnp.clip(starts, lower, upper)
    unknown = jnp.full(climbs, -jnp.inf, dtype)
    first = Ascent(
        x=starts,
        value=unknown,
        gradient=jnp.zeros_like(starts),
        curvature=Curvature.unknown(starts),
        radius=jnp.full(climbs, radius, dtype),
        trial=starts,
        converged=jnp.zeros(climbs, bool),
        first=jnp.zeros((), dtype),
        hope=None if lanes is None else unknown,
        steps=jnp.zeros(climbs, jnp.int32),
        carry=carry,
    )
    return lax.while_loop(lambda state: ~done(state).all(), step, first)


def _moved(
    state: Ascent,
    value: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    tolerance: float | Array,
    project: Callable[[Array], Array],
) -> Ascent:
    """Each climb on its own, once it knows the value and the gradient at its trial."""
    finite = jnp.isfinite(value + gradient.sum(axis=(1, 2)))
    better = finite & (value > state.value)
    moved = state.trial - state.x
    change = jnp.where((moved != 0) & finite[:, None, None], state.gradient - gradient, 0)
    curvature, curved = state.curvature.learned(moved, change)

    length = jnp.abs(moved).max(axis=(1, 2))
    radius = jnp.where(better, jnp.maximum(state.radius, 2 * length), 0.4 * length)
    x = jnp.where(better[:, None, None], state.trial, state.x)
    gradient = jnp.where(better[:, None, None], gradient, state.gradient)
    free = ~(((x <= lower) & (gradient < 0)) | ((x >= upper) & (gradient > 0)))
    direction = free * curvature.newton(stored(free * gradient), radius)
    longest = jnp.abs(direction).max(axis=(1, 2))
    # Where the objective did not curve down, there is no peak to stop at: speed up.
    distance = jnp.minimum(jnp.where(curved, longest, jnp.maximum(longest, 2 * length)), radius)
    move = direction * (distance / jnp.where(longest > 0, longest, 1))[:, None, None]
    value = jnp.where(better, value, state.value)
    ahead = jnp.where(curved[:, None, None], direction, 2 * move)
    return state._replace(
        x=x,
        value=value,
        gradient=gradient,
        curvature=curvature,
        radius=radius,
        trial=project(jnp.clip(x + move, lower, upper)),
        converged=(distance < tolerance) | (longest == 0),
        hope=value + jnp.sum(gradient * ahead, axis=(1, 2)),
        steps=state.steps + 1,
    )


def _queue(order: Array, lanes: int) -> tuple[Array, Array]:
    """Each climb's place, from the lowest `order` up, and the first few climbs. No sort is made."""
    index = jnp.arange(len(order), dtype=jnp.int32)
    ahead = order[None] < order[:, None] + (index[None] < index[:, None])
    place = jnp.sum(ahead, axis=1, dtype=index.dtype)
    return place, jnp.sum(index[None] * (place[None] == index[:lanes, None]), axis=1)


def _in_turn(turn: Array, after: Ascent, before: Ascent) -> Ascent:
    """The climbs whose turn it was not stay as they were."""

    def kept(new: Array, old: Array) -> Array:
        return old if new is old else jnp.where(turn.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return jax.tree.map(kept, after, before)
