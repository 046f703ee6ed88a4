"""The logistic likelihood."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math import bumps, gaussian
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.duels._rows import Rows
from jaxpbo.likelihoods._base import Likelihood
from jaxpbo.noise import as_noise, levels


@part
class Logistic(Likelihood):
    """P(w beats l) = sigmoid(f(w) / λ(w) - f(l) / λ(l)), with λ = n (Sinaga et al., Eq. 4).

    That form depends on the utility's zero: of two options with equal positive utility, the less
    noisy wins more often. `pooled=True` does not: it divides f(w) - f(l) by the root mean square of
    the two λ. `floor` is the least λ, which keeps Laplace's approximation usable under a steep map.

    A tie counts as a win each way. The rows of an answer about more than two options are taken
    to be independent.
    """

    noise: Any
    pooled: bool = static(default=False)
    floor: Any = 0.0

    def __post_init__(self) -> None:
        assign(
            self,
            noise=as_noise(self.noise),
            pooled=checks.flag("pooled", self.pooled),
            floor=checks.number("floor", self.floor, minimum=0),
        )

    def log_win(self, z: Array) -> Array:
        return jax.nn.log_sigmoid(z)

    def variance(self, x: Array) -> Array:
        return math.pi**2 / 6 * jnp.maximum(levels(self.noise, x), self.floor) ** 2

    def duel(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        first, second = jnp.maximum(first, self.floor), jnp.maximum(second, self.floor)
        if self.pooled:
            first = second = jnp.sqrt((first**2 + second**2) / 2)
        return 1 / first, 1 / second, jnp.zeros_like(first)

    def link(self, rows: Rows, z: Array) -> tuple[Array, Array, Array]:
        win, loss = jax.nn.sigmoid(z), jax.nn.sigmoid(-z)
        log_win = jax.nn.log_sigmoid(z)
        if rows.tie is None:
            return log_win, loss, win * loss
        back = rows.tie.astype(z.dtype)
        return log_win + back * (log_win - z), loss - back * win, (1 + back) * win * loss

    @broadcasting
    def win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        doubt = bumps.logistic_doubt()  # integrating each makes the sigmoid a sum of probits
        shares = doubt.areas / doubt.areas.sum()
        share, width = (jnp.asarray(v, mean.dtype) for v in (shares, doubt.widths))
        z = mean[..., None] * jax.lax.rsqrt(width + variance[..., None])
        return jnp.sum(share * gaussian.cdf(z), axis=-1), self.doubt(mean, variance)

    def doubt(self, mean: Array, variance: Array) -> Array:
        return bumps.logistic_doubt().mean(mean, variance)

    def entropy(self, mean: Array, variance: Array) -> Array:
        return bumps.logistic_entropy().mean(mean, variance)
