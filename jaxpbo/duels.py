"""The data: questions and their answers, in arrays of a fixed capacity."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import _checks
from jaxpbo._pytree import evolve, part, static


@part
class Duels:
    """Answered questions of q options each. Build them with `from_pairs` or `from_ranks`.

    Attributes:
        options: (capacity, q, d).
        ranks: (capacity, q). 0 is best, equal ranks tie, and -1 is unranked and below the rest.
            A row of -1 says nothing: it is unused, or its question was skipped.
        size: the number of rows in use.
    """

    options: Array
    ranks: Array
    size: Array
    _ties: bool = static(default=True)  # False compiles no code for ties

    @classmethod
    def from_pairs(
        cls, winners: ArrayLike, losers: ArrayLike, capacity: int | None = None
    ) -> "Duels":
        """Duels in which `winners[i]` beat `losers[i]`. Both are (m, d), and m may be 0."""
        winners, losers = _checks.points("winners", winners), _checks.points("losers", losers)
        if np.shape(winners) != np.shape(losers):
            raise ValueError(
                "winners and losers must have the same shape, "
                f"got {np.shape(winners)} and {np.shape(losers)}"
            )
        options = jnp.stack([winners, losers], axis=1)
        return cls.from_ranks(options, np.tile([0, 1], (len(options), 1)), capacity)

    @classmethod
    def from_ranks(
        cls, options: ArrayLike, ranks: ArrayLike, capacity: int | None = None
    ) -> "Duels":
        """Questions (m, q, d) with ranks (m, q): ties, rankings and best-of-q answers."""
        points = jnp.asarray(_checks.floats("options", options))
        if points.ndim != 3 or points.shape[1] < 2:
            raise ValueError(f"options must have shape (m, q, d) with q >= 2, got {points.shape}")
        order = _integers("ranks", ranks)
        if order.shape != points.shape[:2]:
            raise ValueError(f"ranks must have shape {points.shape[:2]}, got {order.shape}")
        _check_ranks("ranks", order)
        duels = cls(points, jnp.asarray(order, jnp.int32), jnp.asarray(len(points), jnp.int32))
        return duels.with_capacity(len(points) if capacity is None else capacity)

    @property
    def capacity(self) -> int:
        return self.options.shape[-3]

    @property
    def winners(self) -> Array:
        """(capacity, d): each question's best option. Only the first `size` rows mean anything."""
        return self._pick(jnp.argmin(self._keys(), axis=-1))

    @property
    def losers(self) -> Array:
        """(capacity, d): each question's worst option."""
        last = self.ranks.shape[-1] - 1
        return self._pick(last - jnp.argmax(self._keys()[..., ::-1], axis=-1))

    def with_capacity(self, capacity: int) -> "Duels":
        """The same duels with room for `capacity` in all."""
        capacity = _checks.count("capacity", capacity, 0)
        if capacity < self.capacity:
            raise ValueError(f"capacity {capacity} is less than the {self.capacity} rows there are")
        widths = [(0, 0)] * (self.ranks.ndim - 2) + [(0, capacity - self.capacity), (0, 0)]
        # Unused rows repeat a real point, at which a user's kernel and noise map are defined.
        options = jnp.pad(self.options, [*widths, (0, 0)], "edge" if self.capacity else "constant")
        return evolve(self, options=options, ranks=jnp.pad(self.ranks, widths, constant_values=-1))

    def _keys(self) -> Array:
        """Ranks with the unranked last."""
        return jnp.where(self.ranks < 0, np.iinfo(np.int32).max, self.ranks)

    def _pick(self, index: Array) -> Array:
        return jnp.take_along_axis(self.options, index[..., None, None], axis=-2)[..., 0, :]


def appended(duels: Duels, options: Array, ranks: Array, valid: Array) -> tuple[Duels, Array]:
    """The duels with one more answer, and 1 if that was invalid or found no room.

    An invalid answer still takes its row, as a skip, so that `size` stays unbatched under `vmap`.
    """
    row, valid = duels.size, valid & jnp.isfinite(options).all()
    options = jnp.where(valid, options.astype(duels.options.dtype), duels.options[0])
    longer = evolve(
        duels,
        options=duels.options.at[row].set(options, mode="drop"),
        ranks=duels.ranks.at[row].set(jnp.where(valid, ranks, -1), mode="drop"),
        size=jnp.minimum(row + 1, duels.capacity),
    )
    return longer, (~valid | (row >= duels.capacity)).astype(jnp.int32)


def last_winner(duels: Duels) -> tuple[Array, Array]:
    """The winner of the latest question that was answered, and whether there is one."""
    answered = (duels.ranks >= 0).any(axis=1)
    latest = jnp.max(jnp.where(answered, jnp.arange(duels.capacity), 0))
    return duels.options[latest, jnp.argmin(duels._keys()[latest])], answered.any()


def as_ranks(answer: Any, options: int) -> tuple[Array, Array]:
    """An answer as (q,) ranks, and whether it is valid. A concrete invalid answer raises."""
    answer = _integers("answer", answer)
    if answer.shape == (options,):
        _check_ranks("answer", answer)
        return jnp.asarray(answer, jnp.int32), jnp.all(answer >= -1)
    if answer.shape != ():
        raise ValueError(
            f"answer must be the winner's index or {options} ranks, got shape {answer.shape}"
        )
    valid = (answer >= 0) & (answer < options)
    if isinstance(answer, np.ndarray) and not valid:
        raise ValueError(f"answer must be an index from 0 to {options - 1}, got {answer}")
    ranks = jnp.where(jnp.arange(options) == answer, 0, 1 if options == 2 else -1)
    return ranks.astype(jnp.int32), jnp.asarray(valid)


def _integers(name: str, value: Any) -> Any:
    if any(
        _checks.concrete(v) is None for v in (value if isinstance(value, list | tuple) else [value])
    ):
        value = jnp.asarray(value)
    else:
        value = np.asarray(value)
    if value.size and value.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers (an index or ranks), got dtype {value.dtype}")
    return value


def _check_ranks(name: str, ranks: Any) -> None:
    if isinstance(ranks, np.ndarray) and (ranks < -1).any():
        raise ValueError(
            f"{name} must hold ranks of 0 or more, or -1 for unranked, got {ranks.min()}"
        )
