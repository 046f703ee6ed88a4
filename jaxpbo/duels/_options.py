"""The distinct options of some duels, and the choice of the space in which those are solved."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._tracing.pytree import evolve
from jaxpbo._tracing.shapes import room
from jaxpbo.duels import _rows
from jaxpbo.duels._duels import Duels
from jaxpbo.duels._tally import extended

_ADVANTAGE = 2  # a sweep over n options costs about as much as one over 2 n rows
# Up to this many rows, by the bytes of a number, the duels are used. They then cost little, and
# lose fewer digits to a very precise judge.
_LEAST_ROWS = {8: 256, 4: 2048}
MOST_DENSE_ITEMS, MOST_DENSE_POINTS = 1024, 2048  # in the smaller space; then it is a graph


class Graph(NamedTuple):
    """The E pairs of options that meet in an answer."""

    edges: Any  # (2, E) with the lower index first; (0, 0) is padding
    slots: tuple[Any, ...]  # for each of `_rows.members`, (a, q, q): an edge, or E + an option


class Distinct(NamedTuple):
    points: Any  # (n, d)
    index: Any  # (m, q) each option's place among them
    graph: Graph | None = None  # if they are too many for a dense solver


def few(options: int, rows: int, dtype: Any) -> bool:
    """Whether so many options are the better space."""
    smaller = rows >= _ADVANTAGE * options or rows > max(options, MOST_DENSE_ITEMS)
    return rows > _LEAST_ROWS.get(dtype.itemsize, math.inf) and smaller


def _few(options: int, duels: Duels) -> bool:
    return few(options, duels.capacity * (duels.ranks.shape[1] - 1), duels.options.dtype)


def found(duels: Duels, most: float = math.inf, items: Any = None) -> Duels:
    """On the host: the duels, with their distinct options if those are the better space.

    If both the rows and the options are more than `most`, it also finds their graph. That is over
    all of a catalogue's `items` (n, 1), if it has any.
    """
    if not _few(0, duels):
        return duels
    options = np.asarray(duels.options)
    flat = options.reshape(-1, options.shape[-1])
    points, index = np.unique(flat, axis=0 if flat.shape[1] > 1 else None, return_inverse=True)
    points = points.reshape(-1, flat.shape[1])
    index = index.reshape(options.shape[:2]).astype(np.int32)
    rows = (np.asarray(duels.ranks) >= 0).any(axis=1).sum() * (options.shape[1] - 1)
    sparse = min(len(points), rows) > most
    if sparse and items is not None:
        points, index = np.asarray(items, options.dtype), options[..., 0].astype(np.int32)
    points = extended(points, room(len(points)), points[-1])
    if not (sparse or _few(len(points), duels)):
        return duels
    graph = _graph(_rows.members(duels, index, np), len(points)) if sparse else None
    return evolve(duels, _distinct=Distinct(points, index, graph))


def _graph(members: list[np.ndarray], size: int) -> Graph:
    ends = [(own[:, :, None].astype(np.int64), own[:, None]) for own in members]
    keys = [np.minimum(a, b) * size + np.maximum(a, b) for a, b in ends]
    pairs = np.unique(np.concatenate([key.ravel() for key in keys]))
    pairs = pairs[pairs // size != pairs % size]
    edges = extended(np.transpose(np.divmod(pairs, size)), room(len(pairs))).astype(np.int32)
    slots = (
        np.where(a == b, len(edges) + a, np.searchsorted(pairs, key)).astype(np.int32)
        for (a, b), key in zip(ends, keys, strict=True)
    )
    return Graph(edges.T, tuple(slots))


def of(duels: Duels) -> Any:
    """Their `Distinct`, or None if they are solved in the duels."""
    return duels._distinct


def listed(duels: Duels) -> bool:
    return duels._listed


def among(duels: Duels, points: Array) -> Duels:
    """For duels whose options are all among the points (n, d), under `jit` too."""
    if duels._distinct is not None or not _few(len(points), duels):
        return duels
    same = (duels.options[:, :, None] == points[None, None]).all(axis=-1)
    return evolve(duels, _distinct=Distinct(points, jnp.argmax(same, axis=-1)))
