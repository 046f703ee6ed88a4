"""What every acquisition offers: a score for a query, and good queries to start a search from."""

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo._math.arrays import UNROLLED, broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, assign, cast, part, static
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._posterior import checked

Score = Callable[[Array], Array]

_BATCH = 4096  # queries scored at once, which bounds the memory of an enumeration


class Acquisition(ABC):
    """A score for a query (num_points, d), to be maximised.

    A subclass is a frozen dataclass and a pytree. Only `bind` is needed; the other methods help
    the search. All are pure, and keep the dtype of the posterior.
    """

    def __call__(self, posterior: Posterior, query: ArrayLike, key: Array | None = None) -> Array:
        checks.instance("posterior", posterior, Posterior, "the result of jaxpbo.condition")
        query = checked(posterior, "query", query, self.num_points)
        return _score(self, posterior, query, None if key is None else checks.key("key", key))

    @property
    def num_points(self) -> int:
        """The points in a query."""
        return 2

    @property
    def num_options(self) -> int:
        """The options shown, which are the query's first. One alone is joined by another."""
        return max(self.num_points, 2)

    @abstractmethod
    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        """The score as a function of the query alone, with all else computed once.

        It gives one number, and a finite gradient, even at equal points. It draws from `key` alone.
        """

    def drawn(self, posterior: Posterior, key: Array | None) -> "Acquisition":
        """The rule for one question, if it has settings that it draws at random."""
        return self

    def charge(self, posterior: Posterior, x: Array) -> Array:
        """What the rule charges for the noise at points (n, d)."""
        return jnp.zeros(len(x), x.dtype)

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """`count` promising queries of different kinds, made of the points, to climb from."""
        return screened(score, self.num_points, points, count)

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """`count` or more good queries from a finite set, with the best of distinct options."""
        starts = functools.partial(self.starts, posterior, score)
        return enumerated(score, starts, points, self.num_points, count)


@part
class Custom(Acquisition):
    """A user's `function(posterior, query, key) -> ()`, for queries of `num_points` points."""

    function: Callable[..., Any]
    num_points: int = static(default=2)

    def __post_init__(self) -> None:
        size = checks.count("num_points", self.num_points)
        assign(self, function=as_part("acquisition", self.function), num_points=size)

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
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
    return cast(acquisition, query.dtype).drawn(posterior, key).bind(posterior, key)(query)


def check_weights(acquisition: Acquisition, *names: str) -> None:
    for name in names:
        assign(acquisition, **{name: checks.number(name, getattr(acquisition, name), minimum=0)})


def enumerated(
    score: Score, starts: Callable[[Array, int], Array], points: Array, size: int, count: int
) -> Array:
    """Good queries of `size` points: exactly for pairs, else by exchanging one point at a time."""
    if size == 2:
        first, second = jnp.divmod(jnp.arange(len(points) ** 2), len(points))
        queries = jnp.stack([points[first], points[second]], axis=1)
        distinct = differ(queries[:, 0], queries[:, 1])
        return queries[best_of_groups(jnp.where(distinct, scores(score, queries), -jnp.inf), count)]

    def exchange(step: Array, query: Array) -> Array:
        slot = jnp.arange(size) == step % size
        queries = jnp.where(slot[:, None], points[:, None], query)
        fresh = (differ(points[:, None], query) | slot[None]).all(axis=1)
        return queries[best(scores(score, queries), fresh)]

    found = starts(points, count)
    start = found[best(scores(score, found))] if count > 1 else found[0]
    improved = lax.fori_loop(0, 2 * size, exchange, start)[None]
    return jnp.concatenate([improved, found]) if count > 1 else improved


def screened(score: Score, size: int, points: Array, count: int) -> Array:
    """`count` good ones among queries of `size` points that are put together blindly."""
    queries = scattered(points, size)
    return queries[best_of_groups(scores(score, queries), count)]


def scattered(points: Array, size: int) -> Array:
    """A query of `size` points for each point: itself, and others from far along the list."""
    stride = max(1, round(len(points) * (math.sqrt(5) - 1) / 2 / size))
    return jnp.stack([jnp.roll(points, j * stride, axis=0) for j in range(size)], axis=1)


def scores(score: Score, queries: Array) -> Array:
    if len(queries) <= _BATCH:
        return jax.vmap(score)(queries)
    return lax.map(score, queries, batch_size=_BATCH)


@broadcasting
def differ(a: Array, b: Array) -> Array:
    if a.shape[-1] > UNROLLED:
        return (a != b).any(axis=-1)
    columns = zip(jnp.unstack(a, axis=-1), jnp.unstack(b, axis=-1), strict=True)
    return functools.reduce(operator.or_, (x != y for x, y in columns))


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
