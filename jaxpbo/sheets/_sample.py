"""What the values of columns are like, judged from evenly spread rows."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from jaxpbo._io.tables import Table, missing, readings
from jaxpbo._io.text import folded

_ROWS = 1000
_LONG = 200  # characters, past which a cell is compared as it is written
_WHOLE = re.compile(r"^(-?\d+)[.,]0$")


def canonical(cell: object) -> str:
    """A cell as it is compared: in any case, and with 101.0 the same as 101."""
    text = folded(cell)
    return _WHOLE.sub(r"\1", text) if text.endswith("0") else text


def spread(length: int, size: int) -> np.ndarray:
    """Rows from all over a table. The step is irregular, since designs repeat."""
    if length <= size:
        return np.arange(length)
    return np.unique((np.arange(size) * (5**0.5 - 1) / 2 % 1 * length).astype(int))


class Sample:
    def __init__(self, table: Table) -> None:
        self._whole, self._cells = table, dict[int, list[str]]()
        self.table = table if len(table) <= _ROWS else table.take(spread(len(table), _ROWS))

    def __len__(self) -> int:
        return len(self.table)

    def cells(self, column: int) -> list[str]:
        """Canonical, and empty where missing."""
        if column not in self._cells:
            self._cells[column] = self.table.cells(column).map(_compared).tolist()
        return self._cells[column]

    def values(self, *columns: int) -> set[str]:
        return {cell for j in columns for cell in self.cells(j)} - {""}

    def numeric(self, *columns: int) -> bool:
        return all(map(readings, self.values(*columns)))

    def prose(self, *columns: int) -> bool:
        values = self.values(*columns)
        return sum(value.count(" ") for value in values) > 9 * len(values)

    def varied(self, *columns: int) -> bool:
        """Whether it has more values than an attribute has levels."""
        count = len(self.values(*columns))
        return count > 12 or (count > 4 and 2 * count > len(self) * len(columns))

    def unique(self, *columns: int) -> bool:
        """Whether hardly any value comes twice."""
        counts = collections.Counter(cell for j in columns for cell in self.cells(j) if cell)
        if counts.total() < 8 or len(counts) < 0.9 * counts.total():
            return False
        whole = self._whole
        return whole is self.table or all(2 * whole.distinct(j) > len(whole) for j in columns)

    def shared(self, *columns: int) -> float:
        """Of the values of the first column or of the others, the part that both have."""
        first, others = self.values(columns[0]), self.values(*columns[1:])
        return len(first & others) / max(min(len(first), len(others)), 1)

    def decides(self, causes: Sequence[int], effects: Sequence[int]) -> bool:
        """Whether each value of some columns always has the same value beside it in others."""
        pairs = {
            pair
            for a, b in zip(causes, effects, strict=False)
            for pair in zip(self.cells(a), self.cells(b), strict=True)
        }
        return len(pairs) == len({cause for cause, _ in pairs})

    def among(self, column: int, others: Sequence[int]) -> float:
        """The part of its filled cells that another of these columns repeats in the same row."""
        rows = zip(self.cells(column), *map(self.cells, others), strict=True)
        found = [cell in rest for cell, *rest in rows if cell]
        return sum(found) / max(len(found), 1)


def _compared(cell: str) -> str:
    return "" if missing(cell) else cell if len(cell) > _LONG else canonical(cell)
