"""Laplace's approximation: a Gaussian at the posterior's mode (Chu and Ghahramani, 2005)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import epsilon
from jaxpbo._tracing.pytree import part
from jaxpbo.inference._dense import DenseSolver
from jaxpbo.inference._solver import Solution, linked, rounding
from jaxpbo.inference._system import System

_HALVINGS = 40


class _Point(NamedTuple):
    """A place on the way to the mode, where z = S α."""

    alpha: Array
    z: Array
    sites: Array
    log_posterior: Array


class _Newton(NamedTuple):
    point: _Point
    sites: Array  # those that `factor` belongs to
    factor: Any
    error: Array
    steps: Any


@part
class Laplace(DenseSolver):
    """Newton's method with a line search, for any likelihood.

    Attributes:
        tolerance: stop once a step moves no duel's z by more than this, in units of its noise.
        max_steps: the most Newton steps.
    """

    def solve(self, system: System, start: Array) -> tuple[Solution, Array]:
        zero = jnp.zeros_like(start[0])
        origin = _point(system, zero, zero)._replace(sites=start[:2] * system.rows.active[None])
        # The first step uses sites from an earlier mode, so it cannot show convergence.
        return self._newton(system, origin, blind=1)

    def resume(self, system: System, start: Array) -> tuple[Solution, Array]:
        alpha = jnp.where(system.rows.active, start[2], 0)
        return self._newton(system, _point(system, alpha, system.times(alpha)), blind=0)

    def _newton(self, system: System, origin: _Point, blind: int) -> tuple[Solution, Array]:
        tolerance = self.tolerance + rounding(system.scale)

        def step(state: _Newton) -> _Newton:
            point = state.point
            factor = system.factorise(point.sites)
            residual = point.sites[1] - point.sites[0] * point.z - point.alpha
            direction = system.damped(point.sites, factor, residual)
            move = system.times(direction)
            error = jnp.where(state.steps < blind, jnp.inf, jnp.abs(move).max())
            landed = _line_search(system, point, direction, move)
            return _Newton(landed, point.sites, factor, error, state.steps + 1)

        def unsettled(state: _Newton) -> Array:
            return (state.error > tolerance) & (state.steps < self.max_steps)

        sites, infinity = origin.sites, jnp.asarray(jnp.inf, origin.z.dtype)
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(system.factorise, sites))
        first = _Newton(origin, sites, blank, infinity, 0)
        last = lax.while_loop(unsettled, step, first)
        solution = system.complete(last.sites, last.factor)
        return solution._replace(alpha=last.point.alpha, mean=last.point.z), last.error <= tolerance

    def update(self, system: System, solution: Solution) -> Array:
        return _point(system, solution.alpha, solution.mean).sites

    def evidence(self, system: System, solution: Solution) -> Array:
        return _point(system, solution.alpha, solution.mean).log_posterior - solution.half_log_det

    def pull(self, system: System, solution: Solution) -> Array:
        """The mode moves with S, and the curvature at the mode with it."""

        def curvature(z: Array) -> Array:
            return _point(system, solution.alpha, z).sites[0]

        _, steepening = jax.jvp(curvature, (solution.mean,), (jnp.ones_like(solution.mean),))
        push = -solution.variance * steepening
        return solution.alpha + system.damped(solution.sites, solution.factor, push)


def _point(system: System, alpha: Array, z: Array) -> _Point:
    log_link, slope, curvature = linked(system, z)
    sites = jnp.where(system.rows.active, jnp.stack([curvature, slope + curvature * z]), 0)
    value = jnp.sum(jnp.where(system.rows.active, log_link, 0) - alpha * z / 2)
    return _Point(alpha, z, sites, value)


def _line_search(system: System, start: _Point, direction: Array, move: Array) -> _Point:
    """Halve the step until the log posterior has not fallen by more than rounding."""
    least = start.log_posterior - 1000 * epsilon(move) * (1 + jnp.abs(start.log_posterior))

    def fell(state: tuple[Array, _Point]) -> Array:
        return ~(state[1].log_posterior >= least) & (state[0] > 0.5**_HALVINGS)

    def shorten(state: tuple[Array, _Point]) -> tuple[Array, _Point]:
        length = state[0] / 2
        return length, _point(system, start.alpha + length * direction, start.z + length * move)

    unseen = start._replace(log_posterior=jnp.full_like(least, -jnp.inf))
    return lax.while_loop(fell, shorten, (jnp.full_like(least, 2), unseen))[1]
