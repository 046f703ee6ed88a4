"""Questions and their answers, in arrays of a fixed capacity."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve, part, static
from jaxpbo.duels import _tally

FAILED = _tally.FAILED


@part
class Duels:
    """Answered questions, in rows of q options. Build them with `from_pairs` or `from_ranks`.

    Attributes:
        options: (capacity, q, d).
        ranks: (capacity, q). 0 is best, equal ranks tie, and -1 is unranked and below the rest.
            A row of -1 says nothing: it is unused, or its question was skipped. In a run whose
            method has `failures`, -2 marks an option that did not work, and was not compared.
        size: the number of rows in use.
        counts: (capacity,) how many times each row was answered so; or None for once each.
    """

    options: Array
    ranks: Array
    size: Array
    _ties: bool = static(default=True)  # False: every answer names a winner, so less is compiled
    counts: Array | None = dataclasses.field(default=None, kw_only=True)
    _links: tuple[_tally.Links, ...] = ()  # which pairs belong to one answer
    _distinct: Any = None  # from `_options`, once no answer is to be added
    _listed: bool = static(default=False)  # whether every option is one of the method's candidates
    _fails: bool = static(default=False)  # whether a rank may be FAILED
    _effects: Any = None  # (capacity, 2 k) of pairs: the `effects` of `Rows`, then `averages`

    @classmethod
    def from_pairs(
        cls,
        winners: ArrayLike,
        losers: ArrayLike,
        capacity: int | None = None,
        *,
        counts: ArrayLike | None = None,
    ) -> "Duels":
        """Duels in which `winners[i]` beat `losers[i]`, `counts[i]` times. Points are (m, d)."""
        winners, losers = checks.points("winners", winners), checks.points("losers", losers)
        if np.shape(winners) != np.shape(losers):
            raise ValueError(
                "winners and losers must have the same shape, "
                f"got {np.shape(winners)} and {np.shape(losers)}"
            )
        options = jnp.stack([winners, losers], axis=1)
        return cls.from_ranks(options, np.tile([0, 1], (len(options), 1)), capacity, counts=counts)

    @classmethod
    def from_ranks(
        cls, options: Any, ranks: Any, capacity: int | None = None, *, counts: Any = None
    ) -> "Duels":
        """Questions (m, q, d) with ranks (m, q): ties, rankings and best-of-q answers.

        `counts` (m,) says how many times each was answered so. Questions of different sizes come
        as lists, outside `jit`. They are kept as pairs, q - 1 for an answer about q options, which
        still share that answer's noise.
        """
        listed = isinstance(options, list | tuple) and all(hasattr(o, "__len__") for o in options)
        sizes = {len(question) for question in options} if listed else set(np.shape(options)[1:2])
        counts = None if counts is None else _checked_counts(counts, len(options))
        if len(sizes) > 1 or (counts is not None and sizes - {2}):
            duels = _mixed(options, ranks, counts)
        else:
            points, order = _checked(options, ranks)
            if counts is not None:  # a row that was never answered so says nothing
                order = jnp.where(counts[:, None] > 0, order, -1)
                counts = jnp.maximum(counts, 1).astype(jnp.int32)
            size = jnp.asarray(len(points), jnp.int32)
            duels = cls(jnp.asarray(points), jnp.asarray(order, jnp.int32), size, counts=counts)
        return duels.with_capacity(duels.capacity if capacity is None else capacity)

    @property
    def capacity(self) -> int:
        return self.options.shape[-3]

    @property
    def winners(self) -> Array:
        """(capacity, d): each question's best option. Only the first `size` rows mean anything."""
        return self._pick(jnp.argmin(keys(self), axis=-1))

    @property
    def losers(self) -> Array:
        """(capacity, d): each question's worst option."""
        last = self.ranks.shape[-1] - 1
        return self._pick(last - jnp.argmax(keys(self)[..., ::-1], axis=-1))

    def with_capacity(self, capacity: int) -> "Duels":
        """The same duels with room for `capacity` in all."""
        capacity = checks.count("capacity", capacity, 0)
        if capacity < self.capacity:
            raise ValueError(f"capacity {capacity} is less than the {self.capacity} rows there are")
        widths = [(0, 0)] * (self.ranks.ndim - 2) + [(0, capacity - self.capacity), (0, 0)]
        # Unused rows repeat a real point, at which a user's kernel and noise map are defined.
        options = jnp.pad(self.options, [*widths, (0, 0)], "edge" if self.capacity else "constant")
        return evolve(
            self,
            options=options,
            ranks=jnp.pad(self.ranks, widths, constant_values=-1),
            counts=jax.tree.map(lambda a: jnp.pad(a, widths[:-1], constant_values=1), self.counts),
        )

    def _pick(self, index: Array) -> Array:
        return jnp.take_along_axis(self.options, index[..., None, None], axis=-2)[..., 0, :]


def keys(duels: Duels) -> Array:
    """Ranks with the unranked last, but for those that failed."""
    last = np.iinfo(np.int32).max
    return jnp.where(
        duels.ranks < 0, last - (duels.ranks == -1) if duels._fails else last, duels.ranks
    )


def may_fail(duels: Duels) -> bool:
    return duels._fails


def only_winners(duels: Duels) -> bool:
    """Whether it is known, before running, that no answer is a tie or a skip."""
    return not duels._ties


def with_ties(duels: Duels, ties: bool) -> Duels:
    return evolve(duels, _ties=ties)


def tallied(
    tally: _tally.Tally, filler: np.ndarray, capacity: int | None = None, effects: Any = None
) -> Duels:
    """On the host. Given a `capacity`, the shapes seldom change as answers are added.

    `effects` (places, 2 k) are the options' numbers and then their averages, each times the prior
    sd of what it adds, in sds of the noise.
    """
    size, links = len(tally.tie), tally.links
    if capacity is not None:
        sizes = (_tally.padded(len(own.rows), max(256 // own.rows.shape[1], 1)) for own in links)
        links = [
            _tally.Links(_tally.extended(rows, n, _tally.NOWHERE), _tally.extended(better, n))
            for (rows, better), n in zip(links, sizes, strict=True)
        ]
    ranks = np.stack([0 * tally.tie, ~tally.tie], axis=1).astype(np.int32)
    columns = (tally.options, filler), (ranks, -1), (tally.weight.astype(filler.dtype), 1)
    host: Any = [_tally.extended(values, capacity or size, rest) for values, rest in columns]
    host += [np.int32(size)]
    x = None if effects is None else _tally.extended(tally.leads(effects), capacity or size)
    return Duels(host[0], host[1], host[3], counts=host[2], _links=tuple(links), _effects=x)


def in_pairs(duels: Duels) -> Duels:
    """The same answers in rows of two options, without those that failed."""
    if duels.ranks.shape[1] == 2:
        ranks = jnp.where((duels.ranks == FAILED).any(axis=1, keepdims=True), -1, duels.ranks)
        return evolve(duels, ranks=ranks, _fails=False)
    if checks.concrete(duels.options) is None or checks.concrete(duels.ranks) is None:
        raise TypeError("questions of more than two options cannot be traced here")
    options = np.asarray(duels.options)
    answers = [*zip(options, np.asarray(duels.ranks).tolist(), strict=True)]
    return tallied(_tally.tally(answers, options.shape[2]), options[0, 0])


def joined(lists: Sequence[Duels]) -> Duels:
    """All the rows of these duels of two options, one list after another."""
    starts = np.cumsum([0, *(duels.capacity for duels in lists)])
    links = tuple(
        _tally.Links(jnp.where(rows == _tally.NOWHERE, rows, rows + int(start)), better)
        for duels, start in zip(lists, starts, strict=False)
        for rows, better in duels._links
    )
    counts = [jnp.ones(duels.capacity) if duels.counts is None else duels.counts for duels in lists]
    options, ranks = (jnp.concatenate([getattr(d, n) for d in lists]) for n in ("options", "ranks"))
    return Duels(
        options, ranks, jnp.int32(starts[-1]), counts=jnp.concatenate(counts), _links=links
    )


def appended(duels: Duels, options: Array, ranks: Array, valid: Array) -> tuple[Duels, Array]:
    """The duels with one more answer, and 1 if that was invalid or found no room.

    An invalid answer still takes its row, as a skip, so that `size` stays unbatched under `vmap`.
    """
    finite = jnp.isfinite(options).all()
    row, valid = duels.size, valid & finite
    options = jnp.where(finite, options.astype(duels.options.dtype), duels.options[0])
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
    return duels.options[latest, jnp.argmin(keys(duels)[latest])], answered.any()


def as_ranks(answer: Any, options: int, fails: bool = False) -> tuple[Array, Array]:
    """An answer as (q,) ranks, and whether it is valid. A concrete invalid answer raises."""
    ranks, valid = _as_ranks(answer, options, fails)
    return jnp.asarray(ranks), jnp.asarray(valid)


def host_ranks(answer: Any, options: int) -> np.ndarray:
    """The ranks of a concrete answer, with no call to JAX, which a callback must not make."""
    return _as_ranks(answer, options, True)[0]


def _as_ranks(answer: Any, options: int, fails: bool) -> tuple[Any, Any]:
    answer = _integers("answer", answer)
    xp: Any = np if isinstance(answer, np.ndarray) else jnp
    if answer.shape == (options,):
        _check_ranks("answer", answer, FAILED if fails else -1)
        if xp is np and answer.max() > options:
            warnings.warn(
                f"the answer {answer.tolist()} is read as ranks, where the lowest is best. If "
                "these are scores, give the winner's index, or each option's place from 0",
                stacklevel=4,
            )
        ranks = answer.astype(np.int32)
        if fails:  # the only one that worked is the best
            ranks = xp.where((ranks != FAILED) & ((ranks != FAILED).sum() == 1), 0, ranks)
        return ranks, xp.all(answer >= (FAILED if fails else -1))
    if answer.shape != ():
        raise ValueError(
            f"answer must be the winner's index or {options} ranks, got shape {answer.shape}"
        )
    valid = (answer >= 0) & (answer < options)
    if xp is np and not valid:
        raise ValueError(f"answer must be an index from 0 to {options - 1}, got {answer}")
    ranks = xp.where(xp.arange(options) == answer, 0, 1 if options == 2 else -1)
    return ranks.astype(np.int32), valid


def as_many_ranks(answers: Any, count: int, options: int, fails: bool) -> tuple[Array, Array]:
    """`as_ranks` of each answer: (count, q) and (count,). A list may mix indices and ranks."""
    listed = isinstance(answers, list | tuple)
    if (len(answers) if listed or np.ndim(answers) else None) != count:
        raise ValueError(f"{count} questions need {count} answers, got {answers!r}")
    if not listed and checks.concrete(answers) is None:
        return jax.vmap(lambda answer: as_ranks(answer, options, fails))(answers)
    found = [_as_ranks(own, options, fails) for own in (answers if listed else np.asarray(answers))]
    ranks = jnp.asarray([ranks for ranks, _ in found], jnp.int32).reshape(count, options)
    return ranks, jnp.asarray([valid for _, valid in found], bool)


def _checked(options: Any, ranks: Any) -> tuple[Any, Any]:
    points, order = checks.floats("options", options), _integers("ranks", ranks)
    if np.ndim(points) != 3 or points.shape[1] < 2:
        raise ValueError(f"options must have shape (m, q, d) with q >= 2, got {np.shape(points)}")
    if order.shape != points.shape[:2]:
        raise ValueError(f"ranks must have shape {points.shape[:2]}, got {order.shape}")
    _check_ranks("ranks", order)
    return points, order


def _checked_counts(counts: Any, size: int) -> Any:
    counts = _integers("counts", counts)
    if counts.shape != (size,):
        raise ValueError(f"counts must have shape ({size},), got {counts.shape}")
    if isinstance(counts, np.ndarray) and ((counts < 0) | (counts >= 2**31)).any():
        raise ValueError(
            f"counts must be from 0 to 2**31 - 1, got {counts.min()} to {counts.max()}"
        )
    return counts


def _mixed(options: Any, ranks: Any, counts: Any) -> Duels:
    if any(checks.concrete(leaf) is None for leaf in jax.tree.leaves((options, ranks, counts))):
        raise TypeError("mixed sizes, and counts of more than two options, cannot be traced")
    if len(ranks) != len(options):
        raise ValueError(f"there are {len(options)} questions, but ranks for {len(ranks)}")
    answers, weights = list[_tally.Answer](), list[int]()
    filler = np.asarray(checks.points("options", options[0]))[0]
    for i, (question, order) in enumerate(zip(options, ranks, strict=True)):
        points, order = _checked([checks.points(f"question {i}", question, len(filler))], [order])
        times = 1 if counts is None else int(counts[i])
        own = [times] if len(question) == 2 else [1] * times  # only EP can weigh a longer answer
        answers += [(np.asarray(points[0]), order[0].tolist())] * len(own)
        weights += own
    duels = jax.tree.map(jnp.asarray, tallied(_tally.tally(answers, len(filler), weights), filler))
    return evolve(duels, counts=None if counts is None else duels.counts.astype(jnp.int32))


def _integers(name: str, value: Any) -> Any:
    if any(
        checks.concrete(v) is None for v in (value if isinstance(value, list | tuple) else [value])
    ):
        value = jnp.asarray(value)
    else:
        value = np.asarray(value)
    if value.size and value.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers (an index or ranks), got dtype {value.dtype}")
    return value


def _check_ranks(name: str, ranks: Any, least: int = -1) -> None:
    if isinstance(ranks, np.ndarray) and (ranks < least).any():
        hint = "; -2, for a failure, needs a method with failures=True" * int(ranks.min() == FAILED)
        raise ValueError(
            f"{name} must hold ranks of 0 or more, or -1 for unranked, got {ranks.min()}{hint}"
        )
