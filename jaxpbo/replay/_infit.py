"""Infit: each rater's squared residuals over their expected sum, in the pairs that they judged.

A pair scores x = 1, 0 or -1 with a chance in proportion to exp(slope gap x + tie (x = 0)), as in
Davidson (1970). `slope` is the panel's, and `tie` each rater's own.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxpbo.duels._tally import FAILED
from jaxpbo.replay._record import Record

_MOST_RIVALS = 30  # of an option in one answer; beyond that they are spread evenly
_RIDGE = 0.01


def infits(record: Record, seats: Mapping[Any, int], worth: Mapping[bytes, float]) -> np.ndarray:
    """By the raters' `seats`. `worth` is the panel's utility of each compared point."""
    from scipy import optimize, special  # slow to import

    gap, won, seat, weight = np.reshape([*_pairs(record, seats, worth)], (-1, 4)).T
    gap, seat, size = gap / (np.std([*worth.values()]) + 1e-12), seat.astype(int), len(seats)

    def log_chances(x: np.ndarray) -> np.ndarray:
        return special.log_softmax([x[0] * gap, x[1:][seat], -x[0] * gap], axis=0)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        win, tie, lose = np.exp(logs := log_chances(x))
        by_slope = weight @ (gap * (win - lose - won))
        slope = np.r_[by_slope, np.bincount(seat, weight * (tie - 1 + won), size)] + _RIDGE * x
        return _RIDGE * x @ x / 2 - weight @ np.where(won, logs[0], logs[1]), slope

    fitted = optimize.minimize(loss, np.zeros(1 + size), jac=True, method="L-BFGS-B").x
    win, _, lose = np.exp(log_chances(fitted))
    squares = (won - win + lose) ** 2, win + lose - (win - lose) ** 2
    seen, due = (np.bincount(seat, weight * own, size) for own in squares)
    return np.where(due > 0, seen / np.maximum(due, 1e-300), 1)


def _pairs(record: Record, seats: Mapping[Any, int], worth: Mapping[bytes, float]) -> Iterator[Any]:
    """The first option's lead, whether it won and did not tie, the seat and the weight."""
    for (x, ranks), rater, times in zip(record.answers, record.raters, record.weights, strict=True):
        shown = ((r, worth[p.tobytes()]) for p, r in zip(x, ranks, strict=True) if r != FAILED)
        order = sorted(shown, key=lambda own: (own[0] < 0, own[0]))
        for i, (rank, value) in enumerate(own for own in order if own[0] >= 0):
            rivals = order[i + 1 :: -(-len(order) // _MOST_RIVALS)]
            yield from ((value - v, rank != r, seats[rater], times) for r, v in rivals)
