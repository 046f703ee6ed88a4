"""Domains that list their options."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.domain._base import Domain
from jaxpbo.space import Catalogue
from jaxpbo.space._values import is_number


@part
class Candidates(Domain):
    """A finite set of options, (n, d), to use in place of bounds."""

    points: Any

    def __post_init__(self) -> None:
        assign(self, points=checks.points("candidate points", self.points))
        require_options(self, 2)

    @property
    def bounds(self) -> Any:
        """The smallest box around the points. An input that never varies is given some width."""
        xp: Any = jnp if checks.concrete(self.points) is None else np
        points = xp.asarray(self.points)
        lower, upper = points.min(axis=0), points.max(axis=0)
        margin = (lower == upper) * xp.maximum(xp.abs(lower), 1) / 2
        return xp.stack([lower - margin, upper + margin])

    def place(self, unit: Array) -> Array:
        free, options = jnp.ones(len(self.points), bool), []
        for u in unit[:, 0]:
            options.append(self.points[jnp.argmax(jnp.cumsum(free) > u * free.sum(dtype=u.dtype))])
            free &= (self.points != options[-1][None]).any(axis=1)
        return jnp.stack(options)

    def spread(self, size: int) -> Array:
        return self.points[np.arange(size) * len(self.points) // size]

    @broadcasting
    def alike(self, a: Array, b: Array, reach: float) -> Array:
        return (a == b).all(axis=-1)


@part
class Items(Candidates):
    """A catalogue. A point is one number, the item's index.

    Its coordinates are its features, and then the item itself as one more label. So items with the
    same features still differ, and a fit learns how much the features leave unexplained.
    """

    table: Any  # (n, D)
    categories: tuple[bool, ...] = static()

    @classmethod
    def of(cls, space: Catalogue) -> "Items":
        keys = (*space.features, space.name)
        columns = (_column([item[key] for item in space.items]) for key in keys)
        values, labels = zip(*(column for column in columns if column), strict=True)
        return cls(np.arange(len(space.items), dtype=float)[:, None], np.stack(values, 1), labels)

    @property
    def labels(self) -> tuple[bool, ...]:
        return self.categories

    def coordinates(self, x: Array) -> Array:
        return jnp.asarray(self.table, x.dtype).at[x[..., 0].astype(jnp.int32)].get(mode="clip")

    def holds(self, x: Any) -> Any:
        return ((x == x.round()) & (x >= 0) & (x < len(self.points))).all(axis=-1)


def require_options(candidates: Candidates, options: int) -> None:
    known = checks.concrete(candidates.points)
    size = len(candidates.points if known is None else np.unique(known, axis=0))
    if size < options:
        raise ValueError(f"candidate points must hold {options} distinct options, got {size}")


def _column(values: list[Any]) -> tuple[np.ndarray, bool] | None:
    """A feature in the unit interval, and whether it is a label. None if it never varies."""
    levels = {value: level for level, value in enumerate(dict.fromkeys(values))}
    if len(levels) == 1:
        return None
    if len(levels) == 2 or not is_number(values[0]):
        return (np.array([levels[value] for value in values]) + 0.5) / len(levels), True
    numbers = np.array(values, float)
    return (numbers - numbers.min()) / np.ptp(numbers), False
