"""The volume that new outcomes add to what is already dominated. The reference point is 0."""

import itertools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting

Gain = Callable[[Array], Array]


def exact(known: Array) -> Gain:
    """For two outcomes: from `known` (n, 2), a function of new points (q, 2).

    The known points form a staircase, and a point adds a strip above each step. Several points
    are joined by inclusion and exclusion.
    """
    edges, heights = lax.sort(tuple(jnp.maximum(known, 0).T), num_keys=1)
    left, right = jnp.pad(edges, (1, 0)), jnp.pad(edges, (0, 1), constant_values=jnp.inf)
    floor = jnp.pad(lax.cummax(heights, reverse=True), (0, 1))

    @broadcasting
    def gain(new: Array) -> Array:
        subsets = np.array(list(itertools.product([False, True], repeat=len(new)))[1:])
        corners = jnp.where(subsets[..., None], new, jnp.inf).min(axis=1)
        width = jnp.maximum(jnp.minimum(corners[:, :1], right) - left, 0)
        volumes = jnp.sum(width * jnp.maximum(corners[:, 1:] - floor, 0), axis=1)
        return jnp.sum(jnp.where(subsets.sum(axis=1) % 2, volumes, -volumes))

    return gain


def estimated(known: Array, num_rays: int) -> Gain:
    """For k outcomes, by quasi-Monte Carlo in polar coordinates (Deng and Zhang, 2019).

    The dominated volume is that of the unit ball's positive part, times the mean over directions
    of r^k, where r is how far the ray stays dominated.
    """
    count = known.shape[1]
    rays = scipy.special.ndtri(0.5 + np.clip(sobol.fixed(num_rays, count), 1e-6, 1 - 1e-6) / 2)
    stretch = jnp.asarray((np.linalg.norm(rays, axis=1, keepdims=True) / rays).T, known.dtype)
    ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1) / 2**count

    @broadcasting
    def reach(points: Array) -> Array:
        return jnp.maximum((points[:, :, None] * stretch).min(axis=1).max(axis=0), 0) ** count

    covered = reach(known)
    return lambda new: ball * jnp.maximum(reach(new) - covered, 0).mean()
