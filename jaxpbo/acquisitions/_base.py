"""What every acquisition offers: a score for a query, and good queries to start a search from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import _checks
from jaxpbo._compile import compiled
from jaxpbo._pytree import as_part, assign, cast, part, static
from jaxpbo.posterior import Posterior

Score = Callable[[Array], Array]

_BATCH = 4096  # queries scored at once, which bounds the memory of an enumeration


@part
class Acquisition(ABC):
    """A score for a query, to be maximised."""

    def __call__(self, posterior: Posterior, query: ArrayLike, key: Array | None = None) -> Array:
        _checks.instance("posterior", posterior, Posterior, "the result of jaxpbo.condition")
        query = posterior._checked("query", query, self._size)
        return _score(self, posterior, query, None if key is None else _checks.key("key", key))

    @property
    @abstractmethod
    def _size(self) -> int:
        """The points in a query."""

    @property
    def _options(self) -> int:
        """The options in the question. A query of one point is joined by a first option."""
        return max(self._size, 2)

    @abstractmethod
    def _bind(self, posterior: Posterior, key: Array | None) -> Score:
        """The score as a function of the query alone, with all else computed once."""

    def _drawn(self, posterior: Posterior, key: Array | None) -> "Acquisition":
        """The rule for one question, if it has settings that it draws at random."""
        return self

    def _penalty(self, posterior: Posterior, x: Array) -> Array:
        """What the rule charges for the noise at points (n, d)."""
        return jnp.zeros(len(x), x.dtype)

    def _starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """`count` promising queries of different kinds, made of the points."""
        queries = scattered(points, self._size)
        return queries[best_of_groups(scores(score, queries), count)]

    def _finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """`_starts` for points that will not be moved, and so deserve a wider look."""
        return self._starts(posterior, score, points, count)

    def _best_of(self, posterior: Posterior, score: Score, points: Array) -> Array:
        """The best query of distinct points: exactly for pairs, else by exchanges."""
        if self._size == 2:
            first, second = jnp.divmod(jnp.arange(len(points) ** 2), len(points))
            queries = jnp.stack([points[first], points[second]], axis=1)
            return queries[best(scores(score, queries), differ(queries[:, 0], queries[:, 1]))]

        def exchange(step: Array, query: Array) -> Array:
            slot = jnp.arange(self._size) == step % self._size
            queries = jnp.where(slot[:, None], points[:, None], query)
            fresh = (differ(points[:, None], query) | slot).all(axis=1)
            return queries[best(scores(score, queries), fresh)]

        start = self._starts(posterior, score, points, 1)[0]
        return lax.fori_loop(0, 2 * self._size, exchange, start)


@part
class Custom(Acquisition):
    """A user's `function(posterior, query, key) -> ()`, for queries of `num_points` points."""

    function: Callable[..., Any]
    num_points: int = static(default=2)

    def __post_init__(self) -> None:
        size = _checks.count("num_points", self.num_points)
        assign(self, function=as_part("acquisition", self.function), num_points=size)

    @property
    def _size(self) -> int:
        return self.num_points

    def _bind(self, posterior: Posterior, key: Array | None) -> Score:
        def score(query: Array) -> Array:
            value = jnp.asarray(self.function(posterior, query, key))
            if value.size != 1:
                raise ValueError(f"acquisition must give one number, got shape {value.shape}")
            return value.reshape(()).astype(query.dtype)

        return score


@compiled()
def _score(
    acquisition: Acquisition, posterior: Posterior, query: Array, key: Array | None
) -> Array:
    return cast(acquisition, query.dtype)._drawn(posterior, key)._bind(posterior, key)(query)


def check_weights(acquisition: Acquisition, *names: str) -> None:
    for name in names:
        assign(acquisition, **{name: _checks.number(name, getattr(acquisition, name), minimum=0)})


def scattered(points: Array, size: int) -> Array:
    """A query of `size` points for each point: itself, and others from far along the list."""
    stride = max(1, round(len(points) * (math.sqrt(5) - 1) / 2 / size))
    return jnp.stack([jnp.roll(points, j * stride, axis=0) for j in range(size)], axis=1)


def scores(score: Score, queries: Array) -> Array:
    if len(queries) <= _BATCH:
        return jax.vmap(score)(queries)
    return lax.map(score, queries, batch_size=_BATCH)


def differ(a: Array, b: Array) -> Array:
    return (a != b).any(axis=-1)


def best(values: Array, allowed: Array | bool = True) -> Array:
    """The index of the highest allowed value on the last axis. NaN counts as lowest."""
    lowest = jnp.finfo(values.dtype).min
    return jnp.argmax(jnp.where(allowed, jnp.where(values > lowest, values, lowest), -jnp.inf), -1)


def best_of_groups(values: Array, count: int) -> Array:
    """The index of the best value in each of `count` runs of neighbours.

    The overall best few tend to lie on one peak. These are spread out, and need no sort.
    """
    size = -(-len(values) // count)
    groups = jnp.pad(values, (0, size * count - len(values)), constant_values=-jnp.inf)
    return jnp.minimum(
        best(groups.reshape(count, size)) + size * jnp.arange(count), len(values) - 1
    )
