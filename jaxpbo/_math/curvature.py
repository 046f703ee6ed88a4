"""What the steps of b climbs have shown of the inverse Hessian, by the BFGS update.

The variables come in k blocks, the points of a query, whose curvatures can differ a thousandfold:
an incumbent sits on a sharp peak and its challenger on a plain. So the inverse Hessian is kept as
A D Aᵀ + C, where A and C hold what the steps have shown and D, the guess for all other directions,
has one scale per block that is renewed at every step.

For few variables A and C are matrices. For many, only the latest steps are kept (Nocedal, 1980), at
a cost in proportion to the variables. Both give the same direction until a step is forgotten.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import stored

MEMORY = 3  # steps
MOST_DENSE = 48  # variables
_TINY = 1e-30

Guess = Callable[[Array], Array]  # v -> D v


class _Dense(NamedTuple):
    unseen: Array  # (b, n, n) A
    seen: Array  # (b, n, n) C

    def added(self, s: Array, y: Array, rate: Array) -> "_Dense":
        shown = jnp.sum(y[:, :, None] * self.unseen, axis=1)
        pulled = rate * jnp.sum(self.seen * y[:, None], axis=2)
        half = rate * s * (1 + jnp.sum(pulled * y, axis=1, keepdims=True)) / 2 - pulled
        return _Dense(
            stored(self.unseen - (rate * s)[:, :, None] * shown[:, None]),
            stored(self.seen + half[:, :, None] * s[:, None] + s[:, :, None] * half[:, None]),
        )

    def times(self, v: Array, guess: Guess) -> Array:
        rest = guess(jnp.sum(self.unseen * v[:, :, None], axis=1))
        return jnp.sum(self.unseen * rest[:, None] + self.seen * v[:, None], axis=2)


class _Limited(NamedTuple):
    steps: tuple[tuple[Array, Array, Array], ...]  # the arguments of `added`, the latest first

    def added(self, s: Array, y: Array, rate: Array) -> "_Limited":
        return _Limited(((s, y, rate), *self.steps[:-1]))

    def times(self, v: Array, guess: Guess) -> Array:
        shares = []
        for s, y, rate in self.steps:
            shares.append(rate * jnp.sum(s * v, axis=1, keepdims=True))
            v = stored(v - shares[-1] * y)
        v = guess(v)
        for (s, y, rate), share in zip(self.steps[::-1], shares[::-1], strict=True):
            v = stored(v + s * (share - rate * jnp.sum(y * v, axis=1, keepdims=True)))
        return v


class Curvature(NamedTuple):
    memory: _Dense | _Limited
    squares: Array  # (b, 2, k) fading sums of squared moves and changes of gradient, which give D

    @classmethod
    def unknown(cls, starts: Array) -> "Curvature":
        """For climbs from these starts (b, k, d)."""
        (climbs, blocks, dim), dtype = starts.shape, starts.dtype
        squares = jnp.zeros((climbs, 2, blocks), dtype)
        if blocks * dim <= MOST_DENSE:
            eye = jnp.tile(jnp.eye(blocks * dim, dtype=dtype), (climbs, 1, 1))
            return cls(_Dense(eye, jnp.zeros_like(eye)), squares)
        none = jnp.zeros((climbs, blocks * dim), dtype)
        return cls(_Limited(((none, none, none[:, :1]),) * MEMORY), squares)

    def learned(self, moved: Array, change: Array) -> tuple["Curvature", Array]:
        """The update, for the climbs whose move saw the objective curve down; and which did."""
        squares = jnp.sum(jnp.stack([moved, change], axis=1) ** 2, axis=3)
        s, y = moved.reshape(len(moved), -1), change.reshape(len(moved), -1)
        (ss, yy), sy = jnp.unstack(squares.sum(axis=2), axis=1), jnp.sum(s * y, axis=1)
        curved = (sy > 1e-4 * jnp.sqrt(ss * yy)) & (yy > _TINY)
        memory = self.memory.added(s, y, jnp.where(curved, 1 / sy, 0)[:, None])
        squares = self.squares / 2 + squares / jnp.maximum(ss, _TINY)[:, None, None]
        return Curvature(memory, squares), curved

    def newton(self, gradient: Array, radius: Array) -> Array:
        """(A D Aᵀ + C) gradient. A block whose curvature is unknown moves as far as the radius."""
        moves, changes = jnp.unstack(self.squares, axis=1)
        guess = jnp.where(changes > 0, 2 * jnp.sqrt(moves / changes), jnp.inf)
        scale = jnp.minimum(guess, radius[:, None] / (jnp.abs(gradient).max(axis=2) + _TINY))

        def scaled(v: Array) -> Array:
            return (v.reshape(gradient.shape) * scale[:, :, None]).reshape(v.shape)

        flat = gradient.reshape(len(gradient), -1)
        return self.memory.times(flat, scaled).reshape(gradient.shape)
