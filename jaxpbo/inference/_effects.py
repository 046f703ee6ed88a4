"""What else decides an answer: the side that an option is on, or a number that it comes with.

Rows measure z + Xᵀβ, where the k effects β are standard normal. Given the sites they are integrated
out exactly, around any `System`. With S the covariance of z, U = (I + τ S)⁻¹ τ Xᵀ and G = Xᵀ - S U,
β has the covariance M = (I + X U)⁻¹ and the mean M Gᵀ ν, and moves the rows by G.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import dot, epsilon, small_cholesky, small_solve
from jaxpbo.inference._solver import Solution


class Effects(NamedTuple):
    mean: Array  # (k,)
    root: Array  # (k, k) R, with M = Rᵀ R
    pulls: Array  # (k, r) R Uᵀ


def solved(system: Any, sites: Array) -> Solution:
    """Its marginals are those of z + Xᵀβ, and its factor is that of z at the mean of β."""
    x, (tau, nu), factor = system.rows.effects, sites, system.factorise(sites)
    pulls, taken = _responses(system, tau, factor, x, lambda own: (own.alpha, own.mean))
    eye, left = jnp.eye(len(x), dtype=x.dtype), x - taken
    lower = small_cholesky(eye + dot(x, pulls.T), 0)
    root, half_log_det = small_solve(lower, eye)
    moves = dot(root, left)
    mean = dot(dot(moves, nu), root)
    shift, added = dot(mean, x), jnp.sum(moves**2, axis=0)
    given = system.complete((tau, nu - tau * shift), factor)
    return given._replace(
        sites=sites,
        mean=given.mean + shift,
        variance=given.variance + added,
        kept=jnp.maximum(given.kept - tau * added, epsilon(tau)),
        half_log_det=given.half_log_det + half_log_det,
        effects=Effects(mean, root, dot(root, pulls)),
    )


def without(system: Any, solution: Solution) -> Solution:
    """The solution of z alone, as far as a posterior's factors need it."""
    if solution.effects is None:
        return solution
    (tau, nu), shift = solution.sites, dot(solution.effects.mean, system.rows.effects)
    return solution._replace(sites=jnp.stack([tau, nu - tau * shift]), mean=solution.mean - shift)


def doubts(system: Any, solution: Solution, linear: Callable[[Solution], Array]) -> Array:
    """(k, ...) how far k independent errors in β move anything that is linear in the sites' ν."""
    x = dot(solution.effects.root, system.rows.effects)
    return _responses(system, solution.sites[0], solution.factor, x, linear)


def figures(solution: Solution) -> Array | None:
    """(2, k) the effects' means and sds."""
    if solution.effects is None:
        return None
    return jnp.stack([solution.effects.mean, jnp.linalg.norm(solution.effects.root, axis=0)])


def _responses(system: Any, tau: Array, factor: Any, x: Array, of: Callable[..., Any]) -> Any:
    # As a pair, so that what depends on τ alone is found once.
    return jax.vmap(lambda row: of(system.complete((tau, tau * row), factor)))(x)
