"""`jaxpbo rank`, and a ranking and its raters in the terminal."""

import io
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.cells import cell_len

from jaxpbo._io import files, tables
from jaxpbo._io.text import printable
from jaxpbo.cli import _tables, _wording
from jaxpbo.replay._learner import reliability
from jaxpbo.sheets._columns import Flags
from jaxpbo.space import Catalogue
from jaxpbo.study import _ranking
from jaxpbo.study._records import Estimate, Rater

_FIGURES = (".png", ".svg", ".pdf")
_SPLIT = 0.5  # a disagreement that is worth naming


def rank(
    answers: Annotated[Path, typer.Argument(help="CSV, a workbook, JSON lines or a PrefLib file.")],
    items: Annotated[
        Path | None, typer.Option(help="A catalogue with features.", metavar="FILE")
    ] = None,
    json: _tables.Json = False,
    figure: _tables.Drawn = None,
    out: _tables.Out = None,
    column: _tables.Columns = None,
    ignore: _tables.Ignore = None,
    choices: _tables.Choices = None,
    reverse: _tables.Reverse = False,
    skip_invalid: _tables.SkipInvalid = False,
    where: _tables.Where = None,
    unlisted: _tables.Unlisted = None,
    control: _tables.Control = None,
    encoding: _tables.Encoding = None,
    decimal: _tables.Decimal = None,
    sheet: _tables.Sheet = None,
    header: _tables.Header = None,
    name: _tables.Name = None,
    feature: _tables.Features = None,
    odds: Annotated[
        Path | None, typer.Option(help="Write each item's chance against each.", metavar="FILE")
    ] = None,
) -> None:
    """Rank every item from a file of comparisons."""
    check_targets(figure, out, answers, items)
    check_targets(None, odds, answers, items)
    if odds and odds.resolve() in [path.resolve() for path in (out, figure) if path]:
        raise ValueError(f"--odds needs a file of its own, and {odds} is already an output")
    given = _tables.answer_flags(column, ignore, choices, reverse, skip_invalid, where, unlisted)
    flags = Flags(**given, control=control or ())
    report, catalogue = _tables.aside if json else _tables.report, None
    if items is not None:
        saved = {} if items.is_dir() else {"encoding": encoding, "decimal": decimal}
        catalogue = _tables.space(items, report, name=name, features=feature, **saved)[0]
        if not isinstance(catalogue, Catalogue):
            raise ValueError("--items must be a catalogue; for parameters, import into a study")
    elif name or feature:
        raise ValueError("--name and --feature are about a catalogue, so they need --items")
    found = _ranking.rank(
        answers, catalogue, tables.Saved(encoding, decimal, sheet, header), flags, report
    )
    results, ranking = found.results, found.ranking
    if not json:
        print()
    show(ranking, found.raters, results.codec.space, json, [*_effects(found)])
    if not found.converged:
        _tables.aside("Warning: the inference did not converge.")
    if out:
        tables.save(out, _ranking.rows(results, ranking))
    if odds:
        tables.save(odds, _ranking.odds(results, ranking))
        if len(ranking) > _ranking.MOST_ODDS:
            _tables.aside(f"The odds are those of the first {_ranking.MOST_ODDS} items.")
    if figure:
        from jaxpbo.study import _figure  # slow to import

        save(_figure.of_ranking(ranking, results.codec.names[0]), figure)


def _effects(found: _ranking.Ranked) -> Iterator[str]:
    named = [(f"The {found.side[0]} side", found.side[1])] if found.side else []
    named += [(f"A lead of {e.lead:,.12g} in {name}", e) for name, e in found.controls.items()]
    for subject, effect in named:
        worth = "{:.2f} ({:.2f} to {:.2f})".format(*effect.utilities())
        wins = "{:.1%} ({:.1%} to {:.1%})".format(*effect.chances())
        yield printable(f"{subject} is worth {worth}, and wins {wins} between equal items.")
    if named:
        yield "That is taken out of the utilities. In brackets are 95% intervals."


def check_targets(figure: Path | None, out: Path | None, *sources: Path | None) -> None:
    if figure and figure.suffix.lower() not in _FIGURES:
        raise ValueError(f"--figure must end in {', '.join(_FIGURES)}, got {figure.name}")
    for target in filter(None, (figure, out)):
        files.require_no_study(target)
        if any(s and s.exists() and target.exists() and target.samefile(s) for s in sources):
            raise FileExistsError(
                f"{target} is being read, so it is not replaced; choose another name"
            )


def save(figure: Any, path: Path) -> None:
    data = io.BytesIO()
    figure.savefig(data, format=path.suffix[1:].lower(), dpi=130)
    files.write(path, data.getvalue())


def show(
    ranking: list[Estimate],
    raters: Sequence[Rater],
    space: Any,
    as_json: bool,
    effects: Sequence[str] = (),
) -> None:
    if as_json:
        _wording.show(ranking, True)
        for line in effects:
            print(line, file=sys.stderr)
        return
    key = space.name if isinstance(space, Catalogue) else None
    names = [
        e.params[key] if key else _wording.described(e.params | (e.outcomes or {})) for e in ranking
    ]
    sizes, alone = _ranking.groups(ranking)
    panel = any(e.disagreement is not None for e in ranking)
    rows = [
        [
            "Rank",
            "Item" if key else "Option",
            "Utility",
            "95% interval",
            "Won",
            "Lost",
            "Tied",
            "Best",
        ]
    ]
    rows[0] += ["Disagreement"] * panel + ["Group"] * (len(sizes) > 1)
    for place, (name, e) in enumerate(zip(names, ranking, strict=True), 1):
        figures = (
            f"{e.utility:.2f}",
            "{:5.2f} to {:5.2f}".format(*e.interval),
            e.wins,
            e.losses,
            e.ties,
        )
        more = [f"{e.disagreement or 0:.2f}"] * panel + [str(e.group or "")] * (len(sizes) > 1)
        rows.append([str(place), name, *map(str, figures), f"{e.chance:.0%}", *more])
    print(*_aligned(rows, 1), "", sep="\n")
    print("Utility is in standard deviations above the average. Best is the chance of being first.")
    real = reliability(*([getattr(e, n) for e in ranking if e.group] for n in ("utility", "sd")))
    print(f"Reliability: {real:.2f} of the spread is real, and not noise.")
    for line in effects:
        print(line)
    if len(sizes) > 1:
        print(
            f"No comparison links these {len(sizes):,} groups, of {sizes[0]:,} to {sizes[-1]:,} "
            "items. Their order against each other rests on features and the prior alone."
        )
    if alone:
        print(f"{alone:,} were never compared.")
    split = sorted(zip(ranking, names, strict=True), key=lambda pair: -(pair[0].disagreement or 0))
    if contested := [name for e, name in split if (e.disagreement or 0) > _SPLIT]:
        print(printable(f"The raters really disagree about {tables.listed(contested, 5)}."))
    if raters:
        print()
        show_raters(raters)


def show_raters(raters: Sequence[Rater]) -> None:
    rows = [["Rater", "Answers", "Consistency", "Agreement", "Lean", "Infit"]]
    for r in raters:
        figures = (
            f"{x:.2f}" * bool(r.answers) for x in (r.consistency, r.agreement, r.lean, r.infit)
        )
        rows.append([r.name, str(r.answers), *figures])
    print(*_aligned(rows, 0), "", sep="\n")
    print("Guessing lowers consistency, and an unusual taste lowers agreement. Both raise infit.")


def _aligned(rows: list[list[str]], text: int) -> Iterator[str]:
    """All columns but that of the `text` are flush right."""
    rows = [[*map(printable, row)] for row in rows]
    widths = [min(max(map(cell_len, column)), 60) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            c + gap if j == text else gap + c
            for j, (c, gap) in enumerate(zip(row, gaps, strict=True))
        )
        yield "  ".join(cells).rstrip()
