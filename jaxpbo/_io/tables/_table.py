"""A table of text, and the numbers in it. What is ambiguous raises, naming the row."""

import copy
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.tables._cells import is_error, listed, missing, readings, year_of
from jaxpbo._io.tables._column import Column, Stored
from jaxpbo._io.text import folded

_WHOLE = r"-?[0-9]{1,20}"
_STEP = 2**14  # rows that are searched at a time
_UNCOMPUTED = (
    "a formula with no stored value; open the workbook in a spreadsheet program, let it "
    "calculate, and save it"
)


class Row(NamedTuple):
    number: int  # as a spreadsheet counts them
    cells: list[str]


class Table:
    """A header and columns of the same length, with their text trimmed.

    Attributes:
        source: what to call it in a message.
        numbers: (n,) each row's number, as a spreadsheet counts them.
        notes: whatever was left out or assumed in reading it, for the user.
        above: the filled rows that stood above the header.
        others: the sheets of its workbook that were passed over.
        uncomputed: for each column, the numbers of the rows where it is empty because a formula
            has no stored value.
    """

    def __init__(
        self,
        source: object,
        header: list[str],
        rows: Sequence[Row],
        decimal: str | None = None,
        comma: bool = True,
    ) -> None:
        self.source, self.header, self.notes = source, header, list[str]()
        self.numbers = np.array([row.number for row in rows], int)
        self.above: list[list[str]] = []
        self.others: list[str] = []
        self.uncomputed: dict[int, list[int]] = {}
        self._decimal, self._comma = decimal, comma
        columns = zip(*(row.cells for row in rows), strict=True) if rows else [()] * len(header)
        self._stored: list[Stored] = [*map(Column.of, columns)]
        self._kept: np.ndarray | None = None  # the stored rows that this table has, if not all
        self._cells: dict[int, Column] = {}

    @classmethod
    def of_columns(
        cls,
        source: object,
        header: list[str],
        columns: Sequence[Sequence[str] | Stored],
        numbers: Sequence[int] | np.ndarray,
        decimal: str | None = None,
        comma: bool = True,
    ) -> "Table":
        table = cls(source, header, [], decimal, comma)
        table._stored = [own if isinstance(own, Stored) else Column.of(own) for own in columns]
        table.numbers = np.asarray(numbers, int)
        return table

    def __len__(self) -> int:
        return len(self.numbers)

    @functools.cached_property
    def rows(self) -> list[Row]:
        """For short tables, since every cell becomes a string. Changing them changes no column."""
        columns = (self.cells(j).tolist() for j in range(len(self._stored)))
        return [Row(n, own) for n, *own in zip(self.numbers.tolist(), *columns, strict=True)]

    def cells(self, column: int) -> Column:
        if column not in self._cells:
            self._cells[column] = self._part(column).encoded()
        return self._cells[column]

    def written(self, column: int) -> list[Any]:
        """A column's values as its file gave them: not trimmed, and of any type."""
        stored = self._stored[column]
        return (stored if self._kept is None else stored.take(self._kept)).tolist()

    def sample(self, column: int, size: int = 1000) -> list[str]:
        """The cells of evenly spread rows, which are the same for every column."""
        spread = np.linspace(0, len(self) - 1, min(size, len(self))).round().astype(int)
        return self._part(column, spread).encoded().tolist()

    def distinct(self, column: int) -> int:
        """Past a megabyte of different texts, those that differ only in spacing may count apart."""
        return self._part(column).distinct()

    def take(self, rows: Any) -> "Table":
        """Some rows, by their indices or a mask. They keep their numbers, and share the notes."""
        rows = np.asarray(rows)
        indices = np.arange(len(self))[rows if rows.dtype == bool else rows.astype(int)]
        part = copy.copy(self)
        vars(part).pop("rows", None)
        part.header, part.numbers, part._cells = [*self.header], self.numbers[indices], {}
        part._kept = indices if self._kept is None else self._kept[indices]
        return part

    def replace(self, column: int, cells: Sequence[str] | Stored) -> None:
        """Give one column other cells, in this table only."""
        if self._kept is not None:
            self._stored, self._kept = [*map(self._part, range(len(self._stored)))], None
        stored = cells if isinstance(cells, Stored) else Column.of(cells)
        self._stored = [*self._stored[:column], stored, *self._stored[column + 1 :]]
        self._cells.pop(column, None)
        vars(self).pop("rows", None)

    def replaced(self, old: Iterable[int], new: Mapping[str, Column]) -> "Table":
        """With some columns emptied of title and cells, and others added after the last."""
        part, gone = self.take(np.arange(len(self))), {*old}
        empty = Column(np.zeros(len(self), np.int32), [""])
        kept = (empty if j in gone else self._part(j) for j in range(len(self.header)))
        part._stored, part._kept = [*kept, *new.values()], None
        part.header = [*("" if j in gone else own for j, own in enumerate(self.header)), *new]
        return part

    def error(self, row: Row | int, message: object) -> ValueError:
        number, text = row.number if isinstance(row, Row) else self.numbers[row], str(message)
        text = text if len(text) < 1000 else f"{text[:400]}…{text[-400:]}"
        lacking = [self.header[j] for j, own in self.uncomputed.items() if number in own]
        if lacking and _UNCOMPUTED not in text:
            text += f"; {lacking[0]} is {_UNCOMPUTED}"
        return ValueError(f"{self.source}, row {number}: {text}")

    def require_computed(self, columns: Iterable[int]) -> None:
        """Of the columns that are used, since an empty cell there would mean something."""
        for j in sorted({*columns} & self.uncomputed.keys()):
            raise self.error(Row(self.uncomputed[j][0], []), f"{self.header[j]} is {_UNCOMPUTED}")

    def require_no_errors(self, column: int) -> None:
        cells = self.cells(column)
        for row in np.flatnonzero(cells.map(is_error, bool))[:1]:
            raise self.error(row, f"{self.header[column]} is the spreadsheet error {cells[row]}")

    def column(self, title: str, taken: Iterable[int] = ()) -> int:
        """The first column with that title that is not taken: exactly, or else in any case."""
        free = [j for j in range(len(self.header)) if j not in taken]
        for same in (str, folded):
            for j in free:
                if same(self.header[j]) == same(title):
                    return j
        raise ValueError(
            f"{self.source} has no column {title!r}; its header is {listed(self.header)}"
        )

    def numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        values, _, rest = self._plain(column)
        numbers = len(values) - len(rest) + rest.map(lambda cell: bool(readings(cell)), bool).sum()
        return bool(2 * numbers > len(values) - rest.map(missing, bool).sum())

    def dated(self, column: int) -> bool:
        """Whether its filled cells are all dates."""
        cells = [cell for cell in self.cells(column).texts if not missing(cell)]
        return bool(cells) and all(map(year_of, cells))

    def settle_decimal(self, columns: Iterable[int]) -> None:
        """Learn the decimal mark from the first number in these columns with only one reading."""
        for j in columns:
            for start in range(0, 0 if self._decimal else len(self), _STEP):
                part = self._part(j, np.arange(start, min(start + _STEP, len(self))))
                cells = part.take(np.flatnonzero(np.isnan(part.plain(_WHOLE)))).encoded().texts
                for found in map(readings, cells):
                    if len(found) == 1:
                        self._decimal = next(iter(found))
                        return

    def number(self, row: Row | int, column: int) -> int | float:
        if isinstance(row, Row):
            cell = row.cells[column]
        else:
            cell = self._part(column, np.array([range(len(self))[row]])).encoded()[0]
        values = self._readings(cell)
        if len(values) == 1:
            return values.pop()
        found, title = readings(cell), self.header[column]
        if values:
            raise self.error(
                row,
                f"{title} is {cell!r}, which could be {found['.']} or {found[',']}; "
                "give the decimal mark with the option `decimal`",
            )
        why = f" with the decimal mark {self._mark(cell)!r} of the other cells" if found else ""
        raise self.error(row, f"{title} must be a number{why}, got {cell!r}")

    def floats(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, with NaN where one is missing or wrong; and which are wrong."""

        def value(cell: str) -> float:
            found = self._readings(cell)
            return float(str(found.pop())) if len(found) == 1 else math.nan  # a long one is inf

        values, others, rest = self._plain(column)
        values[others], wrong = rest.map(value, float), np.zeros(len(self), bool)
        wrong[others] = np.isnan(values[others]) & ~rest.map(missing, bool)
        return values, wrong

    def texts(self, column: int) -> list[str]:
        cells = self.cells(column)
        for row in np.flatnonzero(~cells.map(bool, bool))[:1]:
            raise self.error(row, f"{self.header[column]} is empty")
        self.require_no_errors(column)
        return cells.tolist()

    def values(self, column: int) -> list[Any]:
        """Numbers; dates as years; or categories, each in its first spelling. A gap is None."""
        cells, first = self.cells(column), dict[str, str]()

        def number(cell: str) -> int | float:
            found = self._readings(cell)
            if len(found) == 1:
                return found.pop()
            return self.number(cells.tolist().index(cell), column)  # which says what is wrong

        def category(cell: str) -> str:
            return first.setdefault(folded(cell), cell)

        self.require_no_errors(column)
        value = number if self.numeric(column) else year_of if self.dated(column) else category
        return cells.map(lambda cell: None if missing(cell) else value(cell)).tolist()

    def _part(self, column: int, rows: np.ndarray | None = None) -> Stored:
        if column in self._cells:
            return self._cells[column] if rows is None else self._cells[column].take(rows)
        if self._kept is not None:
            rows = self._kept if rows is None else self._kept[rows]
        return self._stored[column] if rows is None else self._stored[column].take(rows)

    def _mark(self, cell: str) -> str | None:
        # A file with commas between its cells has a decimal point, unless it showed otherwise.
        return self._decimal or ("." if self._comma and "," not in cell else None)

    def _readings(self, cell: str) -> set[int | float]:
        mark = self._mark(cell)
        return {value for own, value in readings(cell).items() if mark in (own, None)}

    def _plain(self, column: int) -> tuple[np.ndarray, np.ndarray, Column]:
        """The numbers that need no closer look; the indices of the other rows, and their cells."""
        fractions = [
            f"[{mark}][0-9]{{1,30}}" if known else f"[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,30}})"
            for mark in ".,"
            if (known := self._mark(mark)) in (mark, None)
        ]
        part = self._part(column)
        if not isinstance(part, Column) and len({*self.sample(column, 200)}) < 50:
            part = self.cells(column)
        values = part.plain(f"{_WHOLE}(?:{'|'.join(fractions)})?(?:[eE][-+]?[0-9]{{1,2}})?")
        others = np.flatnonzero(np.isnan(values))
        return values, others, (part if len(others) == len(self) else part.take(others)).encoded()
