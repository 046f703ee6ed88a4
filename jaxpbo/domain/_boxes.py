"""Domains with a range for each input. Their coordinates are also what the search moves."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve, part, static
from jaxpbo.domain import _shell
from jaxpbo.domain._base import SAME_LABEL, Domain
from jaxpbo.space import Choice, Float, Latent
from jaxpbo.space._codec import Parameters
from jaxpbo.space._latent import LARGEST, LARGEST_GIVEN

RESOLUTION = 0.002  # of a range: options any closer may be shown as the same
_NORMAL = 3**0.5  # the ends of a latent, whose coordinates then vary as uniform numbers do
_SHIFTS = 16  # along one input, by which an option can move away from another


@part
class Box(Domain):
    """Real numbers within bounds. Once it is `given` a context, all its options have that."""

    bounds: Any
    _: dataclasses.KW_ONLY
    context: tuple[int, ...] = static(default=())  # columns
    values: Any = None  # (k,) of those
    constrained: ClassVar[bool] = False

    def given(self, context: tuple[int, ...], values: Array) -> "Box":
        return evolve(self, context=context, values=values)

    @broadcasting
    def pinned(self, x: Array) -> Array:
        """Points (..., d) with the context's values."""
        if not self.context:
            return x
        return x.at[..., np.array(self.context)].set(self.values.astype(x.dtype))

    def possible(self) -> Array:
        """Whether any option has the context's values."""
        free, x = self.given((), None), self.pinned(jnp.asarray(self.bounds[0]))  # type: ignore[arg-type]
        return free.agrees(x, free.rounded(free.coordinates(x))) & self.holds(x)

    def agrees(self, x: Array, option: Array) -> Array:
        """Whether a user's point (d,) may stand as it is, given the nearest option."""
        return self.alike(x, option, 1e-4)

    @property
    def extent(self) -> tuple[Any, Any]:
        """The least and the greatest coordinates: two numbers, or (d,) each."""
        return 0, 1

    def evenly(self, unit: Array) -> Array:
        """Uniform numbers (..., d) as the coordinates of random options."""
        return unit

    @property
    def usual(self) -> Any:
        """(2, d) the coordinates between which most options lie."""
        return unit_cube(self.bounds)

    def projected(self, unit: Array, stiffness: Any = 1.0, held: Any = False) -> Array:
        """The nearest coordinates (..., d) that keep any constraints, though not the steps.

        A move is measured times each input's `stiffness`, and inputs that are `held` stay put.
        """
        return unit

    @broadcasting
    def relaxed(self, unit: Array) -> Array:
        """The inverse of `coordinates`, which may give a point between two options."""
        return self.pinned(self.bounds[0] * (1 - unit) + self.bounds[1] * unit)  # exact at the ends

    @broadcasting
    def rounded(self, unit: Array) -> Array:
        """The point nearest to some coordinates that keeps the bounds and any steps."""
        return self.pinned(jnp.clip(self.relaxed(unit), *self.bounds))

    def nearest(self, unit: Array) -> Array:
        """The option nearest to some coordinates."""
        return self.rounded(unit)

    def place(self, unit: Array) -> Array:
        return self.nearest(unit)

    def spread(self, size: int) -> Array:
        unit = jnp.asarray(sobol.fixed(size, self.bounds.shape[1]), self.bounds.dtype)
        return self.nearest(self.evenly(unit))

    @broadcasting
    def alike(self, a: Array, b: Array, reach: float) -> Array:
        reaches = np.where(self.labels, SAME_LABEL, reach).astype(a.dtype)
        apart = abs(self.coordinates(a) - self.coordinates(b))
        if any(self.wraps):
            apart = jnp.where(np.array(self.wraps), abs(apart - jnp.round(apart)), apart)
        if self.constrained:
            apart /= self.usual[1] - self.usual[0]
        return (apart < reaches).all(axis=-1)


@part
class Mixed(Box):
    """Named parameters: real, on a log scale, in steps, wrapping, or a choice, which is its index.

    An input with L levels takes the middles of L equal cells of its coordinate. The columns of a
    `Latent` are numbers, whose coordinates also lie beyond the unit cube.
    """

    ends: Any  # (2, d) the numbers, or their logarithms, whose coordinates are 0 and 1
    log: Any  # (d,)
    step: Any  # (d,) and 0 for a real input
    levels: Any  # (d,) the same
    kinds: tuple[str, ...] = static()  # "number", "wraps", "ordered" or "label"
    _: dataclasses.KW_ONLY
    latents: tuple[tuple[int, int], ...] = static(default=())  # where each starts and stops
    logs: bool = static(default=True)  # whether any scale may be, since logarithms are slow

    @classmethod
    def of(cls, space: Mapping[str, Any]) -> "Mixed":
        codec, columns, kinds = Parameters(space), list[Any](), list[str]()
        for kind in codec.space.values():
            low, high, step, levels, log = kind.scale
            ends = (low - step / 2, low + step * (levels - 0.5)) if levels else (low, high)
            ends = (-_NORMAL, _NORMAL) if isinstance(kind, Latent) else ends
            own = [low, high, *(map(math.log, ends) if log else ends), log, step, levels]
            columns += [own] * kind.width
            kinds += [_kind(kind)] * kind.width
        table = np.array(columns, float).T
        latents = tuple(
            (codec.columns[n], codec.columns[n] + k.n) for n, k in codec.latents.items()
        )
        fields = table[:2], table[2:4], table[4] > 0, table[5], table[6], tuple(kinds)
        return cls(*fields, latents=latents, logs=bool(table[4].any()))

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
        return tuple(kind == "label" for kind in self.kinds)

    @property
    def wraps(self) -> tuple[bool, ...]:
        return tuple(kind == "wraps" for kind in self.kinds)

    @property
    def in_latent(self) -> np.ndarray:
        """(d,) whether each column is."""
        columns = [j for ends in self.latents for j in range(*ends)]
        return np.isin(np.arange(len(self.kinds)), columns)

    @property
    def extent(self) -> tuple[Any, Any]:
        if not self.latents:
            return 0, 1
        half = np.where(self.in_latent, LARGEST / _NORMAL, 1).astype(self.bounds.dtype) / 2
        return 0.5 - half, 0.5 + half

    def evenly(self, unit: Array) -> Array:
        return self._with_latents(lambda u: 0.5 + ndtri(u.clip(1e-6, 1 - 1e-6)) / 12**0.5, unit)

    def agrees(self, x: Array, option: Array) -> Array:
        if not self.latents:
            return super().agrees(x, option)
        return super().agrees(x, jnp.where(self.in_latent & (abs(x) <= LARGEST_GIVEN), x, option))

    @broadcasting
    def coordinates(self, x: Array) -> Array:
        if self.logs:
            x = jnp.where(self.log, jnp.log(jnp.where(self.log & (x > 0), x, 1)), x)
        low, high = jnp.asarray(self.ends, x.dtype)
        return (x - low) / (high - low)

    @broadcasting
    def holds(self, x: Any) -> Any:
        listed = (x == x.round()) & (x >= 0) & (x < self.levels)
        choices = np.isin(self.kinds, ["label", "ordered"])
        return ((listed | ~choices) & ((x > 0) | ~self.log)).all(axis=-1)

    @broadcasting
    def relaxed(self, unit: Array) -> Array:
        unit = self._wrapped(unit)
        x = self.ends[0] * (1 - unit) + self.ends[1] * unit
        if self.logs:
            x = jnp.where(self.log, jnp.exp(jnp.where(self.log, x, 0)), x)
        return self.pinned(self._with_latents(_shell.scaled, x))

    @broadcasting
    def stepped(self, unit: Array) -> Array:
        """The nearest level of each input that has levels."""
        cell = jnp.clip(jnp.floor(self._wrapped(unit) * self.levels), 0, self.levels - 1)
        return self.pinned(jnp.minimum(self.bounds[0] + cell * self.step, self.bounds[1]))

    @broadcasting
    def rounded(self, unit: Array) -> Array:
        x = jnp.where(self.levels > 0, self.stepped(unit), self.relaxed(unit))
        return self.pinned(jnp.clip(self._with_latents(_shell.nearest, x), *self.bounds))

    @broadcasting
    def place(self, unit: Array) -> Array:
        """An option that repeats an earlier one counts on, as an odometer does, until it is new."""
        cells = jnp.maximum(self.levels, 1)
        unit = jnp.where(self.levels > 0, (jnp.floor(unit * cells) + 0.5) / cells, unit)
        base = jnp.where((self.levels > 0) & (self.levels < _SHIFTS), self.levels, _SHIFTS)
        base = jnp.where(np.isin(range(len(base)), self.context), 1, base)
        turns = jnp.arange(len(unit), dtype=unit.dtype)[:, None] / (jnp.cumprod(base) / base)
        moved = (unit[:, None] + jnp.floor(turns + 1e-3) % base / base) % 1
        trials = self.nearest(self.evenly(moved))
        options = trials[:1, 0]
        for own in trials[1:]:
            taken = self.alike(own[:, None], options, RESOLUTION).any(axis=1)
            options = jnp.concatenate([options, own[jnp.argmin(taken)][None]])
        return options

    @broadcasting
    def shown(self, x: Array) -> Array:
        """As `Float.decode` rounds. Under constraints a study also moves values to keep them."""
        width = jnp.where(self.log, x, 1) * (self.ends[1] - self.ends[0])
        scale = 10 ** (3 - jnp.floor(jnp.log10(width)))
        near = jnp.clip(jnp.round(x * scale) / scale, *self.bounds)
        for end in self.bounds:
            near = jnp.where(abs(x - end) < 1e-6 * width, end, near)
        near = jnp.where(np.array(self.wraps) & (near == self.bounds[1]), self.bounds[0], near)
        return x if self.constrained else self.pinned(jnp.where(self.levels > 0, x, near))

    def _with_latents(self, change: Callable[[Array], Array], x: Array) -> Array:
        for start, stop in self.latents:
            x = jnp.asarray(x).at[..., start:stop].set(change(x[..., start:stop]))
        return x

    def _wrapped(self, unit: Array) -> Array:
        return jnp.where(np.array(self.wraps), unit % 1, unit) if any(self.wraps) else unit


def _kind(parameter: Any) -> str:
    if isinstance(parameter, Choice):
        return "ordered" if parameter.ordered else "label"
    return "wraps" if isinstance(parameter, Float) and parameter.periodic else "number"


def unit_cube(like: Array) -> Array:
    """Its bounds, for points such as `like`."""
    return jnp.asarray(np.outer([0, 1], np.ones(like.shape[-1])), like.dtype)
