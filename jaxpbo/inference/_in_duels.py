"""Solving in the duels, at a cost that grows with the cube of their number.

It factorises B = I + √τ S √τ, never the kernel matrix of the points. B's eigenvalues are at least
1, so repeated points, self-duels and unused rows need no special case.
"""

import jax.numpy as jnp
from jax import Array

from jaxpbo._math import filled
from jaxpbo._math.arrays import diagonal, matvec, offsets, stored, vecmat
from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import Solution, shift_of
from jaxpbo.inference._system import System, precision
from jaxpbo.model import Model
from jaxpbo.posterior import Factors


@part
class InDuels(System):
    """Its factor is B's upper Cholesky factor, and a solution keeps the lower one's inverse."""

    gram: Array  # (q m, q m)
    signal: Array  # (r, r) S, but for any shared noise

    @classmethod
    def of(cls, model: Model, duels: Duels, rows: Rows, gram: Array) -> "InDuels":
        scale = _rows.variances(rows, gram).max()
        shift, signal = shift_of(model, duels, rows), _rows.covariance(rows, gram)
        return cls(model, duels, rows, shift, scale, gram, signal)

    @property
    def covariance(self) -> Array:
        """S."""
        matrix = self.signal
        for rows, _, noise in self.rows.shared:
            matrix = matrix.at[rows[:, :, None], rows[:, None]].add(noise, mode="drop")
        return matrix

    def times(self, v: Array) -> Array:
        return matvec(self.covariance, v)

    def factorise(self, sites: Array) -> Array:
        root = jnp.sqrt(precision(sites))
        matrix = root[:, None] * self.covariance * root[None]
        matrix = jnp.where(offsets(root) == 0, matrix + 1, matrix)
        return filled.cholesky(matrix, _rows.used(self.duels))

    def damped(self, sites: Array, factor: Array, v: Array) -> Array:
        root = jnp.sqrt(precision(sites))
        return root * filled.solve(factor, v / root, _rows.used(self.duels))

    def complete(self, sites: Array, factor: Array) -> Solution:
        """Every term scales with the row's own τ, so dividing by a tiny τ loses nothing."""
        tau, inverse = precision(sites), filled.invert(factor, _rows.used(self.duels))
        root, pivots = jnp.sqrt(tau), diagonal(factor)
        alpha = root * vecmat(matvec(inverse, stored(sites[1] / root)), inverse)
        beyond = offsets(root)
        earlier = vecmat(jnp.ones_like(root), jnp.where(beyond > 0, factor**2, 0))
        later = vecmat(jnp.ones_like(root), jnp.where(beyond < 0, inverse**2, 0))
        explained = (tau * diagonal(self.covariance) - earlier) / pivots**2 - later
        return Solution(
            sites=sites,
            alpha=alpha,
            mean=(sites[1] - alpha) / tau,
            variance=jnp.maximum(explained / tau, 0),
            kept=1 / pivots**2 + later,
            factor=factor,
            inverse=inverse,
            half_log_det=jnp.log(pivots).sum(),
        )

    def tangent(self, solution: Solution, pull: Array) -> Array:
        squared = filled.outer(_whitener(solution), _rows.used(self.duels))
        return jnp.sum((pull[:, None] * solution.alpha[None] - squared) * self.covariance)

    def factors(self, solution: Solution) -> tuple[Factors, Array]:
        points, used = _rows.points(self.duels), _rows.used(self.duels)
        factors = Factors(points, self.rows.weights, solution.alpha, _whitener(solution), used=used)
        return factors, self.learned(solution.alpha)

    def learned(self, alpha: Array) -> Array:
        """What the weights α add to the prior mean at every option."""
        return matvec(self.gram, stored(_rows.spread(self.rows.weights, alpha)))


def _whitener(solution: Solution) -> Array:
    """V, with VᵀV = (S + 1 / τ)⁻¹."""
    return solution.inverse * jnp.sqrt(precision(solution.sites))[None]
