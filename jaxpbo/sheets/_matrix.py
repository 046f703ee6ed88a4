"""A matrix of wins, or of rates of winning."""

import numpy as np

from jaxpbo._io.tables import missing
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import Told, rectangle

_TOTALS = {"all", "total", "totals", "sum"}
_MOST_ITEMS = 5000


def named(columns: Columns) -> Layout:
    """Its rows are named in a first column. An item that never won may lack its row."""
    table, free, sample = columns.table, columns.free(), columns.sample
    if not columns.by_name or len(free) < 2 or not 1 < len(table) <= _MOST_ITEMS:
        return None
    titles = {canonical(table.header[j]): j for j in free[1:]}
    if sample.values(free[0]).isdisjoint(titles):
        return None
    labels = table.cells(free[0]).map(canonical).tolist()
    if len({*labels}) < len(labels) or len(titles) < len(free) - 1:
        return None
    if {*labels} != titles.keys():
        shared = len(({*labels} & titles.keys()) - _TOTALS)
        if 2 * shared < min(len(labels), len(titles)) or not sample.numeric(*free[1:]):
            return None
    columns.mark("items", free)
    last = (labels[-1], canonical(table.header[free[-1]]))
    if last[0] in _TOTALS or last[1] in _TOTALS:
        columns.notes.append("The totals were left out.")
    items = free[1 : -1 if last[1] in _TOTALS else None]
    names = table.cells(free[0]).tolist()[: -1 if last[0] in _TOTALS else None]
    names = [table.header[titles[key]] if (key := canonical(n)) in titles else n for n in names]
    return "a matrix of wins", _wins(columns, names, items, columns.keys[free[0]] == "loser")


def bare(columns: Columns) -> Layout:
    """Its rows stand in the order of the columns."""
    table, free = columns.table, columns.free()
    names = [table.header[j] for j in free]
    if not columns.by_name or not 1 < len(table) == len(free) or not all(names):
        return None
    if not all(_is_empty(table.cells(j)[i]) for i, j in enumerate(free)):
        return None
    columns.mark("items", free)
    return "a matrix of wins", _wins(columns, names, free, False)


def _is_empty(cell: str) -> bool:
    return missing(cell) or canonical(cell) in ("0", "x")


def _wins(columns: Columns, names: list[str], items: list[int], losers: bool) -> Told:
    table, ways = columns.table, ("Rows beat columns", "Columns beat rows")
    turned = columns.reverse(*ways[:: -1 if losers else 1]) != losers
    down = np.array([*map(columns.names.of_text, names)], int)
    across = np.array([columns.names.of_text(table.header[j]) for j in items], int)
    if not len(down) or not len(across):
        raise UnsureError(f"{table.source} has only totals")
    table.settle_decimal(items)
    found = [table.floats(j) for j in items]
    counts, wrong = (np.column_stack(own)[: len(down)] for own in zip(*found, strict=True))
    diagonal = down[:, None] == across
    if not all(_is_empty(table.cells(items[j])[i]) for i, j in np.argwhere(diagonal).tolist()):
        columns.notes.append("The diagonal was left out.")
    wrong = (wrong | (counts < 0) | (counts > 1e12)) & ~diagonal

    def why(row: int) -> object:
        j = int(wrong[row].argmax())
        if np.isnan(counts[row, j]):
            return columns.no_number(row, items[j])
        return f"{table.header[items[j]]} must be a count of answers, got {counts[row, j]:g}"

    columns.fault(wrong.any(axis=1), why, drop=False)
    rows, places = np.nonzero(~(wrong | diagonal | np.isnan(counts)))
    shown = np.column_stack([down[rows], across[places]])
    percent = any("%" in text for j in items for text in table.cells(j).texts)
    weights = _as_counts(columns, shown, counts[rows, places] / (100 if percent else 1), percent)
    return rectangle(shown[:, :: -1 if turned else 1], (0, 1), weights, rows=rows)


def _as_counts(columns: Columns, shown: np.ndarray, own: np.ndarray, percent: bool) -> np.ndarray:
    """What each cell and its mirror image say of the kind of numbers."""
    square = np.full((len(columns.names.index),) * 2, np.nan)
    square[shown[:, 0], shown[:, 1]] = own
    other = square[shown[:, 1], shown[:, 0]]
    both, split = ~np.isnan(other), bool((own % 0.5).any())
    if both.sum() > 6 and np.array_equal(own[both], other[both]) and len(np.unique(own)) > 2:
        raise UnsureError(
            f"{columns.table.source} is symmetric, as of distances, so it holds no wins",
            firm=True,
        )
    totals = (own + other)[both]
    if percent or (split and (own <= 1).all()):
        if not both.any():
            raise UnsureError(f"{columns.table.source} has rates for only one side of each pair")
        columns.notes.append(
            "Warning: these are rates, and the numbers of answers are unknown. Each pair counts "
            "as one answer, so the order holds, and the intervals do not."
        )
    elif split or (len(totals) and (totals == 100).all()):
        columns.notes.append(
            "Warning: the cells are read as numbers of answers. If they are percentages or "
            "ratios, the order holds, and the intervals do not."
        )
    return own
