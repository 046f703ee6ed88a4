"""Functions of a link as sums of centred Gaussian bumps, whose normal means have closed forms.

Gauss-Hermite quadrature would step over such a function whenever the normal is much wider than the
noise. p is the link's value, and H the binary entropy in nats.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy  # which imports its slow parts on their first use
from jax import Array, lax

from jaxpbo._math.arrays import broadcasting


class Bumps(NamedTuple):
    """The sum of heights * exp(-z² / (2 widths))."""

    heights: np.ndarray
    widths: np.ndarray

    @broadcasting
    def mean(self, mean: Array, variance: Array) -> Array:
        """For z ~ N(mean, variance)."""
        area, width = (jnp.asarray(v, mean.dtype) for v in (self.areas, self.widths))
        scale = lax.rsqrt(width + variance[..., None])
        return jnp.sum(area * scale * jnp.exp(-((mean[..., None] * scale) ** 2) / 2), axis=-1)

    @property
    def areas(self) -> np.ndarray:
        """Each bump's integral, over √(2π)."""
        return self.heights * np.sqrt(self.widths)


@functools.cache
def probit_doubt() -> Bumps:
    """p (1 - p), by Craig's formula."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return Bumps(weights / 8, np.sin(np.pi * (3 + nodes) / 8) ** 2)


@functools.cache
def probit_entropy() -> Bumps:
    return _fitted(functools.partial(_entropy, scipy.special.ndtr), 0.4, 1.7, 8)


@functools.cache
def logistic_doubt() -> Bumps:
    return _fitted(lambda z: scipy.special.expit(z) * scipy.special.expit(-z), 0.6, 25.0, 10)


@functools.cache
def logistic_entropy() -> Bumps:
    return _fitted(functools.partial(_entropy, scipy.special.expit), 0.6, 25.0, 10)


def _entropy(link: Callable[[np.ndarray], np.ndarray], z: np.ndarray) -> np.ndarray:
    return scipy.special.entr(link(z)) + scipy.special.entr(link(-z))


def _fitted(
    function: Callable[[np.ndarray], np.ndarray], narrowest: float, widest: float, size: int
) -> Bumps:
    """By least squares, which for the functions above is within 1e-6."""
    z, widths = np.linspace(0, 6 * math.sqrt(widest), 400), np.geomspace(narrowest, widest, size)
    basis = np.exp(-(z[:, None] ** 2) / (2 * widths))
    return Bumps(np.linalg.lstsq(basis, function(z))[0], widths)
