"""The cases' spaces, and the unit cube in which the peers search them.

A space is bounds, a dict of parameters or a catalogue. A point has a column for each parameter, in
the user's units, with a choice as its index. A catalogue's point is one column, the item's index.
"""

import math
from typing import Any

import numpy as np

from jaxpbo.space import Catalogue, Choice, Float, Int, Latent

MIXED: dict[str, Any] = {
    "rate": Float(1e-4, 1e-1, log=True),
    "warmth": Float(-1, 1),
    "size": Float(10, 50),
    "layers": Int(1, 8),
    "style": Choice(["a", "b", "c"]),
    "finish": Choice(["p", "q", "r", "s"]),
}
FEATURED = Catalogue(
    [
        {"name": f"item {i}", **dict(zip("abcd", row, strict=True))}
        for i, row in enumerate(np.random.default_rng(0).random((60, 4)).round(3).tolist())
    ]
)
NAMED = Catalogue([{"name": f"item {i}"} for i in range(20)])


def cube(dim: int) -> np.ndarray:
    return np.outer([0.0, 1.0], np.ones(dim))


def features(items: Catalogue) -> np.ndarray:
    return np.array([[item[key] for key in items.features] for item in items.items])


def is_latent(space: Any) -> bool:
    """A case's `Latent` is its only parameter."""
    return isinstance(space, dict) and isinstance(space.get("z"), Latent)


def inputs(space: Any) -> int:
    """The dimension of the space's cube, which is 0 for a catalogue without features."""
    if isinstance(space, Catalogue):
        return len(space.features)
    return sum(k.width for k in space.values()) if isinstance(space, dict) else space.shape[1]


def nearest(space: Any, unit: np.ndarray) -> np.ndarray:
    """The options nearest to points (..., inputs) of the cube."""
    if is_latent(space):  # the peers may leave the shell, and start at the mean
        return (unit - 0.5) * 12**0.5
    unit = np.clip(unit, 0, 1)
    if isinstance(space, Catalogue):
        distances = np.linalg.norm(unit[..., None, :] - features(space), axis=-1)
        return distances.argmin(axis=-1)[..., None].astype(float)
    if isinstance(space, dict):
        return np.stack([_value(kind, unit[..., j]) for j, kind in enumerate(space.values())], -1)
    return space[0] + unit * (space[1] - space[0])


def numbers_in_cube(xp: Any, x: Any) -> Any:
    """The four numbers of one point of `MIXED`, each from 0 to 1."""
    rate = xp.log(x[0] / 1e-4) / math.log(1e3)
    return xp.stack([rate, (x[1] + 1) / 2, (x[2] - 10) / 40, (xp.round(x[3]) - 0.5) / 8])


def _value(kind: Any, unit: np.ndarray) -> np.ndarray:
    if isinstance(kind, Float):
        low, high = kind.low, kind.high
        return low * (high / low) ** unit if kind.log else low + unit * (high - low)
    low, high = (kind.low, kind.high) if isinstance(kind, Int) else (0, len(kind.values) - 1)
    return np.minimum(low + np.floor(unit * (high - low + 1)), high)
