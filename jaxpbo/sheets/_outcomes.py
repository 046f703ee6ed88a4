"""The answers of rows whose options are known: from tallies, scores, ranks or a choice."""

from collections.abc import Sequence

import numpy as np

from jaxpbo._io.tables import missing
from jaxpbo._io.text import folded
from jaxpbo.sheets import _choices, _deciders, _sides
from jaxpbo.sheets._choices import BLANK, MARGINS, TIE, UNKNOWN
from jaxpbo.sheets._columns import NO, TIES, YES, Columns
from jaxpbo.sheets._sides import Sides
from jaxpbo.sheets._told import Told, rectangle

_NEUTRAL = ("neutral", "neutralsite", "neutralvenue", "isneutral", "neutralground", "neutralfield")


def options(columns: Columns, sides: Sides) -> np.ndarray:
    """(n, sides). After the first two, an option may be left empty."""
    shown = _sides.shown(columns, sides)
    empty = np.array([not any(key) for key in columns.names.index], bool)[shown]
    columns.leave(empty.all(axis=1), "with no options")
    shown[:, 2:][empty[:, 2:]] = -1
    return shown


def neutral(columns: Columns) -> np.ndarray:
    found = columns.look("neutral", _NEUTRAL)
    said: Sequence[str] = (*YES, "neutral")
    if found is None and columns.first_side == "home":
        found, said = columns.look("neutral", ("location", "venue", "site")), ("neutral", "n")
    if found is None:
        return np.zeros(len(columns.table), bool)
    neutral = columns.table.cells(found).map(lambda cell: folded(cell) in said, bool)
    columns.mark("neutral ground", [found] * bool(neutral.any()))
    return neutral


def tallied(columns: Columns, shown: np.ndarray, own: list[int], stand: np.ndarray | bool) -> Told:
    columns.mark("wins", own)
    found = [*own[:2], *map(columns.take, ("ties",) if own else ("wins", "losses", "ties"))]
    if own and found[2] is None:  # such as better_tie, beside better_a and better_b
        starts = [columns.keys[own[0]][:size] for size in range(1, 40)]
        found[2] = columns.take(
            "ties", (start + word for start in starts for word in (*TIES, "same"))
        )
    columns.table.settle_decimal(j for j in found if j is not None)
    counts = np.stack([_tally(columns, j) for j in found], axis=1)
    rates = counts.sum(axis=1)
    if len(rates) > 1 and np.allclose(rates, 1, atol=0.02) and (counts % 0.5).any():
        columns.notes.append("Warning: these are shares, so each row counts as one answer.")
    kept = counts > 0
    kept[:, 0] |= ~kept.any(axis=1)  # its items are listed all the same
    rows, kind = np.nonzero(kept)
    ranks = np.array([(0, 1), (1, 0), (0, 0)])[kind]
    stand = np.broadcast_to(stand, len(shown))[rows]
    return rectangle(shown[rows], ranks, counts[kept], stand, rows)


def _tally(columns: Columns, column: int | None) -> np.ndarray:
    if column is None:
        return np.zeros(len(columns.table))
    if columns.sample.values(column) <= {*YES[:5], *NO} and columns.is_yes_or_no(column):
        return columns.yes(column) * 1.0
    return columns.amounts(column, needed=columns.table.cells(column).map(bool, bool))


def scored(columns: Columns, shown: np.ndarray, scores: list[int], stand: np.ndarray) -> Told:
    columns.mark("scores", scores)
    columns.table.settle_decimal(scores)
    gaps = [columns.table.cells(j).map(missing, bool) for j in scores]
    columns.leave(gaps[0] & gaps[1], "with no scores")
    sign = -1 if columns.reverse("The higher score wins", "The lower score wins") else 1
    a, b = (sign * columns.floats(j, ~columns.dropped) for j in scores)
    columns.notes.append(MARGINS)
    return rectangle(shown, np.stack([a < b, a > b], axis=1), columns.weights(False), stand)


def ranked(columns: Columns, shown: np.ndarray, own: list[int], stand: np.ndarray) -> Told:
    columns.mark("ranks", own)
    sign = -1 if columns.reverse("Rank 1 is best", "The highest rank is best") else 1
    places = np.column_stack(
        [columns.floats(j, (shown[:, i] >= 0) & ~columns.dropped) for i, j in enumerate(own)]
    )
    ranks = (sign * places[:, :, None] > sign * places[:, None, :]).sum(axis=2)
    return rectangle(shown, ranks, columns.weights(False), stand)


def chosen(
    columns: Columns,
    sides: Sides,
    shown: np.ndarray,
    choice: int,
    stand: np.ndarray,
    alone: bool = True,
) -> Told:
    """Unless it is `alone` in its row, a question without a choice leaves the others standing."""
    columns.mark("choice", [choice])
    table, weights = columns.table, columns.weights()
    values = _choices.meaning(columns, sides, choice).values
    values[columns.yes(columns.take("tie"))] = TIE
    blank = values == BLANK
    columns.leave(blank & alone, f"with no result in {table.header[choice]!r}")
    if blank.any() and not alone:
        columns.notes.append("Questions with no choice were left out.")
        shown = np.where(blank[:, None], -1, shown)
    absent = shown[np.arange(len(shown)), np.maximum(values, 0).astype(int)] < 0
    columns.fault(
        ((values == UNKNOWN) | absent) & ~columns.dropped & ~blank,
        lambda i: (
            f"{table.header[choice]} is {table.cells(choice)[i]!r}, which names no option, "
            "side or tie; `choices` gives the values for the first, the second and a tie"
        ),
    )
    if alone:
        _deciders.warn_of_others(columns, sides, choice)
    rows = np.arange(len(values), dtype=np.int32)
    if (split := (values > 0) & (values < 1)).any():
        rows = np.repeat(rows, 1 + split)
        second = np.diff(rows, prepend=-1) == 0
        shares, split = values[rows], split[rows]
        weights = weights[rows] * np.where(split, np.where(second, shares, 1 - shares), 1)
        values, shown, stand = np.where(split, second, shares), shown[rows], stand[rows]
    won = (values[:, None] == np.arange(shown.shape[1])) | (values[:, None] == TIE)
    return rectangle(shown, won.astype(np.int32) - 1, weights, stand, rows)
