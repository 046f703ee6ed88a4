"""`jaxpbo study` and its subcommands."""

from collections.abc import Callable

import typer

from jaxpbo.cli._waiting import waiting
from jaxpbo.cli.study import _questions, _results, _samples, _spaces, _status

app = typer.Typer(help="Put questions to a person.", no_args_is_help=True, rich_markup_mode=None)

_COMMANDS: tuple[Callable[..., None], ...] = (
    *(_spaces.create, _spaces.widen, _status.configure, _status.status),
    *(_questions.ask, _questions.tell, _questions.undo, _questions.answers),
    *(_questions.dialogue, _questions.serve, _questions.import_csv, _questions.export_csv),
    *(_results.best, _results.ranking, _results.raters, _results.invite, _results.revoke),
    *(_samples.suggest, _samples.samples, _samples.observe, _samples.retire),
)
# What a command is doing if it takes long. A dialogue and a page name each of their waits.
_WAITS: dict[Callable[..., None], str | None] = {
    _questions.ask: "choosing a question",
    _questions.import_csv: "importing",
    _questions.export_csv: "exporting",
    _questions.dialogue: None,
    _questions.serve: None,
    _results.best: "finding the best option",
    _results.ranking: "ranking the options",
    _results.raters: "assessing the raters",
    _samples.suggest: "choosing samples",
    _spaces.create: "checking the space",
    _spaces.widen: "checking the space",
}
for _command in _COMMANDS:
    _what = _WAITS.get(_command, "reading the study")
    _told = waiting(_what)(_command) if _what else _command
    app.command(_command.__name__.removesuffix("_csv"))(_told)
