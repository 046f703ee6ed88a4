"""The flags about tables, which several commands share, and reading a space."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpbo.space import Catalogue
from jaxpbo.study.storage._settings import read_space

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Name = Annotated[str | None, typer.Option(help="The catalogue's column of names.")]
Image = Annotated[str | None, typer.Option(help="Its column of picture or sound files.")]
Features = Annotated[list[str] | None, typer.Option(help="A column to learn from. Repeatable.")]
Shown = Annotated[list[str] | None, typer.Option(help="A column only to show. Repeatable.")]
Ignore = Annotated[list[str] | None, typer.Option(help="A column to leave out. Repeatable.")]
Encoding = Annotated[str | None, typer.Option(help="Of a CSV that is not Unicode, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option(help="A table's decimal mark, if it is ambiguous.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook; by default the first.")]
Header = Annotated[
    bool | None, typer.Option(help="Whether the first row has titles.", show_default=False)
]
Columns = Annotated[
    list[str] | None,
    typer.Option(help="A column's role, such as winner=Kept. Repeatable.", metavar="ROLE=TITLE"),
]
Choices = Annotated[
    str | None,
    typer.Option(help="What a choice holds if each side wins.", metavar="FIRST,SECOND[,TIE]"),
]
Reverse = Annotated[
    bool, typer.Option("--reverse", help="Columns beat rows, or the lower score wins.")
]
SkipInvalid = Annotated[
    bool, typer.Option("--skip-invalid", help="Leave out the rows that are wrong.")
]
Where = Annotated[
    list[str] | None,
    typer.Option(help="Keep only the rows with this value. Repeatable.", metavar="COLUMN=VALUE"),
]
Unlisted = Annotated[
    str | None,
    typer.Option(help="Where the items go that a ranking does not list.", metavar="last|out"),
]
Control = Annotated[
    list[str] | None,
    typer.Option(help="Take out a number that each side has. Repeatable.", metavar="NAME"),
]
Out = Annotated[Path | None, typer.Option(help="Write a CSV or .xlsx sheet.", metavar="FILE")]
Drawn = Annotated[Path | None, typer.Option(help="Write a PNG, SVG or PDF.", metavar="FILE")]

_FLAGS = {"columns": "--column", "features": "--feature", "header": "--header or --no-header"}
_FLAGS |= {
    name: "--" + name.replace("_", "-")
    for name in (
        "encoding",
        "decimal",
        "sheet",
        "ignore",
        "shown",
        "choices",
        "reverse",
        "skip_invalid",
        "where",
        "unlisted",
        "control",
        "items",
        "replace",
        "repeat",
        "failed",
    )
}


def flagged(text: str) -> str:
    """A message about Python's arguments, with the command's flags in their place."""
    text = text.replace("`header`=False", "--no-header")
    return re.sub(r"`(\w+)`", lambda found: _FLAGS.get(found[1], found[0]), text)


def report(text: str) -> None:
    print(flagged(text), flush=True)


def aside(text: str) -> None:
    print(flagged(text), file=sys.stderr)


def answer_flags(
    column: list[str] | None,
    ignore: list[str] | None,
    choices: str | None,
    reverse: bool,
    skip: bool,
    where: list[str] | None,
    unlisted: str | None,
) -> dict[str, Any]:
    pairs = [text.partition("=") for text in column or ()]
    roles = {role.strip().lower().replace("-", "_"): title.strip() for role, _, title in pairs}
    if not all(roles.values()) or len(roles) < len(pairs):
        raise ValueError("--column needs ROLE=TITLE, such as winner=Kept, and each role once")
    wanted: dict[str, list[str]] = {}
    for title, sign, value in (text.partition("=") for text in where or ()):
        if not sign:
            raise ValueError("--where needs COLUMN=VALUE, such as valid=true")
        wanted.setdefault(title.strip(), []).append(value)
    values = choices.split(",") if choices else ()
    return {
        "columns": roles,
        "ignore": ignore or (),
        "choices": values,
        "reverse": reverse,
        "skip_invalid": skip,
        "where": wanted,
        "unlisted": unlisted,
    }


def space(source: Path, tell: Any = report, **how: Any) -> tuple[Any, dict[str, Any]]:
    """A TOML space and its other settings; or a catalogue, read as `how` says."""
    how = {name: value for name, value in how.items() if value not in (None, [])}
    if source.suffix.lower() != ".toml" and not source.is_dir():
        return Catalogue.from_csv(source, **how, report=tell), {}
    if how:
        raise ValueError(
            "options about columns, encoding and decimals are for a table, not for TOML or a folder"
        )
    return (
        (Catalogue.from_folder(source, report=tell), {}) if source.is_dir() else read_space(source)
    )
