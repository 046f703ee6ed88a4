"""An experiment's page: Markdown tables of means and standard errors, and small figures."""

import inspect
import io
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from jaxpbo._io.files import write
from jaxpbo.results import _statistics as statistics
from jaxpbo.results._statistics import Cells
from jaxpbo.results._table import estimate, markdown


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
        lines = [
            [row, *(estimate(cells[at, row]) if (at, row) in cells else "" for at in columns)]
            for row in rows
        ]
        self.parts += [
            f"## {title}",
            re.sub(r"(?<= ) +|(?<=---)-+", "", markdown(["", *columns], lines)),
        ]

    def contests(self, title: str, cells: Cells, contests: list[tuple[str, str]]) -> None:
        won = statistics.with_overall(statistics.wins(cells, contests))
        self.table(f"{title}: % of seeds won, a tie counting half", won)

    def ranks(self, title: str, cells: Cells) -> None:
        self.table(
            f"{title}: mean rank, from 0", statistics.with_overall(statistics.ranks(cells, 0))
        )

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
