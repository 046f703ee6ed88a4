"""Tastes that are no bowl along the axes: the person judges features that the inputs make together.

A family is a map from inputs to features. The person has an ideal option, and the utility falls
with the distance between the features as `problems.person` has it: as log(1 + distance / width).
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpbo._tracing.pytree import evolve, part, static

_WEIGHT_SD, _MARGIN = 0.7, 0.1  # as for `problems.person`
_WIDTHS = (0.01, 0.5)  # sharper than its peaks: a near miss of a target is still felt as a miss
_RANKS = (4, 10)  # of a map of low rank, both included
_LEAST_AMOUNT, _LEVEL = 0.1, 0.05  # in a valley: the amount at x = 0, and the weight of the level
_HIDDEN, _SEEN = 48, 12  # of a network


@part
class Seen:
    """Its features are `shape(first @ warped inputs) @ second`, and 0 at the ideal point."""

    first: Any  # (d, h)
    second: Any  # (h, k)
    ideal: Any  # (d,)
    width: Any
    kind: str = static(default="linear")
    centre: Any = 0.5  # of each input, and its sd
    spread: Any = 12**-0.5
    unit: Any = 1.0  # the mean distance
    mean: Any = 0.0
    sd: Any = 1.0

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.value(jnp, x[None])[0]

    def value(self, xp: Any, x: Any) -> Any:  # (n, d) -> (n,)
        return (-xp.log1p(self.distance(xp, x) / self.width) - self.mean) / self.sd

    def distance(self, xp: Any, x: Any) -> Any:
        squares = (self._features(xp, x) - self._features(xp, self.ideal[None])) ** 2
        return (squares.max(axis=1) if self.kind == "worst" else squares.sum(axis=1)) / self.unit

    def _features(self, xp: Any, x: Any) -> Any:
        t = xp.log(x + _LEAST_AMOUNT) if self.kind == "ratios" else (x - self.centre) / self.spread
        hidden = t @ self.first
        if self.kind == "network":
            hidden = xp.tanh(hidden)
        if self.kind == "bent":
            hidden = xp.concatenate([hidden[:, :1] / 3, hidden[:, 1:] - hidden[:, :-1] ** 2 / 2], 1)
        return hidden @ self.second


def _weights(rng: np.random.Generator, size: int) -> np.ndarray:
    return np.diag(rng.lognormal(0, _WEIGHT_SD, size) ** 0.5)


def _rotation(rng: np.random.Generator, dim: int) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(dim, dim)))[0]


def _low_rank(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """A few directions matter. The others are padded with zeros, so all people share a program."""
    used = np.arange(_RANKS[1]) < rng.integers(_RANKS[0], _RANKS[1] + 1)
    return rng.normal(size=(dim, len(used))), _weights(rng, len(used)) * used, "linear"


def _fading(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """Every direction matters, and the jth with the weight 1 / j."""
    return _rotation(rng, dim), np.diag(np.arange(1, dim + 1) ** -0.5), "linear"


def _network(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """A generator with a saturating hidden layer."""
    first = rng.normal(size=(dim, _HIDDEN)) / dim**0.5
    return first, rng.normal(size=(_HIDDEN, _SEEN)) @ _weights(rng, _SEEN), "network"


def _valley(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """As in a recipe: the ratios of the amounts matter, and their level hardly does."""
    ratios = (np.eye(dim) - 1 / dim) @ _rotation(rng, dim) @ _weights(rng, dim)
    return np.eye(dim), np.column_stack([ratios, np.full(dim, (_LEVEL / dim) ** 0.5)]), "ratios"


def _banana(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """Each direction is best on a parabola of the one before, as in Rosenbrock's function."""
    return _rotation(rng, dim), _weights(rng, dim), "bent"


def _weakest_link(rng: np.random.Generator, dim: int) -> tuple[Any, ...]:
    """Only the worst fault counts."""
    return _rotation(rng, dim), _weights(rng, dim), "worst"


FAMILIES: dict[str, Callable[[np.random.Generator, int], tuple[Any, ...]]] = {
    "low-rank": _low_rank,
    "fading": _fading,
    "network": _network,
    "valley": _valley,
    "banana": _banana,
    "weakest-link": _weakest_link,
}


def person(family: str, dim: int, seed: int, normal: bool = False) -> tuple[Seen, float]:
    """The utility and its optimum. Its inputs are in the unit cube, or else standard `normal`."""
    rng = np.random.default_rng([seed, dim, *family.encode()])
    first, second, kind = FAMILIES[family](rng, dim)
    width = math.exp(rng.uniform(*np.log(_WIDTHS)))
    taste = Seen(first, second, rng.uniform(_MARGIN, 1 - _MARGIN, dim), width, kind)
    points = (rng.standard_normal if normal else rng.random)((4096, dim))
    if normal:
        taste = evolve(taste, ideal=rng.normal(size=dim), centre=0.0, spread=1.0)
    taste = evolve(taste, unit=float(taste.distance(np, points).mean()))
    values = taste.value(np, points)
    taste = evolve(taste, mean=float(values.mean()), sd=float(values.std()))
    return taste, -taste.mean / taste.sd
