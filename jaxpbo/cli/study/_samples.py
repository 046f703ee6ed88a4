"""Samples to make, and what is measured of them."""

from pathlib import Path
from typing import Annotated

import typer

from jaxpbo._io import tables
from jaxpbo.cli import _tables, _wording
from jaxpbo.cli._tables import Json
from jaxpbo.cli.study._flags import OPTION, File, Replace
from jaxpbo.study._records import Sample
from jaxpbo.study._study import Study, runs_of


def suggest(
    file: File,
    n: Annotated[int, typer.Argument(help="How many.")],
    json: Json = False,
    out: _tables.Out = None,
) -> None:
    """Choose samples to make together, or designs to run."""
    _require_new(out)
    study = Study.open(file)
    _listed(study, batch := study.suggest(n), json, out)
    if not json:
        needs, ids, space = study.needs, {sample.id for sample in batch}, study.space
        earlier = [need for need in needs.make if need.id not in ids]
        for title, options in (("Still to make", earlier), ("To keep", needs.keep)):
            for line in _wording.listing(title, options, space):
                print(line)


def samples(file: File, json: Json = False, out: _tables.Out = None) -> None:
    """List the samples and their measurements, oldest first."""
    _require_new(out)
    study = Study.open(file)
    _listed(study, study.samples, json, out)


def observe(
    file: File,
    sample: Annotated[
        str, typer.Argument(help="Its number, or a design as name=value,name=value.")
    ],
    outcomes: Annotated[list[str] | None, typer.Argument(help="Each as name=value.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="The run gave no outcomes.")] = False,
    replace: Replace = False,
    json: Json = False,
) -> None:
    """Record a measurement. A further one of the same sample is a repeat."""
    study = Study.open(file)
    which = int(sample) if sample.isdecimal() else _wording.option(sample, study.space)
    values = _wording.measured(outcomes) if outcomes else None
    observed = study.observe(which, values, failed=failed, replace=replace)
    _wording.show(observed, json, space=study.space)


def retire(
    file: File,
    option: Annotated[str, typer.Argument(help=OPTION)],
    undo: Annotated[bool, typer.Option("--undo", help="Bring it back.")] = False,
) -> None:
    """Never show or recommend an option again. Its answers stay."""
    study = Study.open(file)
    study.retire(_wording.option(option, study.space, study.samples), undo=undo)
    print("It is back." if undo else "Retired. Its answers are kept.")


def _require_new(out: Path | None) -> None:
    """A sheet that is there may have been filled in."""
    if out and out.exists():
        raise FileExistsError(f"{out} already exists; choose another name")


def _listed(study: Study, samples: list[Sample], as_json: bool, out: Path | None) -> None:
    _wording.show(samples, as_json, space=study.space)
    if out:
        tables.save(out, runs_of(study, samples))
