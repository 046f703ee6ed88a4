"""Simulated people, whose tastes are drawn at random from a few families."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, dot
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import cast, evolve, part
from jaxpbo.problems._problem import Problem

_POINTS = 2**14  # over which a utility is standardised
_MARGIN = 0.1  # between an inner ideal point and the bounds
_WEIGHT_SD = 0.7  # of the logarithms of the trade-offs' weights
_WIDTHS = (0.1, 1.0)  # the range of a taste's width, in units of the cube's mean distance


class _Bowl(NamedTuple):
    """The distance t' curvature t + slope' t, with t = x - ideal. It is 0 or more in the cube."""

    ideal: Any  # (d,)
    curvature: Any  # (d, d)
    slope: Any  # (d,)

    @broadcasting
    def __call__(self, x: Any) -> Any:
        t = x - self.ideal
        times: Any = np.matmul if isinstance(t, np.ndarray) else dot
        return (t * times(t, self.curvature)).sum(-1) + times(t, self.slope)

    def scaled(self) -> "_Bowl":
        """With a mean of 1 over the cube."""
        mean = self(np.full_like(self.ideal, 0.5)) + np.trace(self.curvature) / 12
        return _Bowl(self.ideal, self.curvature / mean, self.slope / mean)


@part
class _Taste:
    """A utility that falls as log(1 + distance / width). A family is a choice of its numbers."""

    first: _Bowl
    second: _Bowl
    handicap: Any  # added to the second bowl's distance
    enough: Any  # distances below it are all as good
    width: Any
    mean: Any = 0.0
    sd: Any = 1.0

    def __call__(self, x: ArrayLike) -> Array:
        x = checks.batch("x", x, self.first.ideal.shape[-1])
        return cast(self, x.dtype).value(jnp, x)

    def value(self, xp: Any, x: Any) -> Any:
        """In NumPy or JAX, so that drawing a person compiles nothing."""
        distance = xp.minimum(self.first(x), self.second(x) + self.handicap)
        return (-xp.log1p(xp.maximum(distance, self.enough) / self.width) - self.mean) / self.sd


def _weights(rng: np.random.Generator, dim: int) -> np.ndarray:
    return rng.lognormal(0, _WEIGHT_SD, dim)


def _rotated(rng: np.random.Generator, dim: int) -> _Bowl:
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    ideal = rng.uniform(_MARGIN, 1 - _MARGIN, dim)
    return _Bowl(ideal, axes * _weights(rng, dim) @ axes.T, np.zeros(dim))


def _single(rng: np.random.Generator, bowl: _Bowl) -> _Taste:
    bowl = bowl.scaled()
    return _Taste(bowl, bowl, 0.0, 0.0, math.exp(rng.uniform(*np.log(_WIDTHS))))


def _peak(rng: np.random.Generator, dim: int) -> _Taste:
    return _single(rng, _rotated(rng, dim))


def _bound(rng: np.random.Generator, dim: int) -> _Taste:
    """Half of the inputs are best at a bound, and would be better still beyond it."""
    ideal, curvature, _ = _rotated(rng, dim)
    pinned, end = rng.permutation(dim) < dim / 2, ideal.round()
    slope = pinned * (1 - 2 * end) * np.diag(curvature) * rng.uniform(0, 1, dim)
    return _single(rng, _Bowl(np.where(pinned, end, ideal), curvature, slope))


def _extremes(rng: np.random.Generator, dim: int) -> _Taste:
    """Each input is worst near its middle, so every corner is a peak."""
    worst, weights = rng.uniform(0.35, 0.65, dim), _weights(rng, dim)
    ideal = 1 - worst.round()
    bowl = _Bowl(ideal, -np.diag(weights), 2 * weights * (worst - ideal))
    return evolve(_single(rng, bowl), width=100.0)  # nearly quadratic, or one corner is a spike


def _two_peaks(rng: np.random.Generator, dim: int) -> _Taste:
    """The lesser peak lies across the middle from the best, in every input."""
    side = rng.choice([-1, 1], dim)
    first, second = (
        _rotated(rng, dim)._replace(ideal=0.5 + way * rng.uniform(0.15, 0.5 - _MARGIN, dim))
        for way in (side, -side)
    )
    return evolve(_single(rng, first), second=second.scaled(), handicap=rng.uniform(0.05, 0.15))


def _threshold(rng: np.random.Generator, dim: int) -> _Taste:
    return evolve(_peak(rng, dim), enough=rng.uniform(0.05, 0.2))


def _sparse(rng: np.random.Generator, dim: int) -> _Taste:
    """A third of the inputs matter, and five at most."""
    used = rng.permutation(dim)[: min(5, math.ceil(dim / 3))]
    few, ideal, curvature = _rotated(rng, len(used)), np.full(dim, 0.5), np.zeros((dim, dim))
    ideal[used], curvature[np.ix_(used, used)] = few.ideal, few.curvature
    return _single(rng, _Bowl(ideal, curvature, np.zeros(dim)))


# A family's place here is part of its people's seeds, so add new ones at the end.
_FAMILIES: dict[str, Callable[[np.random.Generator, int], _Taste]] = {
    "peak": _peak,
    "bound": _bound,
    "extremes": _extremes,
    "two-peaks": _two_peaks,
    "threshold": _threshold,
    "sparse": _sparse,
}


def person(
    family: str, dim: int, seed: int = 0, noise: float = 0.5, lapse: float = 0.02
) -> Problem:
    """A simulated person, whose utility has mean 0 and sd 1 over the unit cube.

    So the share of the gain that x misses is 1 - utility(x) / optimum. The optimum is exact, and
    `peaks[0]` has it. All people with the same `dim` share one compiled program.

    Args:
        family: "peak", "bound", "extremes", "two-peaks", "threshold" or "sparse".
        seed: picks the person. The taste does not depend on `noise` and `lapse`.
        noise: the sd of the felt difference between two options.
        lapse: the chance that an answer is a slip to another option.
    """
    number = list(_FAMILIES).index(checks.choice("family", family, _FAMILIES))
    dim, seed = checks.count("dim", dim), checks.count("seed", seed, 0)
    variance = float(checks.positive("noise", noise)) ** 2 / 2
    taste = _FAMILIES[family](np.random.default_rng([number, dim, seed]), dim)
    values = taste.value(np, sobol.fixed(_POINTS, dim))
    taste = evolve(taste, mean=float(values.mean()), sd=float(values.std()))
    best, cube = taste.first.ideal, np.outer([0.0, 1.0], np.ones(dim))
    return Problem(taste, cube, taste.value(np, best), variance, peaks=best[None], lapse=lapse)
