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
    root: Array  # (j, k) R, with M = Rᵀ R
    pulls: Array  # (j, r) R Uᵀ

    @property
    def figures(self) -> Array:
        """(2, k) the means and the sds."""
        return jnp.stack([self.mean, jnp.linalg.norm(self.root, axis=0)])


def solved(system: Any, sites: Array) -> Solution:
    """Its marginals are those of z + Xᵀβ, and its factor is that of z at the mean of β."""
    x, (tau, nu), factor = system.rows.effects, sites, system.factorise(sites)
    effects, added, half_log_det = _learned(system, sites, factor, x)
    shift = dot(effects.mean, x)
    given = system.complete((tau, nu - tau * shift), factor)
    return given._replace(
        sites=sites,
        mean=given.mean + shift,
        variance=given.variance + added,
        kept=jnp.maximum(given.kept - tau * added, epsilon(tau)),
        half_log_det=given.half_log_det + half_log_det,
        effects=effects,
    )


def taken_out(system: Any, solution: Solution) -> Solution:
    """The solution of z alone, and the effects that were taken out of it.

    The prior shrinks the utilities. If the worse options are those that usually have a lead, what
    it takes from them would be put down to β. So β is learned beside an effect of each option's
    average lead, which then goes back into its utility (Mundlak, 1978).
    """
    if solution.effects is None:
        return solution
    x, (tau, nu) = system.rows.effects, solution.sites
    both = jnp.concatenate([x, system.rows.averages])
    (mean, root, pulls), *_ = _learned(system, solution.sites, solution.factor, both)
    given = system.complete((tau, nu - tau * dot(mean[: len(x)], x)), solution.factor)
    return given._replace(effects=Effects(mean[: len(x)], root[:, : len(x)], pulls))


def doubts(system: Any, solution: Solution, linear: Callable[[Solution], Array]) -> Array:
    """(k, ...) how far k independent errors in β move anything that is linear in the sites' ν."""
    root = solution.effects.root
    x = dot(small_cholesky(dot(root.T, root), 0).T, system.rows.effects)
    return _responses(system, solution.sites[0], solution.factor, x, linear)


def _learned(system: Any, sites: Array, factor: Any, x: Array) -> tuple[Effects, Array, Array]:
    """Also what they add to the rows' variances, and to half the log determinant."""
    pulls, taken = _responses(system, sites[0], factor, x, lambda own: (own.alpha, own.mean))
    eye = jnp.eye(len(x), dtype=x.dtype)
    root, half_log_det = small_solve(small_cholesky(eye + dot(x, pulls.T), 0), eye)
    moves = dot(root, x - taken)
    effects = Effects(dot(dot(moves, sites[1]), root), root, dot(root, pulls))
    return effects, jnp.sum(moves**2, axis=0), half_log_det


def _responses(system: Any, tau: Array, factor: Any, x: Array, of: Callable[..., Any]) -> Any:
    # As a pair, so that what depends on τ alone is found once.
    return jax.vmap(lambda row: of(system.complete((tau, tau * row), factor)))(x)
