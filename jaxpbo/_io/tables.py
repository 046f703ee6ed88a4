"""CSV files as people and spreadsheets save them. What is ambiguous raises, naming the row."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxpbo._io.text import NotUnicodeError, folded, read_text
from jaxpbo._tracing import checks

LARGEST_FILE = 50_000_000  # bytes
_MOST_COLUMNS = 1000
_DELIMITERS = ",;\t|"
_SAMPLE = 50  # rows that decide the delimiter and the header
_FORMULA = ("=", "+", "-", "@", "'")  # what a spreadsheet does not take as the start of text
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
_UNIT = re.compile(r"^([-+]?)[$€£¥] ?| ?[$€£¥%]$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # noqa: RUF001
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Row(NamedTuple):
    number: int  # as a spreadsheet counts them
    cells: list[str]


class Table:
    """A header and rows of the same width, with their text trimmed."""

    def __init__(
        self, path: Path, header: list[str], rows: list[Row], decimal: str | None, comma: bool
    ) -> None:
        self.path, self.header, self.rows, self._decimal, self._comma = (
            path,
            header,
            rows,
            decimal,
            comma,
        )

    def error(self, row: Row, message: object) -> ValueError:
        return ValueError(f"{self.path}, row {row.number}: {message}")

    def column(self, title: str, taken: Iterable[int] = ()) -> int:
        """The first column with that title that is not taken: exactly, or else in any case."""
        free = [j for j in range(len(self.header)) if j not in taken]
        for same in (str, folded):
            for j in free:
                if same(self.header[j]) == same(title):
                    return j
        raise ValueError(f"{self.path} has no column {title!r}; its header is {self.header}")

    def numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        cells = [
            row.cells[column] for row in self.rows if folded(row.cells[column]) not in _MISSING
        ]
        return 2 * sum(bool(readings(cell)) for cell in cells) > len(cells)

    def settle_decimal(self, columns: Iterable[int]) -> None:
        """Learn the decimal mark from the first number in these columns with only one reading."""
        cells = (row.cells[j] for j in columns for row in self.rows)
        marks = (found for found in map(readings, cells) if len(found) == 1)
        self._decimal = self._decimal or next(iter(next(marks, {})), None)

    def number(self, row: Row, column: int) -> int | float:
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
        """Numbers; or categories, each in the first of its spellings."""
        if self.numeric(column):
            return [self.number(row, column) for row in self.rows]
        first: dict[str, str] = {}
        return [first.setdefault(folded(text), text) for text in self.texts(column)]


def read(
    path: Path,
    most_rows: int,
    encoding: str | None,
    decimal: str | None,
    is_header: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Empty rows and any title above the header are left out.

    The header is the first row that `is_header` accepts, or else the first about as full as most.
    """
    if decimal is not None:
        checks.choice("decimal mark", decimal, _NUMBERS)
    try:
        text = read_text(path, encoding=encoding, largest=LARGEST_FILE)
    except NotUnicodeError as error:
        raise NotUnicodeError(f"{error}, or name its `encoding`, such as cp1252") from None
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = text[declared.end() - 1 :] if declared else text
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda mark: _fit(text, mark))
    rows = list(itertools.islice(_rows(path, text, delimiter), most_rows + _SAMPLE))
    if not rows:
        raise ValueError(f"{path} is empty")
    start = _header(rows[:_SAMPLE], is_header)
    header, body = rows[start].cells, rows[start + 1 :]
    if len(body) > most_rows:
        raise ValueError(f"{path} has more than the limit of {most_rows:,} rows")
    table = Table(path, header, body, decimal, delimiter == ",")
    for row in body:
        if any(row.cells[len(header) :]):
            raise table.error(
                row,
                f"it has {len(row.cells)} cells and the header (row {rows[start].number}) has "
                f"{len(header)}; put quotes around any cell that holds {delimiter!r}",
            )
        row.cells.extend([""] * (len(header) - len(row.cells)))
    return table


def inert(value: Any) -> Any:
    """A cell. Text that could run as a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA) else value


def write(rows: Iterable[Iterable[Any]]) -> bytes:
    """UTF-8 with the mark that Excel needs."""
    text = io.StringIO()
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not empty, without their empty cells at the end."""
    reader, number = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for number, raw in enumerate(reader, 1):
            if not any(raw):
                continue
            cells = [
                _cell(cell)
                for cell in raw[: max(j for j, cell in enumerate(raw) if cell) + 1][
                    : _MOST_COLUMNS + 1
                ]
            ]
            if len(cells) > _MOST_COLUMNS:
                raise csv.Error(f"it has more than the limit of {_MOST_COLUMNS:,} columns")
            if any(cell.count("\n") and cell.count(delimiter) > cell.count("\n") for cell in raw):
                raise csv.Error("a quote is opened and runs on over the rows below")
            if any(cells):
                yield Row(number, cells)
    except csv.Error as error:
        raise ValueError(f"{path}, row {max(number, 1)}: {error}") from None


def _cell(text: str) -> str:
    text = " ".join(text.replace("\ufeff", "").replace("\x1a", "").split())
    return (
        text[1:].lstrip()
        if text.startswith("'") and text[1:].lstrip().startswith(_FORMULA)
        else text
    )


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows a delimiter cuts to one width, and that width."""
    try:
        lines = io.StringIO(text[:1_000_000])
        rows = [
            r
            for r in itertools.islice(csv.reader(lines, delimiter=delimiter), 4 * _SAMPLE)
            if any(r)
        ]
    except csv.Error:
        return 0, 0
    widths = collections.Counter(len(row) for row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _header(rows: list[Row], is_header: Callable[[list[str]], bool] | None) -> int:
    for index, row in enumerate(rows):
        if is_header and is_header([folded(cell) for cell in row.cells]):
            return index
    filled = [sum(map(bool, row.cells)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    return next(i for i, count in enumerate(filled) if count >= min(usual, max(usual - 1, 2)))


def readings(cell: str) -> dict[str, int | float]:
    """The number that a cell is under each decimal mark. A currency or percent sign is dropped."""
    bare, found = _UNIT.sub(r"\1", cell.replace("−", "-")), {}
    for mark, pattern in _NUMBERS.items():
        if len(bare) < 400 and pattern.fullmatch(bare):
            digits = re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", ".")
            found[mark] = int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    return found
