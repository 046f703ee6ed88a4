"""Domains with a range for each input. Their coordinates are also what the search moves."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import part, static
from jaxpbo.domain._base import SAME_LABEL, Domain
from jaxpbo.space import Choice
from jaxpbo.space._codec import Parameters

RESOLUTION = 0.002  # of a range: options any closer may be shown as the same
_SHIFTS = 16  # along one input, by which an option can move away from another


@part
class Box(Domain):
    """Real numbers within bounds."""

    bounds: Any

    @broadcasting
    def relaxed(self, unit: Array) -> Array:
        """The inverse of `coordinates`, which may give a point between two options."""
        return self.bounds[0] * (1 - unit) + self.bounds[1] * unit  # both ends are exact

    @broadcasting
    def nearest(self, unit: Array) -> Array:
        """The option nearest to some coordinates."""
        return jnp.clip(self.relaxed(unit), *self.bounds)

    def place(self, unit: Array) -> Array:
        return self.nearest(unit)

    def spread(self, size: int) -> Array:
        return self.nearest(jnp.asarray(sobol.fixed(size, self.bounds.shape[1]), self.bounds.dtype))

    @broadcasting
    def alike(self, a: Array, b: Array, reach: float) -> Array:
        reaches = np.where(self.labels, SAME_LABEL, reach).astype(a.dtype)
        return (abs(self.coordinates(a) - self.coordinates(b)) < reaches).all(axis=-1)


@part
class Mixed(Box):
    """Named parameters: real, on a log scale, in steps, or a choice, which is its index.

    An input with L levels takes the middles of L equal cells of its coordinate.
    """

    ends: Any  # (2, d) the numbers, or their logarithms, whose coordinates are 0 and 1
    log: Any  # (d,)
    step: Any  # (d,) and 0 for a real input
    levels: Any  # (d,) the same
    choices: tuple[bool, ...] = static()

    @classmethod
    def of(cls, space: Mapping[str, Any]) -> "Mixed":
        columns = []
        for kind in Parameters(space).space.values():
            low, high, step, levels, log = kind.scale
            ends = (low - step / 2, low + step * (levels - 0.5)) if levels else (low, high)
            columns.append([low, high, *(map(math.log, ends) if log else ends), log, step, levels])
        table = np.array(columns, float).T
        choices = tuple(isinstance(kind, Choice) for kind in space.values())
        return cls(table[:2], table[2:4], table[4] > 0, table[5], table[6], choices)

    def require_precision(self) -> None:
        """Refuse a range that JAX's present precision cannot hold."""
        if checks.concrete(self.bounds) is None:
            return
        dtype = jax.dtypes.canonicalize_dtype(self.bounds.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = np.asarray(self.bounds).astype(dtype)
            lost = ~(np.isfinite(high - low) & (low < high)) | (self.log & (low <= 0))
        if lost.any():
            j = int(lost.argmax())
            raise ValueError(
                f"parameter {j} runs from {self.bounds[0, j]} to {self.bounds[1, j]}, which "
                f"{dtype} cannot hold; shift or rescale it, or turn on jax_enable_x64"
            )

    @property
    def labels(self) -> tuple[bool, ...]:
        return self.choices

    @broadcasting
    def coordinates(self, x: Array) -> Array:
        positive = jnp.where(self.log & (x > 0), x, 1)
        low, high = jnp.asarray(self.ends, x.dtype)
        return (jnp.where(self.log, jnp.log(positive), x) - low) / (high - low)

    @broadcasting
    def holds(self, x: Any) -> Any:
        listed = (x == x.round()) & (x >= 0) & (x < self.levels)
        return ((listed | ~np.array(self.choices)) & ((x > 0) | ~self.log)).all(axis=-1)

    @broadcasting
    def relaxed(self, unit: Array) -> Array:
        x = self.ends[0] * (1 - unit) + self.ends[1] * unit
        return jnp.where(self.log, jnp.exp(jnp.where(self.log, x, 0)), x)

    @broadcasting
    def nearest(self, unit: Array) -> Array:
        cell = jnp.clip(jnp.floor(unit * self.levels), 0, self.levels - 1)
        x = jnp.where(self.levels > 0, self.bounds[0] + cell * self.step, self.relaxed(unit))
        return jnp.clip(x, *self.bounds)

    @broadcasting
    def place(self, unit: Array) -> Array:
        """An option that repeats an earlier one counts on, as an odometer does, until it is new."""
        cells = jnp.maximum(self.levels, 1)
        unit = jnp.where(self.levels > 0, (jnp.floor(unit * cells) + 0.5) / cells, unit)
        base = jnp.where((self.levels > 0) & (self.levels < _SHIFTS), self.levels, _SHIFTS)
        turns = jnp.arange(len(unit), dtype=unit.dtype)[:, None] / (jnp.cumprod(base) / base)
        trials = self.nearest((unit[:, None] + jnp.floor(turns + 1e-3) % base / base) % 1)
        options = trials[:1, 0]
        for own in trials[1:]:
            taken = self.alike(own[:, None], options, RESOLUTION).any(axis=1)
            options = jnp.concatenate([options, own[jnp.argmin(taken)][None]])
        return options


def unit_cube(like: Array) -> Array:
    """Its bounds, for points such as `like`."""
    return jnp.asarray(np.outer([0, 1], np.ones(like.shape[-1])), like.dtype)
