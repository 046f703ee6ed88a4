"""The standard normal, truncated: accurate however far out the bound lies, in float32 too.

Everything comes from Laplace's continued fraction for the Mills ratio, whose remainder is one
polynomial on the whole half line. Unlike `erfc` it never underflows, and its moments do not cancel.
It also shares its exponential with the density, and so compiles to far less.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtri

from jaxpbo._math.arrays import broadcasting, horner, safe_sqrt

_MIDDLE = 4.0  # of the half line, once that is mapped to (-1, 1)
_LOG_PEAK = -0.5 * math.log(2 * math.pi)


class Truncated(NamedTuple):
    """A standard normal restricted to an interval."""

    log_mass: Array
    mean: Array
    variance: Array
    shrinkage: Array  # 1 - variance, accurate when tiny


def pdf(x: Array) -> Array:
    return jnp.exp(_LOG_PEAK - 0.5 * x * x)


@jax.custom_jvp
def cdf(x: Array) -> Array:
    a = jnp.abs(x)
    whole = a + _remainder(a)
    tail = jnp.where(a > 40, 0, pdf(x) * whole / (a * whole + 1))
    return jnp.where(x == 0, 0.5, jnp.where(x > 0, 1 - tail, tail))


cdf.defjvp(lambda primals, tangents: (cdf(*primals), pdf(*primals) * tangents[0]))


def expected_gain(mean: Array, variance: Array) -> Array:
    """E[max(g, 0)] for g ~ N(mean, variance). A variance of zero is fine."""
    return _gain(mean, safe_sqrt(variance))


def _gain_terms(mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    z = jnp.clip(mean / sd, -40, 40)
    chance, density = cdf(z), pdf(z)
    return mean * chance + sd * density, chance, density


@jax.custom_jvp
def _gain(mean: Array, sd: Array) -> Array:
    return _gain_terms(mean, sd)[0]


@_gain.defjvp
def _gain_tangent(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The terms through z cancel exactly, and would overflow at a tiny sd."""
    value, chance, density = _gain_terms(*primals)
    return value, tangents[0] * chance + tangents[1] * density


def above(bound: Array) -> Truncated:
    """X given X > bound."""
    right = bound > 0
    a = jnp.where(right, bound, -bound)
    rest = _remainder(a)
    excess = 1 / (a + rest)
    mills, narrow, density = 1 / (a + excess), excess * (rest - excess), pdf(bound)
    mass = jnp.where(right, mills, 1 - density * mills)  # on the right, in units of the density
    mean = jnp.where(right, 1, density) / mass
    shrinkage = mean * (mean - bound)
    return Truncated(
        log_mass=jnp.log(mass) + jnp.where(right, _LOG_PEAK - 0.5 * a * a, 0.0),
        mean=mean,
        variance=jnp.where(right, narrow, 1 - shrinkage),
        shrinkage=jnp.where(right, 1 - narrow, shrinkage),
    )


def _remainder(a: Array) -> Array:
    """2 / (a + 3 / (a + 4 / ...)) for a ≥ 0. The tail is pdf(a) / (a + 1 / (a + this))."""
    u = 1 / (a + _MIDDLE)
    return u * horner(_polynomial(12 if a.dtype == jnp.float32 else 27), 1 - 2 * _MIDDLE * u)


@functools.cache
def _polynomial(degree: int) -> np.ndarray:
    """Fitted to the remainder at Chebyshev's nodes."""

    def scaled(t: float) -> float:
        a = _MIDDLE * (1 + t) / (1 - t)
        if a < 1:  # where the fraction converges slowly, and little cancels
            hazard = 2 * math.exp(_LOG_PEAK - a * a / 2) / math.erfc(a * math.sqrt(0.5))
            return (a + _MIDDLE) * (1 / (hazard - a) - a)
        return (a + _MIDDLE) * functools.reduce(lambda r, k: k / (a + r), range(500, 1, -1), 0.0)

    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(2 * degree).tolist()
    return chebyshev.cheb2poly(chebyshev.chebfit(nodes, [*map(scaled, nodes)], degree))[::-1]


@broadcasting
def between(centre: Array, radius: Array) -> Truncated:
    """X given |X - centre| < radius."""
    sign = jnp.where(centre < 0, -1, 1).astype(centre.dtype)
    c = sign * centre
    narrow = radius * (c + radius) < 1

    # A wide interval is one tail less another.
    half = jnp.where(narrow, 1.0, radius)
    tails = above(jnp.stack([c - half, c + half]))
    ratio = jnp.exp(tails.log_mass[1] - tails.log_mass[0])
    kept = 1 - ratio
    correction = ratio * ((tails.mean[0] - tails.mean[1]) / kept) ** 2
    wide = Truncated(
        tails.log_mass[0] + jnp.log1p(-ratio),
        (tails.mean[0] - ratio * tails.mean[1]) / kept,
        (tails.variance[0] - ratio * tails.variance[1]) / kept - correction,
        (tails.shrinkage[0] - ratio * tails.shrinkage[1]) / kept + correction,
    )

    # That cancels on a narrow one, where quadrature is exact to rounding.
    nodes, weights = (jnp.asarray(v, c.dtype) for v in np.polynomial.legendre.leggauss(8))
    offset = radius[..., None] * nodes
    log_terms = jnp.log(weights) - offset * (c[..., None] + offset / 2)
    share = jax.nn.softmax(log_terms, axis=-1)
    shift = jnp.sum(share * offset, axis=-1)
    variance = jnp.sum(share * (offset - shift[..., None]) ** 2, axis=-1)
    log_mass = _LOG_PEAK - c * c / 2 + jnp.log(radius) + logsumexp(log_terms, axis=-1)
    close = Truncated(log_mass, c + shift, variance, 1 - variance)

    result = Truncated(*(jnp.where(narrow, a, b) for a, b in zip(close, wide, strict=True)))
    return result._replace(mean=sign * result.mean)


def excess(uniform: Array, bound: Array, width: Array | None = None) -> Array:
    """X - bound for a draw of X in (bound, bound + width), by inverting its distribution function.

    The excess keeps its precision where X itself would round to the bound. The interval's middle
    must not be negative: reflect it first. Past 8 standard deviations the log density is taken to
    second order, which moves a typical draw by less than 1e-5 of itself.
    """
    far = bound > 8
    a = jnp.where(far, bound, 8.0)
    u = 1 / (a * a)
    hazard, slope = a * (1 + u * (1 - u * (2 - 10 * u))), 1 - u * (1 - 6 * u)
    b = jnp.where(far, 0.0, bound)
    if width is None:
        survival, mass = uniform, uniform * cdf(-b)
    else:
        width = jnp.minimum(width, 1e9)
        survival = uniform + (1 - uniform) * jnp.exp(-width * (hazard + slope * width / 2))
        mass = uniform * cdf(-b) + (1 - uniform) * cdf(-b - width)
    energy = -jnp.log(survival)
    tail = 2 * energy / (hazard + jnp.sqrt(hazard * hazard + 2 * slope * energy))
    limits = jnp.finfo(bound.dtype)
    body = -ndtri(jnp.clip(mass, limits.tiny, 1 - limits.epsneg)) - b
    return jnp.clip(jnp.where(far, tail, body), 0, width)


def open_uniform(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
    """Uniform draws that are never 0 or 1."""
    return jax.random.uniform(key, shape, dtype, minval=float(jnp.finfo(dtype).epsneg))
