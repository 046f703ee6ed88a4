"""Answers as noisy linear measurements of the utility, which is all that inference sees.

An answer about q options becomes q - 1 rows: each ranked option against the one ranked before it,
and each unranked option against the last ranked one. Row (a, i) of question i measures

    z = sum_j weights[a, j, i] * f(option j) + shared noise,

scaled so that the noise left to the link has unit size. Flat arrays order rows as (q - 1, m) and
points as (q, m), which keeps the long axis last.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import combined, diagonal, dot, epsilon, plus_diagonal
from jaxpbo.duels._blocks import Block, least_eigenvalues
from jaxpbo.duels._duels import FAILED, Duels
from jaxpbo.duels._duels import keys as sort_keys
from jaxpbo.duels._tally import NOWHERE


class Rows(NamedTuple):
    weights: Array  # (q - 1, q, m); zero in a row that is not active
    active: Array  # (r,)
    tie: Array | None  # (r,) whether the row is |z| < margin rather than z > margin
    margin: Array  # (r,)
    repeats: Any = 1  # or (r,): how many answers each row stands for, which may be a fraction
    long: Any = None  # or (r,): whether its answer has other rows too
    blocks: tuple[Block, ...] = ()  # the noise of one such answer, if its rows share any
    meant: Array | None = None  # (r,) the chance that such an answer was no slip
    effects: Array | None = None  # (k, r) what each of k unknown effects adds to z
    averages: Array | None = None  # (k, r) and the same, if each option had its average lead

    @property
    def weight(self) -> Any:
        """What each row counts for."""
        return self.repeats if self.meant is None else self.repeats * self.meant

    @property
    def shared(self) -> tuple[Block, ...]:
        """w equal answers act as one whose sites are w times as large, and whose C is 1 / w."""
        if not self.blocks or not jnp.ndim(self.weight):
            return self.blocks
        shares = (block.take(1 / self.weight)[:, :1, None] for block in self.blocks)
        return tuple(
            b._replace(noise=b.noise * s) for b, s in zip(self.blocks, shares, strict=True)
        )


def points(duels: Duels) -> Array:  # (q m, d)
    return duels.options.swapaxes(0, 1).reshape(-1, duels.options.shape[-1])


def contrasts(duels: Duels) -> tuple[Array, Array, Array | None]:
    """Each row's +1 and -1, (q - 1, q, m); and whether it is active and a tie, both (r,)."""
    keys, ranked = sort_keys(duels).T, (duels.ranks >= 0).sum(axis=1)
    index = jnp.arange(len(keys))
    earlier = (index[:, None] < index[None])[..., None]
    position = jnp.sum(
        (keys[:, None] < keys[None]) | ((keys[:, None] == keys[None]) & earlier), axis=0
    )
    row = index[:-1, None, None]
    active = jnp.broadcast_to(ranked > 0, (len(row), len(ranked)))
    better = position[None] == jnp.minimum(row, (ranked - 1)[None, None])
    worse = (position[None] == row + 1) & (ranked > 0)[None, None]
    signs = better.astype(duels.options.dtype) - worse.astype(duels.options.dtype)
    if duels._fails:
        active &= row[:, 0] + 1 < (duels.ranks != FAILED).sum(axis=1)[None]
        signs *= active[:, None]
    if not duels._ties:
        return signs, active.ravel(), None
    level = jnp.sum(better * keys[None], axis=1) == jnp.sum(worse * keys[None], axis=1)
    return signs, active.ravel(), (level & active).ravel()


def repeats(duels: Duels) -> Any:
    return 1 if duels.counts is None else duels.counts.astype(duels.options.dtype)


def blocks_of(duels: Duels, signs: Array, active: Array) -> tuple[list[Block], Array | None]:
    """The answers that have several rows, still without their noise; and (r,) those rows."""
    layouts = []
    for rows, better in duels._links:
        size, dtype = rows.shape[1] + 1, signs.dtype
        own = jax.nn.one_hot(better, size, dtype=dtype) - jnp.eye(size, dtype=dtype)[None, 1:]
        layouts.append((rows, own))
    if len(signs) > 1:
        rows = jnp.arange(len(active), dtype=jnp.int32).reshape(len(signs), -1).T
        layouts.append((rows, signs.transpose(2, 0, 1)))
    blocks, long = [], jnp.zeros_like(active)
    for rows, own in layouts:
        used = active.at[rows].get(mode="fill", fill_value=False)
        used &= used.sum(axis=1, keepdims=True) > 1
        blocks.append(Block(jnp.where(used, rows, NOWHERE), own * used[..., None], own[..., 1:]))
        long = blocks[-1].put(long, used)
    return blocks, long if blocks else None


def members(duels: Duels, values: Any, xp: Any = jnp) -> list[Any]:
    """Values (m, q) of the options: as they are, then (a, k + 1) for each set of linked pairs."""
    found = [values]
    for rows, _ in duels._links:
        rows = xp.minimum(xp.where(rows == NOWHERE, rows[:, :1], rows), len(values) - 1)
        found.append(xp.concatenate([values[rows[:, :1], 0], values[rows, 1]], axis=1))
    return found


def share_noise(duels: Duels, rows: Rows, blocks: list[Block], noise: Array) -> Rows:
    """Rows whose noise has unit variance, as those whose answers share the options' `noise` (q, m).

    The least eigenvalue of an answer's correlation is the share that can be left to each row's own
    link. The rows are scaled to make that 1, and the rest is C.
    """
    scale, shared = jnp.ones_like(rows.margin), []
    for block, levels in zip(blocks, members(duels, noise.T)[-len(blocks) :], strict=True):
        covariance = dot(block.signs * levels[:, None], block.signs.mT)
        eye = jnp.eye(covariance.shape[1], dtype=noise.dtype)[None]
        variance = jnp.sum(covariance * eye, axis=1, keepdims=True)
        unit = jax.lax.rsqrt(jnp.where(variance > 0, variance, 1))
        correlation = jnp.where(eye, 1, unit.mT * covariance * unit)
        private = least_eigenvalues(correlation)[:, None]
        used = (variance > 0) * (variance.mT > 0)
        shared.append(block._replace(noise=(correlation / private[..., None] - eye) * used))
        scale = block.put(scale, jnp.broadcast_to(private**-0.5, block.rows.shape))
    weights = rows.weights * scale.reshape(len(rows.weights), 1, -1)
    return rows._replace(weights=weights, margin=rows.margin * scale, blocks=tuple(shared))


def with_effects(duels: Duels, rows: Rows, scale: Array) -> Rows:
    """`scale` (1, r) is the weight that each pair's better option has in a duel."""
    if duels._effects is None:
        return rows
    both = jax.lax.stop_gradient(duels._effects.T * rows.weights[0, :1] / scale)
    return rows._replace(effects=both[: len(both) // 2], averages=both[len(both) // 2 :])


def pair_totals(duels: Duels, values: Array) -> Array:
    """For duels of two options: the sum of the values (r, k) over all rows of each row's pair."""
    bits = jax.lax.bitcast_convert_type(duels.options.astype(jnp.float32), jnp.uint32)
    mixed = bits + jnp.arange(1, 1 + bits.shape[2], dtype=jnp.uint32)[None, None]
    for _ in range(2):  # a hash of each number, and then of each option
        for shift in (16, 13, 16):
            mixed = (mixed ^ (mixed >> shift)) * jnp.uint32(0x85EBCA6B)
        mixed = mixed.sum(axis=2, keepdims=True, dtype=jnp.uint32)
    keys = mixed.sum(axis=(1, 2), dtype=jnp.uint32)
    place = jnp.searchsorted(jnp.sort(keys), keys)
    return jnp.zeros_like(values).at[place].add(values)[place]


def measure(weights: Array, values: Array) -> Array:
    """Apply the rows to values at the points: (..., q m) -> (..., r)."""
    # Split before multiplying: a slice of a reshaped product needs a division for its index, and
    # then LLVM does not vectorise the loop.
    leading, (count, options, size) = values.shape[:-1], weights.shape
    parts = zip(jnp.split(values, options, axis=-1), jnp.unstack(weights, axis=1), strict=True)
    first, *rest = (v[..., None, :] * w.reshape(*[1] * len(leading), count, size) for v, w in parts)
    return sum(rest, first).reshape(*leading, count * size)


def spread(weights: Array, values: Array) -> Array:
    """The transpose of `measure`: (r,) -> (q m,)."""
    return jnp.sum(weights * values.reshape(len(weights), 1, -1), axis=0).ravel()


def covariance(rows: Rows, gram: Array) -> Array:
    """Cov(z), (r, r), but for any shared noise, from the kernel matrix of the points."""
    count, options, size = rows.weights.shape
    blocks = gram.reshape(options, size, -1).swapaxes(0, 1)[None]
    cross = combined(rows.weights.mT[..., None], blocks).reshape(count * size, -1)
    # Differences of kernel values carry rounding errors of this size. Adding it to the noise
    # keeps I + √W S √W positive definite at any ratio of signal to noise.
    rounding = 16 * epsilon(gram) * variances(rows, gram)
    return plus_diagonal(measure(rows.weights, cross), jax.lax.stop_gradient(rounding))


def variances(rows: Rows, gram: Array) -> Array:
    """(r,) of z, if the options were independent."""
    return measure(rows.weights**2, diagonal(gram))


def used(duels: Duels) -> Array | None:
    """How many leading rows hold all the answers, where they come first."""
    return duels.size if duels.ranks.shape[1] <= 2 else None


def answered(duels: Duels) -> Array:
    """(q m,) whether each point is an option of a question that has an answer."""
    return jnp.tile((duels.ranks >= 0).any(axis=1), duels.ranks.shape[1])
