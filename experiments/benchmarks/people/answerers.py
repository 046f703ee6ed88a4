"""Simulated people who give every kind of answer, and the simplest ways to rank from those.

Nothing here uses jaxpbo. A person feels each option with noise of their own size, and answers by
the order of what they felt. One answer in fifty is a slip, and is given at random.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

NOISE, SLIPS, TIE_BAND = 0.7, 0.02, 0.5  # the sd of an option's noise is in sds of the utility
OWN_TASTE = 0.4  # the sd of what a rater of a panel adds to each option's worth


class Kind(NamedTuple):
    """A question shows `size` options. The answer names the `top` ones in order, or all."""

    size: int
    top: int | None = None
    worst: bool = False  # it also names the worst
    ties: bool = False
    times: int = 1  # each pair is asked so often, and the answers are counted
    gumbel: bool = False  # the noise of Bradley, Terry, Plackett and Luce; else it is normal


class Answer(NamedTuple):
    options: np.ndarray  # (q,) indices
    ranks: np.ndarray  # (q,) 0 is best, equal ranks tie, and -1 is below the ranked
    rater: int


def answers(
    rng: np.random.Generator, tastes: np.ndarray, kind: Kind, questions: int
) -> list[Answer]:
    """Random questions, for which the raters with `tastes` (R, n) take turns."""
    sds = NOISE * rng.lognormal(0, 0.25 * (len(tastes) > 1), len(tastes))
    found = []
    for number in range(questions):
        shown, rater = rng.choice(tastes.shape[1], kind.size, replace=False), number % len(tastes)
        for _ in range(kind.times):
            noise = rng.gumbel(0, 0.78, kind.size) if kind.gumbel else rng.normal(size=kind.size)
            felt = tastes[rater, shown] * (rng.random() > SLIPS) + sds[rater] * noise
            found.append(Answer(shown, _ranks(felt, kind), rater))
    return found


def _ranks(felt: np.ndarray, kind: Kind) -> np.ndarray:
    if kind.ties:  # options that are felt to be close to the next better one share its rank
        order = np.argsort(-felt)
        return np.r_[0, np.cumsum(-np.diff(felt[order]) > TIE_BAND)][order.argsort()]
    places = np.argsort(-felt).argsort()
    if kind.worst:
        return np.minimum(places, 1) + (places == kind.size - 1)
    return np.where(places < (kind.top or kind.size), places, -1)


def mean_ranks(told: list[Answer], size: int) -> np.ndarray:
    """(n,) the mean share of the other options that each one beat."""
    sums, counts = np.zeros((2, size))
    for options, ranks, _ in told:
        places = np.where(ranks < 0, len(ranks), ranks)
        sums[options] += np.sign(places[None] - places[:, None]).sum(axis=1) / (len(ranks) - 1)
        counts[options] += 1
    return sums / np.maximum(counts, 1)


def bradley_terry(told: list[Answer], design: np.ndarray | sparse.sparray) -> np.ndarray:
    """(n,) a ridge fit of `design` (n, k) to every pair that is ordered. A tie is half a win."""
    ends, shares = [], []
    for options, ranks, _ in told:
        places = np.where(ranks < 0, len(ranks), ranks)
        i, j = np.nonzero((places[:, None] <= places[None]) & (ranks[:, None] >= 0))
        ends.append(np.stack([options[i], options[j]])[:, i != j])
        shares.append(np.where(places[i] == places[j], 0.5, 1)[i != j] * 2 / len(ranks))
    (winner, loser), share, size = np.hstack(ends), np.hstack(shares), design.shape[0]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        worth = design @ weights
        gap = worth[winner] - worth[loser]
        pull = share * special.expit(-gap)
        slope = design.T @ (np.bincount(loser, pull, size) - np.bincount(winner, pull, size))
        return 0.1 * weights @ weights - share @ special.log_expit(gap), slope + 0.2 * weights

    start = np.zeros(design.shape[1])
    return design @ optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x
