"""Panels of curves, with one colour for each method."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.papers.lab import Cells
from experiments.papers.statistics import labels
from jaxpbo.experiment.summary import standard_error


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(3.3 * columns, 6), 2.6 * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    return figure, grid


def band(axes: Axes, x: np.ndarray, values: np.ndarray, label: str, index: int) -> None:
    """The mean ± one standard error over the first axis. `default` is always black."""
    mean, error = values.mean(axis=0), standard_error(values)
    colour = "black" if label == "default" else colormaps["tab10"](index % 10)
    # The floor keeps a band that reaches zero from filling a logarithmic panel.
    lower = np.maximum(mean - error, mean / 3) if axes.get_yscale() == "log" else mean - error
    axes.fill_between(x, lower, mean + error, color=colour, alpha=0.15, linewidth=0)
    axes.plot(x, mean, color=colour, label=label, linewidth=1.3)


def legend(figure: Figure) -> Figure:
    """One legend under all the panels."""
    lines = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        lines |= dict(zip(names, handles, strict=True))
    rows = math.ceil(len(lines) / int(figure.get_figwidth() / 1.9))
    columns = math.ceil(len(lines) / rows)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)
    return figure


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
