"""Answers of any mix of sizes as linked pairs, with their weights summed. This runs on the host."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo.duels._packed import FAILED as FAILED
from jaxpbo.duels._packed import Answer, Order, Packed, first_equal

NOWHERE = 2**30  # the index of a row that is only padding


class Links(NamedTuple):
    """a answers of up to k rows each. Row i sets the option in place i + 1 against a better."""

    rows: Any  # (a, k) indices, or NOWHERE
    better: Any  # (a, k) that better option's place in the answer, from 0


class Tally(NamedTuple):
    """The q - 1 rows of each answer, as `_rows` makes them."""

    options: np.ndarray  # (r, 2, d) the better, then the worse
    tie: np.ndarray  # (r,)
    weight: np.ndarray  # (r,) how many answers it stands for, which may be a fraction
    source: np.ndarray  # (r,) the index of the first of those answers
    links: list[Links]  # of the answers about more than two options, in groups of similar length
    places: np.ndarray  # (2, r) of the two options, among those of all the answers

    def leads(self, numbers: np.ndarray) -> np.ndarray:
        """(r, k) of the better option, in numbers (places, k)."""
        return numbers[self.places[0]] - numbers[self.places[1]]


def tally(
    answers: Sequence[Answer], dim: int, weights: Any = None, keys: Any = None, numbers: Any = None
) -> Tally:
    """A skip has no rows. Given `keys` (m,), equal answers with equal keys share their rows.

    They must also have the same leads in any `numbers` (places, k).
    """
    packed = Packed.of(answers, dim)
    weights = np.ones(len(packed), int) if weights is None else np.asarray(weights)
    numbers = np.zeros((len(packed.shown), 0)) if numbers is None else numbers
    order = packed.order if keys is None else packed.canonical_order
    kept = (order.sizes > 1) & (order.ranked > 0) & (weights != 0)
    if keys is not None:
        first = _first_equals(packed, order, kept, np.asarray(keys), numbers)
        weights = np.bincount(first, weights, len(first))
        kept &= first == np.arange(len(first))
    worse = np.flatnonzero(kept[order.answer] & (order.position > 0))
    source, position = order.answer[worse], order.position[worse]
    above = np.minimum(position, order.ranked[source]) - 1
    ends = order.places[np.stack([worse - position + above, worse])]
    tie = np.equal(*packed.ranks[ends])
    links = _links(order.sizes[source] - 1, position - 1, above)
    return Tally(packed.points[packed.shown[ends.T]], tie, weights[source], source, links, ends)


def _first_equals(
    packed: Packed, order: Order, kept: np.ndarray, keys: np.ndarray, numbers: np.ndarray
) -> np.ndarray:
    """For each answer that is kept, the first one that equals it."""
    first, starts = np.arange(len(packed)), np.cumsum(order.sizes) - order.sizes
    for size in np.flatnonzero(np.bincount(order.sizes[kept])):
        own = np.flatnonzero(kept & (order.sizes == size))
        places = order.places[starts[own][None] + np.arange(size)[:, None]]
        leads = (lead for column in numbers.T for lead in column[places[1:]] - column[places[:1]])
        columns = keys[own], *packed.shown[places], *packed.ranks[places], *leads
        first[own] = own[first_equal(columns)]
    return first


def _links(length: np.ndarray, index: np.ndarray, better: np.ndarray) -> list[Links]:
    """From each row's index among the rows of its answer, and how many of those there are."""
    found, long = [], np.flatnonzero(length > 1)
    groups = np.ceil(np.log2(length[long]))
    for group in np.unique(groups):
        rows = long[groups == group]
        at = np.cumsum(index[rows] == 0) - 1, index[rows]
        shape = at[0][-1] + 1, length[rows].max()
        found.append(Links(np.full(shape, NOWHERE, np.int32), np.zeros(shape, np.int32)))
        found[-1].rows[at], found[-1].better[at] = rows, better[rows]
    return found


def padded(size: int, first: int) -> int:
    """A size that doubles from `first`, so that a growing list is seldom compiled anew."""
    return first * 2 ** math.ceil(math.log2(max(size / first, 1)))


def extended(values: Any, size: int, filler: Any = 0) -> np.ndarray:
    """Values (n, ...) followed by the filler, up to `size` in all."""
    values = np.asarray(values)
    more = np.broadcast_to(filler, (size - len(values), *values.shape[1:]))
    return np.concatenate([values, more.astype(values.dtype)])
