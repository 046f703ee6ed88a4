"""Several questions in one row, each with its number in the titles of its columns."""

import re

import numpy as np

from jaxpbo.sheets import _deciders, _outcomes, _sides
from jaxpbo.sheets._columns import Columns, Layout, series
from jaxpbo.sheets._sides import SIDES, Sides
from jaxpbo.sheets._told import joined


def numbered(columns: Columns) -> Layout:
    questions: dict[str, list[int]] = {}
    for j in columns.free() if columns.by_name and not columns.flags.columns else ():
        if number := re.search(r"\d+", columns.table.header[j]):
            questions.setdefault(number[0], []).append(j)
    found = [own for pair in questions.items() if (own := _question(columns, *pair))]
    if len(found) < 2 or len({len(sides.stems) for sides, _ in found}) > 1:
        return None
    parts, stand = [], np.ones(len(columns.table), bool)
    for sides, choice in found:
        _sides.adopt(columns, sides, ["options"] * len(sides.columns))
        shown = _sides.shown(columns, sides)
        parts.append(_outcomes.chosen(columns, sides, shown, choice, stand, alone=False))
    columns.controls.clear()
    return "several questions in each row", joined(parts)


def _question(columns: Columns, number: str, own: list[int]) -> tuple[Sides, int] | None:
    if len(own) < 3 or len(choices := _deciders.titled(columns, own)) != 1:
        return None
    keys = {columns.keys[j].replace(number, "", 1): j for j in own if j not in choices}
    for marks in SIDES:
        if sides := _sides.found(columns, series(keys, marks), marks):
            readable = _deciders.readable(columns, sides, choices[0], 0.8)
            return (sides, choices[0]) if readable else None
    return None
