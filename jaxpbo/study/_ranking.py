"""A whole ranking: straight from a table of answers, and as a table or a summary."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io import tables
from jaxpbo.replay import Record
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.space import Catalogue
from jaxpbo.space._codec import Listed
from jaxpbo.space._latent import Vector, cell
from jaxpbo.study._records import Estimate, Rater
from jaxpbo.study._results import Results
from jaxpbo.study.storage._settings import Settings

_MOST_ANSWERS = 5_000_000  # with their counts


class Ranked(NamedTuple):
    space: Any
    ranking: list[Estimate]
    raters: list[Rater]
    converged: bool


def rank(
    source: Any, items: Catalogue | None, saved: tables.Saved, flags: Flags, report: tables.Report
) -> Ranked:
    """What a new study would say after importing the answers."""
    codec, read, table, understood = _answers.read(
        source, Listed(items) if items else None, saved, flags
    )
    found: list[Any] = [*read]
    if not 0 < (total := sum(c.times for c in found)) <= _MOST_ANSWERS:
        raise ValueError(
            f"{table.source} has {total:,} answers, and must have 1 to {_MOST_ANSWERS:,}"
        )
    tables.tell(report, table, understood)
    shuffled = any(c.ranks[0] > 0 and not c.sorted for c in found)
    record = Record(
        [(np.stack([*map(codec.encode, c.options)]), c.ranks) for c in found],
        [c.rater for c in found],
        [shuffled and not c.sorted for c in found],
        [c.times for c in found],
    )
    results = Results(Settings.checked(codec.space, None, 0, 2, 2, 0.0), record)
    return Ranked(codec.space, results.ranking(), results.raters(), results.report.converged)


def rows(ranking: Sequence[Estimate]) -> list[list[Any]]:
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
    return table


def _named(estimate: Estimate) -> dict[str, Any]:
    return estimate.params | (estimate.outcomes or {})


def groups(ranking: Sequence[Estimate]) -> tuple[list[int], int]:
    """The sizes of the groups that no comparison links, and how many options are in none."""
    sizes = collections.Counter(estimate.group for estimate in ranking)
    alone = sizes.pop(0, 0)
    return sorted(sizes.values(), reverse=True), alone
