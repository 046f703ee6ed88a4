"""Results, and the raters of a panel."""

from typing import Annotated

import typer

from jaxpbo._io import tables
from jaxpbo._io.text import printable
from jaxpbo.cli import _rank, _tables, _wording
from jaxpbo.cli._tables import Json
from jaxpbo.cli.study._flags import File, Rater
from jaxpbo.study import _ranking
from jaxpbo.study._study import Study, results_of


def best(file: File, json: Json = False, rater: Rater = None) -> None:
    """Show the recommendation, its rivals, and how far from the best it may be."""
    study = Study.open(file)
    _wording.show(study.best(rater=rater), json, space=study.space)


def ranking(
    file: File,
    json: Json = False,
    rater: Rater = None,
    figure: _tables.Drawn = None,
    out: _tables.Out = None,
) -> None:
    """Show every item, or every option that was compared, with the best first."""
    _rank.check_targets(figure, out, file)
    study = Study.open(file)
    found = (results := results_of(study, rater)).ranking()
    _rank.show(found, [] if rater or json else study.raters, study.space, json)
    if out:
        tables.save(out, _ranking.rows(results, found))
    if figure:
        _rank.save(study.plot(rater=rater), figure)


def raters(file: File, json: Json = False) -> None:
    """Show how consistent each rater is, and how far they agree with the panel."""
    found = Study.open(file).raters
    _wording.show(found, True) if json else _rank.show_raters(found)


def invite(
    file: File,
    rater: Annotated[list[str], typer.Argument(help="Their names.")],
    url: Annotated[str, typer.Option(help="Where they reach the page.")] = "http://127.0.0.1:8765",
) -> None:
    """Make a link for each rater. It is shown only now, and replaces any earlier one."""
    study, base = Study.open(file), url.partition("?")[0].rstrip("/")
    for name in dict.fromkeys(rater):
        print(f"{printable(name)}\t{base}/rater/#{study.invite(name)}")


def revoke(file: File, rater: Annotated[str, typer.Argument(help="Their name.")]) -> None:
    """End a rater's link. Their answers stay."""
    Study.open(file).revoke(rater)
    print("The link no longer works. The answers are kept.")
