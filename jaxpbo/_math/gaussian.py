"""The standard normal, truncated: accurate however far out the bound lies, in float32 too.

Near the centre everything comes from `erfc`. Beyond `_FAR`, where `erfc` underflows and the
moments cancel, it comes from Laplace's continued fraction for the Mills ratio.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp, ndtri

from jaxpbo._math.arrays import broadcasting, horner, safe_sqrt

_FAR = 4.0
_LOG_PEAK = -0.5 * math.log(2 * math.pi)


class Truncated(NamedTuple):
    """A standard normal restricted to an interval."""

    log_mass: Array
    mean: Array
    variance: Array
    shrinkage: Array  # 1 - variance, accurate when tiny


def pdf(x: Array) -> Array:
    return jnp.exp(_LOG_PEAK - 0.5 * x * x)


def cdf(x: Array) -> Array:
    return 0.5 * lax.erfc(-x * math.sqrt(0.5))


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
    far = bound > _FAR
    a = jnp.where(far, bound, _FAR)
    rest = _continued_fraction(a)
    excess = 1 / (a + rest)
    far_variance = excess * (rest - excess)

    b = jnp.where(far, 0.0, bound)
    mass = cdf(-b)
    mean = jnp.where(far, a + excess, pdf(b) / mass)
    shrinkage = mean * (mean - b)
    return Truncated(
        log_mass=jnp.log(jnp.where(far, 1 / (a + excess), mass))
        + jnp.where(far, _LOG_PEAK - 0.5 * a * a, 0.0),
        mean=mean,
        variance=jnp.where(far, far_variance, 1 - shrinkage),
        shrinkage=jnp.where(far, 1 - far_variance, shrinkage),
    )


def _continued_fraction(a: Array) -> Array:
    """2 / (a + 3 / (a + 4 / ...)), as one ratio of polynomials in 1 / a²."""
    depth = 12 if a.dtype == jnp.float32 else 28
    top, bottom = np.ones(1), np.ones(1)
    for k in range(depth, 2, -1):  # t <- 1 + k u / t, with u = 1 / a²
        top, bottom = np.polyadd(top, k * np.append(bottom, 0.0)), top
    u = 1 / (a * a)
    return 2 * horner(bottom, u) / (a * horner(top, u))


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
