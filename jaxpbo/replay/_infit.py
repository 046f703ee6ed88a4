"""Infit: each rater's squared residuals over their expected sum, in the pairs that they judged.

A pair scores x = 1, 0 or -1 with a chance in proportion to exp(slope gap x + tie (x = 0)), as in
Davidson (1970). `slope` is the panel's, and `tie` each rater's own.
"""

import numpy as np

from jaxpbo.duels._packed import counted
from jaxpbo.replay._record import Record

_MOST_RIVALS = 30  # of an option in one answer; beyond that they are spread evenly
_RIDGE = 0.01


def infits(record: Record, worth: np.ndarray) -> np.ndarray:
    """By the raters' seats. `worth` is the panel's utility of each of the record's points."""
    from scipy import optimize, special  # slow to import

    (gap, won, answer), (seats, seat) = _pairs(record, worth), record.seats
    gap, size = gap / (np.std(worth[record.compared]) + 1e-12), len(seats)
    seat, weight = seat[answer], np.asarray(record.weights, float)[answer]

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


def _pairs(record: Record, worth: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each pair: the better option's lead, whether it won and did not tie, and its answer."""
    packed = record.packed
    places, answer, position, sizes, ranked = packed.order
    step = -(-sizes[answer] // _MOST_RIVALS)
    rivals = -(-(sizes[answer] - position - 1) // step) * (position < ranked[answer])
    better = np.repeat(np.arange(len(places)), rivals)
    ends = places[np.stack([better, better + 1 + step[better] * counted(rivals)])]
    return (
        np.subtract(*worth[packed.shown[ends]]),
        np.not_equal(*packed.ranks[ends]),
        answer[better],
    )
