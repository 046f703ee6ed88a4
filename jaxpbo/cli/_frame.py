"""What surrounds every command: its common options, and how it warns, fails and ends."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

import jaxpbo
from jaxpbo._io.text import printable
from jaxpbo._tracing import ahead
from jaxpbo.cli import _rank, _tables, _waiting


def application() -> typer.Typer:
    """With `rank` alone, which should not wait for the other commands to be imported."""
    app = typer.Typer(
        help="Preferential Bayesian optimization in JAX.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        callback=_options,
    )
    app.command()(_waiting.waiting("ranking the items")(_rank.rank))
    return app


def perform(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: print(
            "jaxpbo: warning:", _line(text), file=sys.stderr
        )
        try:
            sys.exit(reported(lambda: app(prog_name="jaxpbo")))
        finally:
            with _waiting.waiting("finishing"), contextlib.suppress(KeyboardInterrupt):
                ahead.stop()


def reported(work: Callable[[], object]) -> int:
    """The exit code of some work. A fault of the input or the machine ends it with one line."""
    try:
        work()
    except (ValueError, OSError, ImportError) as error:
        print("jaxpbo: error:", _line(error), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _line(message: object) -> str:
    return printable(_tables.flagged(" ".join(str(message).split())))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(jaxpbo.__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass
