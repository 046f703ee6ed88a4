"""Tables as people keep them: delimited text, workbooks, JSON and data frames."""

import collections
import csv
import io
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jaxpbo._io import files
from jaxpbo._io.readers import Report
from jaxpbo._io.tables import _batches, _frames, _grid, _stream, _workbook
from jaxpbo._io.tables._cells import Exact, inert, is_error, listed, missing, no_error, readings
from jaxpbo._io.tables._column import Column
from jaxpbo._io.tables._csv import Delimited
from jaxpbo._io.tables._grid import IsHeader
from jaxpbo._io.tables._marks import Marks
from jaxpbo._io.tables._records import Fields
from jaxpbo._io.tables._stream import LARGEST_FILE, Stream
from jaxpbo._io.tables._table import Row, Table
from jaxpbo._io.text import printable, require_file

__all__ = [
    "LARGEST_FILE",
    "Column",
    "Exact",
    "Report",
    "Row",
    "Table",
    "inert",
    "is_error",
    "listed",
    "missing",
    "no_error",
    "readings",
]

_LARGEST_WHOLE = 100_000_000  # bytes of a file that is read as one text
_LISTS = ("", ".txt", ".lst", ".list")  # the endings of files that may be bare lists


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
    if saved.decimal not in (None, ".", ","):
        raise ValueError(f"unknown decimal mark {saved.decimal!r}; choose from ['.', ',']")
    path, notes, sheets = path_of(source), list[str](), list[str]()
    if path is None:
        fields = Fields(_frames.SOURCE)
        batch = _frames.batch(source, fields, most_rows, notes)
        table = _grid.titled(_frames.SOURCE, fields, [batch], most_rows, saved.decimal)
    elif _is_workbook(path):
        rows = _workbook.rows(path, saved.sheet, marks := Marks([], [], []), sheets)
        grid = _grid.Grid(path, _batches.of_rows(path, rows), most_rows)
        table = grid.table(is_header, saved.header, saved.decimal, ",")
        marks.apply(table, grid.header_row)
    elif saved.sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no `sheet`")
    else:
        with _stream.opened(path, saved.encoding) as stream:
            table = _of_text(path, stream, most_rows, saved, is_header, notes)
    if sheets:
        table.others = sheets[1:]
        notes.append(
            f"Sheet {sheets[0]!r} was read, not {listed(sheets[1:])}; `sheet` picks another."
        )
    table.notes[:0] = notes
    return table


def text_of(path: Path, encoding: str | None) -> str:
    require_file(path, _LARGEST_WHOLE)
    with _stream.opened(path, encoding, _LARGEST_WHOLE) as stream:
        return "".join(stream.rest())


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


def _of_text(
    path: Path, stream: Stream, most_rows: int, saved: Saved, is_header: IsHeader, notes: list[str]
) -> Table:
    suffix, start = Path(path.name.lower().removesuffix(".gz")).suffix, stream.ahead[:200]
    if suffix in (".json", ".jsonl", ".ndjson") or "".join(start.split()).startswith(('{"', "[{")):
        from jaxpbo._io.tables import _json  # slow to import

        fields = Fields(path, stream.long)
        batches = _json.batches(path, stream, fields, most_rows, notes)
        return _grid.titled(path, fields, batches, most_rows, saved.decimal)
    text, header = Delimited(path, stream), saved.header
    bare = suffix in _LISTS and text.is_list()
    if stream.long and _may_be_too_large(path, text.delimiter, most_rows):
        with _stream.opened(path, saved.encoding, quiet=True) as again:  # only to count its rows
            trial = Delimited(path, again)
            batches = trial.lines() if bare else trial.batches()
            collections.deque(_batches.limited(path, batches, most_rows), 0)
    grid = _grid.Grid(path, text.lines() if bare else text.batches(), most_rows)
    if bare and header is None and not is_header(first := grid.head[0].cells):
        notes.append(f"Its first line, {listed(first)}, is no title; `header` says it is.")
        header = False
    table = grid.table(is_header, header, saved.decimal, text.delimiter)
    text.settle(table)
    return table


def _may_be_too_large(path: Path, delimiter: str, most_rows: int) -> bool:
    lines, marks = _stream.counts(path, b"\n", delimiter.encode(errors="replace"))
    return lines > most_rows + 1 or lines + marks > _batches.MOST_CELLS
