"""Outcomes as the utility models see them: in pairs, with directions, and free of their units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo._math.arrays import broadcasting, epsilon
from jaxpbo._tracing import checks
from jaxpbo.duels import Duels, _rows

Directions = tuple[str, ...] | None

_WIDEST_GAP, _FEWEST = 2.0, 5  # and among fewer outcomes than this, none is extreme
_SIGNS = {"higher": 1, "lower": -1, "free": 0}


def checked_directions(directions: Any) -> Directions:
    if directions is None:
        return None
    if isinstance(directions, str) or not np.iterable(directions):
        raise TypeError(
            f"directions must list one of {list(_SIGNS)} for each outcome, got {directions!r}"
        )
    return tuple(checks.choice("direction", direction, _SIGNS) for direction in directions)


def signs(directions: Directions, count: int) -> np.ndarray:
    """(k,) 1 where higher is better, -1 where lower is, and 0 where the outcome is free."""
    if directions is None:
        return np.ones(count, np.int32)
    if len(directions) != count:
        raise ValueError(
            f"directions has {len(directions)} entries, but there are {count} outcomes"
        )
    return np.array([_SIGNS[direction] for direction in directions], np.int32)


@broadcasting
def covers(a: Array, b: Array, sign: np.ndarray) -> Array:
    """Whether the directions alone make outcomes `a` at least as good as `b`, both (..., k)."""
    return jnp.where(sign == 0, a == b, sign * (a - b) >= 0).all(axis=-1)


def trade_off(a: Array, b: Array, sign: np.ndarray) -> Array:
    """Whether only the person can say which is better."""
    return ~covers(a, b, sign) & ~covers(b, a, sign)


def undominated(y: Array, used: Array, sign: np.ndarray) -> Array:
    """(n,) which of the used outcomes (n, k) no other beats."""
    table = covers(y[:, None], y[None], sign)
    return used & ~(table & ~table.T & used[:, None]).any(axis=0)


class Pairs(NamedTuple):
    """An answer about q options is q - 1 of these."""

    ends: Array  # (r, 2, k) the better outcome, then the worse
    tie: Array  # (r,)
    active: Array  # (r,)


def pairs(duels: Duels) -> Pairs:
    contrasts, active, tie = _rows.contrasts(duels)
    picks = jnp.stack([contrasts.argmax(axis=1), contrasts.argmin(axis=1)], axis=-1)
    ends = duels.options[jnp.arange(duels.capacity)[:, None], picks]
    tie = jnp.zeros_like(active) if tie is None else tie
    return Pairs(ends.reshape(len(active), 2, -1), tie, active)


def log_likelihood(gap: Array, pairs: Pairs) -> Array:
    """Under the logistic link, given each pair's gap in utility. A tie is a win each way."""
    terms = jax.nn.log_sigmoid(gap) + pairs.tie * jax.nn.log_sigmoid(-gap)
    return jnp.sum(jnp.where(pairs.active, terms, 0))


class Points(NamedTuple):
    """Some outcomes, of which only those that are `used` mean anything."""

    y: Array  # (n, k)
    used: Array  # (n,)


def compared(duels: Duels) -> Points:
    """The distinct outcomes that have been compared."""
    y, used = _rows.points(duels), _rows.answered(duels)
    repeats = jnp.tril((y[:, None] == y[None]).all(axis=-1) & used[None], -1).any(axis=1)
    return Points(y, used & ~repeats)


def moments(points: Points) -> tuple[Array, Array]:
    """The mean and sd of each column. An sd that is only rounding is zero."""
    used, count = points.used[:, None], jnp.maximum(points.used.sum(), 1).astype(points.y.dtype)
    mean = jnp.where(used, points.y, 0).sum(axis=0) / count
    sd = jnp.sqrt(jnp.sum(jnp.where(used, points.y - mean[None], 0) ** 2, axis=0) / count)
    return mean, jnp.where(sd > 8 * epsilon(sd) * jnp.abs(mean), sd, 0)


def winsorised(points: Points) -> Points:
    """The outcomes, with extreme ones pulled in. Their order stays, and so do all the others.

    In each column's outer thirds, no gap between two neighbours stays wider than `_WIDEST_GAP`
    times the range that the values inside it span.
    """
    count = points.used.sum()

    def capped(y: Array) -> Array:
        order = jnp.argsort(jnp.where(points.used, y, jnp.inf))
        ordered, index = y[order], jnp.arange(len(y))
        gaps = jnp.diff(ordered, prepend=ordered[:1])
        outer = (index >= count - count // 3) & (index < count) & (count >= _FEWEST)

        def step(span: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
            gap = jnp.where(own[1] & (span > 0), jnp.minimum(own[0], _WIDEST_GAP * span), own[0])
            return span + gap, own[0] - gap

        excess = lax.scan(step, jnp.zeros((), y.dtype), (gaps, outer))[1]
        return y.at[order].add(-jnp.cumsum(excess))

    def both_ends(y: Array) -> Array:
        return -capped(-capped(y))

    return Points(jax.vmap(both_ends, 1, 1)(points.y), points.used)


def standards(points: Points, fallback: Points) -> tuple[Array, Array]:
    """A centre and a positive scale per column, from `fallback` where `points` are constant."""
    (mean, sd), (other_mean, other_sd) = moments(winsorised(points)), moments(fallback)
    centre = jnp.where(points.used.any(), mean, other_mean)
    size = jnp.where(centre == 0, 1, jnp.abs(centre))
    return centre, jnp.where(sd > 0, sd, jnp.where(other_sd > 0, other_sd, size))
