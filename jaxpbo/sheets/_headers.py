"""Which rows of a table of answers are titles, and which the user wants."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpbo._io import tables
from jaxpbo._io.tables import Saved, Table, listed, missing, readings
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets import _ballots, _turk
from jaxpbo.sheets._columns import USUAL, Flags, series
from jaxpbo.sheets._pairs import TALLY
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import DECIDED, SCORE, SIDES

_START = 30  # rows that show what a column holds


class _StackedError(Exception):
    """Stops a reading whose header turns out to take several rows."""


def opened(source: Any, most_rows: int, saved: Saved, flags: Flags) -> tuple[Table, list[str]]:
    """The table, and what each of its columns asks."""
    seen: list[list[str]] = []

    def is_header(cells: list[str]) -> bool:
        seen.append(cells)
        if _is_header(cells, flags):
            return True
        if _stacked(seen):
            raise _StackedError
        # Answers such as "1st choice" look like titles too.
        first = not any(len(row) >= len(cells) and all(row[1:]) for row in seen[:-1])
        return first and bool(_ballots.contests(cells, range(len(cells))))

    try:
        table = tables.read(source, most_rows, saved, is_header)
    except _StackedError:
        table = tables.read(source, most_rows, saved._replace(header=False), lambda _: False)
        table = _merged(table, len(seen))
        return table, table.header
    if table.above and _is_an_answer(table):
        table = tables.read(source, most_rows, saved, lambda _: False)
    if saved.header is False:
        return table, table.header
    return _without_subtitles(_turk.spread(table))


def kept(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that have one of the wanted values in each of some columns."""
    count = len(table)
    for title, wanted in where.items():
        cells = table.cells(table.column(title))
        several = isinstance(wanted, list | tuple | set)
        values = ["" if v is None else canonical(v) for v in (wanted if several else [wanted])]
        texts = [*map(canonical, cells.texts)]
        if lacking := [value for value in values if value not in texts]:
            raise ValueError(
                f"{table.source} has no row where {title} is {lacking[0]!r}; "
                f"it holds {listed(cells.texts)}"
            )
        table = table.take(np.array([text in values for text in texts], bool)[cells.codes])
    if where:
        table.notes.append(f"`where` keeps {len(table):,} of {count:,} rows.")
    return table


def _is_header(cells: list[str], flags: Flags) -> bool:
    """Whether these are the titles of some layout, or those that the user names."""
    if named := [*flags.columns.values(), *flags.ignore, *flags.where]:
        if not {*map(folded, cells)}.issuperset(map(folded, named)):
            return False
        if len(flags.columns) > 1:
            return True
    keys = {squashed(cell[:200]): j for j, cell in enumerate(cells)}

    def has(*roles: str) -> bool:
        return all(
            role in flags.columns or not keys.keys().isdisjoint(USUAL[role]) for role in roles
        )

    if any(series(keys, marks) for marks in DECIDED) or has("best", "worst") or "ranking" in keys:
        return True
    if has("rank", "question") or has("rank", "rater") or has("question", "choice"):
        return True
    for stems in (series(keys, marks) for marks in SIDES):
        outcomes = [stem for stem in stems if SCORE.fullmatch(stem) or TALLY.fullmatch(stem)]
        said = any(re.search("won|chose|wins?$", key) for key in keys)
        if len(stems) > len(outcomes) and (
            outcomes or said or has("choice") or has("wins", "losses")
        ):
            return True
    return False


def _is_an_answer(table: Table) -> bool:
    """Whether the header's cells are numbers or come again below, under a row as full."""
    filled = [j for j, title in enumerate(table.header) if title]
    if all(sum(map(bool, row)) < len(filled) - 1 for row in table.above):
        return False
    start = table.take(np.arange(min(len(table), 10 * _START)))
    below = {cell for j in filled for cell in start.cells(j).texts}
    titles = [table.header[j] for j in filled]
    again = sum(title in below or bool(readings(title)) for title in titles)
    return not len(table) or 2 * again >= len(filled)


def _stacked(rows: list[list[str]]) -> bool:
    """Whether the last row has items, under questions that span them or are repeated over them."""
    if len(rows) < 2 or len(rows) > 4 or any(rows[-1][:1]):
        return False
    if not {*rows[-1][1:2]} <= {"", "Response", "Open-Ended Response"}:
        return False
    over, under = rows[-2:]
    filled = [j for j, cell in enumerate(under) if cell]
    spanned = [j for j in filled if j >= len(over) or over[j] in ("", over[j - 1])]
    items = {under[j] for j in spanned}
    return sum(map(bool, over)) > 2 and len(items) > 1 and not any(map(readings, under))


def _merged(table: Table, count: int) -> Table:
    """As SurveyMonkey has them; and cast-vote records, whose other titles are a row lower."""
    over, under, *rest = _start(table)[count - 2 :]
    lower = rest[0] if rest and not any(over[:2]) else ("",) * len(over)
    table, question = table.take(np.arange(count + any(lower), len(table))), ""
    for j, (title, item) in enumerate(zip(over, under, strict=True)):
        question = title or question
        table.header[j] = (
            " - ".join(filter(None, (question, item * (item != "Response")))) or lower[j]
        )
    table.notes.append(f"The header takes {count + any(lower)} rows.")
    return table


def _start(table: Table) -> list[tuple[str, ...]]:
    start = table.take(np.arange(min(len(table), _START)))
    return [*zip(*(start.cells(j).tolist() for j in range(len(table.header))), strict=True)]


def _without_subtitles(table: Table) -> tuple[Table, list[str]]:
    """Qualtrics puts its questions under their codes, and may add a row of ids."""
    header, rows = table.header, _start(table)
    ids = [
        i
        for i, row in enumerate(rows[:2])
        if any(re.search("""{["']importid["']""", folded(cell)) for cell in row[:3])
    ]
    count = ids[0] + 1 if ids else int(len(rows) > 1 and _are_subtitles(header, rows))
    if not count:
        return table, header
    table.notes.append(f"The header takes {count + 1} rows.")
    labels = [below or title for title, below in zip(header, rows[0], strict=True)]
    return table.take(np.arange(count, len(table))), header if ids == [0] else labels


def _are_subtitles(header: list[str], rows: list[tuple[str, ...]]) -> bool:
    first, rest = rows[0], [*zip(*rows[1:], strict=True)]
    fresh = [
        j for j, cell in enumerate(first) if cell and cell not in rest[j] and not readings(cell)
    ]
    if len(fresh) < sum(map(bool, first)):
        return False
    echoes = sum(len(first[j]) > 3 and squashed(first[j]) == squashed(header[j]) for j in fresh)
    if echoes > 1 and len(fresh) > 3 and first != tuple(header):
        return True
    numbers = [
        j
        for j, cells in enumerate(rest)
        if any(cells) and all(missing(cell) or readings(cell) for cell in cells)
    ]
    worded = [j for j in numbers if j in fresh and not missing(first[j])]
    return len(worded) > 2 and all(j in worded or not first[j] for j in numbers)
