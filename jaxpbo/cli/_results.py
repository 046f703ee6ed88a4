"""The commands that read a results folder."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpbo._io.text import printable
from jaxpbo.experiment.store import FIGURE
from jaxpbo.results import load

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Average = Annotated[str, typer.Option(help="mean or median.")]


def compare(
    folder: Folder,
    baseline: Annotated[
        str | None, typer.Option(help="Test each method against this one, and not every pair.")
    ] = None,
    metric: Annotated[
        str, typer.Option(help="regret, risk_regret or recommended_regret.")
    ] = "regret",
    round: Annotated[int | None, typer.Option(help="From 1; by default the last.")] = None,
    average: Average = "mean",
    level: Annotated[float, typer.Option(help="The level of the tests.")] = 0.05,
    out: Annotated[
        Path | None, typer.Option(help="Also write the table, as .md, .tex or .csv.")
    ] = None,
) -> None:
    """Test which differences between methods are beyond noise, seed by seed."""
    table = load(folder).compare(baseline, metric=metric, round=round, average=average, level=level)
    if out:
        table.save(out)
    print(table)


def plot(
    folder: Folder,
    metric: Annotated[
        str | None, typer.Option(help="Draw only this, such as regret, for each problem.")
    ] = None,
    average: Average = "mean",
    out: Annotated[
        Path | None, typer.Option(help="A .pdf, .svg or .png; by default the folder's figure.png.")
    ] = None,
) -> None:
    """Draw the figure of a results folder, finished or not."""
    load(folder).plot(out or folder / FIGURE, metric=metric, average=average)
    print(printable(str(out or folder / FIGURE)))
