"""Solving in the utilities f of n options, at a cost that is linear in the duels.

The rows are z = W f + e, where e is the noise that `duels/_blocks.py` integrates out with J. So the
sites put the precision H = Wᵀ τ J W on f. With the prior's K = L Lᵀ, it factorises B = I + Lᵀ H L.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxpbo import kernels
from jaxpbo._math.arrays import cholesky, dot, epsilon, inner, invert_lower, jittered_cholesky
from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels, _options, _rows
from jaxpbo.duels._blocks import Damping, noise_times
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import Solution, shift_of
from jaxpbo.inference._system import System
from jaxpbo.model import Model
from jaxpbo.posterior import Factors


class Factor(NamedTuple):
    damping: Damping
    precision: Array  # the entries of H
    own: Any  # what a subclass makes of them


@part
class OnOptions(System):
    """What does not depend on how a symmetric matrix over the options keeps its entries."""

    @property
    def distinct(self) -> _options.Distinct:
        return _options.of(self.duels)

    @abstractmethod
    def _slots(self) -> tuple[Any, int]:
        """For each of `_rows.members`, the entries of its pairs, (a, q, q); and how many in all."""

    @abstractmethod
    def _prior_times(self, v: Array) -> Array:
        """K v."""

    @abstractmethod
    def _solved(self, factor: Factor, shift: Array) -> Array:
        """(K⁻¹ + H)⁻¹ shift."""

    def times(self, v: Array) -> Array:
        signal = self._measured(self._prior_times(self._spread(v)))
        return signal + noise_times(self.rows.shared, v) if self.rows.blocks else signal

    def damped(self, sites: Array, factor: Factor, v: Array) -> Array:
        return v - sites[0] * self._marginals(factor, v, v)[0]

    def _measured(self, f: Array) -> Array:
        return _rows.measure(self.rows.weights, f[self.distinct.index.T.ravel()])

    def _spread(self, v: Array) -> Array:
        own, (points, index, _) = _rows.spread(self.rows.weights, v), self.distinct
        return jnp.zeros(len(points), v.dtype).at[index.T.ravel()].add(own)

    def _shift(self, factor: Factor, nu: Array) -> Array:
        return self._spread(factor.damping.times(nu, transposed=True))

    def _marginals(self, factor: Factor, nu: Array, variance: Array) -> tuple[Array, Array]:
        mean = self._measured(self._solved(factor, self._shift(factor, nu)))
        return factor.damping.marginals(nu, mean, variance)

    def _answers(self, damping: Damping) -> list[tuple[Array, Array, Array, Array]]:
        """In groups: the rows (a, k), W and J W (a, k, q), and the slots. Each row is in one."""
        weights, slots, blocks = self.rows.weights, self._slots()[0], damping.blocks
        index = jnp.arange(len(self.rows.active)).reshape(len(weights), -1).T
        alone = (weights * ~self.rows.long.reshape(len(weights), 1, -1) if blocks else weights).T.mT
        found = [(index, alone, alone, slots[0])]
        # A linked pair has its better option first, and a rater's weights may have either sign.
        size = weights[0, 0] if len(weights) == 1 else weights.max(axis=1).ravel()
        for block, matrix, own in zip(
            blocks, damping.matrices, slots[-len(blocks) :], strict=False
        ):
            signs = block.signs * block.take(size)[..., None]
            found.append((block.rows, signs, dot(matrix, signs), own))
        return found

    def _precision(self, tau: Array) -> tuple[Damping, Array]:
        damping, entries = Damping.of(self.rows.shared, tau), jnp.zeros(self._slots()[1], tau.dtype)
        for rows, signs, damped, slots in self._answers(damping):
            own = tau.at[rows].get(mode="fill", fill_value=0)[..., None] * signs
            entries = entries.at[slots].add(_product(own.mT, damped))
        return damping, entries

    def _solution(self, sites: Array, factor: Factor, entries: Array, log_det: Array) -> Solution:
        """Given those of Cov(f), and log det(I + K H)."""
        variance = jnp.zeros_like(sites[0])
        for rows, _, damped, slots in self._answers(factor.damping):
            own = jnp.sum(_product(damped, entries[slots]) * damped, axis=2)
            variance = variance.at[rows].add(own, mode="drop")
        mean, variance = self._marginals(factor, sites[1], jnp.maximum(variance, 0))
        return Solution(
            sites=sites,
            alpha=sites[1] - sites[0] * mean,
            mean=mean,
            variance=variance,
            kept=jnp.maximum(1 - sites[0] * variance, epsilon(mean)),
            factor=factor,
            inverse=entries,
            half_log_det=(log_det + factor.damping.log_det.sum()) / 2,
        )

    def tangent(self, solution: Solution, pull: Array) -> Array:
        damping, precision = self._precision(solution.sites[0])
        log_det = jnp.sum(solution.inverse * precision) + damping.log_det.sum()
        return jnp.sum(pull * self.times(solution.alpha)) - log_det - self._by_prior(solution)

    @abstractmethod
    def _by_prior(self, solution: Solution) -> Array:
        """This has the gradient of log det(I + K H), with H held fixed."""


def _product(a: Array, b: Array) -> Array:
    """Of stacks of matrices. A fused sum is quicker for tiny ones."""
    return dot(a, b) if a.shape[2] > 4 else jnp.sum(a[..., None] * b[:, None], axis=2)


@part
class InOptions(OnOptions):
    """It keeps all n² entries, and its own factor is B's lower one."""

    gram: Array  # (n, n) K
    lower: Array  # L

    @classmethod
    def of(cls, model: Model, duels: Duels, rows: Rows) -> "InOptions":
        distinct = _options.of(duels)
        gram = kernels.matrix(model.kernel, distinct.points, distinct.points)
        variances = jnp.diagonal(gram)
        scale = _rows.measure(rows.weights**2, variances[distinct.index.T.ravel()]).max()
        lower = jittered_cholesky(gram, variances.max())
        return cls(model, duels, rows, shift_of(model, duels, rows), scale, gram, lower)

    def factorise(self, sites: Array) -> Factor:
        (damping, entries), upper = self._precision(sites[0]), self.lower.T
        matrix = inner(dot(upper, entries.reshape(upper.shape)), upper)
        rounding = 16 * epsilon(matrix) * lax.stop_gradient(jnp.diagonal(matrix))
        return Factor(damping, entries, cholesky(matrix + jnp.diag(1 + rounding)))

    def complete(self, sites: Array, factor: Factor) -> Solution:
        root = lax.linalg.triangular_solve(factor.own, self.lower, lower=True, transpose_a=True)
        log_det = 2 * jnp.log(jnp.diagonal(factor.own)).sum()
        return self._solution(sites, factor, inner(root, root).ravel(), log_det)

    def factors(self, solution: Solution) -> tuple[Factors, Array]:
        root, factor, (points, index, _) = invert_lower(self.lower), solution.factor, self.distinct
        # Laplace's mean is a step beyond its sites, so this takes the ν that would give it.
        nu = solution.alpha + solution.sites[0] * solution.mean
        whitened = self._whitened(factor, self._shift(factor, nu))
        weights = jnp.ones((1, 1, len(root)), root.dtype)
        spread = solve_triangular(factor.own, root, lower=True)
        learned = dot(self.lower, whitened)[index.T.ravel()]
        return Factors(points, weights, dot(whitened, root), root, spread), learned

    def _slots(self) -> tuple[Any, int]:
        members, size = _rows.members(self.duels, self.distinct.index), len(self.gram)
        return [own[:, :, None] * size + own[:, None] for own in members], size**2

    def _prior_times(self, v: Array) -> Array:
        return dot(self.gram, v)

    def _whitened(self, factor: Factor, shift: Array) -> Array:
        """L⁻¹ times the mean of f."""
        return cho_solve((factor.own, True), dot(shift, self.lower))

    def _solved(self, factor: Factor, shift: Array) -> Array:
        return dot(self.lower, self._whitened(factor, shift))

    def _by_prior(self, solution: Solution) -> Array:
        fixed = solution.factor.precision.reshape(self.gram.shape)
        covariance = solution.inverse.reshape(self.gram.shape)
        return jnp.sum((fixed - dot(dot(fixed, covariance), fixed)) * self.gram)
