"""How answers depend on the utility. `noise` is a noise map, a function of one point or a number.

A likelihood turns answers into rows (see `_rows`) and supplies the link that sees them.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo import _bumps, _checks, _normal, _rows
from jaxpbo._pytree import assign, part, static
from jaxpbo._rows import Rows
from jaxpbo._tally import Tally, shared_noise
from jaxpbo.duels import Duels
from jaxpbo.noise import as_noise, levels

__all__ = ["Logistic", "Probit"]

_LEAST_TIE = 1e-3  # in standard deviations of the noise: a tie needs some width to have a chance
_LEAST_NARROWING = 0.05  # of a site that may be a slip, as a share of what it would be otherwise


@part
class Probit:
    """Each option is felt as f(x) plus normal noise of variance n(x) (Sinaga et al., Eq. 3).

    An option wins if it is felt to be better by more than `tie_margin`, in units of utility, and
    two options tie if they are felt to be closer than that. With no margin, a tie says that they
    were felt to be equal. In one question, every comparison of an option shares its noise draw.
    """

    noise: Any
    tie_margin: Any = 0.0

    def __post_init__(self) -> None:
        margin = _checks.number("tie_margin", self.tie_margin, minimum=0)
        assign(self, noise=as_noise(self.noise), tie_margin=margin)

    def _variance(self, x: Array) -> Array:
        """The variance of the noise on an option's utility."""
        return levels(self.noise, x)

    def _rows(self, duels: Duels, share_noise: bool = True) -> Rows:
        signs, active, tie = _rows.contrasts(duels)
        noise = _option_levels(self.noise, duels)
        variance = jnp.where(active.reshape(len(signs), -1), jnp.sum(signs**2 * noise, axis=1), 1)
        scale, shared, count = jax.lax.rsqrt(variance), None, None
        # The noise of a question's rows is correlated. Its smallest eigenvalue is the share that
        # can be left to each row's own link; the rest moves into z.
        if isinstance(duels, Tally):
            private, shared = shared_noise(duels, signs[0] * scale * jnp.sqrt(noise))
            scale, count = scale * jax.lax.rsqrt(private), duels.counts
        elif len(signs) > 1 and share_noise:
            unit = signs * scale[:, None]
            eye = jnp.eye(len(signs), dtype=noise.dtype)[..., None]
            correlation = jnp.where(eye, 1, jnp.sum(unit[:, None] * unit * noise, axis=2))
            private = jnp.linalg.eigvalsh(correlation.transpose(2, 0, 1))[:, 0]
            scale, shared = scale * jax.lax.rsqrt(private), correlation / private - eye
        margin = self.tie_margin * scale.ravel()
        if tie is not None:
            margin = jnp.where(tie, jnp.maximum(margin, _LEAST_TIE), margin)
        return Rows(signs * scale[:, None], active, tie, margin, shared, count)

    def _duel(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """From two options' noise levels, the weights and margin of a win by the first."""
        scale = jax.lax.rsqrt(first + second)
        return scale, scale, self.tie_margin * scale

    def _link(self, rows: Rows, z: Array) -> tuple[Array, Array, Array]:
        """log p(answer | z), its derivative, and minus its second derivative."""
        felt = _truncate(rows, z, jnp.ones_like(z))
        return felt.log_mass, felt.mean, felt.shrinkage

    def _felt(self, rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
        """`_truncate`, as EP sees it."""
        return _truncate(rows, mean, sd)

    def _win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """E[link(z)] and E[link'(z)] for a normal z."""
        scale = jax.lax.rsqrt(1 + variance)
        return _normal.cdf(mean * scale), _normal.pdf(mean * scale) * scale

    def _doubt(self, mean: Array, variance: Array) -> Array:
        """E[p (1 - p)] for p = link(z)."""
        return _bumps.probit_doubt().mean(mean, variance)

    def _entropy(self, mean: Array, variance: Array) -> Array:
        """E[H(p)] in nats."""
        return _bumps.probit_entropy().mean(mean, variance)


@part
class Slipping(Probit):
    """A probit whose wins are the wrong way round with chance `lapse`. For EP only."""

    lapse: Any = 0.0

    def _felt(self, rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
        meant = _truncate(rows, mean, sd)
        lapse = self.lapse if rows.tie is None else jnp.where(rows.tie, 0, self.lapse)
        log_meant = meant.log_mass + jnp.log1p(-2 * lapse)
        log_mass = jnp.logaddexp(log_meant, jnp.log(lapse))
        share = jnp.exp(log_meant - log_mass)
        # A surprise widens the exact marginal. A site cannot, so it only moves the mean.
        narrowing = meant.shrinkage - (1 - share) * meant.mean**2
        shrinkage = share * jnp.maximum(narrowing, _LEAST_NARROWING * meant.shrinkage)
        return _normal.Truncated(log_mass, share * meant.mean, 1 - shrinkage, shrinkage)

    def _win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        win, slope = super()._win(mean, variance)
        return self.lapse + (1 - 2 * self.lapse) * win, (1 - 2 * self.lapse) * slope


@part
class Logistic:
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
            pooled=_checks.flag("pooled", self.pooled),
            floor=_checks.number("floor", self.floor, minimum=0),
        )

    def _variance(self, x: Array) -> Array:
        return math.pi**2 / 6 * jnp.maximum(levels(self.noise, x), self.floor) ** 2

    def _rows(self, duels: Duels, share_noise: bool = True) -> Rows:
        signs, active, tie = _rows.contrasts(duels)
        scale = jnp.maximum(_option_levels(self.noise, duels), self.floor)
        if self.pooled:
            squares = jnp.sum(signs**2 * scale**2, axis=1, keepdims=True) / 2
            scale = jnp.sqrt(jnp.where(active.reshape(squares.shape), squares, 1))
        return Rows(signs / scale, active, tie, jnp.zeros(len(active), signs.dtype), None)

    def _duel(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        first, second = jnp.maximum(first, self.floor), jnp.maximum(second, self.floor)
        if self.pooled:
            first = second = jnp.sqrt((first**2 + second**2) / 2)
        return 1 / first, 1 / second, jnp.zeros((), first.dtype)

    def _link(self, rows: Rows, z: Array) -> tuple[Array, Array, Array]:
        win, loss = jax.nn.sigmoid(z), jax.nn.sigmoid(-z)
        log_win = jax.nn.log_sigmoid(z)
        if rows.tie is None:
            return log_win, loss, win * loss
        back = rows.tie.astype(z.dtype)
        return log_win + back * (log_win - z), loss - back * win, (1 + back) * win * loss

    def _win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        bumps = _bumps.logistic_doubt()  # integrating each makes the sigmoid a sum of probits
        shares = bumps.areas / bumps.areas.sum()
        share, width = (jnp.asarray(v, mean.dtype) for v in (shares, bumps.widths))
        z = mean[..., None] * jax.lax.rsqrt(width + variance[..., None])
        return jnp.sum(share * _normal.cdf(z), axis=-1), self._doubt(mean, variance)

    def _doubt(self, mean: Array, variance: Array) -> Array:
        return _bumps.logistic_doubt().mean(mean, variance)

    def _entropy(self, mean: Array, variance: Array) -> Array:
        return _bumps.logistic_entropy().mean(mean, variance)


def _option_levels(noise: Any, duels: Duels) -> Array:  # (q, m)
    answered = (duels.ranks >= 0).any(axis=1)
    return jnp.where(answered, levels(noise, duels.options.swapaxes(0, 1)), 1)


def _truncate(rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
    """What each row's answer says about (v - mean) / sd, for a felt difference v ~ N(mean, sd²)."""
    win = _normal.above((rows.margin - mean) / sd)
    if rows.tie is None:
        return win
    tie = _normal.between(-mean / sd, jnp.where(rows.tie, rows.margin, 1) / sd)
    return _normal.Truncated(*(jnp.where(rows.tie, a, b) for a, b in zip(tie, win, strict=True)))
