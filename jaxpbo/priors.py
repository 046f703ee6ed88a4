"""Hyperpriors. Anything with a `log_prob` method can stand in for the distributions here."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import Function, assign, is_numeric, part

__all__ = ["Gamma", "LogNormal", "Normal", "Prior"]

TYPICAL_NOISE = 0.1  # the variance that our methods assume where there is no noise map
TYPICAL_SIGNAL = 20.0  # the kernel's variance over the noise variance
SIGNAL_SD = 1.5  # of its logarithm
_POSITIVE = (1e-6, 1e6)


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
class Normal:
    """For a field that may take either sign, such as a mean's."""

    mean: Any
    sd: Any

    def __post_init__(self) -> None:
        assign(self, mean=checks.floats("mean", self.mean), sd=checks.positive("sd", self.sd))

    def log_prob(self, x: Array) -> Array:
        z = (x - self.mean) / self.sd
        return -z * z / 2 - jnp.log(self.sd * math.sqrt(2 * math.pi))


@part
class Related:
    """Lengthscales whose logarithms share a normal part, and each add a Student t of 3 degrees.

    So all can shrink together for a rough taste, and a few can stand out where only they matter.
    The density lacks its constant, and is divided evenly among the entries.
    """

    median: Any
    shared_sd: Any
    own_sd: Any

    def log_prob(self, x: Array) -> Array:
        logs = jnp.log(x / self.median)
        own = (logs - logs.mean()) / self.own_sd
        shared = (logs.mean() / self.shared_sd) ** 2 / (2 * x.size)
        return -shared - 2 * jnp.log1p(own**2 / 3) - jnp.log(x)


@part
class _Opaque:
    """A distribution that is not a pytree of numbers."""

    log_prob: Function


@part
class Prior:
    """What `fit` assumes of one hyperparameter.

    Attributes:
        distribution: its prior, or None for one that is flat in the logarithm.
        limits: (lowest, highest). They are positive and the logarithm is fitted, except under a
            `Normal`, where they are -1e6 and 1e6 by default.
    """

    distribution: Any = None
    limits: Any = _POSITIVE

    def __post_init__(self) -> None:
        signed = isinstance(self.distribution, Normal)
        limits = (-1e6, 1e6) if signed and self.limits is _POSITIVE else self.limits
        assign(self, limits=checks.interval("limits", limits, signed))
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


def for_people(dim: int) -> dict[str, Prior]:
    """Those of the `Peaked` kernel.

    In more inputs, fewer ripples could ever be learned. But among many the rough part holds how
    they interact, and takes over what the curvatures lose. It also keeps questions near the
    recommendation, where an answer says most about the next step. Many lengthscales are held closer
    together than a few, since some of them would fit the answers by chance.
    """
    usual, typical = defaults(dim), typical_lengthscale(dim)
    own = 0.35 + 0.15 * flexibility(dim) ** 2
    return {
        "lengthscale": Prior(Related(typical, 0.5, own), (0.02, max(5.0, 4 * typical))),
        "variance": Prior(LogNormal(12.0, 1.4), usual["variance"].limits),
        "roughness": Prior(LogNormal(1 / dim + (1 - flexibility(dim)) ** 2, 1.5), (1e-3, 1e3)),
    }


def flexibility(dim: int) -> float:
    """Of `Peaked`. A bowl in many inputs is deep, and doubt of it would swamp all the slopes."""
    return 1 / (1 + (dim / 16) ** 2)
