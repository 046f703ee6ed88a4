"""A unit cube whose inputs may take only a few values, or be labels with no order.

An input with L levels takes the middles of L equal cells. Two labels are either the same or a fixed
distance apart.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._numerics import squared_distances
from jaxpbo._pytree import part, static
from jaxpbo.kernels import RationalQuadratic
from jaxpbo.noise import AnchorKDE

_LABEL_DISTANCE = 0.5  # about that between two uniform numbers
_SAME = 1e-7  # far below the gap between two labels, and above rounding


@part
class Grid:
    levels: Any  # (d,) and 0 for a continuous input
    labelled: tuple[bool, ...] = static()

    def snap(self, unit: Any) -> Any:
        """The nearest points of the grid, (..., d). NumPy arrays stay on the host."""
        xp: Any = np if isinstance(unit, np.ndarray) else jnp
        levels = xp.maximum(self.levels, 1)
        cells = xp.clip(xp.floor(unit * levels), 0, levels - 1)
        return xp.where(self.levels > 0, (cells + 0.5) / levels, unit)


def squares(x: Array, y: Array, scale: Any, labelled: tuple[bool, ...]) -> Array:  # (n, p)
    """Squared distances, with each input divided by its `scale`."""
    scale = jnp.broadcast_to(jnp.asarray(scale, x.dtype), len(labelled))
    labels, numbers = np.flatnonzero(labelled), np.flatnonzero(np.logical_not(labelled))
    terms = [
        jnp.where(abs(x[:, j, None] - y[:, j]) < _SAME, 0, (_LABEL_DISTANCE / scale[j]) ** 2)
        for j in labels
    ]
    if len(numbers):
        terms.append(squared_distances(*((points / scale)[:, numbers] for points in (x, y))))
    return sum(terms[1:], terms[0])


@part
class GridKernel(RationalQuadratic):
    labelled: tuple[bool, ...] = static(default=())

    def _squares(self, x: Array, y: Array, lengthscale: Array) -> Array:
        return squares(x, y, lengthscale, self.labelled)


@part
class GridKDE(AnchorKDE):
    labelled: tuple[bool, ...] = static(default=())

    def _squares(self, x: Array, y: Array) -> Array:
        return squares(x, y, 1.0, self.labelled)
