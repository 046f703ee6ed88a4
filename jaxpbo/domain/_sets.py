"""Domains that list their options."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math.arrays import broadcasting, inner
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part, static
from jaxpbo._tracing.shapes import Paddable, room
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

    @property
    def num_used(self) -> Any:
        """How many of the points count. Any others are padding, and repeat the last of those."""
        return len(self.points)

    @property
    def used(self) -> Array | None:
        """(n,) which points count, unless all do."""
        return None

    def place(self, unit: Array) -> Array:
        free, options = jnp.ones(len(self.points), bool) if self.used is None else self.used, []
        for u in unit[:, 0]:
            options.append(self.points[jnp.argmax(jnp.cumsum(free) > u * free.sum(dtype=u.dtype))])
            free &= (self.points != options[-1][None]).any(axis=1)
        return jnp.stack(options)

    def spread(self, size: int) -> Array:
        return self.points[np.arange(size) * self.num_used // size]

    def stand_ins(self, size: int) -> tuple[Array, Array | None]:
        return (self.points, self.used) if len(self.points) <= size else super().stand_ins(size)

    @broadcasting
    def alike(self, a: Array, b: Array, reach: float) -> Array:
        return (a == b).all(axis=-1)


@part
class Items(Candidates, Paddable):
    """A catalogue. A point is one number, the item's index.

    Its coordinates are its features, and then the item itself as one more label. So items with the
    same features still differ, and a fit learns how much the features leave unexplained.

    A block of numbers is one label too, which comes first. Its items are as alike as their
    directions, so one lengthscale serves the whole block.
    """

    table: Any  # (n, D)
    categories: tuple[bool, ...] = static()
    blocks: tuple[Any, ...] = ()  # each (n, k)
    missing: Any = None  # (n, D)
    _size: Any = dataclasses.field(default=None, init=False)  # () if it is padded

    @classmethod
    def of(cls, space: Catalogue) -> "Items":
        blocks = tuple(block.astype(float) for block in space.blocks.values())
        keys = (*[space.name] * len(blocks), *space.features, space.name)
        cells = ([item[key] for item in space.items] for key in keys)
        values, labels, gaps = zip(*filter(None, map(_column, cells)), strict=True)
        points, missing = np.arange(len(space.items), dtype=float)[:, None], np.stack(gaps, 1)
        return cls(points, np.stack(values, 1), labels, blocks, missing if missing.any() else None)

    @property
    def labels(self) -> tuple[bool, ...]:
        return self.categories

    @property
    def num_used(self) -> Any:
        return len(self.points) if self._size is None else self._size

    @property
    def used(self) -> Array | None:
        return None if self._size is None else jnp.arange(len(self.points)) < self._size

    def padded(self, most: float) -> "Items":
        """A block also gets columns of zeros, since it is never wider than it is long."""
        if (size := len(self.points)) > most or self._size is not None:
            return self
        own = jax.tree.map(
            lambda rows: np.pad(rows, [(0, room(size) - size), (0, 0)], "edge"), self
        )
        blocks = (np.pad(b, [(0, 0), (0, room(b.shape[1]) - b.shape[1])]) for b in own.blocks)
        return evolve(own, blocks=tuple(blocks), _size=np.int32(size))

    def unpadded(self) -> "Items":
        return jax.tree.map(lambda rows: rows[: self.num_used], evolve(self, _size=None))

    def coordinates(self, x: Array) -> Array:
        """Index i + 1/4 is a twin of item i: it has the same features, and another name."""
        return _rows(self.table, x[..., 0]).at[..., -1].add(4 * (x[..., 0] % 1))

    def likeness(self, u: Array, v: Array, j: Any) -> Array:
        same = super().likeness(u, v, j)
        if j >= len(self.blocks):
            return same
        a, b = (_rows(self.blocks[j], w[:, j] * self.num_used) for w in (u, v))
        return jnp.where(same > 0, 1, jnp.minimum(inner(a, b), 1))

    def gaps(self, x: Array) -> Array | None:
        return None if self.missing is None else _rows(self.missing, x[..., 0])

    def holds(self, x: Any) -> Any:
        return ((x == x.round()) & (x >= 0) & (x < self.num_used)).all(axis=-1)


def require_options(candidates: Candidates, options: int) -> None:
    known = checks.concrete(candidates.points)
    size = len(candidates.points if known is None else np.unique(known, axis=0))
    if size < options:
        raise ValueError(f"candidate points must hold {options} distinct options, got {size}")


def _rows(table: Any, index: Array) -> Array:
    return jnp.asarray(table, index.dtype).at[index.astype(jnp.int32)].get(mode="clip")


def _column(values: list[Any]) -> tuple[np.ndarray, bool, np.ndarray] | None:
    """A feature in the unit interval, whether it is a label, and its gaps. None if it never varies.

    A missing number stands at the mean of the others, and missing labels share one.
    """
    gaps = np.array([value is None for value in values])
    levels = {value: level for level, value in enumerate(dict.fromkeys(values))}
    numeric = any(map(is_number, levels))
    if len(levels) - (numeric and gaps.any()) == 1:
        return None
    if len(levels) == 2 or not numeric:
        return (np.array([levels[value] for value in values]) + 0.5) / len(levels), True, gaps
    numbers = np.array(values, float)
    numbers[gaps] = numbers[~gaps].mean()
    return (numbers - numbers.min()) / np.ptp(numbers), False, gaps
