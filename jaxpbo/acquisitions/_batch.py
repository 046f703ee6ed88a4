"""Quasi-Monte Carlo rules for questions of q options, on the posterior's mean and covariance."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxpbo import kernels
from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, dot, epsilon, safe_sqrt, small_cholesky, stored
from jaxpbo._math.gaussian import cdf, expected_gain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.acquisitions._base import Acquisition, Score, best, differ
from jaxpbo.acquisitions._eubo import best_pairs, penalised
from jaxpbo.posterior import Posterior

_SOFT_GAIN, _SOFT_MAX = 1e-6, 1e-2  # the temperatures of Ament et al. (2023)


@part
class _Batch(Acquisition):
    q: int = static(default=2)
    num_samples: int = static(default=128)

    def __post_init__(self) -> None:
        samples = checks.count("num_samples", self.num_samples)
        assign(self, q=checks.count("q", self.q, 2), num_samples=samples)

    @property
    def num_points(self) -> int:
        return self.q

    def _sampler(self, posterior: Posterior, key: Array | None) -> Score:
        """query -> (q, num_samples) draws, from the same Sobol normals at every query."""
        normal = sobol.normal(key, self.num_samples, self.q, posterior.compared.dtype).T

        def draw(query: Array) -> Array:
            at = penalised(self, posterior, query)
            floor = 16 * epsilon(query) * kernels.diagonal(posterior.model.kernel, query).max()
            return at.mean[:, None] + dot(small_cholesky(posterior.between(at, at), floor), normal)

        return draw


@part
class QEUBO(_Batch):
    """E[max f] over q options (Astudillo et al., 2023). For two, `EUBO` is exact."""

    q: int = static(default=3)

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        draw = self._sampler(posterior, key)
        return lambda query: stored(draw(query)).max(axis=0).mean()

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """Extend the best pairs greedily, taking the running maximum as normal (Clark, 1961)."""
        at = penalised(self, posterior, points)
        first, pick = best_pairs(posterior, at, 16, count)
        chosen, row = [first, pick], jnp.arange(count)
        mean, variance = at.mean[first], at.variance[first]
        covariance = posterior.between(at.take(first), at)
        while len(chosen) < self.q:
            lead = mean - at.mean[pick]
            gap = variance + at.variance[pick] - 2 * covariance[row, pick]
            stays, gain = cdf(lead / safe_sqrt(gap)), expected_gain(lead, gap)
            mean = at.mean[pick] + gain
            variance = stays * variance + (1 - stays) * at.variance[pick] - gain * (gain - lead)
            other = posterior.between(at.take(pick), at)
            covariance = other + stays[:, None] * (covariance - other)
            gaps = variance[:, None] + at.variance[None] - 2 * covariance
            fresh = differ(points[jnp.stack(chosen)][:, :, None], points).all(axis=0)
            pick = best(expected_gain(at.mean[None] - mean[:, None], gaps), fresh)
            chosen.append(pick)
        return points[jnp.stack(chosen, axis=1)]


@part
class RAQEUBO(QEUBO):
    """`QEUBO` of f(x) - α n(x)."""

    alpha: Any = 10.0

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.alpha * posterior.noise(x)

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """Exchanges among many items and options would keep a person waiting."""
        return self.starts(posterior, score, points, max(count, 16))


@part
class QLogEI(_Batch):
    """The log of the best of q options' expected improvement (Ament et al., 2023).

    The maximum and the positive part are smoothed with heavy tails, so that a gradient remains
    where no draw improves.
    """

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        draw, incumbent = self._sampler(posterior, key), posterior.incumbent()

        def score(query: Array) -> Array:
            return logsumexp(log_best_gain(draw(query) - incumbent)) - math.log(self.num_samples)

        return score


@broadcasting
def log_best_gain(gains: Array) -> Array:
    """log max(0, max over axis 0), smoothed."""
    x = gains / _SOFT_GAIN
    # (x + √(x² + 1)) / 2 is the positive part with a 1 / |x| tail; its log is asinh(x) - log 2.
    logs = stored(jnp.arcsinh(x) + math.log(_SOFT_GAIN / 2))
    top = logs.max(axis=0)
    below = (top - logs) / _SOFT_MAX
    return top + _SOFT_MAX * jnp.log(jnp.sum(1 / (1 + below + below**2 / 2), axis=0))


def soft_gain(gains: Array) -> Array:
    """The smoothed positive part whose logarithm `log_best_gain` takes."""
    size = jnp.sqrt(gains**2 + _SOFT_GAIN**2) + jnp.abs(gains)
    return jnp.where(gains > 0, size, _SOFT_GAIN**2 / size) / 2
