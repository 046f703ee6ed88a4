"""Answers as noisy linear measurements of the utility, which is all that inference sees.

An answer about q options becomes q - 1 rows: each ranked option against the one ranked before it,
and each unranked option against the last ranked one. Row (a, i) of question i measures

    z = sum_j weights[a, j, i] * f(option j) + shared noise,

scaled so that the noise left to the link has unit size. Flat arrays order rows as (q - 1, m) and
points as (q, m), which keeps the long axis last.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import epsilon
from jaxpbo.duels._duels import Duels
from jaxpbo.duels._duels import keys as sort_keys


class Rows(NamedTuple):
    weights: Array  # (q - 1, q, m); zero in a row that is not active
    active: Array  # (r,)
    tie: Array | None  # (r,) whether the row is |z| < margin rather than z > margin
    margin: Array  # (r,)
    shared: Array | None  # covariance of the noise that rows share: (q - 1, q - 1, m) or (r, r)
    repeats: Any = 1  # or (r,): how many answers each row stands for


def points(duels: Duels) -> Array:  # (q m, d)
    return duels.options.swapaxes(0, 1).reshape(-1, duels.options.shape[-1])


def contrasts(duels: Duels) -> tuple[Array, Array, Array | None]:
    """Each row's +1 and -1, (q - 1, q, m); and whether it is active and a tie, both (r,)."""
    keys, ranked = sort_keys(duels).T, (duels.ranks >= 0).sum(axis=1)
    index = jnp.arange(len(keys))
    earlier = (index[:, None] < index)[..., None]
    position = jnp.sum((keys[:, None] < keys) | ((keys[:, None] == keys) & earlier), axis=0)
    row = index[:-1, None, None]
    active = jnp.broadcast_to(ranked > 0, (len(row), len(ranked)))
    better = position == jnp.minimum(row, ranked - 1)
    worse = (position == row + 1) & (ranked > 0)
    signs = better.astype(duels.options.dtype) - worse.astype(duels.options.dtype)
    if not duels._ties:
        return signs, active.ravel(), None
    level = jnp.sum(better * keys, axis=1) == jnp.sum(worse * keys, axis=1)
    return signs, active.ravel(), (level & active).ravel()


def repeats(duels: Duels) -> Any:
    return 1 if duels.counts is None else duels.counts.astype(duels.options.dtype)


def shared_noise(duels: Duels, loadings: Array) -> tuple[Any, Array | None]:
    """How the rows of one answer share its noise, from their unit loadings (q - 1, q, m) on it.

    The smallest eigenvalue of their correlation is the share that can be left to each row's own
    link. This gives that share, (m,) or 1, and the covariance of the rest, which moves into z.
    """
    if len(loadings) > 1:
        eye = jnp.eye(len(loadings), dtype=loadings.dtype)[..., None]
        correlation = jnp.where(eye, 1, jnp.sum(loadings[:, None] * loadings, axis=2))
        private = jnp.linalg.eigvalsh(correlation.transpose(2, 0, 1))[:, 0]
        return private, correlation / private - eye
    if duels._links is None or duels._longest == 1:
        return 1, None
    size, place, options = duels.capacity, duels._links[:, 0], duels._links[:, 1:].T
    eye, start = jnp.eye(size, dtype=loadings.dtype), jnp.arange(size) - place

    def linked() -> tuple[Array, Array]:
        same = (options[:, None, :, None] == options[:, None]) & (start[:, None] == start)
        terms = same * loadings[0][:, None, :, None] * loadings[0][:, None]
        correlation = jnp.where(eye, 1, terms.sum(axis=(0, 1)))
        window = start[:, None] + jnp.arange(duels._longest)
        window = jnp.where(
            start.at[window].get(fill_value=-1, mode="fill") == start[:, None], window, size
        )
        blocks = correlation.at[window[:, :, None], window[:, None]].get(mode="fill", fill_value=0)
        private = jnp.linalg.eigvalsh(jnp.where(jnp.eye(duels._longest), 1, blocks))[:, 0]
        return private, correlation / private - eye

    return lax.cond(place.any(), linked, lambda: (jnp.ones_like(eye[0]), jnp.zeros_like(eye)))


def measure(weights: Array, values: Array) -> Array:
    """Apply the rows to values at the points: (..., q m) -> (..., r)."""
    _, options, size = weights.shape
    blocks = jnp.split(values[..., None, :], options, axis=-1)
    terms = [weights[:, j] * block for j, block in enumerate(blocks)]
    return sum(terms[1:], terms[0]).reshape(*values.shape[:-1], len(weights) * size)


def spread(weights: Array, values: Array) -> Array:
    """The transpose of `measure`: (r,) -> (q m,)."""
    return jnp.sum(weights * values.reshape(len(weights), 1, -1), axis=0).ravel()


def covariance(rows: Rows, gram: Array) -> Array:
    """S = Cov(z), (r, r), from the kernel matrix of the points."""
    count, options, size = rows.weights.shape
    blocks = jnp.split(measure(rows.weights, gram), options)
    terms = [rows.weights[:, j, :, None] * block for j, block in enumerate(blocks)]
    matrix = sum(terms[1:], terms[0]).reshape(count * size, -1)
    if rows.shared is not None and rows.shared.ndim == 2:
        matrix += rows.shared
    elif rows.shared is not None:
        same_question = jnp.eye(size, dtype=gram.dtype)[:, None, :]
        matrix += (rows.shared.swapaxes(1, 2)[..., None] * same_question).reshape(matrix.shape)
    # Differences of kernel values carry rounding errors of this size. Adding it to the noise
    # keeps I + √W S √W positive definite at any ratio of signal to noise.
    rounding = 16 * epsilon(gram) * measure(rows.weights**2, jnp.diagonal(gram))
    return matrix + jnp.eye(len(matrix), dtype=gram.dtype) * rounding


def answered(duels: Duels) -> Array:
    """(q m,) whether each point is an option of a question that has an answer."""
    return jnp.tile((duels.ranks >= 0).any(axis=1), duels.ranks.shape[1])
