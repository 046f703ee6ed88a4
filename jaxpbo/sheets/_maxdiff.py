"""MaxDiff as Qualtrics saves it: a column for every item in each set, and those that were shown."""

import re

import numpy as np

from jaxpbo._io.tables import listed, missing
from jaxpbo.sheets import _best_worst, _forms
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import joined

_BEST, _WORST = re.compile(r"(?i)\b(best|most)\b"), re.compile(r"(?i)\b(worst|least)\b")


def in_sets(columns: Columns) -> Layout:
    """Two codes in a row could also be the top two of a ranking, so the titles must tell."""
    table, sample = columns.table, columns.sample
    few = [j for j in columns.free() if not _forms.SHOWN.search(table.header[j])]
    sets = [own for own in _forms.questions(columns, few) if _has_two_marks(columns, own)]
    codes = sorted(sample.values(*(j for own in sets for j in own)))
    if len(codes) != 2 or not columns.by_name or columns.asked("rank"):
        return None
    orders = [_shown(columns, own) for own in sets]
    label = columns.labels[sets[0][0]]
    partial = any(own is not None and not own.all(axis=1).any() for own in orders)
    asks = _BEST.search(label) and _WORST.search(label) and not re.search("(?i)rank", label)
    if not (partial or (asks and codes == ["1", "2"])):
        return None
    ends = [*map(canonical, columns.flags.choices)] or _meant(codes)
    if sorted(ends) != codes:
        raise UnsureError(
            f"{table.source} marks a best and a worst in each set, and does not say which of "
            f"{listed(codes)} is the best; give the best and then the worst as `choices`",
            ({"choices": own} for own in (codes, codes[::-1])),
            firm=True,
        )
    columns.notes.append(f"{ends[0]!r} is read as the best, and {ends[1]!r} as the worst.")
    weights, parts = columns.weights(False), []
    for own, shown in zip(sets, orders, strict=True):
        columns.mark("options", own)
        cells = np.column_stack([table.cells(j).map(canonical) for j in own])
        best, worst = (cells == end for end in ends)
        good = (best.sum(axis=1) == 1) & (worst.sum(axis=1) == 1)
        if (~good & (best | worst).any(axis=1)).any():
            columns.notes.append("Sets without one best and one worst were left out.")
        if shown is None:
            columns.notes.append("Where no display order is given, the best beats only the worst.")
        items = np.array([*map(columns.names.of_text, _forms.items_of(columns, own))])
        middle = np.where(~(best | worst) & (shown is not None and shown), items, -1)[good]
        pair = items[np.column_stack([best[good].argmax(axis=1), worst[good].argmax(axis=1)])]
        parts.append(_best_worst.answers(columns, pair, middle, weights[good], good.nonzero()[0]))
    return "sets of options, each with the best and the worst", joined(parts)


def _meant(codes: list[str]) -> list[str]:
    if codes == ["-1", "1"]:
        return codes[::-1]
    return [code for end in (_BEST, _WORST) for code in codes if end.search(code)]


def _has_two_marks(columns: Columns, own: list[int]) -> bool:
    if len(own) < 3 or len(columns.sample.values(*own)) != 2:
        return False
    rows = [[*filter(None, row)] for row in zip(*map(columns.sample.cells, own), strict=True)]
    return sum(len(row) == len({*row}) == 2 for row in rows) > 0.8 * sum(map(bool, rows))


def _shown(columns: Columns, own: list[int]) -> np.ndarray | None:
    """(n, items) from a list such as 8|11|4, or from a column of places for each item."""
    table, header = columns.table, [*map(str.upper, columns.table.header)]
    stem, ids = header[own[0]].rpartition("_")[0], [header[j].rpartition("_")[2] for j in own]
    if all(f"{stem}_DO_{i}" in header for i in ids):
        each = [header.index(f"{stem}_DO_{i}") for i in ids]
        columns.mark("shown", each)
        return ~np.column_stack([table.cells(j).map(missing, bool) for j in each])
    for j in (j for j, title in enumerate(header) if title in (f"DO-Q-{stem}", f"{stem}_DO")):
        cells = table.cells(j)
        keys = [
            *zip(map(canonical, ids), map(canonical, _forms.items_of(columns, own)), strict=True)
        ]
        lists = [{*map(canonical, text.split("|"))} for text in cells.texts]
        shown = np.array([[not said.isdisjoint(key) for key in keys] for said in lists])
        if shown.any():
            columns.mark("shown", [j])
            return shown[cells.codes]
    return None
