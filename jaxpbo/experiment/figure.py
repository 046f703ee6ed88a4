"""The figure of an experiment: a row of panels for each problem."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxpbo._io.files import write
from jaxpbo._io.text import printable
from jaxpbo.experiment.store import FIGURE, Store
from jaxpbo.experiment.summary import standard_error

_PANEL = (4.2, 3.1)  # inches
_LEGEND_COLUMNS = 5
_LEAST_REGRET = 1e-5  # as Wang et al. draw it
_TITLES = {
    "risk_value": "Risk-adjusted value, f − 10 n",
    "value": "Plain value, f",
    "query_noise": "Noise of the queried pairs",
    "regret": "Regret",
    "evaluated_regret": "Regret of the best design evaluated",
    "recommended_regret": "Regret of the recommended design",
}


def draw(store: Store) -> Path:
    """Write figure.png from the seeds that have finished."""
    methods = [str(entry.label) for entry in store.config.methods]
    columns = 3 if any(facts["anchors"] for facts in store.problems.values()) else 2
    height = _PANEL[1] * len(store.problems) + 0.3 * (1 + len(methods) // _LEGEND_COLUMNS) + 0.3
    figure = Figure((_PANEL[0] * columns, height), layout="constrained")
    rows = figure.subplots(len(store.problems), columns, squeeze=False)
    lines = {}
    for row, (problem, facts) in zip(rows, store.problems.items(), strict=True):
        panels = _panels(facts)
        for index, method in enumerate(methods):
            if not (traces := store.column(problem, method, *_TITLES, "recommended_value")):
                continue
            traces |= _regrets(traces, facts["optimum"])
            for axes, panel in zip(row, panels, strict=False):
                lines[method] = _band(axes, traces[panel], index)
        _decorate(row, panels, problem, facts)
    if not lines:
        raise ValueError(f"no seed in {store.folder} has finished yet, so there is nothing to draw")
    figure.legend(
        lines.values(),
        [_plain(label) for label in lines],
        title="Mean ± one standard error over seeds; dotted: the best possible",
        title_fontsize=9,
        loc="outside lower center",
        ncols=min(len(lines), _LEGEND_COLUMNS),
        frameon=False,
    )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": "jaxpbo"})
    write(store.folder / FIGURE, image.getvalue())
    return store.folder / FIGURE


def _panels(facts: dict[str, Any]) -> tuple[str, ...]:
    if "probe_outcomes" in facts:
        return "evaluated_regret", "recommended_regret"
    return ("risk_value", "value", "query_noise") if facts["anchors"] else ("value", "regret")


def _regrets(traces: dict[str, np.ndarray], optimum: float) -> dict[str, np.ndarray]:
    if "recommended_value" not in traces:
        return {"regret": optimum - traces["value"]}
    return {
        "evaluated_regret": np.maximum(optimum - traces["value"], _LEAST_REGRET),
        "recommended_regret": np.maximum(optimum - traces["recommended_value"], _LEAST_REGRET),
    }


def _band(axes: Axes, values: np.ndarray, index: int) -> Any:
    rounds = np.arange(1, values.shape[1] + 1)
    mean = values.mean(axis=0)
    error = standard_error(values)
    colour, dashes = colormaps["tab10"](index % 10), ("-", "--", "-.")[index // 10 % 3]
    axes.fill_between(rounds, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    return axes.plot(rounds, mean, dashes, color=colour, marker="o" if len(mean) == 1 else "")[0]


def _decorate(
    row: np.ndarray, panels: tuple[str, ...], problem: str, facts: dict[str, Any]
) -> None:
    best = {"value": facts["optimum"], "risk_value": facts["risk_optimum"]}
    row[0].set_ylabel(_plain(problem), fontweight="bold")
    for axes, panel in zip(row, panels, strict=False):
        axes.set(title=_TITLES[panel], xlabel="Round")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        if panel in best:
            axes.axhline(best[panel], color="0.3", linestyle=":", linewidth=1)
        if panel.endswith("regret") and axes.dataLim.ymax > 0:
            axes.set_yscale("log")
    for axes in row[len(panels) :]:
        axes.remove()


def _plain(label: str) -> str:
    return printable(label).replace("$", r"\$")
