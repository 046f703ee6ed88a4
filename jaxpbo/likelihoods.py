"""How answers depend on the utility. `noise` is a noise map, a function of one point or a number.

A likelihood turns answers into rows (see `_rows`) and supplies the link that sees them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxpbo import _checks, _normal, _rows
from jaxpbo._numerics import each
from jaxpbo._pytree import assign, part, static
from jaxpbo._rows import Rows
from jaxpbo.duels import Duels
from jaxpbo.noise import as_noise
from jaxpbo.tally import Tally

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
            private, shared = _tally_noise(duels, signs[0] * scale * jnp.sqrt(noise))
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
        felt = truncate(rows, z, jnp.ones_like(z))
        return felt.log_mass, felt.mean, felt.shrinkage

    def _felt(self, rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
        """`truncate`, as EP sees it."""
        return truncate(rows, mean, sd)

    def _win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """E[link(z)] and E[link'(z)] for a normal z."""
        scale = jax.lax.rsqrt(1 + variance)
        return _normal.cdf(mean * scale), _normal.pdf(mean * scale) * scale

    def _doubt(self, mean: Array, variance: Array) -> Array:
        """E[p (1 - p)] for p = link(z), by Craig's formula: p (1 - p) is a mixture of bumps."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        return _smoothed(weights / 8, np.sin(np.pi * (3 + nodes) / 8) ** 2, mean, variance)

    def _entropy(self, mean: Array, variance: Array) -> Array:
        """E[H(p)] in nats."""
        return _smoothed(*_bumps(_probit_entropy, 0.4, 1.7, 8), mean, variance)


@part
class Slipping(Probit):
    """A probit whose wins are the wrong way round with chance `lapse`. For EP only."""

    lapse: Any = 0.0

    def _felt(self, rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
        meant = truncate(rows, mean, sd)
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
        heights, widths = _bumps(_logistic_doubt, 0.6, 25.0, 10)
        shares = heights * np.sqrt(
            widths
        )  # integrating each bump makes the sigmoid a sum of probits
        share, width = (jnp.asarray(v, mean.dtype) for v in (shares / shares.sum(), widths))
        z = mean[..., None] * jax.lax.rsqrt(width + variance[..., None])
        return jnp.sum(share * _normal.cdf(z), axis=-1), self._doubt(mean, variance)

    def _doubt(self, mean: Array, variance: Array) -> Array:
        return _smoothed(*_bumps(_logistic_doubt, 0.6, 25.0, 10), mean, variance)

    def _entropy(self, mean: Array, variance: Array) -> Array:
        return _smoothed(*_bumps(_logistic_entropy, 0.6, 25.0, 10), mean, variance)


def levels(noise: Any, x: Array) -> Array:
    """A noise map at points (..., d). A level that is not positive raises, or is NaN if traced."""
    level = each("noise", noise, x)
    known = _checks.concrete(level)
    if known is not None and not (known > 0).all():
        raise ValueError(f"noise must be positive at every point, got {known.min()}")
    return jnp.where(level > 0, level, jnp.nan)


def _option_levels(noise: Any, duels: Duels) -> Array:  # (q, m)
    answered = (duels.ranks >= 0).any(axis=1)
    return jnp.where(answered, levels(noise, duels.options.swapaxes(0, 1)), 1)


def _tally_noise(tally: Tally, loadings: Array) -> tuple[Array, Array]:
    """From each row's unit loadings (2, m) on its noise draws: its private share, and the rest."""
    size, groups = tally.capacity, tally.groups

    def linked() -> tuple[Array, Array]:
        same = tally.draws.T[:, None, :, None] == tally.draws.T[None, :, None, :]
        terms = same * loadings[:, None, :, None] * loadings[None, :, None, :]
        eye = jnp.eye(size, dtype=loadings.dtype)
        correlation = jnp.where(eye, 1, terms.sum(axis=(0, 1)))
        blocks = correlation.at[groups[:, :, None], groups[:, None]].get(mode="fill", fill_value=0)
        least = jnp.linalg.eigvalsh(jnp.where(jnp.eye(groups.shape[1], dtype=bool), 1, blocks))[
            :, :1
        ]
        private = jnp.ones_like(eye[0]).at[groups].set(least, mode="drop")
        return private, correlation / private - eye

    def apart() -> tuple[Array, Array]:
        return jnp.ones(size, loadings.dtype), jnp.zeros((size, size), loadings.dtype)

    return jax.lax.cond(groups[0, 0] < size, linked, apart)


def truncate(rows: Rows, mean: Array, sd: Array) -> _normal.Truncated:
    """What each row's answer says about (v - mean) / sd, for a felt difference v ~ N(mean, sd²)."""
    win = _normal.above((rows.margin - mean) / sd)
    if rows.tie is None:
        return win
    tie = _normal.between(-mean / sd, jnp.where(rows.tie, rows.margin, 1) / sd)
    return _normal.Truncated(*(jnp.where(rows.tie, a, b) for a, b in zip(tie, win, strict=True)))


def _smoothed(heights: np.ndarray, widths: np.ndarray, mean: Array, variance: Array) -> Array:
    """E[sum of heights * exp(-z² / (2 widths))] for z ~ N(mean, variance)."""
    height, width = (jnp.asarray(v, mean.dtype) for v in (heights * np.sqrt(widths), widths))
    scale = jax.lax.rsqrt(width + variance[..., None])
    return jnp.sum(height * scale * jnp.exp(-((mean[..., None] * scale) ** 2) / 2), axis=-1)


@functools.cache
def _bumps(
    function: Callable[[np.ndarray], np.ndarray], narrowest: float, widest: float, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Heights and variances of a few centred Gaussian bumps that sum to `function`, within 1e-6.

    Its mean under any normal is then in closed form. Gauss-Hermite quadrature would step over
    the function whenever the normal is much wider than the noise.
    """
    z, widths = np.linspace(0, 6 * math.sqrt(widest), 400), np.geomspace(narrowest, widest, size)
    return np.linalg.lstsq(np.exp(-(z[:, None] ** 2) / (2 * widths)), function(z))[0], widths


def _probit_entropy(z: np.ndarray) -> np.ndarray:
    return special.entr(special.ndtr(z)) + special.entr(special.ndtr(-z))


def _logistic_entropy(z: np.ndarray) -> np.ndarray:
    return special.entr(special.expit(z)) + special.entr(special.expit(-z))


def _logistic_doubt(z: np.ndarray) -> np.ndarray:
    return special.expit(z) * special.expit(-z)
