"""Several good queries on a grid or in a set, each scored as it stands."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import search
from jaxpbo._grid import Grid
from jaxpbo.acquisitions._base import Acquisition, Score, best, best_of_groups, scores
from jaxpbo.domain import Candidates, unit_cube
from jaxpbo.posterior import Posterior

_CANDIDATES, _RESTARTS, _FROM_SET = 256, 8, 64
_COARSE = 10  # an input with at most this many levels stays put in a climb


def shortlist(
    key: Array, acquisition: Acquisition, posterior: Posterior, domain: Any
) -> tuple[Array, Array]:
    """Queries (n, size, d) and their scores (n,). A query's options need not differ."""
    own_key = jax.random.fold_in(key, 1)
    acquisition = acquisition._drawn(posterior, own_key)
    score = acquisition._bind(posterior, own_key)
    if isinstance(domain, Candidates):
        queries = _starts(acquisition, posterior, score, domain.points, _FROM_SET, thorough=True)
    else:
        points = _candidates(key, acquisition, posterior, domain)
        starts = _starts(acquisition, posterior, score, points, _RESTARTS)
        queries = jnp.concatenate([_climbed(score, starts, posterior, domain), starts])
    return queries, scores(score, queries)


def _starts(
    rule: Acquisition,
    posterior: Posterior,
    score: Score,
    points: Array,
    count: int,
    thorough: bool = False,
) -> Array:
    if rule._size == 1:
        return points[best_of_groups(scores(score, points[:, None]), count), None]
    return (rule._finalists if thorough else rule._starts)(posterior, score, points, count)


def _candidates(key: Array, rule: Acquisition, posterior: Posterior, grid: Grid) -> Array:
    merit = posterior._compared_mean - rule._penalty(posterior, posterior._compared)
    centre, cube = posterior._compared[best(merit)], unit_cube(posterior._compared)
    near, far = jnp.split(search.candidates(key, cube, centre, _CANDIDATES), [_CANDIDATES // 4])
    # A label has no neighbours, so near the centre a few labels are drawn afresh and the rest kept.
    redrawn = jax.random.uniform(key, near.shape) < 1.5 / (1 + sum(grid.labelled))
    near = jnp.where(np.array(grid.labelled), jnp.where(redrawn, far[: len(near)], centre), near)
    points = jnp.concatenate([centre[None], near[1:], far])
    return grid.snap(search.with_anchors(points, posterior.model.likelihood.noise, cube))


def _climbed(score: Score, starts: Array, posterior: Posterior, grid: Grid) -> Array:
    if all(grid.labelled):
        return starts[:0]
    fixed = np.array(grid.labelled) | ((grid.levels > 0) & (grid.levels <= _COARSE))

    def held(query: Array) -> Array:
        return score(jnp.where(fixed, lax.stop_gradient(grid.snap(query)), query))

    tops, _ = search.climbs(held, starts, unit_cube(starts), posterior.model.kernel, None)
    return grid.snap(tops)
