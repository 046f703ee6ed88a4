"""Whether a reading can be trusted: its invalid rows, and what the columns left out say of it."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpbo._io.tables import listed
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._ballots import contests
from jaxpbo.sheets._choices import MARGINS
from jaxpbo.sheets._columns import USUAL, Columns, UnsureError
from jaxpbo.sheets._comparisons import Comparisons
from jaxpbo.sheets._sample import canonical, spread
from jaxpbo.sheets._sides import words
from jaxpbo.sheets._told import combined, firsts, starts_of

_FEW, _FEW_SHARE = 2, 0.1  # invalid rows: so many, or such a share of them, are slips
_LEVELS = 12  # at most, in a column that may split the answers
_ANSWERS = 5000  # that are looked at for a split
_SURE = 3.0  # standard deviations
_FILTER = re.compile(
    "(is)?(in)?valid|finished|excluded?|practice|attention(check)?|passed|flagged|spam|"
    "criteri(on|a)|dimension|aspect|assignmentstatus|distributionchannel"
)
_WHO = re.compile("(subj?|subject|participant|ppt?)(id|idx|nr|no|num|number)|subj|ppt|pid")
_SIDES = ("winner", "loser", "first", "second", "options", "option", "best", "worst")
_MARGIN = re.compile(
    "(w|l|winner|loser|winning|losing)?(score|goals|margin|sets)|(ft)?[hav]g(oal)?|pts[wl]"
)


def few(columns: Columns) -> bool:
    """Whether the invalid rows are slips. In a long table, each takes its question with it."""
    rows, told = _invalid(columns), columns.answers
    if len(rows) <= _FEW or len(rows) > _FEW_SHARE * len(columns.table):
        return len(rows) <= _FEW
    return told is None or told.any(np.isin(told.at, rows)).sum() <= 2 * _FEW_SHARE * len(
        told.weights
    )


def refusal(columns: Columns) -> UnsureError:
    """For a table with invalid rows."""
    rows, text = _invalid(columns), str(next(_errors(columns)))
    if few(columns):
        more = f" ({len(rows):,} rows are invalid)" * (len(rows) > 1)
        return UnsureError(text + more, [{"skip_invalid": True}], firm=True)
    text += f". {len(rows):,} of its {len(columns.table):,} rows are invalid, so it may be misread"
    return UnsureError(text, _filters(columns, rows))


def review(columns: Columns, found: Comparisons, rows: np.ndarray) -> None:
    """Add to the notes what the user should know before trusting it."""
    table, notes, left = columns.table, columns.notes, columns.left()
    if columns.faults:
        count = len(_invalid(columns))
        some = "; ".join(str(e).removeprefix(f"{table.source}, ") for e in _errors(columns))
        notes.append(f"{count:,} invalid rows were left out, as in {some}.")
        if not few(columns):
            notes.append(
                f"WARNING: THAT IS {count / len(table):.0%} OF THE ROWS. The file is probably "
                "misread, and the rest may give a wrong order."
            )
    notes += itertools.islice(_splits(columns, found, rows, left), 3)
    roles, sample = {*columns.roles.values()}, columns.sample
    said = [j for j in left if columns.keys[j] in USUAL["choice"][:7] and not sample.unique(j)]
    said = [j for j in said if len(sample.values(j)) > 1]
    if said and roles.isdisjoint(("choice", "scores")):
        titles = listed([table.header[j] for j in said])
        notes.append(f"Warning: {titles} may say what was chosen, and is not read.")
    who = [j for j in left if _WHO.fullmatch(columns.keys[j]) and "rater" not in roles]
    if who := [j for j in who if len(sample.values(j)) > 1 and not sample.unique(j)]:
        flag = spelt(columns={"rater": table.header[who[0]]})
        notes.append(f"The answers are pooled. To tell the raters apart, use {flag}.")
    if any(_MARGIN.fullmatch(columns.keys[j]) for j in left):
        notes.append(MARGINS)
    dated = (j for j in left if {"date", "season", "year"} & {*words(table.header[j])})
    if roles & {"first", "winner"} and any(len(sample.values(j)) > 1 for j in dated):
        notes.append("Dates are not used, so old results count as much as new ones.")
    if _is_mirrored(columns, found):
        notes.append("Warning: each game seems to be listed from both sides, and so counts twice.")


def _invalid(columns: Columns) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0, int), *(rows for rows, _ in columns.faults)]))


def _errors(columns: Columns) -> Iterator[ValueError]:
    for row in _invalid(columns)[:3].tolist():
        why = next(why for rows, why in columns.faults if row in rows)(row)
        yield why if isinstance(why, ValueError) else columns.table.error(row, why)


def _levels(columns: Columns, among: list[int]) -> Iterator[int]:
    return (j for j in among[:200] if 1 < len({*columns.sample.cells(j)}) <= _LEVELS)


def _filters(columns: Columns, invalid: np.ndarray) -> Iterator[dict[str, Any]]:
    """The one value of a column that just the valid rows have, as in a log of many events."""
    valid = ~columns.dropped
    valid[invalid] = False
    for j in _levels(columns, columns.left()):
        cells = columns.table.cells(j)
        own = np.unique(cells.codes[valid])
        if len(own) == 1 and valid.sum() > _FEW and cells.texts[own[0]]:
            yield {"where": {columns.table.header[j]: cells.texts[own[0]]}}


def _splits(
    columns: Columns, found: Comparisons, rows: np.ndarray, left: list[int]
) -> Iterator[str]:
    """Warnings of columns whose values go with different orders, or whose titles say so."""
    candidates = [j for j in _levels(columns, left) if not _is_of_a_side(columns, j)]
    if candidates:  # to keep rows by another verdict or ranking would be to pick the result
        places = {*itertools.chain(*contests(columns.labels, left, True).values())}
        names = {canonical(key[0][:1000]) for key in columns.names.index if len(key) == 1}
        candidates = [
            j for j in candidates if j not in places and not _are_among(columns, j, names)
        ]
    if not candidates or not len(rows):
        return
    at, items, merit = _merits(found, rows)
    some, row = np.unique(at, return_inverse=True)
    table = columns.table.take(some)
    for j in candidates:
        cells, title = table.cells(j), table.header[j]
        if not title or not 1 < len(cells.texts) <= 2 * _LEVELS:
            continue
        codes, counts = cells.codes[row], np.bincount(cells.codes)
        split = any(_differs(items, merit, codes == level) for level in range(len(counts)))
        if split or _FILTER.fullmatch(columns.keys[j]):
            good = [text for text in cells.texts if canonical(text) in ("true", "yes", "1")]
            usual = good if re.match("(is)?valid|finished|passed", columns.keys[j]) else []
            value = (*usual, cells.texts[counts.argmax()])[0]
            what = "give different orders" if split else "may not belong together"
            yield (
                f"Warning: the rows where {title!r} is {listed(cells.texts, 4)} {what}, and all "
                f"count. To keep some, use such as {spelt(where={title: value})}."
            )


def _merits(found: Comparisons, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, items and how each fared there, from -1 to 1. A row's answers are not independent."""
    some = np.flatnonzero(np.isin(rows, rows[spread(len(rows), _ANSWERS)]))
    sizes = np.diff(found.starts)[some]
    answer = np.repeat(np.arange(len(some)), sizes)
    places = (found.starts[some] - starts_of(sizes)[:-1])[answer] + np.arange(len(answer))
    ranks = np.where(found.ranks[places] < 0, sizes[answer], found.ranks[places])
    merit = np.sign((np.bincount(answer, ranks) / sizes)[answer] - ranks)
    at, weights = rows[some][answer], found.weights[some][answer]
    items = np.unique(found.shown[places], return_inverse=True)[1]
    cell = combined([at, items])
    first = firsts(cell)
    return at[first], items[first], np.bincount(cell, weights * merit) / np.bincount(cell, weights)


def _is_of_a_side(columns: Columns, column: int) -> bool:
    """Such as the winner's id, which splits any result."""
    parts = {*words(columns.table.header[column])}
    sides = [j for j, role in columns.roles.items() if role in _SIDES]
    named = parts & {"winner", "loser", "winning", "losing", "chosen", "rejected", "w", "l"}
    many = len(columns.sample.values(column)) > 2
    if columns.sample.among(column, sides[:20]) > 0.9:
        return True
    return bool(named) or (many and any(columns.sample.decides([j], [column]) for j in sides[:20]))


def _are_among(columns: Columns, column: int, names: set[str]) -> bool:
    """Whether most of its values are these names. Numbers are so by chance."""
    values = columns.sample.values(column)
    return 2 * len(values & names) > len(values) > 1 and not columns.sample.numeric(column)


def _differs(items: np.ndarray, merit: np.ndarray, inside: np.ndarray) -> bool:
    """Whether items fare differently in some places than in the rest, and hardly alike at all."""
    count = items.max() + 1
    sizes = np.array([np.bincount(items[own], minlength=count) for own in (inside, ~inside)])
    sums = np.array([np.bincount(items[own], merit[own], count) for own in (inside, ~inside)])
    both = (sizes > 0).all(axis=0)
    if (free := both.sum() - 1) < 1:
        return False
    means, weights = sums[:, both] / sizes[:, both], 1 / (1 / sizes[:, both]).sum(axis=0)
    means -= (means @ weights / weights.sum())[:, None]
    chi = weights @ (means[0] - means[1]) ** 2 / max(merit.var(), 1e-9) / (free + 1)
    z = (np.cbrt(chi) - 1 + 2 / (9 * free)) / np.sqrt(2 / (9 * free))  # Wilson and Hilferty
    alike = weights @ (means[0] * means[1]) / max(np.sqrt((means**2 @ weights).prod()), 1e-9)
    return bool(z > _SURE and alike < 0.3)


def _is_mirrored(columns: Columns, found: Comparisons) -> bool:
    """As in a table of teams and their opponents."""
    if not any(columns.keys[j].startswith("opp") for j in columns.roles) or len(found.shown) < 8:
        return False
    places = found.shown.astype(np.int64) * 4 + found.ranks + 2
    a, b = places[found.starts[:-1]], places[found.starts[:-1] + 1]
    return np.array_equal(np.sort(a << 32 | b), np.sort(b << 32 | a))
