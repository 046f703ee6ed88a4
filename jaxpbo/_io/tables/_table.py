"""A table of text, and the numbers in it. What is ambiguous raises, naming the row."""

import copy
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.tables._column import Column
from jaxpbo._io.text import folded

MOST_COLUMNS = 5000
MOST_CELLS = 25_000_000
SAMPLE = 50  # rows that decide the delimiter and the header
_FORMULA = ("=", "+", "-", "@", "'")  # what a spreadsheet does not take as the start of text
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_UNIT = re.compile(r"^([-+]?)[$€£¥] ?| ?[$€£¥%]$")
_PLAIN = re.compile(r"-?(?:\d{1,20}\.\d{4,30}|0\.\d{1,30})(?:e-?\d{1,2})?", re.ASCII)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # noqa: RUF001
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Row(NamedTuple):
    number: int  # as a spreadsheet counts them
    cells: list[str]


class Exact(str):
    """The text of a number that its file stored as a number, so that it has one reading."""


class Table:
    """A header and rows of the same width, with their text trimmed.

    Attributes:
        source: what to call it in a message.
        notes: whatever was left out or assumed in reading it, for the user.
        above: the filled rows that stood above the header.
    """

    def __init__(
        self,
        source: object,
        header: list[str],
        rows: list[Row],
        decimal: str | None = None,
        comma: bool = True,
    ) -> None:
        self.source, self.header, self.rows, self.notes = source, header, rows, list[str]()
        self._decimal, self._comma = decimal, comma
        self.above: list[list[str]] = []
        self._cells: dict[int, Column] = {}

    @classmethod
    def of_columns(
        cls,
        source: object,
        header: list[str],
        columns: Sequence[Sequence[str] | Column],
        numbers: Sequence[int] | np.ndarray,
    ) -> "Table":
        cells = [own.tolist() if isinstance(own, Column) else own for own in columns]
        rows = [Row(int(n), own) for n, *own in zip(numbers, *cells, strict=True)]
        return cls(source, header, rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def numbers(self) -> np.ndarray:
        """(n,) each row's number, as a spreadsheet counts them."""
        return np.array([row.number for row in self.rows], int)

    def cells(self, column: int) -> Column:
        if column not in self._cells:
            self._cells[column] = Column.of(row.cells[column] for row in self.rows)
        return self._cells[column]

    def sample(self, column: int, size: int = 1000) -> list[str]:
        """The cells of evenly spread rows, which are the same for every column."""
        spread = np.linspace(0, len(self) - 1, min(size, len(self))).round().astype(int)
        return [self.rows[i].cells[column] for i in spread]

    def distinct(self, column: int) -> int:
        return len(self.cells(column).texts)

    def floats(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, with NaN where one is missing or wrong; and which are wrong."""
        values, wrong = np.full(len(self), np.nan), np.zeros(len(self), bool)
        for i, row in enumerate(self.rows):
            try:
                values[i] = np.nan if missing(row.cells[column]) else self.number(row, column)
            except (ValueError, OverflowError):
                wrong[i] = True
        return values, wrong

    def take(self, rows: Any) -> "Table":
        """Some rows, by their indices or a mask. They keep their numbers, and share the notes."""
        rows = np.asarray(rows)
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(int)
        part = copy.copy(self)
        part.header, part.rows, part._cells = [*self.header], [self.rows[i] for i in indices], {}
        return part

    def error(self, row: Row | int, message: object) -> ValueError:
        row = row if isinstance(row, Row) else self.rows[row]
        text = str(message)
        text = text if len(text) < 1000 else f"{text[:400]}…{text[-400:]}"
        return ValueError(f"{self.source}, row {row.number}: {text}")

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
        cells = [row.cells[column] for row in self.rows if not missing(row.cells[column])]
        return 2 * sum(bool(readings(cell)) for cell in cells) > len(cells)

    def settle_decimal(self, columns: Iterable[int]) -> None:
        """Learn the decimal mark from the first number in these columns with only one reading."""
        cells = (row.cells[j] for j in columns for row in self.rows)
        marks = (found for found in map(readings, cells) if len(found) == 1)
        self._decimal = self._decimal or next(iter(next(marks, {})), None)

    def number(self, row: Row | int, column: int) -> int | float:
        row = row if isinstance(row, Row) else self.rows[row]
        cell, title = row.cells[column], self.header[column]
        found = readings(cell)
        # A file with commas between its cells has a decimal point, unless it showed otherwise.
        mark = self._decimal or ("." if self._comma and "," not in cell else None)
        values = {value for own, value in found.items() if mark in (own, None)}
        if len(values) == 1:
            return values.pop()
        if values:
            raise self.error(
                row,
                f"{title} is {cell!r}, which could be {found['.']} or {found[',']}; "
                "give the decimal mark with the option `decimal`",
            )
        why = f" with the decimal mark {mark!r} of the other cells" if found else ""
        raise self.error(row, f"{title} must be a number{why}, got {cell!r}")

    def texts(self, column: int) -> list[str]:
        for row in self.rows:
            if not row.cells[column]:
                raise self.error(row, f"{self.header[column]} is empty")
        return [row.cells[column] for row in self.rows]

    def values(self, column: int) -> list[Any]:
        """Numbers; or categories, each in the first of its spellings. A gap is None."""
        cells = [row.cells[column] for row in self.rows]
        if self.numeric(column):
            return [None if missing(r.cells[column]) else self.number(r, column) for r in self.rows]
        first: dict[str, str] = {}
        return [None if missing(cell) else first.setdefault(folded(cell), cell) for cell in cells]


def missing(cell: str) -> bool:
    return len(cell) < 5 and cell.casefold() in _MISSING


def listed(texts: Sequence[Any], most: int = 12) -> str:
    """For a message, which must stay short."""
    shown = ", ".join(repr(str(text)[:60]) for text in texts[:most])
    return shown + f" and {len(texts) - most:,} more" * (len(texts) > most)


def trimmed(source: object, number: int, values: Sequence[Any]) -> Row:
    """Values of any type as cells, without the empty ones at the end."""
    end = len(values)
    while end and (
        values[end - 1] is None or (isinstance(values[end - 1], str) and not values[end - 1])
    ):
        end -= 1
    if end > MOST_COLUMNS:
        raise ValueError(
            f"{source}, row {number}: it has more than the limit of {MOST_COLUMNS:,} columns"
        )
    return Row(number, [*map(_cell, values[:end])])


def inert(value: Any) -> Any:
    """A cell to write. Text that could run as a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA) else value


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return Exact(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    if isinstance(value, int) and not isinstance(value, bool):
        return Exact(value)
    text = " ".join(str(value).replace("\ufeff", "").replace("\x1a", "").split())
    guarded = text.startswith("'") and text[1:].lstrip().startswith(_FORMULA)
    return text[1:].lstrip() if guarded else text


def readings(cell: str) -> dict[str, int | float]:
    """The number that a cell is under each decimal mark. A currency or percent sign is dropped."""
    if isinstance(cell, Exact) and "n" not in cell and len(cell) < 300:  # it is not inf
        return dict.fromkeys(_NUMBERS, int(cell) if cell.lstrip("-").isdigit() else float(cell))
    if _PLAIN.fullmatch(cell):  # quickly, for millions of embeddings
        return {".": float(cell)}
    bare, found = _UNIT.sub(r"\1", cell.replace("−", "-")), {}
    for mark, pattern in _NUMBERS.items():
        if len(bare) < 400 and pattern.fullmatch(bare):
            digits = re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", ".")
            found[mark] = int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    return found
