"""Comparing methods that ran on the same seeds. Lower is better throughout."""

import numpy as np
from scipy import stats

from experiments.papers.lab import Cells

OVERALL = "All"


def labels(cells: Cells, axis: int) -> list[str]:
    """The problems (0) or the methods (1), in order."""
    return list(dict.fromkeys(pair[axis] for pair in cells))


def final(cells: Cells) -> Cells:
    return {pair: values[:, -1] for pair, values in cells.items()}


def average(cells: Cells) -> Cells:
    """Over the rounds."""
    return {pair: values.mean(axis=1) for pair, values in cells.items()}


def ranks(cells: Cells) -> Cells:
    """Each method's rank among those with the same problem and seed, from 0. Ties share."""
    ranked: Cells = {}
    for problem in labels(cells, 0):
        pairs = [pair for pair in cells if pair[0] == problem]
        rows = stats.rankdata([cells[pair] for pair in pairs], axis=0) - 1
        ranked |= dict(zip(pairs, rows, strict=True))
    return ranked


def wins(cells: Cells, contests: list[tuple[str, str]]) -> Cells:
    """100 for each seed on which the first method of a contest beats the second; 50 for a tie."""
    return {
        (problem, f"{a} over {b}"): 50 + 50 * np.sign(cells[problem, b] - cells[problem, a])
        for a, b in contests
        for problem in labels(cells, 0)
        if (problem, a) in cells and (problem, b) in cells
    }


def with_overall(cells: Cells) -> Cells:
    """Add each seed's mean over the problems, whose standard error allows for the shared seeds."""
    return cells | {
        (OVERALL, method): np.mean([v for pair, v in cells.items() if pair[1] == method], axis=0)
        for method in labels(cells, 1)
    }
