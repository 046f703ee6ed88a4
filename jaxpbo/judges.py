"""Simulated people. A judge is any function (key, options (q, d)) -> answer.

These answer with the winner's index. Their `utility` and `noise` need only take one point.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import _checks
from jaxpbo._numerics import each
from jaxpbo._pytree import as_part, assign, part
from jaxpbo.noise import as_noise

__all__ = ["Logistic", "NoiseFree", "Probit"]


@part
class NoiseFree:
    """Always picks the option with the highest utility."""

    utility: Callable[[Array], Any]

    def __post_init__(self) -> None:
        assign(self, utility=as_part("utility", self.utility))

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        return _winner(each("utility", self.utility, _options(options)))


@part
class _Noisy:
    utility: Callable[[Array], Any]
    noise: Any

    def __post_init__(self) -> None:
        assign(self, utility=as_part("utility", self.utility), noise=as_noise(self.noise))

    def _look(self, options: ArrayLike) -> tuple[Array, Array]:
        x = _options(options)
        return each("utility", self.utility, x), each("noise", self.noise, x)


@part
class Probit(_Noisy):
    """Picks the highest utility after adding normal noise of variance `noise(x)` to each option."""

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        value, variance = self._look(options)
        return _winner(
            value + jnp.sqrt(variance) * jax.random.normal(key, value.shape, value.dtype)
        )


@part
class Logistic(_Noisy):
    """Picks an option with probability proportional to exp(utility(x) / noise(x))."""

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        value, scale = self._look(options)
        return _winner(value / scale + jax.random.gumbel(key, value.shape, value.dtype))


def _options(options: ArrayLike) -> Array:
    return jnp.asarray(_checks.points("options", options))


def _winner(felt: Array) -> Array:
    """The best index. A NaN gives -1, which is no answer, so that the loop flags the round."""
    known = _checks.concrete(felt)
    if known is not None:
        _checks.floats("the judge's utility and noise", known, infinite=True)
    return jnp.where(jnp.isnan(felt).any(), -1, jnp.argmax(felt)).astype(jnp.int32)
