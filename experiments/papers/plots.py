"""The layouts of the papers' figures."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxpbo.results._panels import band, legend, panels
from jaxpbo.results._statistics import Cells, labels


def metrics(rows: dict[str, Cells]) -> Figure:
    """A row for each metric and a column for each problem, against rounds."""
    problems = labels(next(iter(rows.values())), 0)
    figure, grid = panels(len(rows), len(problems))
    for row, (metric, cells) in zip(grid, rows.items(), strict=True):
        row[0].set_ylabel(metric)
        for axes, problem in zip(row, problems, strict=True):
            _curves(axes, cells, problem)
    for top, bottom, problem in zip(grid[0], grid[-1], problems, strict=True):
        top.set_title(problem)
        bottom.set_xlabel("Round")
    return legend(figure)


def regrets(cells: Cells, columns: int, seconds: Cells | None = None) -> Figure:
    """A logarithmic panel for each problem, against rounds or against `seconds` per round."""
    problems = labels(cells, 0)
    columns = min(columns, len(problems))
    figure, grid = panels(math.ceil(len(problems) / columns), columns)
    for axes, problem in zip(grid.flat, problems, strict=False):
        axes.set(title=problem, yscale="log", xscale="linear" if seconds is None else "log")
        _curves(axes, cells, problem, seconds)
    for axes in grid[:, 0]:
        axes.set_ylabel("Regret")
    for axes in grid[-1]:
        axes.set_xlabel("Round" if seconds is None else "Seconds on one core")
    return legend(figure)


def _curves(axes: Axes, cells: Cells, problem: str, seconds: Cells | None = None) -> None:
    for index, method in enumerate(labels(cells, 1)):
        if (values := cells.get((problem, method))) is not None:
            step = 1 if seconds is None else seconds[problem, method].mean()
            band(axes, step * np.arange(1, values.shape[1] + 1), values, method, index)
