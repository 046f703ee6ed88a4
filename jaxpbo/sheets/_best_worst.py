"""The best and the worst of some options, as MaxDiff studies ask."""

import numpy as np

from jaxpbo._io.tables import missing
from jaxpbo.sheets import _sides
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import LETTERS, NUMBERS
from jaxpbo.sheets._told import Side, Told, joined, rectangle

ENDS = (("best", "worst"), ("most", "least"))
_OVERLAP = (
    "A row of five or more options counts as several answers, so the intervals are a little too "
    "narrow: about 88% hold."
)


def in_columns(columns: Columns) -> Layout:
    """Two columns name them, for one question or for each of several."""
    best, worst = columns.look("best"), columns.look("worst")
    if best is not None and worst is not None:
        questions = [[best, worst]]
    else:
        questions = [own for marks in ENDS for own in columns.series(marks).values()]
        named = [own for own in questions if not columns.sample.numeric(*own)]
        questions = named or questions
    if not questions or not columns.by_name:
        return None
    for role, own in zip(("best", "worst"), zip(*questions, strict=True), strict=True):
        columns.mark(role, own)
    weights = columns.weights()
    parts = [_question(columns, ends, weights, len(questions) == 1) for ends in questions]
    return "the best and the worst in each row", joined(parts)


def answers(
    columns: Columns, ends: np.ndarray, middle: np.ndarray, weights: np.ndarray, rows: np.ndarray
) -> Told:
    """Nothing is said of how those between compare, so they neither tie nor are ranked.

    `ends` is (n, 2), and `middle` has the other options or -1.
    """
    if ((middle >= 0).sum(axis=1) > 2).any():
        columns.notes.append(_OVERLAP)
    shown = np.column_stack([ends[:, 0], middle, ends[:, 1]])
    line, place = np.nonzero(middle >= 0)
    pairs = np.column_stack([middle[line, place], ends[line, 1]])
    return joined(
        [
            rectangle(shown, [0] + [-1] * (shown.shape[1] - 1), weights, rows=rows),
            rectangle(pairs, (0, 1), weights[line], rows=rows[line]),
        ]
    )


def _question(columns: Columns, ends: list[int], weights: np.ndarray, alone: bool) -> Told:
    table, sample, sides = columns.table, columns.sample, _options(columns, ends, alone)
    columns.mark("options", (j for side in sides for j in side))
    if not sides and sample.numeric(*ends) and (not alone or len(sample.values(*ends)) < 2):
        raise UnsureError(
            f"{table.source} has numbers for the best and the worst, and not the options that "
            "were shown; add a column for each, or give a row to each"
        )
    if not sides and _sides.are_totals(columns, ends):
        raise UnsureError(f"{table.source} has each item's totals, and not the answers themselves")
    if not sides:
        columns.notes += ["No other options were found, so the best beats only the worst."] * (
            not alone or bool(columns.left())
        )
    shown = np.column_stack([*map(columns.names.of_cells, [*((j,) for j in ends), *sides])])
    blank = np.logical_and(*(table.cells(j).map(missing, bool) for j in ends))
    columns.leave(blank & alone, "with no best or worst")
    texts = [canonical(" ".join(key)) for key in columns.names.index]
    same = np.unique(texts, return_inverse=True)[1][shown] if texts else shown
    among = (same[:, :2, None] == same[:, None, 2:]).any(axis=2)
    said = {texts[i] for i in np.unique(shown[~blank, :2]).tolist()}
    marks = next((m for m in (NUMBERS, LETTERS) if said <= {*m[: len(sides)]}), None)
    if sides and marks and not among[~blank].all():
        columns.notes.append(
            f"The best and the worst are read as the options' places, from {marks[0]}."
        )
        places = np.array([marks.index(t) + 2 if t in said else 0 for t in texts])[shown[:, :2]]
        for own in (shown, same):
            own[:, :2] = np.take_along_axis(own, places, axis=1)
    elif sides and len(sample) > 4 and not any(sample.shared(j, *sides[0]) for j in ends):
        raise UnsureError(f"{table.source}: the best and the worst are none of the options")
    other = (same[:, 2:, None] != same[:, None, :2]).all(axis=2)
    middle = np.where(other & np.array([*map(bool, texts)], bool)[shown[:, 2:]], shown[:, 2:], -1)
    rows = np.flatnonzero(~blank)
    return answers(columns, shown[rows, :2], middle[rows], weights[rows], rows)


def _options(columns: Columns, ends: list[int], alone: bool) -> list[Side]:
    """Of several questions, each has the columns with its number, if they hold what it chose."""
    if alone:
        found = (_sides.found(columns, columns.series(m), m) for m in (NUMBERS, LETTERS))
        return next((sides.columns for sides in found if sides), [])

    def number(column: int) -> list[str]:
        return [word for word in _sides.words(columns.table.header[column]) if word.isdecimal()][:1]

    sample = columns.sample
    own = [j for j in columns.free() if number(j) == number(ends[0]) and sample.shared(j, *ends)]
    return [(j,) for j in own] if all(sample.among(j, own) > 0.9 for j in ends) else []
