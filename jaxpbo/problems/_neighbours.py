"""A table of scored items as a continuous problem, by 3-nearest-neighbour regression."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import squared_distances
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import part
from jaxpbo.problems._problem import Problem, anchor_map

_NEIGHBOURS = 3


@part
class _Regressor:
    """The mean score of the nearest items."""

    items: Any  # (n, d)
    scores: Any  # (n,)

    def __call__(self, x: ArrayLike) -> Array:
        x = checks.batch("x", x, self.items.shape[1])
        items, scores = jnp.asarray(self.items, x.dtype), jnp.asarray(self.scores, x.dtype)
        squares = squared_distances(x.reshape(-1, x.shape[-1]), items)
        total = jnp.zeros(len(squares), x.dtype)
        for _ in range(_NEIGHBOURS):  # faster on a CPU than the sort behind top_k
            nearest = jnp.argmin(squares, axis=1)
            total += scores[nearest]
            squares = jnp.where(jnp.arange(len(items))[None] == nearest[:, None], jnp.inf, squares)
        return (total / _NEIGHBOURS).reshape(x.shape[:-1])


def problem(features: np.ndarray, scores: np.ndarray, is_anchor: np.ndarray) -> Problem:
    """Scale to the unit cube, average repeated items, and judge with the anchors' own map."""
    features, scores = _scaled(features), _scaled(scores)
    items, index = np.unique(features, axis=0, return_inverse=True)
    if len(items) <= _NEIGHBOURS:
        raise ValueError(f"the data must hold more than {_NEIGHBOURS} distinct items")
    scores = np.bincount(index, scores) / np.bincount(index)
    bounds, anchors = np.outer([0.0, 1.0], np.ones(items.shape[1])), features[is_anchor]
    optimum, peak = _optimum(items, scores)
    noise = anchor_map(anchors, bounds)
    return Problem(_Regressor(items, scores), bounds, optimum, noise, anchors, peak[None])


def _scaled(values: np.ndarray) -> np.ndarray:
    span = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(span > 0, span, 1)


def _optimum(items: np.ndarray, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The exact maximum, and a point that has it.

    The points nearest to three given items form a polytope. Try triples from the best down until
    a linear program finds one with room inside the unit cube. Three nearest neighbours are always
    connected in the Delaunay graph, which rules out most triples.
    """
    from scipy.optimize import linprog  # slow to import
    from scipy.spatial import Delaunay, QhullError

    size, dim = items.shape
    try:
        starts, linked = Delaunay(items).vertex_neighbor_vertices
        neighbours = np.split(linked, starts[1:-1])
    except QhullError:  # too few items, or all in a plane
        neighbours = [np.delete(np.arange(size), i) for i in range(size)]
    triples = {
        tuple(sorted((i, *pair)))
        for i in range(size)
        for pair in itertools.combinations(neighbours[i].tolist(), 2)
    }
    norms = np.sum(items**2, axis=1)
    for triple in sorted(map(list, triples), key=lambda t: -scores[t].sum()):
        near, far = np.array(list(itertools.product(triple, np.delete(np.arange(size), triple)))).T
        # |x - near|² + slack <= |x - far|², with the slack as large as can be
        rows = np.column_stack([2 * (items[far] - items[near]), np.ones(len(near))])
        limits = [(0, 1)] * dim + [(None, 1)]
        found = linprog([0] * dim + [-1], rows, norms[far] - norms[near], bounds=limits)
        if found.success and found.x[-1] > 1e-9:
            return float(scores[triple].mean()), found.x[:-1]
    raise ValueError("no point has three distinct nearest items")
