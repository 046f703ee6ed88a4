"""The linear algebra of Laplace and EP, on the covariance S of the rows.

They factorise B = I + √τ S √τ, never the kernel matrix of the points. B's eigenvalues are at least
1, so repeated points, self-duels and unused rows need no special case.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._math.arrays import cholesky, dot, invert_lower
from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import LEAST_PRECISION, Solution, Solver, shift_of
from jaxpbo.model import Model, with_mean
from jaxpbo.posterior import Factors, Posterior


class System(NamedTuple):
    model: Model
    duels: Duels
    rows: Rows
    gram: Array  # (q m, q m)
    covariance: Array  # (r, r) S
    shift: Any

    @property
    def scale(self) -> Array:
        return _rows.measure(self.rows.weights**2, jnp.diagonal(self.gram)).max()


@part
class DenseSolver(Solver):
    def gram(self, model: Model, duels: Duels) -> Array:
        points = _rows.points(duels)
        return kernels.matrix(model.kernel, points, points)

    def system(self, model: Model, duels: Duels, gram: Array | None) -> System:
        assert gram is not None
        rows = model.likelihood.rows(duels)
        return System(
            model, duels, rows, gram, _rows.covariance(rows, gram), shift_of(model, duels, rows)
        )

    def gaussian(self, system: System, sites: Array) -> Solution:
        return complete(system, sites, factorise(system, sites))

    def tangent(self, system: System, solution: Solution) -> Array:
        root = whitener(solution)
        pull = self.pull(lax.stop_gradient(system), solution, root)
        slope = pull[:, None] * solution.alpha - dot(root.T, root)
        return (
            jnp.sum(slope * system.covariance) + jnp.sum((pull + solution.alpha) * system.shift)
        ) / 2

    def pull(self, system: System, solution: Solution, root: Array) -> Array:
        """u in d(evidence) = trace((u αᵀ - VᵀV) dS) / 2 + (u + α)·d(shift) / 2."""
        return solution.alpha

    def posterior(self, system: System, solution: Solution, converged: Array) -> Posterior:
        points, evidence = _rows.points(system.duels), self.evidence(system, solution)
        return Posterior(
            model=system.model,
            log_evidence=evidence,
            converged=converged & jnp.isfinite(solution.alpha.sum()),
            compared=points,
            compared_mean=compared_mean(system, solution.alpha),
            factors=Factors(points, system.rows.weights, solution.alpha, whitener(solution)),
        )


def compared_mean(system: System, alpha: Array) -> Array:
    mean = dot(system.gram, _rows.spread(system.rows.weights, alpha))
    mean = with_mean(system.model, _rows.points(system.duels), mean)
    return jnp.where(_rows.answered(system.duels), mean, -jnp.inf)


def precision(sites: Array) -> Array:
    return jnp.maximum(sites[0], LEAST_PRECISION)


def whitener(solution: Solution) -> Array:
    """V, with VᵀV = (S + 1 / τ)⁻¹."""
    return solution.inverse * jnp.sqrt(precision(solution.sites))


def factorise(system: System, sites: Array) -> Array:
    root = jnp.sqrt(precision(sites))
    return cholesky(jnp.eye(len(root), dtype=root.dtype) + root[:, None] * system.covariance * root)


def complete(system: System, sites: Array, lower: Array) -> Solution:
    """The marginals of z from B's factor.

    Every term below scales with the row's own τ, so dividing by a tiny τ loses nothing.
    """
    tau = precision(sites)
    root, inverse, pivots = jnp.sqrt(tau), invert_lower(lower), jnp.diagonal(lower)
    alpha = root * dot(dot(inverse, sites[1] / root), inverse)
    earlier = jnp.sum(jnp.tril(lower, -1) ** 2, axis=1)
    later = jnp.sum(jnp.tril(inverse, -1) ** 2, axis=0)
    explained = (tau * jnp.diagonal(system.covariance) - earlier) / pivots**2 - later
    return Solution(
        sites=sites,
        alpha=alpha,
        mean=(sites[1] - alpha) / tau,
        variance=jnp.maximum(explained / tau, 0),
        kept=1 / pivots**2 + later,
        inverse=inverse,
        half_log_det=jnp.log(pivots).sum(),
    )
