"""A batched quasi-Newton ascent within a box, for acquisitions and hyperparameters alike.

optax's L-BFGS has no bounds, and under `vmap` its line search makes every restart wait for the
slowest. Here each step is exactly one evaluation: a BFGS step cut to a trust radius and clipped to
the box. A step that fails shrinks the radius and still teaches the curvature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

Objective = Callable[[Array, Any], tuple[Array, Array, Any]]


class Ascent(NamedTuple):
    """The best point so far of each of b climbs, and the state of the search."""

    x: Array  # (b, n)
    value: Array  # (b,) -inf if no evaluation was finite
    gradient: Array  # (b, n)
    inverse: Array  # (b, n, n) minus the inverse Hessian
    scaled: Array  # (b,) whether `inverse` has seen any curvature
    radius: Array  # (b,)
    trial: Array  # (b, n) the point to evaluate next
    converged: Array  # (b,)
    steps: Array  # ()
    carry: Any


def ascend(
    objective: Objective,
    starts: Array,
    bounds: tuple[Array | float, Array | float],
    *,
    steps: int | Array,
    radius: float,
    tolerance: float | Array,
    carry: Any = None,
) -> Ascent:
    """Climb from each start until its next move is below `tolerance`, for at most `steps` steps.

    `objective(x (b, n), carry)` returns values (b,), gradients (b, n) and a new carry.
    """
    lower, upper = bounds
    eye = jnp.eye(starts.shape[1], dtype=starts.dtype)

    def free(x: Array, gradient: Array) -> Array:
        return ~(((x <= lower) & (gradient < 0)) | ((x >= upper) & (gradient > 0)))

    def step(state: Ascent) -> Ascent:
        value, gradient, carry = objective(state.trial, state.carry)
        finite = jnp.isfinite(value + gradient.sum(axis=1))
        better = finite & (value > state.value)
        moved = state.trial - state.x
        change = jnp.where((moved != 0) & finite[:, None], state.gradient - gradient, 0)
        inverse, curved = _learn(state, moved, change, eye)

        length = jnp.abs(moved).max(axis=1)
        radius = jnp.where(better, jnp.maximum(state.radius, 2 * length), 0.4 * length)
        x = jnp.where(better[:, None], state.trial, state.x)
        gradient = jnp.where(better[:, None], gradient, state.gradient)
        movable = free(x, gradient)
        direction = movable * jnp.sum(inverse * (movable * gradient)[:, None], axis=2)
        longest = jnp.abs(direction).max(axis=1)
        # Until there is curvature to go by, move as far as the radius allows.
        distance = jnp.where(curved, jnp.minimum(longest, radius), radius)
        direction = direction / jnp.where(longest > 0, longest, 1)[:, None]
        return Ascent(
            x=x,
            value=jnp.where(better, value, state.value),
            gradient=gradient,
            inverse=inverse,
            scaled=state.scaled | curved,
            radius=radius,
            trial=jnp.clip(x + distance[:, None] * direction, lower, upper),
            converged=(distance < tolerance) | (longest == 0),
            steps=state.steps + 1,
            carry=carry,
        )

    no = jnp.zeros(len(starts), bool)
    starts = jnp.clip(starts, lower, upper)
    first = Ascent(
        x=starts,
        value=jnp.full(len(starts), -jnp.inf, starts.dtype),
        gradient=jnp.zeros_like(starts),
        inverse=jnp.broadcast_to(eye, (len(starts), *eye.shape)),
        scaled=no,
        radius=jnp.full(len(starts), radius, starts.dtype),
        trial=starts,
        converged=no,
        steps=jnp.zeros((), jnp.int32),
        carry=carry,
    )
    return lax.while_loop(lambda s: (s.steps < steps) & ~s.converged.all(), step, first)


def _learn(state: Ascent, moved: Array, change: Array, eye: Array) -> tuple[Array, Array]:
    """The BFGS update of the inverse Hessian, where the move saw the objective curve downwards."""
    curvature, size = jnp.sum(moved * change, axis=1), jnp.sum(change**2, axis=1)
    curved = (curvature > 1e-4 * jnp.sqrt(size * jnp.sum(moved**2, axis=1))) & (size > 1e-30)
    rate = jnp.where(curved, 1 / curvature, 0)[:, None]
    guess = (curvature / size)[:, None, None] * eye
    inverse = jnp.where((curved & ~state.scaled)[:, None, None], guess, state.inverse)
    pulled = rate * jnp.sum(inverse * change[:, None], axis=2)
    half = rate * moved * (1 + jnp.sum(pulled * change, axis=1, keepdims=True)) / 2 - pulled
    return inverse + half[:, :, None] * moved[:, None] + moved[:, :, None] * half[:, None], curved
