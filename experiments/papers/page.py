"""An experiment's page: Markdown tables of means and standard errors, and small figures."""

import inspect
import io
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from experiments.papers import statistics
from experiments.papers.lab import Cells
from jaxpbo._io.files import write
from jaxpbo.experiment.summary import standard_error


def estimate(values: np.ndarray) -> str:
    """The mean ± its standard error, to two digits of that, or to three of a mean that has none."""
    mean, error = float(np.mean(values)), float(standard_error(np.asarray(values, float)))
    if not error > 1e-9 * abs(mean):
        return f"{mean:.3g}"
    if max(abs(mean), error) < 1e-3:
        return f"{mean:.1e} ± {error:.1e}"
    digits = max(min(1 - math.floor(math.log10(error)), 5), 0)
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


class Page:
    def __init__(self, name: str, out: Path, introduction: str, quick: bool) -> None:
        self.name, self.out = name, out
        origin = f"Written by `make reproduce ONLY={name}`. A ± is one standard error over seeds."
        warning = ["**This is the quick size, whose numbers mean nothing.**"] * quick
        self.parts = [f"# {name}", origin, *warning, inspect.cleandoc(introduction)]

    def table(self, title: str, cells: Cells) -> None:
        """A row for each method and a column for each problem."""
        if not cells:
            return
        columns, rows = statistics.labels(cells, 0), statistics.labels(cells, 1)
        lines = [["", *columns], ["---"] * (1 + len(columns))]
        for row in rows:
            found = (cells.get((column, row)) for column in columns)
            lines.append([row, *("" if values is None else estimate(values) for values in found)])
        self.parts += [f"## {title}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]

    def contests(self, title: str, cells: Cells, contests: list[tuple[str, str]]) -> None:
        won = statistics.with_overall(statistics.wins(cells, contests))
        self.table(f"{title}: % of seeds won, a tie counting half", won)

    def ranks(self, title: str, cells: Cells) -> None:
        self.table(f"{title}: mean rank, from 0", statistics.with_overall(statistics.ranks(cells)))

    def figure(self, description: str, figure: Figure, suffix: str = "") -> None:
        drawn, small = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=80)
        Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
            small, "png", optimize=True
        )
        write(self.out / f"{self.name}{suffix}.png", small.getvalue())
        self.parts.append(f"![{description}]({self.name}{suffix}.png)")

    def write(self) -> Path:
        path = self.out / f"{self.name}.md"
        write(path, ("\n\n".join(self.parts) + "\n").encode())
        return path
