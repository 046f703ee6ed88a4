"""Bounds, and within them functions g(x) <= 0."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, epsilon
from jaxpbo._math.projection import shortest_move
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, cast, evolve, part
from jaxpbo.domain._boxes import Box

_TRIALS, _SAMPLE, _MIXING = 4096, 512, 64  # points tried, points kept, and sweeps that spread them
_LINEARISATIONS, _HALVINGS = 8, 14
_INSIDE = 64  # roundings by which a projection aims inside the fence


@part
class Nonlinear(Box):
    """Every option that it gives has g(x) <= 0, and so a NaN rules a point out.

    A point is projected onto the functions' tangents a few times. If it is still outside, it moves
    towards the nearest point of a sample that is inside, by bisection. The region may have any
    shape, but it needs some volume: an equality cannot be written so.
    """

    functions: Any
    sample: Any  # (n, d) coordinates, spread evenly
    constrained: ClassVar[bool] = True

    @classmethod
    def of(cls, bounds: Any, constraints: Any) -> "Nonlinear":
        given = (
            [constraints] if callable(constraints) or isinstance(constraints, str) else constraints
        )
        checks.instance("constraints", given, list | tuple, "a list of functions g(x) <= 0")
        if any(isinstance(function, str) for function in given):
            raise ValueError(
                "a constraint in text needs named parameters; bounds take functions g(x) <= 0"
            )
        space = cls(checks.box(bounds), tuple(as_part("a constraint", g) for g in given), None)
        sample, found = _sampled(space)
        if checks.concrete(found) is not None and not found:
            raise ValueError(
                "no point within the bounds was found at which every constraint is 0 or less. The "
                "region needs some volume; for an equality, use named parameters and text"
            )
        return evolve(space, sample=sample)

    @property
    def usual(self) -> Any:
        middle, half = self.sample.mean(axis=0), 3**0.5 * self.sample.std(axis=0) + 1e-4
        return jnp.stack([middle - half, middle + half])

    @property
    def frame(self) -> Array:
        """Bounds over which uniform points would spread as far as the options do."""
        return self.relaxed(self.usual)

    def given(self, context: tuple[int, ...], values: Array) -> "Nonlinear":
        """Its sample is projected onto the slice, and those that miss it give way to the rest."""
        space: Any = Box.given(self, context, values)
        if not context:
            return space
        moved = space.projected(space.coordinates(space.relaxed(self.sample)))
        inside, index = jax.vmap(space.inside)(moved), jnp.arange(len(moved))
        others = jnp.argsort(~inside, stable=True)[index % jnp.maximum(inside.sum(), 1)]
        return evolve(space, sample=moved[jnp.where(inside, index, others)])

    def possible(self) -> Array:
        return Box.possible(self) & self.inside(self.sample[0])

    def excess(self, unit: Array) -> Array:  # (d,) -> (m,)
        x = self.relaxed(unit)
        return jnp.concatenate([jnp.ravel(g(x)).astype(x.dtype) for g in self.functions])

    def inside(self, unit: Array) -> Array:  # (d,) -> ()
        return (self.excess(unit) <= 0).all()

    def projected(self, unit: Array, stiffness: Any = 1.0, held: Any = False) -> Array:
        space, width = cast(self, unit.dtype), jnp.ones(unit.shape[-1], unit.dtype) / stiffness

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            u, count = state
            slopes = jnp.nan_to_num(jax.jacrev(space.excess)(u))
            margin, reach = (size * abs(slopes).sum(axis=1) for size in (_INSIDE * epsilon(u), 2))
            upper = jnp.clip(jnp.nan_to_num(-space.excess(u) - margin), -reach, reach)
            gaps, room = jnp.stack([-2 * reach, upper]), jnp.stack([-u, 1 - u]) / width[None]
            move = shortest_move(slopes * width[None], gaps, room, margin / 4)
            return jnp.clip(u + jnp.nan_to_num(move) * width, 0, 1), count + 1

        def outside(state: tuple[Array, Array]) -> Array:
            return ~space.inside(state[0]) & (state[1] < _LINEARISATIONS)

        def one(u: Array) -> Array:
            return lax.while_loop(outside, step, (jnp.clip(u, 0, 1), jnp.int32(0)))[0]

        return jnp.vectorize(one, signature="(d)->(d)")(unit)

    @broadcasting
    def nearest(self, unit: Array) -> Array:
        space = cast(self, unit.dtype)

        def one(u: Array) -> Array:
            def halve(_: Array, ends: Array) -> Array:
                return ends.at[space.inside(ends.mean(0)).astype(jnp.int32)].set(ends.mean(0))

            safe = space.sample[jnp.argmin(jnp.sum((space.sample - u) ** 2, axis=1))]
            mended = lax.fori_loop(0, _HALVINGS, halve, jnp.stack([u, safe]))[1]
            return jnp.where(space.inside(u), u, mended)

        return space.rounded(jnp.vectorize(one, signature="(d)->(d)")(space.projected(unit)))

    def place(self, unit: Array) -> Array:
        """Near a point of the sample. Each option of a question has its own share of those."""
        size, (low, high) = _SAMPLE // len(unit), self.usual
        index = (unit[:, 0] * size).astype(jnp.int32) % size + size * jnp.arange(len(unit))
        moved = self.sample[index] + 0.05 * (unit - 0.5) * (high - low)[None]
        return self.nearest(moved.astype(unit.dtype))

    def spread(self, size: int) -> Array:
        return self.rounded(jnp.resize(self.sample, (size, self.sample.shape[1])))


@compiled()
def _sampled(space: Nonlinear) -> tuple[Array, Array]:
    """Points inside, and whether any were found. A random walk spreads the projected ones."""
    dtype = space.bounds.dtype
    trials = jnp.asarray(sobol.fixed(_TRIALS, space.bounds.shape[1]), dtype)
    moved = lax.fori_loop(0, 4, lambda _, u: space.projected(u), trials)
    inside, own = jax.vmap(space.inside)(moved), jax.vmap(space.inside)(trials)
    order = jnp.argsort(-(inside.astype(jnp.int32) + own), stable=True)
    first = moved[order[jnp.arange(_SAMPLE) % jnp.maximum(inside.sum(), 1)]]

    def sweep(u: Array, key: Array) -> tuple[Array, None]:
        keys = jax.random.split(key, 3)
        a, b = (jax.random.permutation(key, first) for key in keys[:2])
        trial = u + jax.random.uniform(keys[2], (_SAMPLE, 1), dtype) ** 2 * (a - b)
        kept = jax.vmap(space.inside)(trial) & ((trial >= 0) & (trial <= 1)).all(axis=1)
        return jnp.where(kept[:, None], trial, u), None

    sample = lax.scan(sweep, first, jax.random.split(jax.random.key(0), _MIXING))[0]
    return sample, inside.any() & (jnp.ptp(sample, axis=0).max() > 0)
