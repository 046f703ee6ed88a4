"""Means with their standard errors, and Markdown tables of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def mean_and_error(values: Any) -> tuple[Any, Any]:
    """Along the first axis. The error of one value is NaN."""
    values = np.asarray(values, float)
    mean, size = values.mean(axis=0), len(values)
    return mean, values.std(axis=0, ddof=1) / np.sqrt(size) if size > 1 else mean * np.nan


def estimate(values: Any) -> str:
    return _written(*mean_and_error(values), digits=3)


def ratio(above: Any, below: Any) -> str:
    """Of the means of paired values, with its error by the delta method."""
    above, below = np.asarray(above, float), np.asarray(below, float)
    if below.mean() < 1e-9:
        return "undefined"
    value = above.mean() / below.mean()
    return _written(value, mean_and_error(above - value * below)[1] / below.mean(), digits=2)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    cells = [[*row, *[""] * (len(header) - len(row))] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def _written(value: float, error: float, digits: int) -> str:
    return f"{value:z.{digits}f}" + f" ± {error:.{digits}f}" * bool(np.isfinite(error))
