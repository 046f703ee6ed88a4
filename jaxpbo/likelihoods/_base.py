"""What a likelihood promises: it turns answers into rows, and supplies the link that sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import entr

from jaxpbo._math import gaussian
from jaxpbo._math.arrays import broadcasting
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.noise import as_noise, levels

_KNOTS = np.sinh(np.linspace(-5, 5, 161))  # close together where a link bends


class Likelihood(ABC):
    """The chance of an answer, given the utility f.

    A duel measures z = a f(winner) - b f(loser) - margin, and is won with the chance p(z). A
    subclass is a frozen dataclass and a pytree. It needs only the field `noise` and `log_win`, and
    then runs with `Laplace`, `Variational` and every acquisition. The other methods follow from
    those two, and may be replaced by closed forms. All act elementwise.

    Attributes:
        noise: n(x), as a number, or a map that is a pytree.
    """

    noise: Any

    @abstractmethod
    def log_win(self, z: Array) -> Array:
        """log p(z). It rises with z, and is finite and twice differentiable everywhere."""

    def variance(self, x: Array) -> Array:
        """The variance of the noise on the utility of points (..., d), in its own units."""
        return levels(as_noise(self.noise), x)

    def duel(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """From two options' n(x): the a, b and margin of a win by the first."""
        scale = jax.lax.rsqrt(first + second)
        return scale, scale, jnp.zeros_like(scale)

    def rows(self, duels: Duels, share_noise: bool = True) -> Rows:
        """The answers as measurements. Unless `share_noise`, their noises must be independent."""
        signs, active, tie = _rows.contrasts(duels)
        noise = option_levels(self.noise, duels)
        better, worse = signs > 0, signs < 0
        ends = (
            jnp.where(side.any(1), jnp.sum(side * noise[None], 1), 1) for side in (better, worse)
        )
        first, second, margin = self.duel(*ends)
        weights = better * first[:, None] - worse * second[:, None]
        long = _rows.blocks_of(duels, signs, active)[1]
        return Rows(weights, active, tie, margin.ravel(), _rows.repeats(duels), long)

    def link(self, rows: Rows, z: Array) -> tuple[Array, Array, Array]:
        """log p(answer | z) for each row, its derivative, and minus its second derivative.

        The last is never negative: where the log bends upwards it is 0. A tie is a win each way.
        """

        def log_link(z: Array) -> Array:
            back = 0 if rows.tie is None else rows.tie * self.log_win(-z - rows.margin)
            return self.log_win(z - rows.margin) + back

        (value, slope), (_, bend) = _derivative(lambda z: _derivative(log_link, z), z)
        return value, slope, jnp.maximum(-bend, 0)

    def win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """E[p(z)] and E[p'(z)] for a normal z."""
        return _derivative(lambda mean: self._mean(lambda p: p, mean, variance), mean)

    def doubt(self, mean: Array, variance: Array) -> Array:
        """E[p (1 - p)]."""
        return self._mean(lambda p: p * (1 - p), mean, variance)

    def entropy(self, mean: Array, variance: Array) -> Array:
        """E[H(p)], with H the binary entropy in nats."""
        return self._mean(lambda p: entr(p) + entr(1 - p), mean, variance)

    def _mean(self, function: Callable[[Array], Array], mean: Array, variance: Array) -> Array:
        """The exact mean of a broken line through function(p(z)), at any width of the normal."""
        knots = jnp.asarray(_KNOTS, mean.dtype)
        values = function(jnp.minimum(jnp.exp(self.log_win(knots)), 1))
        return _broken_line(knots, values, mean, variance)


@broadcasting
def _broken_line(knots: Array, values: Array, mean: Array, variance: Array) -> Array:
    ramps = gaussian.expected_gain(mean[..., None] - knots, variance[..., None])
    return values[0] - jnp.sum(jnp.diff(values) * jnp.diff(ramps) / jnp.diff(knots), axis=-1)


def option_levels(noise: Any, duels: Duels) -> Array:  # (q, m)
    answered = (duels.ranks >= 0).any(axis=1)
    return jnp.where(answered, levels(as_noise(noise), duels.options.swapaxes(0, 1)), 1)


def _derivative(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))
