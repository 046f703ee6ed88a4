"""Rules that score one point, (1, d): the challenger of a first option."""

from abc import abstractmethod
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import safe_sqrt
from jaxpbo._math.gaussian import expected_gain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.acquisitions._base import Acquisition, Score, check_weights
from jaxpbo.posterior import Posterior


@part
class _Marginal(Acquisition):
    """A function of the point's mean and variance, less a penalty."""

    @property
    def num_points(self) -> int:
        return 1

    @abstractmethod
    def _value(self, mean: Array, variance: Array, incumbent: Array) -> Array: ...

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        incumbent = posterior.incumbent()

        def score(query: Array) -> Array:
            at = posterior.moments(query)
            value = self._value(at.mean, at.variance, incumbent)
            return (value - self.charge(posterior, query))[0]

        return score


@part
class EI(_Marginal):
    """Expected improvement over the best posterior mean among the compared points."""

    def _value(self, mean: Array, variance: Array, incumbent: Array) -> Array:
        return expected_gain(mean - incumbent, variance)


@part
class ANPEI(EI):
    """EI - γ √n(x) (Sinaga et al., Eq. 9), or with `penalty="variance"` EI - γ n(x) (Eq. S74)."""

    gamma: Any = 10.0
    penalty: str = static(default="sd")

    def __post_init__(self) -> None:
        check_weights(self, "gamma")
        checks.choice("penalty", self.penalty, ("sd", "variance"))

    def charge(self, posterior: Posterior, x: Array) -> Array:
        noise = posterior.noise(x)
        return self.gamma * (jnp.sqrt(noise) if self.penalty == "sd" else noise)


@part
class UCB(_Marginal):
    """mean + η sd."""

    eta: Any = 2.0

    def __post_init__(self) -> None:
        check_weights(self, "eta")

    def _value(self, mean: Array, variance: Array, incumbent: Array) -> Array:
        return mean + self.eta * safe_sqrt(variance)


@part
class RAHBO(UCB):
    """mean + η sd - γ n(x) (Sinaga et al., Eq. 10)."""

    gamma: Any = 10.0

    def __post_init__(self) -> None:
        check_weights(self, "eta", "gamma")

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.gamma * posterior.noise(x)


@part
class Thompson(Acquisition):
    """One sample path, which the key picks. See `Posterior.sample_path`."""

    num_features: int = static(default=1000)

    def __post_init__(self) -> None:
        assign(self, num_features=checks.count("num_features", self.num_features))

    @property
    def num_points(self) -> int:
        return 1

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        if key is None:
            raise ValueError("Thompson draws at random, so it needs a key")
        path = posterior.sample_path(key, self.num_features)
        return lambda query: path(query)[0]
