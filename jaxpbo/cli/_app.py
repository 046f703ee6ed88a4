"""All the commands."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpbo._tracing.compiler import devices
from jaxpbo.cli import _cluster, _frame, _process, _report, _results, _run, study
from jaxpbo.experiment import config as configs

app = _frame.application()
app.add_typer(study.app, name="study")


@app.command()
def run(
    config: Annotated[Path | None, typer.Argument(help="A TOML config. Flags override it.")] = None,
    problem: Annotated[
        list[str] | None,
        typer.Option(help="A name from `jaxpbo list`, or module:name. Repeatable."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="A name from `jaxpbo list`, or module:name; with any options as in "
            "'hb-ucb(eta=3)'. Repeatable."
        ),
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="Runs of each method.")] = None,
    rounds: Annotated[int | None, typer.Option(help="Questions after the initial ones.")] = None,
    out: Annotated[str | None, typer.Option(help="The results folder.", metavar="DIR")] = None,
    initial: Annotated[int | None, typer.Option(help="Random questions to start with.")] = None,
    precision: Annotated[
        str | None, typer.Option(help="float64 or float32, which is the default only on a TPU.")
    ] = None,
    data_dir: Annotated[
        str | None, typer.Option(help="The folder with the candy or sushi files.", metavar="DIR")
    ] = None,
    cache: Annotated[bool, typer.Option(help="Keep compiled programs for the next run.")] = True,
    distributed: Annotated[
        bool,
        typer.Option("--distributed", help="Share the seeds among hosts with one --out folder."),
    ] = False,
    coordinator: Annotated[
        str | None,
        typer.Option(help="Where process 0 listens. Slurm needs none.", metavar="HOST:PORT"),
    ] = None,
    num_processes: Annotated[int | None, typer.Option(help="With --coordinator.")] = None,
    process_id: Annotated[int | None, typer.Option(help="With --coordinator; from 0.")] = None,
    batch_size: Annotated[
        int | None, typer.Option(help="Seeds at once on each device: 1 on a CPU, else 64.")
    ] = None,
    judge: Annotated[
        str | None,
        typer.Option(help="For every problem: probit, logistic, noise-free or module:name."),
    ] = None,
) -> None:
    """Compare methods on problems over many seeds.

    With no config, problem or method, this runs a built-in comparison on hartmann3-anchors. Run the
    same command again to resume it, or name more seeds, methods or problems for the same --out.
    """
    flags: dict[str, Any] = {
        "problems": problem,
        "methods": method,
        "seeds": seeds,
        "rounds": rounds,
        "out": out,
    }
    flags |= {
        "initial": initial,
        "precision": precision,
        "data_dir": data_dir,
        "batch_size": batch_size,
        "judge": judge,
    }
    settings = configs.load(config, flags)
    if not distributed and (coordinator, num_processes, process_id) != (None, None, None):
        raise ValueError("--coordinator, --num-processes and --process-id need --distributed")
    cluster = _cluster.Cluster(coordinator, num_processes, process_id) if distributed else None

    def work() -> None:
        _process.configure(settings.precision, settings.seeds, cache)
        if cluster:
            cluster.join()
        if devices()[0].platform != "tpu":
            return _run.experiment(settings)
        single = configs.load(config, flags, "float32")  # a TPU can only emulate float64
        _process.use(single.precision)
        _run.experiment(single)

    reported = functools.partial(_frame.reported, work)
    raise typer.Exit(_cluster.supervised(reported) if cluster else reported())


@app.command("list")
def list_names() -> None:
    """Name the problems and methods."""
    _report.names()


app.command()(_results.compare)
app.command()(_results.plot)
