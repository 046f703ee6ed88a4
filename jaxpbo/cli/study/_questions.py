"""Asking and answering: one at a time, in a dialogue, in a page, or from a table."""

import runpy
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpbo.cli import _prose, _tables, _wording
from jaxpbo.cli._tables import Decimal, Encoding, Header, Ignore, Json, Sheet
from jaxpbo.cli._waiting import waiting
from jaxpbo.cli.study._flags import OPTION, File, Rater, Replace
from jaxpbo.study._study import Study, options_in, progress_of, spelled


def ask(
    file: File,
    new: Annotated[bool, typer.Option("--new", help="Another, even if one is pending.")] = False,
    json: Json = False,
    include: Annotated[str | None, typer.Option(help=f"An option to show. {OPTION}")] = None,
    rater: Rater = None,
) -> None:
    """Show the pending question, or make the next."""
    study = Study.open(file)
    pinned = None if include is None else _wording.option(include, study.space, study.samples)
    question = study.ask(new, include=pinned, rater=rater)
    _wording.show(question, json, space=study.space)
    if not json:
        _print_prompt(study)


def tell(
    file: File,
    id: Annotated[int, typer.Argument(help="The question's number.")],
    answer: Annotated[str | None, typer.Argument(help="A, B, 'B>A=C', tie or skip.")] = None,
    winner: Annotated[int | None, typer.Option(help="In place of ANSWER: an index from 0.")] = None,
    json: Json = False,
    failed: Annotated[
        list[str] | None, typer.Option(help="The letter of an option that did not work.")
    ] = None,
    rater: Rater = None,
) -> None:
    """Answer a question."""
    if (answer is None) == (winner is None) and not (failed and answer is None):
        raise ValueError("give either an answer (A, B, tie, skip or a ranking) or --winner")
    study = Study.open(file)
    count = options_in(study.path, id)
    how: dict[str, Any] = {} if winner is None else {"winner": winner}
    if answer is not None or failed:
        how |= _wording.parse(
            (answer or "") + f" failed {' '.join(failed or ())}" * bool(failed), count
        )
    running = not json and _in_batch(study)
    _wording.show(study.tell(id, **how, rater=rater), json, space=study.space)
    if running and study.needs.finished:
        print(_wording.FINISHED)


def undo(
    file: File,
    id: Annotated[int | None, typer.Argument(help="By default the latest answered.")] = None,
    json: Json = False,
    rater: Rater = None,
) -> None:
    """Take back an answer."""
    study = Study.open(file)
    _wording.show(study.undo(id, rater=rater), json, "Undone. ", study.space)


def answers(file: File, json: Json = False) -> None:
    """List the answers, oldest first."""
    study = Study.open(file)
    _wording.show(study.answers, json, space=study.space)


def dialogue(file: File, rater: Rater = None) -> None:
    """Ask and answer in the terminal, up to any quota. Every answer is saved at once."""
    study = Study.open(file)
    rater, space = spelled(study, rater), study.space
    print("Answer with a letter, a ranking such as B>A, tie or skip; or type undo, best or quit.")
    print("If an option did not work, type failed and its letter.")
    while True:
        quota, given = study.quota, progress_of(study).get(rater, 0)
        if quota and given >= quota:
            print(f"\nYou are done, with {given:,} of {quota:,} answers. Thank you.")
            return
        with waiting("choosing a question"):
            question = study.ask(rater=rater)
        print()
        _wording.show(question, space=space)
        _print_prompt(study)
        try:
            reply = input(f"{given + 1:,} of {quota:,} > " if quota else "> ").strip().lower()
        except EOFError:
            return
        try:
            if reply in ("quit", "q"):
                return
            if reply in ("undo", "u"):
                _wording.show(study.undo(rater=rater), prefix="Undone. ", space=space)
            elif reply == "best":
                with waiting("finding the best option"):
                    best = study.best(rater=rater)
                _wording.show(best, space=space)
            else:
                running = _in_batch(study)
                study.tell(question.id, **_wording.parse(reply, len(question.options)))
                if running and study.needs.finished:
                    print(_wording.FINISHED)
        except ValueError as error:
            print(error, file=sys.stderr)


def serve(
    file: File,
    render: Annotated[
        str | None, typer.Option(help="A function that shows an option.", metavar="FILE.py[:NAME]")
    ] = None,
    host: Annotated[str, typer.Option(help="Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 picks a free one.")] = 8765,
    token: Annotated[str | None, typer.Option(envvar="JAXPBO_TOKEN", help="A secret.")] = None,
    blind: Annotated[bool, typer.Option("--blind", help="Hide names, values and results.")] = False,
    share: Annotated[
        bool, typer.Option("--share", help="Show raters the panel's results.")
    ] = False,
) -> None:
    """Ask in a web page. It needs the extra `web`."""
    Study.open(file).serve(
        _function(render) if render else None,
        host=host,
        port=port,
        token=token,
        blind=blind,
        share=share,
    )


def import_csv(
    file: File,
    csv: Annotated[Path, typer.Argument(help="CSV, a workbook, JSON lines or a PrefLib file.")],
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header: Header = None,
    column: _tables.Columns = None,
    ignore: Ignore = None,
    choices: _tables.Choices = None,
    reverse: _tables.Reverse = False,
    skip_invalid: _tables.SkipInvalid = False,
    where: _tables.Where = None,
    unlisted: _tables.Unlisted = None,
    replace: Replace = False,
    repeat: Annotated[bool, typer.Option("--repeat", help="The runs repeat earlier ones.")] = False,
) -> None:
    """Add the answers or the measurements in a table: all of them, or none."""
    flags = _tables.answer_flags(column, ignore, choices, reverse, skip_invalid, where, unlisted)
    flags |= {"encoding": encoding, "decimal": decimal, "sheet": sheet, "header": header}
    study = Study.open(file)
    before = len(study.answers)
    count = study.import_csv(csv, **flags, replace=replace, repeat=repeat, report=_tables.report)
    answers = len(study.answers) > before or not study.samples
    print(f"Imported {count} {'answers' if answers else 'measurements'}.")


def export_csv(
    file: File,
    csv: Path,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the CSV.")] = False,
) -> None:
    """Write the answers as a CSV."""
    Study.open(file).export_csv(csv, overwrite=overwrite)
    print(f"Wrote {csv}.")


def _print_prompt(study: Study) -> None:
    """Below the options, where it is still in view after long texts."""
    if prompt := study.prompt:
        print("", *_prose.lines(prompt), sep="\n")


def _in_batch(study: Study) -> bool:
    return bool(study.samples) and not study.needs.finished


def _function(where: str) -> Any:
    path, name = (where, "render") if where.endswith(".py") else where.rpartition(":")[::2]
    if not Path(path).is_file():
        raise ValueError(
            f"--render needs FILE.py or FILE.py:NAME, and there is no file {path or where}"
        )
    sys.path.append(str(Path(path).absolute().parent))
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:  # the user's own code, so it can be anything
        raise ValueError(f"{path} could not be loaded: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise ValueError(f"{path} has no function {name}")
    return function
