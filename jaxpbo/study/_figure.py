"""A study's results as a Matplotlib figure. Nothing in a name is read as mathematics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxpbo._io.fonts import Lettering
from jaxpbo._io.text import printable
from jaxpbo.study._plots import Plot, shortened
from jaxpbo.study._records import Estimate

BLUE, ORANGE = "#2f5fd0", "#b85c00"
_NAMED = 60  # items; more are drawn without their names
_UNIT = "Utility, in sds above the average"


def of_ranking(ranking: Sequence[Estimate], key: str) -> Figure:
    """Each item's utility and interval, the best on top."""
    named, places = len(ranking) <= _NAMED, np.arange(1, len(ranking) + 1)
    figure = Figure((7, 1.2 + 0.21 * len(ranking) if named else 7), layout="constrained")
    axes, (low, high) = figure.subplots(), np.transpose([e.interval for e in ranking])
    axes.axvline(0, color="0.8", linewidth=1)
    axes.hlines(
        places, low, high, BLUE, alpha=0.35, linewidth=4 if named else max(400 / len(places), 0.3)
    )
    axes.plot(
        [e.utility for e in ranking], places, "o", color=BLUE, markersize=4.5 if named else 1.5
    )
    if named:
        names = shortened([printable(e.params[key]) for e in ranking], 40)
        drawn = Lettering(names)
        axes.set_yticks(places, [*map(drawn, names)], **drawn.style)
    else:
        axes.set_ylabel("Rank")
    axes.set(xlabel=f"{_UNIT}, with 95% intervals", ylim=(len(ranking) + 0.7, 0.3))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def of_slices(plots: Sequence[Plot]) -> Figure:
    """A panel for each parameter, while the others stay as they are in the best option."""
    figure, panels = _panels(len(plots), 2.4, sharey=True)
    drawn = Lettering(text for plot in plots for text in (plot["title"], *plot["labels"]))
    for axes, plot in zip(panels, plots, strict=True):
        mean = np.array(plot["utility"])
        sd = np.array(plot["sd"])
        labels = [*map(drawn, plot["labels"])]
        if "x" in plot:
            axes.fill_between(plot["x"], mean - sd, mean + sd, color=BLUE, alpha=0.18, linewidth=0)
            axes.plot(plot["x"], mean, color=BLUE)
            axes.axvline(plot["best"], color="0.3", linestyle=":")
            ticks = sorted({0, len(labels) // 2, len(labels) - 1})
            axes.set_xticks(
                [plot["x"][i] for i in ticks], [labels[i] for i in ticks], **drawn.style
            )
        else:
            axes.errorbar(range(len(mean)), mean, sd, fmt="o", color=BLUE)
            axes.set_xticks(
                range(len(mean)),
                shortened(labels, 14),
                rotation=45 * (len(mean) > 3),
                **drawn.style,
            )
            axes.set_xlim(-0.5, len(mean) - 0.5)
        axes.set_xlabel(drawn(plot["title"]), **drawn.style)
        axes.yaxis.set_major_locator(MaxNLocator(5))
    figure.supylabel("Utility ± 1 sd", fontsize="medium")
    return figure


def of_trade_offs(plots: Sequence[Plot]) -> Figure:
    """The measured samples by each pair of outcomes, with the recommendation among them."""
    figure, panels = _panels(len(plots), 3.4, width=4.2)
    drawn = Lettering(axis["title"] for plot in plots for axis in plot["axes"])
    for axes, plot in zip(panels, plots, strict=True):
        (x, y), best = (axis["values"] for axis in plot["axes"]), plot["best"]
        axes.plot(x, y, "o", color=BLUE, alpha=0.55, markersize=5, label="Measured")
        axes.plot(
            x[best],
            y[best],
            "*",
            color=ORANGE,
            markersize=15,
            label=f"Best: sample {plot['samples'][best]}",
        )
        for label, axis in zip((axes.set_xlabel, axes.set_ylabel), plot["axes"], strict=True):
            way = f", {axis['better']} is better" * (axis["better"] != "free")
            label(drawn(axis["title"]) + way, **drawn.style)
    panels[0].legend()
    return figure


def _panels(
    count: int, height: float, width: float = 3, sharey: bool = False
) -> tuple[Figure, Any]:
    columns, rows = min(count, 3), math.ceil(count / 3)
    figure = Figure((1 + width * columns, 0.5 + height * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels[:count]
