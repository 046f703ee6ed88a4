"""The `jaxpbo` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxpbo
from jaxpbo.cli import _process, _report, _run
from jaxpbo.experiment import config as configs
from jaxpbo.experiment.store import Store

app = typer.Typer(
    help="Preferential Bayesian optimization in JAX.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(jaxpbo.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    config: Annotated[Path | None, typer.Argument(help="A TOML config. Flags override it.")] = None,
    problem: Annotated[
        list[str] | None,
        typer.Option(help="A name from `jaxpbo list`, or module:name. Repeatable."),
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="A name from `jaxpbo list`. Repeatable.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="Runs of each method.")] = None,
    rounds: Annotated[int | None, typer.Option(help="Questions after the initial ones.")] = None,
    out: Annotated[str | None, typer.Option(help="The results folder.", metavar="DIR")] = None,
    initial: Annotated[int | None, typer.Option(help="Sobol questions to start with.")] = None,
    precision: Annotated[str | None, typer.Option(help="float64 (the default) or float32.")] = None,
    data_dir: Annotated[
        str | None, typer.Option(help="The folder with the candy or sushi files.", metavar="DIR")
    ] = None,
    cache: Annotated[bool, typer.Option(help="Keep compiled programs for the next run.")] = True,
) -> None:
    """Compare methods on problems over many seeds.

    With no config, problem or method, this runs a built-in comparison on hartmann3-anchors. Run the
    same command again to resume it.
    """
    flags = {"problems": problem, "methods": method, "seeds": seeds, "rounds": rounds, "out": out}
    settings = configs.load(
        config, flags | {"initial": initial, "precision": precision, "data_dir": data_dir}
    )
    _process.configure(settings, cache)
    _run.experiment(settings)


@app.command("list")
def list_names() -> None:
    """Name the problems and methods."""
    _report.names()


@app.command()
def plot(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw the figure of a results folder, finished or not."""
    from jaxpbo.experiment.figure import draw  # slow to import

    print(draw(Store(folder)))


def main() -> None:
    """Run the command. A fault of the input or the machine ends it with one line."""
    try:
        app(prog_name="jaxpbo")
    except (ValueError, OSError) as error:
        print("jaxpbo: error:", " ".join(str(error).split()), file=sys.stderr)
        sys.exit(1)
