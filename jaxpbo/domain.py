"""Where options may lie: a box given by its bounds (2, d), or a finite set of candidates."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import _checks, _sobol
from jaxpbo._pytree import assign, part


@part
class Candidates:
    """A finite set of options, (n, d), to use in place of bounds."""

    points: Any

    def __post_init__(self) -> None:
        assign(self, points=_checks.points("candidate points", self.points))
        self._require(2)

    @property
    def bounds(self) -> Any:
        """The smallest box around the points. An input that never varies is given some width."""
        xp: Any = jnp if _checks.concrete(self.points) is None else np
        points = xp.asarray(self.points)
        lower, upper = points.min(axis=0), points.max(axis=0)
        margin = (lower == upper) * xp.maximum(xp.abs(lower), 1) / 2
        return xp.stack([lower - margin, upper + margin])

    def _require(self, options: int) -> None:
        known = _checks.concrete(self.points)
        size = len(self.points if known is None else np.unique(known, axis=0))
        if size < options:
            raise ValueError(f"candidate points must hold {options} distinct options, got {size}")


def checked(domain: Any) -> Any:
    return domain if isinstance(domain, Candidates) else _checks.box(domain)


def bounds_of(domain: Any) -> Any:
    return domain.bounds if isinstance(domain, Candidates) else domain


def unit_cube(like: Array) -> Array:
    """Its bounds, for points such as `like`."""
    return jnp.asarray(np.outer([0, 1], np.ones(like.shape[-1])), like.dtype)


def from_unit(bounds: Array, unit: Array) -> Array:
    """Points of the unit cube in the box. Both ends are exact."""
    return bounds[0] * (1 - unit) + bounds[1] * unit


def to_unit(bounds: Array, x: Array) -> Array:
    return (x - bounds[0]) / (bounds[1] - bounds[0])


def spread_points(bounds: Array, size: int) -> Array:
    """Well-spread points within the bounds, the same on every call."""
    return from_unit(bounds, jnp.asarray(_sobol.fixed(size, bounds.shape[1]), bounds.dtype))


def place(domain: Any, unit: Array) -> Array:
    """Uniform numbers (q, d) as q options: in a box, or distinct members of a set."""
    if not isinstance(domain, Candidates):
        return jnp.clip(from_unit(domain, unit), *domain)
    free, options = jnp.ones(len(domain.points), bool), []
    for u in unit[:, 0]:
        options.append(domain.points[jnp.argmax(jnp.cumsum(free) > u * free.sum(dtype=u.dtype))])
        free &= (domain.points != options[-1]).any(axis=1)
    return jnp.stack(options)
