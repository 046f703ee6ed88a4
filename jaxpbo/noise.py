"""Noise maps n(x): how unreliable a person's judgement of an option is.

n(x) is a variance under the probit likelihood and the scale λ under the logistic. Any function
from one point to a positive number can stand in for the maps here.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._math.arrays import each, squared_distances
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import as_part, assign, cast, part, static
from jaxpbo.space._codec import codec_of, is_space

__all__ = ["AnchorKDE", "Constant", "loo_bandwidth"]

# The leave-one-out bandwidth suits a density. exp(-q) turns that estimate's bumps into deep, narrow
# wells, so our own methods learn and ask under a map whose bandwidth is this much wider.
SMOOTHING = 1.25
_SMALLEST_SPREAD = 0.2  # of the fallback bandwidth, in widths of the bounds
_TWINS = 1e-6  # anchors closer than this, in the same units, count as one point


@part
class Constant:
    """The same noise everywhere."""

    level: Any

    def __post_init__(self) -> None:
        assign(self, level=checks.positive("noise level", self.level))

    def __call__(self, x: ArrayLike) -> Array:  # (..., d) -> (...)
        x = checks.batch("x", x)
        return jnp.full(x.shape[:-1], self.level, x.dtype)


@part
class AnchorKDE:
    """n(x) = scale * max(exp(-q(x)), floor): low near the anchors (Sinaga et al., Eqs. 6-8).

    Attributes:
        anchors: (a, d) options that the person judges reliably, in the user's units.
        bandwidth: h, measured with `bounds` as the unit cube. See `loo_bandwidth`.
        scale: the noise far from every anchor.
        bounds: (2, d), a study's space, or None for the unit cube.
        normalized: whether q is a density. Otherwise its Gaussian kernel has k(0) = 1.
        floor: the least noise, as a share of `scale`.
        trust: a factor on q. A fit of it lets the answers say how much the anchors matter.
    """

    anchors: Any
    bandwidth: Any
    scale: Any = 1.0
    bounds: Any = None
    normalized: bool = static(default=True)
    floor: Any = 1e-4
    trust: Any = 1.0

    def __post_init__(self) -> None:
        anchors, bounds = _checked(self.anchors, self.bounds)
        assign(
            self,
            anchors=anchors,
            bounds=bounds,
            bandwidth=checks.positive("bandwidth", self.bandwidth),
            scale=checks.positive("noise scale", self.scale),
            normalized=checks.flag("normalized", self.normalized),
            floor=checks.positive("floor", self.floor),
            trust=checks.positive("trust", self.trust),
        )

    def __call__(self, x: ArrayLike) -> Array:  # (..., d) -> (...)
        x = checks.batch("x", x, self.anchors.shape[-1])
        kde = cast(self, x.dtype)
        squares, dim = _squares(x.reshape(-1, x.shape[-1]), kde.anchors, kde.bounds)
        log_height = -dim * jnp.log(kde.bandwidth) - math.log(len(kde.anchors))
        if self.normalized:
            log_height -= dim / 2 * math.log(2 * math.pi)
        log_terms = log_height - squares / (2 * kde.bandwidth**2)
        density = jnp.exp(jnp.minimum(log_terms, 20.0)).sum(axis=1)  # e^20 is past every floor
        return kde.scale * jnp.maximum(jnp.exp(-kde.trust * density), kde.floor).reshape(
            x.shape[:-1]
        )


def loo_bandwidth(anchors: Any, bounds: Any = None, limits: ArrayLike | None = None) -> Array:
    """The bandwidth with the highest leave-one-out log density, within `limits` if given.

    That maximum does not exist for one anchor, and is zero if every anchor has a twin. Only then
    the result is Scott's rule, s * a^(-1 / (d + 4)) for a anchors, where s is their standard
    deviation in the unit cube but at least 0.2.
    """
    anchors, bounds = _checked(anchors, bounds)
    ends = (0.0, math.inf) if limits is None else checks.interval("limits", limits)
    anchors = jnp.asarray(anchors)
    return _loo_bandwidth(anchors, cast(bounds, anchors.dtype), *ends)


@jax.jit
def _loo_bandwidth(anchors: Array, bounds: Any, lowest: Array, highest: Array) -> Array:
    squares, dim = _squares(anchors, anchors, bounds)
    size = len(squares)
    spread = jnp.sqrt(jnp.maximum(squares.mean() / (2 * dim), _SMALLEST_SPREAD**2))
    fallback = jnp.clip(spread * size ** (-1 / (dim + 4)), lowest, highest)
    if size == 1:
        return fallback
    others = ~jnp.eye(size, dtype=bool)
    nearest = squares.min(axis=1, where=others, initial=jnp.inf)
    twins = nearest.max() < _TWINS**2
    squares = jnp.where(twins, 1.0, squares)

    def log_terms(h: Array) -> Array:
        return jnp.where(others, -squares / (2 * h**2), -jnp.inf)

    def score(h: Array) -> Array:
        return logsumexp(log_terms(h), axis=1).mean() - dim * jnp.log(h)

    def improve(_: Array, h: Array) -> Array:
        """An EM step, whose fixed points are the score's peaks."""
        mean_square = jnp.sum(jax.nn.softmax(log_terms(h), axis=1) * squares) / (size * dim)
        return jnp.clip(jnp.sqrt(mean_square), lowest, highest)

    # Every peak lies between the bandwidths that the nearest and the farthest neighbours give.
    ends = jnp.sqrt(jnp.stack([jnp.where(twins, 1.0, nearest.mean()), squares.max()]) / dim)
    low, high = lax.stop_gradient(jnp.clip(ends, lowest, highest))
    grid = low * (high / low) ** jnp.linspace(0, 1, 64, dtype=squares.dtype)
    best = lax.fori_loop(0, 200, improve, grid[jnp.argmax(lax.map(score, grid))])
    return jnp.where(twins, fallback, best)


def as_points(anchors: Any, space: Any) -> Any:
    """Anchors as points. In a study's space they may also be dicts, or the names of items."""
    listed = isinstance(anchors, list | tuple) and any(isinstance(a, dict | str) for a in anchors)
    if not (listed and is_space(space)):
        return anchors
    codec = codec_of(space)
    return np.stack([codec.encode(codec.checked(anchor)) for anchor in anchors])


def _checked(anchors: Any, bounds: Any) -> tuple[Any, Any]:
    anchors = checks.points("anchors", as_points(anchors, bounds))
    if not len(anchors):
        raise ValueError("anchors must hold at least one point")
    if bounds is not None:
        bounds = domain.frame(bounds)
        domain.check_points(
            "anchors", checks.points("anchors", anchors, domain.dim(bounds)), bounds
        )
    return anchors, bounds


def _squares(x: Array, anchors: Array, bounds: Any) -> tuple[Array, int]:
    """Squared distances in the unit cube, and its dimension."""
    if bounds is None:
        return squared_distances(x, anchors), x.shape[1]
    frame = domain.of(bounds)
    return frame.squares(frame.coordinates(x), frame.coordinates(anchors)), len(frame.labels)


def as_noise(noise: Any) -> Any:
    """A noise map from a map, a function of one point, or a number."""
    return as_part("noise", noise) if callable(noise) else Constant(noise)


def levels(noise: Any, x: Array) -> Array:
    """A noise map at points (..., d). A level that is not positive raises, or is NaN if traced."""
    level = each("noise", noise, x)
    known = checks.concrete(level)
    if known is not None and not (known > 0).all():
        raise ValueError(f"noise must be positive at every point, got {known.min()}")
    return jnp.where(level > 0, level, jnp.nan)


def charged(risk: Any, rho: Any, x: Array) -> Array:
    """ρ n(x) at points (n, d), which is nothing if there is no map."""
    return jnp.zeros(len(x), x.dtype) if risk is None else rho * levels(risk, x)
