"""The distinct options of some duels. Where they are few, inference works on their utilities."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._duels import Duels

_ADVANTAGE = 2  # a sweep over n options costs about as much as one over 2 n rows
# Up to this many rows, by the bytes of a number, the duels are used. They then cost little, and
# lose fewer digits to a very precise judge.
_LEAST_ROWS = {8: 256, 4: 2048}


def few(options: int, rows: int, dtype: Any) -> bool:
    """Whether so many options are the smaller space."""
    return rows > _LEAST_ROWS.get(dtype.itemsize, math.inf) and rows >= _ADVANTAGE * options


def _few(options: int, duels: Duels) -> bool:
    return few(options, duels.capacity * (duels.ranks.shape[1] - 1), duels.options.dtype)


def found(duels: Duels) -> Duels:
    """On the host: the duels with their distinct points (n, d), and each option's place (m, q).

    Repeats pad n to one of eight sizes in each doubling, so that new options seldom compile anew.
    """
    if not _few(0, duels):
        return duels
    options = np.asarray(duels.options)
    points, index = np.unique(options.reshape(-1, options.shape[-1]), axis=0, return_inverse=True)
    step = 2 ** max(4, math.floor(math.log2(len(points))) - 3)
    points = np.pad(points, [(0, -len(points) % step), (0, 0)], "edge")
    if not _few(len(points), duels):
        return duels
    return evolve(duels, _distinct=(points, index.reshape(options.shape[:2]).astype(np.int32)))


def of(duels: Duels) -> tuple[Array, Array]:
    """The distinct points (n, d), and the place of each option (m, q) among them."""
    assert duels._distinct is not None
    return duels._distinct


def listed(duels: Duels) -> bool:
    return duels._listed


def count(duels: Duels) -> int | None:
    """How many options inference works on, if it does."""
    return None if duels._distinct is None else len(duels._distinct[0])


def among(duels: Duels, points: Array) -> Duels:
    """For duels whose options are all among the points (n, d), under `jit` too."""
    if duels._distinct is not None or not _few(len(points), duels):
        return duels
    same = (duels.options[:, :, None] == points[None, None]).all(axis=-1)
    return evolve(duels, _distinct=(points, jnp.argmax(same, axis=-1)))
