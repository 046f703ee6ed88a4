"""Panels of curves with their bands, one legend for them all, and saving a figure."""

import io
import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxpbo._io.files import write
from jaxpbo._io.fonts import Lettering
from jaxpbo.results._statistics import standard_error

# Okabe and Ito's, which colour-blind readers can tell apart. Yellow is too pale for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BANDS = {"mean": "Mean ± one standard error", "median": "Median and quartiles"}
_DASHES = ("-", "--", "-.", ":")
_FORMATS = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {"Software": "jaxpbo"}}


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(3.6 * columns, 5), 2.7 * rows + 0.7), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    return figure, grid


def band(
    axes: Axes, x: Any, values: np.ndarray, label: str, index: int, average: str = "mean"
) -> None:
    """The curve of values (seeds, n), in the style of a method's `index`. Set the scale first."""
    if average == "median":
        lower, middle, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    else:
        middle, error = values.mean(axis=0), standard_error(values)
        lower, upper = middle - error, middle + error
    turn, place = divmod(index, len(COLOURS))
    style: dict[str, Any] = {"color": COLOURS[place], "linestyle": _DASHES[turn % len(_DASHES)]}
    axes.plot(x, middle, label=label, linewidth=1.4, marker="o" * (len(middle) == 1), **style)
    # A band that reaches zero must not stretch a logarithmic axis, so there it is cut off.
    limits = axes.dataLim.frozen()
    axes.fill_between(x, lower, upper, color=COLOURS[place], alpha=0.15, linewidth=0)
    if axes.get_yscale() == "log" and (lower < middle / 10).any():
        limits.update_from_data_y(np.concatenate([upper, middle / 3]), ignore=False)
        axes.dataLim = limits


def legend(figure: Figure, title: str | None = None) -> Figure:
    """One legend under all the panels, in which the labels stay text."""
    drawn = (artist for axes in figure.axes for artist in axes.get_children())
    lines = {str(own.get_label()): own for own in drawn if not _is_unnamed(own)}
    names, width = Lettering(lines), 0.8 + 0.08 * max(map(len, lines))
    rows = math.ceil(len(lines) / max(int(figure.get_figwidth() / width), 1))
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1 + bool(title)))
    key = figure.legend(
        lines.values(),
        ["."] * len(lines),  # since Matplotlib drops a label that starts with an underscore
        title=title,
        title_fontsize="small",
        loc="outside lower center",
        ncols=math.ceil(len(lines) / rows),
        frameon=False,
    )
    for text, label in zip(key.get_texts(), lines, strict=True):
        text.set(text=names(label), **names.style)
    return figure


def save(figure: Figure, path: Path) -> None:
    """The same figure gives the same bytes. A PDF embeds TrueType, as publishers ask."""
    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise ValueError(f"a figure's name must end in .pdf, .svg or .png, got {path.name}")
    data = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "jaxpbo"}):
        figure.savefig(data, format=kind, dpi=130, metadata=_FORMATS[kind])
    write(path, data.getvalue())


def _is_unnamed(artist: Any) -> bool:
    label = artist.get_label()
    return not isinstance(label, str) or not label or label.startswith(("_child", "_nolegend"))
