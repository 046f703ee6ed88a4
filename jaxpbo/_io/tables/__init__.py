"""Tables as people keep them: delimited text, workbooks, JSON and data frames."""

import csv
import io
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jaxpbo._io import files
from jaxpbo._io.tables import _csv, _records, _workbook
from jaxpbo._io.tables._column import Column
from jaxpbo._io.tables._table import (
    MOST_CELLS,
    SAMPLE,
    Row,
    Table,
    inert,
    listed,
    missing,
    readings,
    trimmed,
)
from jaxpbo._io.text import NotUnicodeError, printable, read_text, require_file
from jaxpbo._tracing import checks

__all__ = ["Column", "Row", "Table", "inert", "listed", "missing", "readings"]

LARGEST_FILE = 50_000_000  # bytes
_MOST_EMPTY = 2**20  # rows, which is as many as a spreadsheet has
_LISTS = ("", ".txt", ".lst", ".list")  # the endings of files that may be bare lists

IsHeader = Callable[[list[str]], bool]
Report = Callable[[str], Any] | None


class Saved(NamedTuple):
    """How a file was saved, where it does not show that itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header: bool | None = None  # without one, the columns are called 1, 2 and so on


def path_of(source: Any) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def read(source: Any, most_rows: int, saved: Saved, is_header: IsHeader) -> Table:
    """From a path or a data frame. Empty rows and any title above the header are left out.

    The header is the first row that `is_header` accepts, or else the first about as full as most.
    """
    if saved.decimal is not None:
        checks.choice("decimal mark", saved.decimal, ".,")
    path, notes, delimiter, bare = path_of(source), list[str](), ",", False
    rows: Iterable[Row]
    name = path or "the table"
    if path is None:
        rows = _records.rows(name, _records.of_frame(source), most_rows)
        saved = saved._replace(header=True)
    elif _is_workbook(path):
        rows = _workbook.rows(path, saved.sheet, notes)
    elif saved.sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no `sheet`")
    elif _is_json(path, text := text_of(path, saved.encoding)):
        rows = _records.rows(path, _records.of_json(path, text), most_rows)
    else:
        text, delimiter = _csv.delimited(text)
        if bare := path.suffix.lower() in _LISTS and _csv.is_list(text, delimiter):
            rows = (trimmed(path, n, [line]) for n, line in enumerate(io.StringIO(text), 1))
        else:
            rows = _csv.rows(path, text, delimiter)
    named = isinstance(rows, list)
    filled = _filled(name, rows, most_rows)
    if bare and saved.header is None and not is_header(filled[0].cells):
        notes.append(
            f"Its first line, {listed(filled[0].cells)}, is no title; `header` says it is."
        )
        saved = saved._replace(header=False)
    if saved.header is False and not named:
        width = max(len(row.cells) for row in filled)
        filled, named = [Row(0, [str(j + 1) for j in range(width)]), *filled], True
    start = 0 if named else _header(filled[:SAMPLE], is_header)
    if start:
        notes.append(f"What stands above the header in row {filled[start].number} was left out.")
    table = Table(name, filled[start].cells, filled[start + 1 :], saved.decimal, delimiter == ",")
    table.notes += notes
    table.above = [row.cells for row in filled[:start]]
    return _squared(table, filled[start].number, most_rows, delimiter)


def text_of(path: Path, encoding: str | None) -> str:
    try:
        return read_text(path, encoding=encoding, largest=LARGEST_FILE)
    except NotUnicodeError as error:
        raise NotUnicodeError(f"{error}, or name its `encoding`, such as cp1252") from None


def write(rows: Iterable[Iterable[Any]]) -> bytes:
    """CSV, in UTF-8 with the mark that Excel needs."""
    text = io.StringIO()
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def save(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """A workbook if the name ends in .xlsx, and else CSV."""
    files.write(path, (_workbook.write if path.suffix.lower() == ".xlsx" else write)(rows))


def tell(report: Report, table: Table, understood: list[str]) -> None:
    """Give `report` all that was understood. With none, warn of what was left out or assumed."""
    if report is not None:
        report("\n".join(map(printable, [*understood, *table.notes])))
    elif table.notes:
        warnings.warn(printable(f"{table.source}: {' '.join(table.notes)}"), stacklevel=4)


def _is_workbook(path: Path) -> bool:
    require_file(path, LARGEST_FILE)
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


def _is_json(path: Path, text: str) -> bool:
    start = "".join(text[:200].split())
    return path.suffix.lower() in (".json", ".jsonl", ".ndjson") or start.startswith(('{"', "[{"))


def _filled(source: object, rows: Iterable[Row], most: int) -> list[Row]:
    filled, cells = [], 0
    for count, row in enumerate(rows):
        cells += len(row.cells)
        if any(row.cells):
            filled.append(row)
        if len(filled) > most + SAMPLE or count > _MOST_EMPTY + most:
            raise ValueError(f"{source} has more than the limit of {most:,} rows")
        if cells > MOST_CELLS:
            raise ValueError(f"{source} has more than the limit of {MOST_CELLS:,} cells")
    if not filled:
        raise ValueError(f"{source} is empty")
    return filled


def _header(rows: list[Row], is_header: IsHeader) -> int:
    for index, row in enumerate(rows):
        if is_header(row.cells):
            return index
    # The names of rows may have no title.
    filled = [
        sum(map(bool, row.cells)) + (len(row.cells) > 1 and not row.cells[0] and all(row.cells[1:]))
        for row in rows
    ]
    usual = sorted(filled)[len(filled) // 2]
    return next(i for i, count in enumerate(filled) if count >= min(usual, max(usual - 1, 2)))


def _squared(table: Table, first: int, most_rows: int, delimiter: str) -> Table:
    if len(table.rows) > most_rows:
        raise ValueError(f"{table.source} has more than the limit of {most_rows:,} rows")
    if len(table.rows) * len(table.header) > MOST_CELLS:
        raise ValueError(f"{table.source} has more than the limit of {MOST_CELLS:,} cells")
    # R writes no title above the names of rows. With commas this could be a decimal mark.
    if delimiter != "," and {len(row.cells) for row in table.rows} == {len(table.header) + 1}:
        table.header.insert(0, "")
        table.notes.append("Each row has a cell more than the header, which is taken as its name.")
    width = len(table.header)
    for row in table.rows:
        if any(row.cells[width:]):
            raise table.error(
                row,
                f"it has {len(row.cells)} cells and the header (row {first}) has {width}; "
                f"title each column, and put quotes around any cell that holds {delimiter!r}",
            )
        row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    return table
