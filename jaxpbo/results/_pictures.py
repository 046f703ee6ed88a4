"""Drawing what a state believes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxpbo.duels._duels import FAILED
from jaxpbo.loop._centred import Beliefs
from jaxpbo.results._panels import COLOURS, legend

BLUE, RED, GREEN = COLOURS[:3]
_UTILITY = "Utility less its average"
_MARKS: dict[str, dict[str, Any]] = {
    "won or tied": {"marker": "o", "color": "k", "markersize": 3.5},
    "lost": {"marker": "o", "color": "k", "markerfacecolor": "w", "markersize": 3.5, "mew": 0.6},
    "did not work": {"marker": "x", "color": "k", "markersize": 4},
    "anchors": {"marker": "^", "color": GREEN, "markeredgecolor": "w", "markersize": 7},
    "next question": {"marker": "D", "color": RED, "markeredgecolor": "w", "markersize": 7},
    "recommendation": {"marker": "*", "color": "gold", "markeredgecolor": "k", "markersize": 13},
}


class Input(NamedTuple):
    column: int
    values: np.ndarray
    scale: str  # "linear", "log" or "steps"


class Scene(NamedTuple):
    beliefs: Beliefs
    options: np.ndarray  # (m, q, d)
    ranks: np.ndarray  # (m, q)
    question: np.ndarray  # (q, d)

    def outcomes(self) -> dict[str, np.ndarray]:
        """(m, q) masks. A skipped question is in none."""
        answered = (self.ranks >= 0).any(axis=1, keepdims=True)
        least = np.where(self.ranks >= 0, self.ranks, self.ranks.shape[1]).min(1, keepdims=True)
        won, failed = self.ranks == least, self.ranks == FAILED
        return {"won or tied": won, "lost": answered & ~won & ~failed, "did not work": failed}


def slices(scene: Scene, inputs: Sequence[Input]) -> Figure:
    """For each input: the utility, any noise map, and the answers in their order."""
    beliefs, across = scene.beliefs, min(len(inputs), 4 if len(inputs) in (4, 7, 8) else 3)
    heights, rows = [3, *[1.2] * (beliefs.noise is not None), 2], math.ceil(len(inputs) / across)
    size = max(3.3 * across, 6.5), (0.5 + 0.25 * (len(inputs) == 1)) * sum(heights) * rows + 0.9
    figure = Figure(size, layout="constrained")
    grid = figure.subplots(len(heights) * rows, across, height_ratios=heights * rows, squeeze=False)
    stacks = [own for block in np.split(grid, rows) for own in block.T]
    ends = np.cumsum([0, *(len(own.values) for own in inputs)])
    for i, (own, stack) in enumerate(zip(inputs, stacks, strict=False)):
        for axes, first in zip(stack, stacks[0], strict=True):
            axes.spines[["top", "right"]].set_visible(False)
            axes.sharex(stack[0])
            axes.sharey(first)
            axes.tick_params(labelbottom=axes is stack[-1], labelleft=i % across == 0)
        _slice(scene, own, slice(ends[i], ends[i + 1]), stack)
        if i % across == 0:
            titles = [_UTILITY if len(inputs) == 1 else "Utility", "Noise"][: len(stack) - 1]
            for axes, title in zip(stack, [*titles, "Answer"], strict=True):
                axes.set_ylabel(title)
    for stack in stacks[len(inputs) :]:
        for axes in stack:
            axes.remove()
    if len(beliefs.best) > 1:
        figure.suptitle(f"{_UTILITY}, on slices through the recommendation", fontsize="medium")
    return legend(figure)


def maps(scene: Scene, first: Input, second: Input) -> Figure:
    """The utility with the answers, its sd with the next question, and any noise map."""
    beliefs, plane = scene.beliefs, [first.column, second.column]
    fields = {_UTILITY: (beliefs.mean, "viridis"), "Its sd": (beliefs.sd, "Blues")}
    if beliefs.noise is not None:
        fields["Noise"] = beliefs.noise, "Purples"
    figure = Figure((4.3 * len(fields), 4.2), layout="constrained")
    row = figure.subplots(1, len(fields), sharex=True, sharey=True)
    for axes, (title, (values, colours)) in zip(row, fields.items(), strict=True):
        field = np.reshape(values, (len(second.values), -1))
        edges = map(_edges, (first, second))
        figure.colorbar(axes.pcolormesh(*edges, field, cmap=colours, rasterized=True))
        axes.set_title(title, fontsize="medium")
        _name(axes, "x", first)
        _mark(axes, "recommendation", *np.asarray(beliefs.best)[plane])
    _name(row[0], "y", second)
    options = scene.options[..., plane]
    row[0].add_collection(LineCollection([*options], colors="w", linewidths=0.4, alpha=0.6))
    for name, mask in scene.outcomes().items():
        _mark(row[0], name, *options[mask].T)
    _mark(row[1], "next question", *scene.question[:, plane].T)
    if beliefs.anchors is not None:
        _mark(row[2], "anchors", *np.asarray(beliefs.anchors)[:, plane].T)
    if len(beliefs.best) > 2:
        figure.suptitle("A slice through the recommendation", fontsize="medium")
    return legend(figure)


def _slice(scene: Scene, own: Input, part: slice, stack: Sequence[Axes]) -> None:
    beliefs, x, j, top, log = scene.beliefs, own.values, own.column, stack[0], stack[-1]
    mean, reach = np.asarray(beliefs.mean[part]), 2 * np.asarray(beliefs.sd[part])
    if own.scale == "steps":
        top.vlines(x, mean - reach, mean + reach, BLUE, alpha=0.3, lw=3, label="± 2 sd")
        top.plot(x, mean, "o", color=BLUE, markersize=4, label="mean")
    else:
        top.fill_between(x, mean - reach, mean + reach, color=BLUE, alpha=0.2, lw=0, label="± 2 sd")
        top.plot(x, mean, color=BLUE, label="mean")
    best = float(beliefs.best[j])
    _mark(top, "recommendation", best, np.interp(best, x, mean))
    if beliefs.noise is not None:
        stack[1].plot(x, beliefs.noise[part], "o" if own.scale == "steps" else "-", color=GREEN)
    if beliefs.anchors is not None:
        _mark(stack[1], "anchors", beliefs.anchors[:, j], np.zeros(len(beliefs.anchors)))
    places, count = scene.options[..., j], len(scene.options)
    numbers = np.broadcast_to(np.arange(1, count + 1)[:, None], places.shape)
    log.hlines(numbers[:, 0], places.min(axis=1), places.max(axis=1), "0.75", linewidth=0.6)
    for name, mask in scene.outcomes().items():
        _mark(log, name, places[mask], numbers[mask])
    _mark(log, "next question", scene.question[:, j], np.full(len(scene.question), count + 1))
    log.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _name(log, "x", own)


def _mark(axes: Axes, name: str, *place: Any) -> None:
    if np.size(place):
        above = 3 + [*_MARKS].index(name)
        axes.plot(*place, linestyle="", label=name, zorder=above, clip_on=False, **_MARKS[name])


def _name(axes: Axes, side: str, own: Input) -> None:
    axes.set(**{f"{side}label": f"Input {own.column}"})
    if own.scale == "log":
        axes.set(**{f"{side}scale": "log"})
    elif own.scale == "steps" and (own.values % 1 == 0).all():
        getattr(axes, f"{side}axis").set_major_locator(MaxNLocator("auto", integer=True))


def _edges(own: Input) -> np.ndarray:
    """Of the cells around its values. A range ends at its bounds, and steps a half further."""
    x = own.values
    half = np.ptp(x) / max(len(x) - 1, 1) / 2 * (own.scale == "steps")
    return np.concatenate([[x[0] - half], (x[1:] + x[:-1]) / 2, [x[-1] + half]])
