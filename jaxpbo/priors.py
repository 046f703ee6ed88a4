"""Hyperpriors. Anything with a `log_prob` method can stand in for the distributions here."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import Function, assign, is_numeric, part

__all__ = ["Gamma", "LogNormal", "Prior"]

TYPICAL_NOISE = 0.1  # the variance that our methods assume where there is no noise map
TYPICAL_SIGNAL = 20.0  # the kernel's variance over the noise variance
SIGNAL_SD = 1.5  # of its logarithm


@part
class Gamma:
    """The gamma distribution, whose mean is shape / rate."""

    shape: Any
    rate: Any

    def __post_init__(self) -> None:
        assign(
            self,
            shape=checks.positive("shape", self.shape),
            rate=checks.positive("rate", self.rate),
        )

    def log_prob(self, x: Array) -> Array:
        scaled = self.rate * x
        return self.shape * jnp.log(scaled) - scaled - jnp.log(x) - gammaln(self.shape)


@part
class LogNormal:
    """log x ~ N(log median, sd²)."""

    median: Any
    sd: Any

    def __post_init__(self) -> None:
        assign(
            self, median=checks.positive("median", self.median), sd=checks.positive("sd", self.sd)
        )

    def log_prob(self, x: Array) -> Array:
        z = jnp.log(x / self.median) / self.sd
        return -z * z / 2 - jnp.log(x * self.sd * math.sqrt(2 * math.pi))


@part
class _Opaque:
    """A distribution that is not a pytree of numbers."""

    log_prob: Function


@part
class Prior:
    """What `fit` assumes of one positive hyperparameter.

    Attributes:
        distribution: its prior, or None for one that is flat in the logarithm.
        limits: (lowest, highest).
    """

    distribution: Any = None
    limits: Any = (1e-6, 1e6)

    def __post_init__(self) -> None:
        assign(self, limits=checks.interval("limits", self.limits))
        if self.distribution is None:
            return
        if not hasattr(self.distribution, "log_prob"):
            raise TypeError(f"a prior needs a log_prob method, got {self.distribution!r}")
        if not is_numeric(self.distribution):
            assign(self, distribution=_Opaque(Function(self.distribution.log_prob)))


def typical_lengthscale(dim: int) -> float:
    """As a share of the width. Duels in more dimensions lie further apart, and resolve less."""
    return 0.2 * dim**0.5


def defaults(dim: int) -> dict[str, Prior]:
    """docs/choosing.md has the measurements behind these numbers."""
    return {
        "lengthscale": Prior(LogNormal(typical_lengthscale(dim), 0.8), (0.02, 5.0)),
        "variance": Prior(LogNormal(TYPICAL_SIGNAL, SIGNAL_SD), (1e-2, 1e5)),
    }
