"""Where in a box the climbs start from."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting
from jaxpbo.domain import Box

_RADII = (0.12, 0.2, 0.07, 0.3)  # of balanced questions, as root mean squares over the ranges
_STEP = 0.15  # the share of the way to an option that its win is first taken to move the best


def candidates(seeds: Array, box: Box, centre: Array, size: int) -> Array:
    """Sobol options, of which the first quarter lie ever further around `centre`."""
    near, far = jnp.split(sobol.first(size, seeds, centre.dtype), [size // 4])
    radii = jnp.asarray(np.linspace(0, 1, len(near))[:, None] ** 2 * 0.4, centre.dtype)
    middle = box.coordinates(centre)
    if box.constrained:
        low, high = box.usual[:, None]
        radii, far = radii * (high - low), low + (1.2 * far - 0.1) * (high - low)
    moved = _within(box, middle[None] + radii * (2 * near - 1))
    if any(box.labels):  # a label has no neighbours, so a few are drawn afresh and the rest kept
        fresh = near * (1 + sum(box.labels)) / 1.5
        moved = jnp.where(
            np.array(box.labels), jnp.where((fresh < 1) & (radii > 0), fresh, middle), moved
        )
    return box.nearest(jnp.concatenate([moved, box.evenly(far)]))


def balanced(seeds: Array, box: Box, centre: Array, count: int, options: int) -> Array:
    """Queries (count, 2 options, d) of a look-ahead, whose options have `centre` as their mean.

    Such a question measures the slope at the centre, whatever the curvature is. In many inputs no
    two candidates make one, and no candidate is a better recommendation than the centre.
    """
    unit = sobol.first(count * options, seeds, centre.dtype).reshape(count, options, -1)
    offsets = unit - unit.mean(axis=1, keepdims=True)
    radii = np.resize(_RADII, count) * (12 * options / (options - 1)) ** 0.5
    scales = np.outer(radii, np.logical_not(box.labels)).astype(centre.dtype)[:, None]
    offsets *= scales * (box.usual[1] - box.usual[0])[None, None]
    offsets = jnp.concatenate([offsets, _STEP * offsets], axis=1)
    return box.nearest(_within(box, box.coordinates(centre)[None, None] + offsets))


def with_anchors(points: Array, noise: Any, box: Box) -> Array:
    """In many dimensions the quiet spots of a noise map are too small for Sobol points to find."""
    anchors = getattr(noise, "anchors", None)
    if anchors is None:
        return points
    return jnp.concatenate([points, box.nearest(box.coordinates(anchors))])


@broadcasting
def _within(box: Box, unit: Array) -> Array:
    """Clipped to each range, unless that wraps."""
    inside = jnp.clip(unit, *box.extent)
    return jnp.where(np.array(box.wraps), unit, inside) if any(box.wraps) else inside
