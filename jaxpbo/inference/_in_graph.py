"""Solving for thousands of options, at a cost that is linear in the pairs that were compared.

The prior is split as f = Φ u + d. The m weights u are standard normal and carry what options share,
and each d is an option's own worth, of variance D (Snelson and Ghahramani, 2006). Without features
that split is exact. The means come from conjugate gradients. The variances of d come from Gaussian
belief propagation on D⁻¹ + H (Weiss and Freeman, 2001), which is exact if the pairs form no circle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from jaxpbo import domain, kernels
from jaxpbo._math.arrays import cholesky, dot, epsilon, inner, invert_lower, whitener
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.duels import Duels, _options, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._in_options import Factor, OnOptions
from jaxpbo.inference._solver import Solution, shift_of
from jaxpbo.kernels import Kernel
from jaxpbo.model import Model, frame, with_mean
from jaxpbo.posterior import Factors

_RANK, _COLUMNS = 128, 8  # m, and how many columns H multiplies at once
_MOST_STEPS = 1000  # of belief propagation and of conjugate gradients
_LEAST_OWN = 1e-6  # D, as a share of the prior variance


class _Marginals(NamedTuple):
    """Given the sites, f is its mean + Ψ (u less its mean) + an independent own part."""

    variance: Array  # (n,) of the own parts
    between: Array  # (E,) their covariances along the edges
    pressed: Array  # (n, m) H Ψ
    root: Array  # (m, m) R, with Cov(u) = Rᵀ R
    log_det: Array


@part
class InGraph(OnOptions):
    """It keeps an entry for each edge, and then one for each option."""

    features: Array  # (n, m) Φ, less its mean over the options, which no answer depends on
    own: Array  # (n,) D
    basis: Array  # (m, d)
    root: Array  # (m, m) the inverse of the basis's Cholesky factor

    @classmethod
    def of(cls, model: Model, duels: Duels, rows: Rows) -> "InGraph":
        (points, index, _), space = _options.of(duels), frame(model, duels.options)
        used = None
        if isinstance(space, domain.Items):  # unnamed twins share all but an item's own worth
            basis = space.spread(_RANK if len(space.labels) > 1 else 1) + 0.25
            gram = kernels.matrix(model.kernel, basis, basis + 0.25)
            used = (jnp.arange(len(points)) < space.num_used)[:, None]
        else:
            compared = points[jnp.arange(_RANK) * len(points) // _RANK]
            basis = jnp.concatenate([compared, space.spread(_RANK // 2)])
            gram = kernels.matrix(model.kernel, basis, basis)
        root, variances = whitener(gram), kernels.diagonal(model.kernel, points)
        features = inner(kernels.matrix(model.kernel, points, basis), root)
        own = jnp.maximum(variances - jnp.sum(features**2, axis=1), _LEAST_OWN * variances)
        scale = _rows.measure(rows.weights**2, variances[index.T.ravel()]).max()
        centred = features - features.mean(0, keepdims=True, where=used)
        return cls(
            model, duels, rows, shift_of(model, duels, rows), scale, centred, own, basis, root
        )

    def factorise(self, sites: Array) -> Factor:
        damping, entries = self._precision(sites[0])
        first, second = self._graph.edges
        links, diagonal = entries[: len(first)] / 2, entries[len(first) :] + 1 / self.own

        def precisions(messages: Array) -> tuple[Array, Array]:
            """Of each option, and of each edge's two ends without the message along it."""
            total = diagonal.at[first].add(messages[0]).at[second].add(messages[1])
            total = jnp.maximum(total, 1 / self.own)
            return total, jnp.stack([total[first], total[second]]) - messages

        def passed(state: Any) -> Any:
            ends = precisions(state[0])[1]
            messages = -(links[None] ** 2) / ends[::-1]
            return messages, jnp.max(abs(messages - state[0]) / ends), state[2] + 1

        def unsettled(state: Any) -> Array:
            return (state[1] > epsilon(links) ** 0.4) & (state[2] < _MOST_STEPS)

        start = jnp.zeros((2, len(first)), links.dtype), jnp.ones((), links.dtype), 0
        fixed = lax.stop_gradient(lax.while_loop(unsettled, passed, start)[0])
        total, ends = precisions(fixed)
        left, fitted = self._split(1 / total)
        columns = lax.map(lambda column: self._times(entries, column), left.T, batch_size=_COLUMNS)
        eye = jnp.eye(len(columns), dtype=links.dtype)
        lower = cholesky(eye + dot(columns, left) + dot(fitted.T / self.own[None], fitted))
        # The Bethe approximation, and then the weights' part.
        log_det = jnp.log(self.own * total).sum() - jnp.log1p(-(links**2) / ends.prod(axis=0)).sum()
        log_det += 2 * jnp.log(jnp.diagonal(lower)).sum()
        between = -links / (ends[0] * total[second])
        marginals = _Marginals(1 / total, between, columns.T, invert_lower(lower), log_det)
        return Factor(damping, entries, marginals)

    def complete(self, sites: Array, factor: Factor) -> Solution:
        marginals, loadings = factor.own, self._loadings(factor.own)
        first, second = self._graph.edges
        between = marginals.between + jnp.sum(loadings[first] * loadings[second], axis=1)
        entries = jnp.concatenate([between, marginals.variance + jnp.sum(loadings**2, axis=1)])
        found = self._solution(sites, factor, entries, marginals.log_det)
        # The approximation must not leave a row wider than its own site and the prior allow.
        widest = self.scale + 2 * sum(block.noise.max() for block in self.rows.shared)
        variance = jnp.minimum(found.variance, widest / (1 + sites[0] * widest))
        return found._replace(variance=variance, kept=1 - sites[0] * variance)

    def factors(self, solution: Solution) -> tuple[Factors, Array]:
        factor, (points, index, _) = solution.factor, self.distinct
        u, own = self._weights(factor, self._shift(factor, solution.sites[1]))
        learned = dot(self.features, u) + own
        if isinstance(self.model.bounds, domain.Items):
            mean = with_mean(self.model, points, learned)
            table = _Table(mean, self._loadings(factor.own), factor.own.variance)
            prior, zero = evolve(self.model, kernel=table, mean=None), jnp.zeros((1, 1), u.dtype)
            factors = Factors(points[:1], zero[None], zero[0], zero, prior=prior)
        else:  # a point's own worth says nothing of any other point
            ones, spread = jnp.ones((1, 1, len(u)), u.dtype), dot(factor.own.root, self.root)
            factors = Factors(self.basis, ones, dot(u, self.root), self.root, spread)
            learned = dot(kernels.matrix(self.model.kernel, points, self.basis), factors.alpha)
        return factors, learned[index.T.ravel()]

    def widened(self, factors: Factors, doubts: Callable[..., Array]) -> Factors:
        if factors.prior is None:
            return super().widened(factors, doubts)
        table = factors.prior.kernel
        more = doubts(lambda own: self._solved(own.factor, self._shift(own.factor, own.sites[1])))
        table = evolve(table, loadings=jnp.concatenate([table.loadings, more.T], axis=1))
        return factors._replace(prior=evolve(factors.prior, kernel=table))

    @property
    def _graph(self) -> _options.Graph:
        assert self.distinct.graph is not None
        return self.distinct.graph

    def _slots(self) -> tuple[Any, int]:
        return self._graph.slots, self._graph.edges.shape[1] + len(self.own)

    def _times(self, entries: Array, f: Array) -> Array:
        """H f. An edge's entry is the sum of H's two."""
        first, second = self._graph.edges
        links, own = entries[: len(first)] / 2, entries[len(first) :] * f
        return own.at[first].add(links * f[second]).at[second].add(links * f[first])

    def _split(self, variance: Array) -> tuple[Array, Array]:
        """Φ as Ψ, which moves f, and the rest, which the answers make d take back."""
        left = lax.stop_gradient(variance / self.own)[:, None] * self.features
        return left, self.features - left

    def _loadings(self, marginals: _Marginals) -> Array:
        return inner(self._split(marginals.variance)[0], marginals.root)

    def _prior_times(self, v: Array) -> Array:
        return dot(self.features, dot(v, self.features)) + self.own * v

    def _weights(self, factor: Factor, shift: Array) -> tuple[Array, Array]:
        """The means of u and d. The approximate covariance is the preconditioner."""
        marginals = factor.own
        fitted = self._split(marginals.variance)[1]

        def precision_times(x: tuple[Array, Array]) -> tuple[Array, Array]:
            pressed = self._times(factor.precision, dot(self.features, x[0]) + x[1])
            return x[0] + dot(pressed, self.features), x[1] / self.own + pressed

        def covariance_times(x: tuple[Array, Array]) -> tuple[Array, Array]:
            u = dot(dot(marginals.root, x[0] - dot(x[1], fitted)), marginals.root)
            return u, marginals.variance * x[1] - dot(fitted, u)

        target, tolerance = (dot(shift, self.features), shift), epsilon(shift) ** 0.5
        return cg(precision_times, target, tol=tolerance, maxiter=_MOST_STEPS, M=covariance_times)[
            0
        ]

    def _solved(self, factor: Factor, shift: Array) -> Array:
        u, own = self._weights(factor, shift)
        return dot(self.features, u) + own

    def _by_prior(self, solution: Solution) -> Array:
        marginals = solution.factor.own
        left, fitted = self._split(marginals.variance)
        covariance = dot(marginals.root.T, marginals.root)
        moved = 2 * dot(marginals.pressed, covariance) * left
        moved += dot(fitted, covariance) * fitted / self.own[:, None]
        return moved.sum() + jnp.sum(jnp.log(self.own) + marginals.variance / self.own)


@part
class _Table(Kernel):
    """A posterior over a catalogue, as a GP: of low rank, plus a variance of each item's own."""

    means: Array  # (n,)
    loadings: Array  # (n, m)
    own: Array  # (n,)

    def __call__(self, x: Any, y: Any) -> Array:
        return self.matrix(x[None], y[None])[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        i, j = (points[:, 0].astype(jnp.int32) for points in (x, y))
        same = x == y.T
        return inner(self.loadings[i], self.loadings[j]) + same * self.own[i][:, None]

    def mean(self, x: Array) -> Array:
        return self.means[x[:, 0].astype(jnp.int32)]
