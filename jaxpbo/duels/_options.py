"""The distinct options of some duels. Where they are few, inference works on their utilities."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._duels import Duels

_ADVANTAGE = 2  # a sweep over n options costs about as much as one over 2 n rows
_LEAST_ROWS = 256  # up to which neither costs much


def few(options: int, duels: int, size: int) -> bool:
    """Whether so many options are the smaller space, for so many questions of a size."""
    rows = duels * (size - 1)
    return rows > _LEAST_ROWS and rows >= _ADVANTAGE * options


def found(duels: Duels) -> Duels:
    """On the host: the duels with their distinct points (n, d), and each option's place (m, q).

    Repeats pad n to one of eight sizes in each doubling, so that new options seldom compile anew.
    """
    if not few(0, *duels.ranks.shape):
        return duels
    options = np.asarray(duels.options)
    points, index = np.unique(options.reshape(-1, options.shape[-1]), axis=0, return_inverse=True)
    step = 2 ** max(4, math.floor(math.log2(len(points))) - 3)
    points = np.pad(points, [(0, -len(points) % step), (0, 0)], "edge")
    if not few(len(points), *duels.ranks.shape):
        return duels
    return evolve(duels, _distinct=(points, index.reshape(options.shape[:2]).astype(np.int32)))


def count(duels: Duels) -> int | None:
    """How many options inference works on, if it does."""
    return None if duels._distinct is None else len(duels._distinct[0])


def among(duels: Duels, points: Array) -> Duels:
    """For duels whose options are all among the points (n, d), under `jit` too."""
    if duels._distinct is not None or not few(len(points), *duels.ranks.shape):
        return duels
    same = (duels.options[:, :, None] == points[None, None]).all(axis=-1)
    return evolve(duels, _distinct=(points, jnp.argmax(same, axis=-1)))
