"""What the model and the search ask of a domain."""

from abc import ABC, abstractmethod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math.arrays import broadcasting, squared_distances

LABEL_DISTANCE = 0.5  # between any two labels: about that between two uniform numbers
SAME_LABEL = 1e-5  # below the gap between two labels' coordinates, and above rounding
_RADIUS = 12**-0.5  # of a circle whose points lie as far apart as uniform numbers do


class Domain(ABC):
    """The options that may be shown.

    A *point* (d,) is an option in the user's units. Its *coordinates* (D,) lie in the unit cube,
    and are what kernels and noise maps measure. A domain is a pytree whose first leaf has d as its
    last axis, and the dtype of the points.

    Attributes:
        bounds: (2, d) a box around the points.
    """

    bounds: Any

    @property
    def labels(self) -> tuple[bool, ...]:
        """For each coordinate, whether it is a label, whose values have no order."""
        return (False,) * self.bounds.shape[-1]

    @property
    def wraps(self) -> tuple[bool, ...]:
        """For each coordinate, whether its 1 is the same as its 0."""
        return (False,) * len(self.labels)

    @broadcasting
    def coordinates(self, x: Array) -> Array:
        """(..., d) -> (..., D). It is finite for any point, and differentiable in numbers."""
        return (x - self.bounds[0]) / (self.bounds[1] - self.bounds[0])

    def holds(self, x: Any) -> Any:
        """(..., d) -> (...) whether a model can rate the point, which may lie out of bounds."""
        return np.ones(x.shape[:-1], bool)

    def shown(self, x: Array) -> Array:
        """Options (..., d) with the digits that a study shows of them."""
        return x

    @abstractmethod
    def place(self, unit: Array) -> Array:
        """Uniform numbers (q, d) as the q options of a question, which differ."""

    @abstractmethod
    def spread(self, size: int) -> Array:
        """(size, d) options that stand for the whole domain, the same on every call."""

    def stand_ins(self, size: int) -> tuple[Array, Array | None]:
        """`spread`, or all of a set that is no larger; and which of those count, unless all do."""
        return self.spread(size), None

    @abstractmethod
    def alike(self, a: Array, b: Array, reach: float) -> Array:
        """Whether points (..., d) are the same, but for less than `reach` of each range."""

    def likeness(self, u: Array, v: Array, j: Any) -> Array:  # (n, D), (p, D) -> (n, p)
        """Of the labels in coordinate j: an inner product that is 1 for the same label."""
        return (abs(u[:, j, None] - v[None, :, j]) < SAME_LABEL).astype(u.dtype)

    def gaps(self, x: Array) -> Array | None:
        """(n, d) -> (n, D): 1 where a coordinate stands in for a missing value, if any can."""
        return None

    def squares(self, u: Array, v: Array, scale: Any = 1.0) -> Array:  # (n, D), (p, D) -> (n, p)
        """Squared distances between coordinates, each divided by its `scale`."""
        scale = jnp.broadcast_to(jnp.asarray(scale, u.dtype), len(self.labels))
        labels, numbers = np.flatnonzero(self.labels), np.flatnonzero(np.logical_not(self.labels))
        terms = [(LABEL_DISTANCE / scale[j]) ** 2 * (1 - self.likeness(u, v, j)) for j in labels]
        turns = np.flatnonzero(self.wraps)
        numbers = np.setdiff1d(numbers, turns)
        if len(numbers):
            own = slice(None) if len(numbers) == len(scale) else numbers  # a gather is slow
            terms.append(squared_distances(*((w / scale[None])[:, own] for w in (u, v))))
        if len(turns):  # the chord, since a kernel of the arc need not be positive definite
            radii = jnp.tile(_RADIUS / scale[turns], 2)[None]
            on_circle = (radii * jnp.concatenate(circle(w[:, turns]), axis=1) for w in (u, v))
            terms.append(squared_distances(*on_circle))
        return sum(terms[1:], terms[0])


def circle(turns: Array) -> tuple[Array, Array]:
    return jnp.cos(2 * np.pi * turns), jnp.sin(2 * np.pi * turns)
