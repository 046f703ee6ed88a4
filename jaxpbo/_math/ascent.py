"""A batched quasi-Newton ascent within a box, for acquisitions and hyperparameters alike.

optax's L-BFGS has no bounds, and under `vmap` its line search makes every restart wait for the
slowest. Here each step is exactly one evaluation: a BFGS step cut to a trust radius and clipped to
the box. A step that fails shrinks the radius and still teaches the curvature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import stored
from jaxpbo._math.curvature import Curvature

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
    steps: Array  # ()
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
) -> Ascent:
    """Climb until every next move is below `tolerance`, for at most `steps` evaluations.

    `objective(x (b, k, d), carry)` returns values (b,), gradients (b, k, d) and a new carry.
    With `negligible`, a climb is also done once it cannot hope to pass the best one by more than
    that function of what has been gained so far. `project` keeps the trials within further
    constraints, along which the gradients must then lie.
    """
    lower, upper = (jnp.broadcast_to(end, starts.shape).astype(starts.dtype) for end in bounds)

    def step(state: Ascent) -> Ascent:
        value, gradient, carry = objective(state.trial, state.carry)
        value, gradient = stored(value), stored(gradient)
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
        first = jnp.where(state.steps == 0, value.max(), state.first)
        converged = (distance < tolerance) | (longest == 0)
        if negligible is not None:
            ahead = jnp.where(curved[:, None, None], direction, 2 * move)
            hope = value + jnp.sum(gradient * ahead, axis=(1, 2))
            spent = (state.steps > 0) & (hope < value.max() + negligible(value.max() - first))
            converged |= spent | (state.converged & (value < value.max()))
        return Ascent(
            x=x,
            value=value,
            gradient=gradient,
            curvature=curvature,
            radius=radius,
            trial=project(jnp.clip(x + move, lower, upper)),
            converged=converged,
            first=first,
            steps=state.steps + 1,
            carry=carry,
        )

    climbs, dtype = len(starts), starts.dtype
    starts = jnp.clip(starts, lower, upper)
    first = Ascent(
        x=starts,
        value=jnp.full(climbs, -jnp.inf, dtype),
        gradient=jnp.zeros_like(starts),
        curvature=Curvature.unknown(starts),
        radius=jnp.full(climbs, radius, dtype),
        trial=starts,
        converged=jnp.zeros(climbs, bool),
        first=jnp.zeros((), dtype),
        steps=jnp.zeros((), jnp.int32),
        carry=carry,
    )
    return lax.while_loop(lambda s: (s.steps < steps) & ~s.converged.all(), step, first)
