"""A whole ranking: straight from a table of answers, and as a table or a summary."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io import progress, tables
from jaxpbo._tracing import programs, shapes
from jaxpbo.replay import Effect, Learner, Packed, Record, side_by_side
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.sheets._comparisons import Comparisons
from jaxpbo.space import Catalogue
from jaxpbo.space._codec import Listed
from jaxpbo.space._latent import Vector, cell
from jaxpbo.study._records import Estimate, Rater
from jaxpbo.study._results import Results
from jaxpbo.study.storage._settings import Settings

MOST_ODDS = 500  # options in a table of all pairs
_MOST_ANSWERS = 100_000_000  # with their counts
_MANY_ANSWERS, _FEW_ITEMS = 100_000, 300  # a fit is long, unless most of the answers share rows
_BRIEF_ITEMS = 64  # whose fit takes far less time than its compiling
_FIRST_ROWS = 1024  # with so much room, a few items are solved as such, which compiles sooner


class Ranked(NamedTuple):
    results: Results
    ranking: list[Estimate]
    raters: list[Rater]
    side: tuple[str, Effect] | None  # by its name, if any answer has sides
    controls: dict[str, Effect]

    @property
    def converged(self) -> bool:
        return self.results.report.converged


def rank(
    source: Any, items: Catalogue | None, saved: tables.Saved, flags: Flags, report: tables.Report
) -> Ranked:
    return ranked(*_read(source, items, saved, flags, report))


def ranked(codec: Listed, found: Comparisons) -> Ranked:
    """What a new study would say of the answers, but with sides and controls taken out."""
    settings = Settings.checked(codec.space, None, 0, 2, 2, 0.0)
    sided = found.sided & (np.diff(found.starts) == 2)
    controls = np.reshape([*found.controls.values()], (-1, len(found.shown))).T
    answers = (
        found.shown,
        found.ranks,
        found.starts,
        controls if controls.size or sided.any() else None,
    )
    record = Record(
        Packed(np.stack([*map(codec.encode, found.options)]), *answers),
        np.array([*found.raters, None], object)[found.rater].tolist(),
        sided.tolist(),
        found.weights.tolist(),
    )

    def results_of(learner: Learner) -> Ranked:
        results = Results(settings, record, learner=learner)
        ranking, effects = results.ranking(), results.report.effects()
        side = (found.first_side, effects[0]) if sided.any() else None
        named = dict(zip(found.controls, effects[1:], strict=True))
        return Ranked(results, ranking, results.raters(), side, named)

    learner = settings.learner.understudy(capacity=_FIRST_ROWS)
    alike = codec.size <= _FEW_ITEMS and not (found.controls or found.raters)
    if len(found.weights) < _MANY_ANSWERS or alike:
        brief = codec.size <= _BRIEF_ITEMS and not (found.controls or found.raters)
        with shapes.all_small_alike(not found.raters), programs.briefly(brief):
            return side_by_side(learner, results_of)
    with progress.ongoing(f"Fitting {len(found.weights):,} answers"):
        return results_of(learner)  # a dry run would cost more than it saves


def _read(
    source: Any, items: Catalogue | None, saved: tables.Saved, flags: Flags, report: tables.Report
) -> tuple[Any, Comparisons]:
    codec, found, table, understood = _answers.read(
        source, Listed(items) if items else None, saved, flags
    )
    if not 0 < (total := found.weights.sum()) <= _MOST_ANSWERS:
        raise ValueError(
            f"{table.source} has {total:,.0f} answers, and must have 1 to {_MOST_ANSWERS:,}"
        )
    tables.tell(report, table, understood)
    if "format" in table.header:  # an export marks only raters' answers as sorted by merit
        found = dataclasses.replace(found, sided=found.sided & (found.rater >= 0))
    return codec, found


def rows(results: Results, ranking: Sequence[Estimate]) -> list[list[Any]]:
    """A sheet, with a header."""
    panel = any(estimate.disagreement is not None for estimate in ranking)
    titles = ["utility", "sd", "low", "high", "chance", *["disagreement"] * panel]
    names, counts = _named(ranking[0]) if ranking else (), ("wins", "losses", "ties", "group")
    table: list[list[Any]] = [["rank", *names, *titles, *counts]]
    for place, e in enumerate(ranking, 1):
        figures = [e.utility, e.sd, *e.interval, e.chance, *[e.disagreement or 0.0] * panel]
        own = [*(round(x, 4) for x in figures), *(getattr(e, name) for name in counts)]
        table.append(
            [place, *(cell(v) if isinstance(v, Vector) else v for v in _named(e).values()), *own]
        )
    if len(ranking) > 1 and not results.settings.outcomes:
        chances = results.win_probabilities([e.params for e in ranking], slice(-1), slice(1, None))
        for row, last in zip(table, ["beats_next", *chances.round(4).tolist(), ""], strict=True):
            row.append(last)
    return table


def odds(results: Results, ranking: Sequence[Estimate]) -> list[list[Any]]:
    """A sheet of the chance that each row's item beats each column's, for the leading items."""
    options = [estimate.params for estimate in ranking[:MOST_ODDS]]
    table, pairs = np.full((len(options),) * 2, "", object), np.triu_indices(len(options), 1)
    chances = results.win_probabilities(options, *pairs)
    table[pairs], table[pairs[::-1]] = chances.round(4), (1 - chances).round(4)
    names = [*map(results.codec.dump, options)]
    return [["", *names], *([name, *row] for name, row in zip(names, table.tolist(), strict=True))]


def _named(estimate: Estimate) -> dict[str, Any]:
    return estimate.params | (estimate.outcomes or {})


def groups(ranking: Sequence[Estimate]) -> tuple[list[int], int]:
    """The sizes of the groups that no comparison links, and how many options are in none."""
    sizes = collections.Counter(estimate.group for estimate in ranking)
    alone = sizes.pop(0, 0)
    return sorted(sizes.values(), reverse=True), alone
