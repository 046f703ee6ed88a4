"""Answers of any mix of sizes as linked pairs, with their weights summed. This runs on the host."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

FAILED = -2  # the rank of an option that did not work, and so was not compared
NOWHERE = 2**30  # the index of a row that is only padding

Answer = tuple[np.ndarray, Sequence[int]]  # options (q, d) and their ranks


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


class _Form(NamedTuple):
    """What follows from an answer's ranks alone."""

    order: Any  # the options that worked, from the best
    places: tuple[int, ...]  # their ranks
    level: bool  # whether any of those are equal
    better: list[int]  # as in `Links`
    ends: list[int]  # the two places of each row
    tie: list[bool]

    @classmethod
    def of(cls, ranks: tuple[int, ...]) -> "_Form | None":
        """None if it compares nothing."""
        worked = (i for i, rank in enumerate(ranks) if rank != FAILED)
        order = sorted(worked, key=lambda i: (ranks[i] < 0, ranks[i]))
        if len(order) < 2 or ranks[order[0]] < 0:
            return None
        places = tuple(ranks[i] for i in order)
        last = sum(place >= 0 for place in places) - 1
        better = [min(i, last) for i in range(len(places) - 1)]
        ends = [end for i, j in enumerate(better) for end in (j, i + 1)]
        tie = [places[j] == places[i + 1] for i, j in enumerate(better)]
        return cls(np.array(order), places, len({*places}) < len(places), better, ends, tie)


def tally(
    answers: Sequence[Answer], dim: int, weights: Any = None, keys: Sequence[Any] | None = None
) -> Tally:
    """Given `keys`, equal answers with equal keys share their rows. A skip has none."""
    found: dict[Any, list[Any]] = {}
    form_of = functools.cache(_Form.of)  # most answers have one of a few
    for number, (options, ranks) in enumerate(answers):
        form, weight = form_of(tuple(ranks)), 1 if weights is None else weights[number]
        if form is not None and weight:
            order = form.order
            if keys is not None and form.level:  # the same, in whatever order they were shown
                order = sorted(order, key=lambda i: (ranks[i] < 0, ranks[i], bytes(options[i])))
            points = options.take(order, axis=0)
            key = number if keys is None else (points.tobytes(), form.places, keys[number])
            found.setdefault(key, [points, form, number, 0])[3] += weight
    ends, tie, lengths, long = list[int](), list[bool](), list[int](), dict[int, list[Any]]()
    for _, form, _, _ in found.values():
        if (size := len(form.better)) > 1:
            rows = range(len(tie), len(tie) + size)
            long.setdefault(math.ceil(math.log2(size)), []).append((rows, form.better))
        start = len(tie) + len(lengths)
        ends += [start + end for end in form.ends]
        tie += form.tie
        lengths.append(size)
    points = np.concatenate([own[0] for own in found.values()] or [np.zeros((0, dim))])
    source, weight = (np.repeat([own[i] for own in found.values()], lengths) for i in (2, 3))
    links = [_links(long[size]) for size in sorted(long)]
    options = points[ends].reshape(-1, 2, dim)
    return Tally(options, np.array(tie, bool), weight, source.astype(int), links)


def _links(answers: list[Any]) -> Links:
    rows, better = zip(*answers, strict=True)
    columns = (itertools.zip_longest(*a, fillvalue=b) for a, b in ((rows, NOWHERE), (better, 0)))
    return Links(*(np.array([*own], np.int32).T for own in columns))


def padded(size: int, first: int) -> int:
    """A size that doubles from `first`, so that a growing list is seldom compiled anew."""
    return first * 2 ** math.ceil(math.log2(max(size / first, 1)))


def extended(values: Any, size: int, filler: Any = 0) -> np.ndarray:
    """Values (n, ...) followed by the filler, up to `size` in all."""
    values = np.asarray(values)
    more = np.broadcast_to(filler, (size - len(values), *values.shape[1:]))
    return np.concatenate([values, more.astype(values.dtype)])
