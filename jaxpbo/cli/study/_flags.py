"""The arguments that several of a study's commands share."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Argument(help="The study's file.")]
Source = Annotated[Path, typer.Argument(help="A .toml space, or a catalogue: a table or a folder.")]
Rater = Annotated[str | None, typer.Option(help="A member of the panel.")]
Replace = Annotated[bool, typer.Option("--replace", help="Correct earlier measurements.")]
Prompt = Annotated[str | None, typer.Option(help="What raters are asked.")]
Quota = Annotated[int | None, typer.Option(help="How many answers each rater gives.")]
OPTION = "An item's name, a sample's number, or name=value,name=value."
Constraints = Annotated[list[str] | None, typer.Option(help="Such as 'a + b <= 1'. Repeatable.")]
