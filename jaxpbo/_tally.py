"""Answers of any mix of sizes, packed as pairs, with repeats counted. Only EP takes these."""

from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._pytree import part
from jaxpbo.duels import Duels

MOST_OPTIONS = 10  # in one answer

Answer = tuple[np.ndarray, Sequence[int]]  # options (q, d) and their ranks
Row = tuple[np.ndarray, bool, int, tuple[int, int]]  # two options, a tie, a count, noise draws


@part
class Tally(Duels):
    """An answer about q options is the same q - 1 rows as in `_rows`, here each a pair of its own.

    Attributes:
        counts: (capacity,) how many times each pair was answered that way.
        draws: (capacity, 2) options with the same number were felt with the same noise.
        groups: (capacity / 2, MOST_OPTIONS - 1) the rows of each larger answer, then `capacity`.
    """

    counts: Array = None  # type: ignore[assignment]
    draws: Array = None  # type: ignore[assignment]
    groups: Array = None  # type: ignore[assignment]


def blocks(answers: Iterable[Answer]) -> list[list[Row]]:
    """The rows of each answer that says something. Equal answers about a pair share one row."""
    found: dict[object, list[Row]] = {}
    for number, (options, ranks) in enumerate(answers):
        ranked = sum(rank >= 0 for rank in ranks)
        if not ranked:
            continue
        order = sorted(
            range(len(ranks)), key=lambda i: (ranks[i] < 0, ranks[i], options[i].tobytes())
        )
        rows: list[Row] = []
        for place, worse in enumerate(order[1:]):
            better = order[min(place, ranked - 1)]
            draws = MOST_OPTIONS * number + better, MOST_OPTIONS * number + worse
            rows.append((options[[better, worse]], ranks[better] == ranks[worse], 1, draws))
        key = (rows[0][0].tobytes(), rows[0][1]) if len(rows) == 1 else number
        if key in found:
            pair, tie, count, draws = found[key][0]
            rows = [(pair, tie, count + 1, draws)]
        found[key] = rows
    return list(found.values())


def pack(blocks: list[list[Row]], dim: int, capacity: int) -> Tally:
    options, ranks = np.full((capacity, 2, dim), 0.5), np.full((capacity, 2), -1, np.int32)
    counts, draws = np.ones(capacity), -1 - np.arange(2 * capacity, dtype=np.int32).reshape(-1, 2)
    groups = np.full((capacity // 2, MOST_OPTIONS - 1), capacity, np.int32)
    size = larger = 0
    for rows in blocks:
        if len(rows) > 1:
            groups[larger, : len(rows)] = size + np.arange(len(rows))
            larger += 1
        for pair, tie, count, numbers in rows:
            options[size], ranks[size] = pair, (0, not tie)
            counts[size], draws[size] = count, numbers
            size += 1
    return Tally(options, ranks, np.int32(size), True, counts, draws, groups)  # type: ignore[arg-type]


def shared_noise(tally: Tally, loadings: Array) -> tuple[Array, Array]:
    """From each row's unit loadings (2, m) on its noise draws: its private share, and the rest."""
    size, groups = tally.capacity, tally.groups

    def linked() -> tuple[Array, Array]:
        same = tally.draws.T[:, None, :, None] == tally.draws.T[None, :, None, :]
        terms = same * loadings[:, None, :, None] * loadings[None, :, None, :]
        eye = jnp.eye(size, dtype=loadings.dtype)
        correlation = jnp.where(eye, 1, terms.sum(axis=(0, 1)))
        blocks = correlation.at[groups[:, :, None], groups[:, None]].get(mode="fill", fill_value=0)
        diagonal = jnp.eye(groups.shape[1], dtype=bool)
        least = jnp.linalg.eigvalsh(jnp.where(diagonal, 1, blocks))[:, :1]
        private = jnp.ones_like(eye[0]).at[groups].set(least, mode="drop")
        return private, correlation / private - eye

    def apart() -> tuple[Array, Array]:
        return jnp.ones(size, loadings.dtype), jnp.zeros((size, size), loadings.dtype)

    return jax.lax.cond(groups[0, 0] < size, linked, apart)
