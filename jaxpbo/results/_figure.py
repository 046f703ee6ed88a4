"""The figure of an experiment: its metrics against rounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxpbo._io.fonts import Lettering
from jaxpbo.results._panels import BANDS, band, legend, panels
from jaxpbo.results._statistics import Cells, labels

TITLES = {
    "risk_value": "Risk-adjusted value, f − 10 n",
    "value": "Plain value, f",
    "query_noise": "Noise of the queried pairs",
    "regret": "Regret",
    "risk_regret": "Regret in f − 10 n",
    "recommended_regret": "Regret of the recommended design",
}
_BEST = {"value": "optimum", "risk_value": "risk_optimum"}
_LEAST_REGRET = 1e-5  # with outcomes, as Wang et al. draw it
_ACROSS = 3  # panels of one metric


def drawn(
    metrics: Mapping[str, Cells], facts: Mapping[str, Any], methods: Sequence[str], average: str
) -> Figure:
    """Of one metric, a panel for each problem. Of all, a row for each problem."""
    problems, single = labels(next(iter(metrics.values())), 0), len(metrics) == 1
    if single:
        shown = [(problem, *metrics) for problem in problems]
        rows = [shown[i : i + _ACROSS] for i in range(0, len(shown), _ACROSS)]
    else:
        problems = labels(metrics["regret"], 0)
        rows = [[(p, name) for name in _usual(facts[p])] for p in problems]
    figure, grid = panels(len(rows), max(map(len, rows)))
    names = Lettering(problems)
    for own, row in zip(rows, grid, strict=True):
        for (problem, metric), axes in zip(own, row, strict=False):
            _curves(axes, metrics[metric], problem, metric, facts[problem], methods, average)
            title = TITLES[metric]
            if metric == "regret" and "probe_outcomes" in facts[problem]:
                title = "Regret of the best design evaluated"
            if single:
                axes.set_title(names(problem), fontsize="medium", **names.style)
                axes.set_ylabel(title * (axes is row[0] or title != row[0].get_ylabel()))
            else:
                axes.set_title(title, fontsize="medium")
                row[0].set_ylabel(names(problem), fontweight="bold", **names.style)
        for axes in row[len(own) :]:
            axes.remove()
    dotted = any(metric in _BEST for row in rows for _, metric in row)
    return legend(figure, f"{BANDS[average]} over seeds" + "; dotted: the best possible" * dotted)


def _usual(facts: Mapping[str, Any]) -> tuple[str, ...]:
    if "probe_outcomes" in facts:
        return "regret", "recommended_regret"
    if not facts["anchors"]:
        return "value", "regret"
    return "risk_value", "value", "risk_regret" if facts["probe_noise"] is None else "query_noise"


def _curves(
    axes: Axes,
    cells: Cells,
    problem: str,
    metric: str,
    facts: Mapping[str, Any],
    methods: Sequence[str],
    average: str,
) -> None:
    found = {method: cells[problem, method] for method in methods if (problem, method) in cells}
    if metric.endswith("regret"):
        if "probe_outcomes" in facts:
            found = {method: np.maximum(own, _LEAST_REGRET) for method, own in found.items()}
        middle = np.median if average == "median" else np.mean
        if all((middle(own, axis=0) > 0).all() for own in found.values()):
            axes.set_yscale("log")
    for method, values in found.items():
        rounds = np.arange(1, values.shape[1] + 1)
        band(axes, rounds, values, method, methods.index(method), average)
    if metric in _BEST:
        axes.axhline(facts[_BEST[metric]], color="0.3", linestyle=":", linewidth=1)
    axes.set_xlabel("Round")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
