"""Comparing methods that ran on the same seeds. Lower is better throughout."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Cells = dict[tuple[str, str], np.ndarray]  # by problem and method; the first axis is the seeds

OVERALL = "All"
AVERAGES: dict[str, Any] = {"mean": np.mean, "median": np.median}
_RESAMPLES = 9999
_MANY = 500  # seeds, beyond which a mean is as good as normal
_BATCH = 2_000_000  # resampled numbers that are held at once


def standard_error(values: Any) -> Any:
    """Of the mean over the first axis. One seed gives NaN."""
    values = np.asarray(values)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def labels(cells: Cells, axis: int) -> list[str]:
    """The problems (0) or the methods (1), in order."""
    return list(dict.fromkeys(pair[axis] for pair in cells))


def final(cells: Cells) -> Cells:
    return {pair: values[:, -1] for pair, values in cells.items()}


def average(cells: Cells) -> Cells:
    """Over the rounds."""
    return {pair: values.mean(axis=1) for pair, values in cells.items()}


def ranks(cells: Cells, first: int = 1) -> Cells:
    """Each method's rank among those with the same problem and seed. Ties share."""
    from scipy import stats  # slow to import

    ranked: Cells = {}
    for problem in labels(cells, 0):
        pairs = [pair for pair in cells if pair[0] == problem]
        rows = stats.rankdata([cells[pair] for pair in pairs], axis=0) + first - 1
        ranked |= dict(zip(pairs, rows, strict=True))
    return ranked


def wins(cells: Cells, contests: Sequence[tuple[str, str]]) -> Cells:
    """100 for each seed on which the first method of a contest beats the second; 50 for a tie."""
    return {
        (problem, f"{a} over {b}"): 100 * won(cells[problem, a] - cells[problem, b])
        for a, b in contests
        for problem in labels(cells, 0)
        if (problem, a) in cells and (problem, b) in cells
    }


def won(differences: np.ndarray) -> np.ndarray:
    return (1 - np.sign(differences)) / 2


def overall(cells: Cells) -> Cells:
    """Each seed's mean over the problems, whose standard error allows for the shared seeds."""
    return {
        (OVERALL, method): np.mean([v for pair, v in cells.items() if pair[1] == method], axis=0)
        for method in labels(cells, 1)
    }


def with_overall(cells: Cells) -> Cells:
    return cells | overall(cells)


def interval(values: np.ndarray, kind: str, confidence: float) -> np.ndarray:
    """(2, k) the bootstrap's interval for the mean or the median of each row of (k, seeds)."""
    from scipy import stats

    count, size = values.shape
    ends = np.full((2, count), np.nan) if size < 2 else np.stack([values[:, 0]] * 2).astype(float)
    if (varying := np.ptp(values, axis=1) > 0).any():
        # The bias correction costs the square of the seeds, and a median's ties defeat it.
        method = "BCa" if kind == "mean" and size <= _MANY else "percentile"
        ends[:, varying] = stats.bootstrap(
            (values[varying],),
            AVERAGES[kind],
            n_resamples=_RESAMPLES if size <= _MANY else _RESAMPLES // 10,
            batch=max(_BATCH // values.size, 1),
            axis=1,
            confidence_level=confidence,
            method=method,
            random_state=np.random.default_rng(0),
        ).confidence_interval
    return ends


def paired_test(differences: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """For each row of (k, seeds): the two-sided p-value, and the sign of the difference.

    If two methods are alike, each seed's difference could as well have had the other sign. So
    signs are flipped at random: of the differences for a mean, and of their ranks for a median,
    which is Wilcoxon's test.
    """
    from scipy import stats

    scores, size = differences, differences.shape[1]
    if kind == "median":
        scores = np.sign(differences) * stats.rankdata(abs(differences), axis=1)
    total = scores.sum(axis=1)
    if size < 2:
        return np.ones(len(scores)), np.sign(total)
    if size > _MANY:
        spread = np.sqrt(np.sum(scores**2, axis=1))
        return 2 * stats.norm.sf(abs(total) / np.where(spread > 0, spread, 1)), np.sign(total)
    found = stats.permutation_test(
        (scores,),
        lambda flipped, axis: abs(flipped.sum(axis=axis)),
        permutation_type="samples",
        vectorized=True,
        n_resamples=_RESAMPLES,
        batch=max(_BATCH // scores.size, 1),
        alternative="greater",
        axis=1,
        random_state=np.random.default_rng(0),
    )
    return found.pvalue, np.sign(total)


def corrected(p: Any) -> np.ndarray:
    """By Benjamini and Hochberg's rule."""
    from scipy import stats

    return np.atleast_1d(stats.false_discovery_control(p))
