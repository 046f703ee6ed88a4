"""Named parameters under linear constraints."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting, dot, epsilon
from jaxpbo._math.projection import shortest_move
from jaxpbo._tracing.pytree import cast, part, static
from jaxpbo.domain._boxes import RESOLUTION, Mixed
from jaxpbo.space._codec import Parameters

_BLEND = 0.1  # of a second point of the sample, so that random options seldom repeat
_PINNED = 1e-9  # of a range: a parameter that varies less is a constant, and is not magnified


@part
class Polytope(Mixed):
    """Every option that it gives keeps the constraints, up to the rounding of its dtype.

    The c constrained `columns` of a point are projected onto the constraints. Those with steps are
    then rounded one by one, the coarsest first, and the rest make up for each. Where that leads
    nowhere, the nearest of some `safe` options stands in.
    """

    matrix: Any  # (m, c)
    limits: Any  # (2, m) on matrix @ x
    sample: Any  # (n, c) spread evenly, between the steps too
    safe: Any  # (k, c)
    window: Any  # (2, d) see `usual`
    order: Any  # (s,) the columns with steps, as places among the c
    columns: tuple[int, ...] = static()
    constrained: ClassVar[bool] = True

    @classmethod
    def of(cls, space: Any, constraints: Any = None) -> "Polytope":
        codec, plain = Parameters(space, constraints), Mixed.of(space)
        region = codec.region
        assert region is not None
        if codec.size < 2:
            raise ValueError("the constraints leave only one option, so there is nothing to ask")
        columns = codec.tied
        log, (low, high) = plain.log[columns], plain.ends[:, columns]
        unit = (np.log(region.sample, where=log, out=region.sample.copy()) - low) / (high - low)
        cell = region.step / (high - low)
        half = np.sqrt(3 * unit.var(axis=0) + cell**2 / 4)
        half[half < _PINNED] = 0.5
        window = np.outer([0.0, 1.0], np.ones(len(plain.kinds)))
        window[:, columns] = unit.mean(axis=0) + np.outer([-1, 1], half)
        coarseness = abs(region.matrix).max(axis=0) * region.step
        order = np.argsort(-coarseness, kind="stable")[: np.count_nonzero(region.step)]
        return cls(
            **vars(plain),
            matrix=region.matrix,
            limits=region.limits,
            sample=region.sample,
            safe=region.safe,
            window=window,
            order=order.astype(np.int32),
            columns=tuple(columns),
        )

    @property
    def usual(self) -> Any:
        return self.window

    @property
    def frame(self) -> Mixed:
        """The space in which the options spread as far as they would over a unit cube."""
        ends = self.ends[:1] + self.window * (self.ends[1:] - self.ends[:1])
        return self._free(ends)

    @broadcasting
    def projected(self, unit: Array, stiffness: Any = 1.0, held: Any = False) -> Array:
        space, at = cast(self, unit.dtype), np.array(self.columns)
        stiffness, held = (jnp.broadcast_to(a, unit.shape[-1])[at] for a in (stiffness, held))

        def one(x: Array) -> Array:
            return space._moved(x, jnp.where(held, x, space._range()), stiffness)

        x = space.relaxed(unit)
        x = x.at[..., at].set(jnp.vectorize(one, signature="(c)->(c)")(x[..., at]))
        return unit.at[..., at].set(space.coordinates(x)[..., at])

    @broadcasting
    def nearest(self, unit: Array) -> Array:
        space, at = cast(self, unit.dtype), np.array(self.columns)
        settle = jnp.vectorize(space._settled, signature="(c)->(c)")
        return space.rounded(unit).at[..., at].set(settle(space.relaxed(unit)[..., at]))

    @broadcasting
    def place(self, unit: Array) -> Array:
        """An option that repeats an earlier one gives way to a safe one."""
        space, at = cast(self, unit.dtype), np.array(self.columns)
        free = self._free(self.ends).given(self.context, self.values)
        placed = cast(free, unit.dtype).place(unit)
        drawn = space._drawn(placed, unit)

        def distinct(i: Array, options: Array) -> Array:
            own = jnp.tile(options[i], (len(space.safe), 1)).at[:, at].set(space.safe)
            own = jnp.concatenate([options[i][None], own])
            taken = space.alike(own[:, None], options, RESOLUTION) & (jnp.arange(len(unit)) < i)
            return options.at[i].set(own[jnp.argmin(taken.any(axis=1))])

        return lax.fori_loop(1, len(unit), distinct, drawn)

    def spread(self, size: int) -> Array:
        unit = jnp.asarray(sobol.fixed(size, len(self.kinds)), self.bounds.dtype)
        return cast(self, unit.dtype)._drawn(self.rounded(self.evenly(unit)), unit)

    def _free(self, ends: Any) -> Mixed:
        """Without the constraints."""
        fields = self.bounds, ends, self.log, self.step, self.levels, self.kinds
        return Mixed(*fields, latents=self.latents, logs=self.logs)

    def _drawn(self, options: Array, unit: Array) -> Array:
        """The options (n, d), with constrained columns from the sample, by uniform numbers."""
        at, size = np.array(self.columns), len(self.sample)
        first, second = (
            self.sample[(size * unit[:, j]).astype(jnp.int32) * odd % size]
            for j, odd in ((at[0], 1), (at[-1], 149))
        )
        x = first + _BLEND * (size * unit[:, at[:1]] % 1) * (second - first)
        x = jax.vmap(self._settled)(x) if len(self.order) else x
        lower, upper = self._range()
        return options.at[:, at].set(jnp.clip(x, lower[None], upper[None]))

    def _range(self) -> Array:
        """(2, c) the least and the greatest value."""
        low, high = self.bounds
        last = jnp.where(self.levels > 0, low + (self.levels - 1) * self.step, high)
        return jnp.stack([low, jnp.minimum(last, high)])[:, np.array(self.columns)]

    def _widths(self, x: Array) -> Array:
        """(c,) how far each value moves for one unit of its coordinate."""
        at = np.array(self.columns)
        return (self.ends[1] - self.ends[0])[at] * jnp.where(self.log[at], x, 1)

    def _rounding(self, x: Array) -> Array:
        """(m,) the error that a sum may have."""
        usual = (self.window[1] - self.window[0])[np.array(self.columns)] * self._widths(x)
        return epsilon(x) * dot(abs(self.matrix), abs(x) + usual / len(x))

    def _moved(self, x: Array, ends: Array, stiffness: Any) -> Array:
        width = self._widths(jnp.clip(x, *self._range())) / stiffness
        gaps, room = self.limits - dot(self.matrix, x)[None], (ends - x[None]) / width[None]
        move = shortest_move(self.matrix * width[None], gaps, room, 2 * self._rounding(x))
        return jnp.clip(x + move * width, *ends)

    def _keeps(self, x: Array) -> Array:
        value, slack = dot(self.matrix, x), 16 * self._rounding(x)
        return ((value >= self.limits[0] - slack) & (value <= self.limits[1] + slack)).all()

    def _settled(self, x: Array) -> Array:
        at, ends = np.array(self.columns), self._range()
        stiffness = 1 / (self.window[1] - self.window[0])[at]
        low, step = ends[0], self.step[at]

        def fix(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
            x, room = state
            cell = (x[j] - low[j]) / step[j]
            cells = jnp.round(cell) + jnp.array([0, 1]) * jnp.sign(cell - jnp.round(cell))
            values = jnp.clip(low[j] + cells * step[j], *ends[:, j])
            rooms = jax.vmap(lambda value: room.at[:, j].set(value))(values)
            trials = jax.vmap(lambda room: self._moved(x, room, stiffness))(rooms)
            pick = jnp.argmax(jax.vmap(self._keeps)(trials))
            return (trials[pick], rooms[pick]), None

        # A long move leaves a rounding error of its own size, which a second one removes.
        x = wanted = lax.fori_loop(0, 2, lambda _, x: self._moved(x, ends, stiffness), x)
        if len(self.order):
            (x, _), _ = lax.scan(fix, (x, ends), self.order)
        apart = abs(self.safe - wanted[None]) * (stiffness / self._widths(wanted))[None]
        return jnp.where(self._keeps(x), x, self.safe[jnp.argmin(apart.sum(axis=1))])
