"""Starting a study, and widening it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxpbo.cli import _tables, _wording
from jaxpbo.cli._tables import Decimal, Encoding, Features, Header, Ignore, Image, Name, Sheet
from jaxpbo.cli.study._flags import Constraints, File, Prompt, Quota, Source
from jaxpbo.space._constraints import texts_of
from jaxpbo.study._study import Study


def create(
    file: File,
    source: Source,
    anchor: Annotated[list[str] | None, typer.Option(help="A familiar item. Repeatable.")] = None,
    seed: int | None = None,
    num_options: Annotated[int | None, typer.Option(help="In each question; 2 by default.")] = None,
    rho: Annotated[
        float | None, typer.Option(help="How hard to keep to the anchors: 0 to 10.")
    ] = None,
    name: Name = None,
    image: Image = None,
    feature: Features = None,
    ignore: Ignore = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    constraint: Constraints = None,
    start: Annotated[str | None, typer.Option(help="A known good option, to show first.")] = None,
    reuse: Annotated[
        bool, typer.Option("--reuse", help="At most one new sample a question.")
    ] = False,
    aim: Annotated[str | None, typer.Option(help="best, or order for the whole ranking.")] = None,
    sheet: Sheet = None,
    header: Header = None,
    shown: _tables.Shown = None,
    prompt: Prompt = None,
    quota: Quota = None,
) -> None:
    """Start a study."""
    space, arguments = _space(
        source, name, feature, image, ignore, shown, encoding, decimal, sheet, header
    )
    flags: dict[str, Any] = {
        "anchors": anchor or None,
        "seed": seed,
        "num_options": num_options,
        "rho": rho,
        "constraints": _joined(arguments, constraint),
        "start": start and _wording.option(start, space),
        "reuse": reuse or None,
        "aim": aim,
        "prompt": prompt,
        "quota": quota,
    }
    with _from_file(source):
        Study.create(file, space, **arguments | {k: v for k, v in flags.items() if v is not None})
    print(f"Created {file} with {_wording.space(space)}.")


def widen(
    file: File,
    source: Source,
    name: Name = None,
    image: Image = None,
    feature: Features = None,
    ignore: Ignore = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    constraint: Constraints = None,
    sheet: Sheet = None,
    header: Header = None,
    shown: _tables.Shown = None,
) -> None:
    """Replace the space by one that holds all the answers so far. What is new is tried next."""
    space, arguments = _space(
        source, name, feature, image, ignore, shown, encoding, decimal, sheet, header
    )
    study = Study.open(file)
    study.widen(space, constraints=_joined(arguments, constraint))
    print(f"{file} now has {_wording.space(study.space)}.")
    for key, own in (("prompt", study.prompt), ("quota", study.quota)):
        if arguments.get(key, own) != own:
            print(f"It keeps its own {key}; `jaxpbo study configure` changes that.")


def _space(source: Path, *how: Any) -> tuple[Any, dict[str, Any]]:
    names = "name", "features", "image", "ignore", "shown", "encoding", "decimal", "sheet", "header"
    return _tables.space(source, **dict(zip(names, how, strict=True)))


def _joined(arguments: dict[str, Any], flagged: list[str] | None) -> Any:
    """The constraints of a file and of the flags, or None if neither has any."""
    own = arguments.get("constraints")
    try:
        return own if own is None and not flagged else [*texts_of(own), *(flagged or ())]
    except TypeError as error:
        raise ValueError(error) from None


@contextlib.contextmanager
def _from_file(source: Path) -> Iterator[None]:
    """A value of the wrong type in a user's file is bad input, not a bug in a caller."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source}: {error}") from None
