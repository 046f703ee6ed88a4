"""The samples that exist, and the places in a question that they must take."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo.acquisitions._base import Score, best, differ, scores

_SHORTLIST = 32  # samples that are tried in each place


class Samples(NamedTuple):
    """Distinct points (k, d). The first option is one that is `due`, if any is."""

    points: Any
    made: Any  # (k,) which may be shown again; the due ones among them
    due: Any  # (k,)
    new: Any  # () how many options of a question may be from elsewhere

    def held(self, count: int) -> Array:
        """(count,) which options of a question are samples. They come first."""
        return jnp.arange(count) < jnp.clip(count - self.new, self.due.any(), self.made.sum())

    def filled(self, question: Array, unit: Array) -> Array:
        """A question (q, d), with samples in its places that uniform numbers (q,) pick."""
        free, options = jnp.where(self.due.any(), self.due, self.made), []
        left = self.made
        for u in unit:
            pick = jnp.argmax(jnp.cumsum(free) > u * free.sum(dtype=u.dtype))
            options.append(self.points[pick])
            free = left = left.at[pick].set(False)
        return jnp.where(self.held(len(question))[:, None], jnp.stack(options), question)

    def slots(self, merit: Array, count: int, others: Array | None = None) -> "Slots":
        """With the samples of most `merit` (k,). In a finite set, `others` take the free places."""
        first = shortlist(self.points, merit, jnp.where(self.due.any(), self.due, self.made))
        pools = jnp.stack([first, *[shortlist(self.points, merit, self.made)] * (count - 1)])
        held = self.held(count)
        if others is None:
            return Slots(pools, held)
        return Slots(jnp.where(held[:, None, None], pools, others[None]), jnp.ones(count, bool))


class Slots(NamedTuple):
    pools: Array  # (q, n, d) what may take each option's place
    held: Array  # (q,) whether it must be one of those

    def taken(self, score: Score, queries: Array, keep: bool = False) -> Array:
        """The queries (k, size, d), with the best of its pool in each held place in turn.

        That makes them much alike. With `keep`, an option that is of its pool stays.
        """

        def fill(j: Array, query: Array) -> Array:
            pool, place = self.pools[j], jnp.arange(len(query))[None, :, None]
            trials = jnp.where(place == j, pool[:, None], query[None])
            if len(query) == 2 * len(self.pools):  # it may also be what is recommended if it wins
                both = jnp.where(place % len(self.pools) == j, pool[:, None], query[None])
                trials = jnp.concatenate([trials, both])
            fresh = (differ(trials[:, j, None], query) | (place[..., 0] >= j)).all(axis=1)
            if keep:
                same = fresh & ~differ(trials[:, j], query[j])
                fresh = jnp.where(same.any(), same, fresh)
            return trials[best(scores(score, trials), fresh)]

        return lax.fori_loop(
            0, self.held.sum(), lambda j, queries: jax.vmap(fill, (None, 0))(j, queries), queries
        )


def shortlist(points: Array, merit: Array, allowed: Array) -> Array:
    """A fixed number of the best allowed points. The best stands in for any that are lacking."""
    merit = jnp.where(allowed, jnp.nan_to_num(merit.astype(jnp.float32)), -jnp.inf)
    values, index = lax.top_k(merit, min(_SHORTLIST, len(points)))
    index = jnp.where(values > -jnp.inf, index, index[0])
    return points[jnp.pad(index, (0, _SHORTLIST - len(index)), "edge")]


def first_of_each(points: Array, wanted: Array) -> Array:
    """(k,) the wanted points, without repeats."""
    return wanted & ~jnp.tril(~differ(points[:, None], points) & wanted[None], -1).any(axis=1)
