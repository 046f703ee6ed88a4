"""Excel workbooks. Only stored values are read: no formula is computed, and no macro run."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxpbo._io import progress
from jaxpbo._io.tables._cells import inert, listed, trimmed
from jaxpbo._io.tables._marks import Marks
from jaxpbo._io.text import folded

_LARGEST = 100_000_000  # bytes, unpacked
_LARGEST_PART = 10_000_000  # of the parts that are loaded whole, such as the styles
_MOST_ROWS = 2**20  # that Excel has
_MOST_CELLS = 25_000_000
_LONGEST_CELL = 32_767  # characters
# What XML cannot hold is written as _xFFFE_, and so is the underscore of text that looks like that.
_CODE = "x(00[01][0-9A-F]|005F|FFF[EF])_"
_ESCAPED = re.compile(f"_{_CODE}")
_UNFIT = re.compile(f"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?={_CODE})")


def rows(
    path: Path, name: str | None, marks: Marks, others: list[str]
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Of the named sheet, or else the first visible one that is not empty.

    It fills `marks`; and `others` with the title of that sheet and of those passed over, if any.
    """
    from openpyxl.reader.excel import ExcelReader  # slow to import

    try:
        _require_small(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read()
            stated = {sheet.title: sheet.max_row for sheet in reader.wb.worksheets}
            sheet = _chosen(path, reader.wb.worksheets, name, others)
            part = next(
                to.target for own, to in reader.parser.find_sheets() if own.name == sheet.title
            )
            book = reader.archive.read(reader.parser.workbook_part_name)
            marks.find(reader.archive.read(part), bool(re.search(b'fullCalcOnLoad="[1t]', book)))
            blank: dict[int, set[int]] = {}
            for row, column in marks.uncomputed:
                blank.setdefault(row, set()).add(column)
            with progress.if_long("Reading") as reach:
                for number, values in _rows(path, sheet):
                    reach(number / (stated[sheet.title] or _MOST_ROWS))
                    gaps = blank.get(number, ())
                    yield (
                        number,
                        [None if j in gaps else _value(v) for j, v in enumerate(values, 1)],
                    )
    except Exception as error:  # openpyxl raises whatever a damaged file leads it to
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        cause = " ".join(str(error).split())[:200]
        raise ValueError(
            f"{path} is a damaged workbook, or another kind of archive ({cause})"
        ) from None


def write(rows: Iterable[Iterable[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            if not abs(value or 0) < 1e15:
                return repr(value)  # Excel keeps 15 digits
            if not isinstance(value, float):
                return value
            number = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would drop the 17th digit
            number.data_type = "n"
            return number
        safe = _UNFIT.sub(lambda found: f"_x{ord(found[0]):04X}_", inert(value))
        if len(safe) > _LONGEST_CELL:  # openpyxl would cut it short
            raise ValueError(
                f"a workbook's cell holds {_LONGEST_CELL:,} characters, and {value[:20]!r}... "
                f"has {len(safe):,}; write a .csv instead"
            )
        text = WriteOnlyCell(sheet, safe)
        text.data_type = "s"
        return text if value else None

    for row in rows:
        sheet.append([*map(cell, row)])
    book.save(data)
    return data.getvalue()


def _require_small(path: Path) -> None:
    """A part is never unpacked beyond the size that it states."""
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "content.xml" in sizes:
        raise ValueError(f"{path} is an OpenDocument file; save it as .xlsx or CSV")
    streamed = ("xl/worksheets/sheet", "xl/sharedStrings", "xl/media/", "xl/calcChain")
    whole = sum(size for name, size in sizes.items() if not name.startswith(streamed))
    for size, most in ((sum(sizes.values()), _LARGEST), (whole, _LARGEST_PART)):
        if size > most:
            raise ValueError(
                f"{path} is a workbook that unpacks to over the limit of {most:,} bytes"
            )


def _chosen(path: Path, sheets: list[Any], wanted: str | None, others: list[str]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # which some programs state wrongly
    if wanted is not None:
        named = [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
        if not named:
            titles = listed([sheet.title for sheet in sheets])
            raise ValueError(f"{path} has no sheet {wanted!r}; it has {titles}")
        return named[0]
    visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
    filled = [
        sheet for sheet in visible if any(any(map(trimmed, row)) for _, row in _rows(path, sheet))
    ]
    if not filled:
        raise ValueError(f"{path} is empty")
    others += [sheet.title for sheet in filled] * (len(filled) > 1)
    return filled[0]


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    cells = 0
    for number, values in enumerate(itertools.islice(sheet.values, _MOST_ROWS + 1), 1):
        cells += len(values)
        if cells > _MOST_CELLS or number > _MOST_ROWS:
            raise ValueError(f"{path} spans more than {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")
        if values:
            yield number, values


def _value(value: Any) -> Any:
    if isinstance(value, str) and "_x" in value:
        return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), value)
    return value
