"""From batches of rows to a table: finding the header, and holding the rows to its width."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxpbo._io.tables import _batches
from jaxpbo._io.tables._batches import SAMPLE, Batch
from jaxpbo._io.tables._cells import trimmed
from jaxpbo._io.tables._records import Fields
from jaxpbo._io.tables._table import Row, Table

IsHeader = Callable[[list[str]], bool]


class Grid:
    """Rows of which any may be the header.

    Attributes:
        head: the first few.
        header_row: the header's number, once `table` has found it; or 0.
    """

    def __init__(self, source: object, batches: Iterable[Batch], most_rows: int) -> None:
        self._source, self._most_rows, self.header_row = source, most_rows, 0
        self._batches = [*_batches.limited(source, batches, most_rows)]
        if not self._batches:
            raise ValueError(f"{source} is empty")
        self.head: list[Row] = []
        for batch in self._batches[:SAMPLE]:
            if size := min(SAMPLE - len(self.head), len(batch.numbers)):
                first = batch.take(np.arange(size))
                columns = [column.tolist() for column in first.columns if column is not None]
                for number, *values in zip(first.numbers.tolist(), *columns, strict=True):
                    self.head.append(Row(number, [*map(trimmed, _batches.without_end(values))]))

    def table(
        self, is_header: IsHeader, has_header: bool | None, decimal: str | None, delimiter: str
    ) -> Table:
        source, batches, start, notes = self._source, self._batches, 0, []
        if has_header is False:
            header = [str(j + 1) for j in range(max(batch.widths.max() for batch in batches))]
        else:
            self.header_row, header = self.head[start := _header(self.head, is_header)]
            batches = [
                own.take(np.flatnonzero(own.numbers > self.header_row))
                if own.numbers[0] <= self.header_row
                else own
                for own in batches
            ]
        if start:
            notes.append(f"What stands above the header in row {self.header_row} was left out.")
        widths = np.concatenate([batch.widths for batch in batches])
        # R writes no title above the names of rows. With commas this could be a decimal mark.
        if delimiter != "," and _all_longer(batches, widths, len(header)):
            header = ["", *header]
            notes.append("Each row has a cell more than the header, which is taken as its name.")
        table = _table(source, header, batches, self._most_rows, decimal, delimiter == ",")
        for row in np.flatnonzero(widths > len(header))[:1]:
            raise table.error(
                row,
                f"it has {widths[row]} cells and the header (row {self.header_row}) has "
                f"{len(header)}; title each column, and put quotes around any cell that holds "
                f"{delimiter!r}",
            )
        table.notes, table.above = notes, [row.cells for row in self.head[:start]]
        return table


def titled(
    source: object, fields: Fields, batches: Iterable[Batch], most_rows: int, decimal: str | None
) -> Table:
    """Of records, whose titles are known once they have all been read."""
    kept = [*_batches.limited(source, batches, most_rows)]
    if not fields.header:
        raise ValueError(f"{source} is empty")
    return _table(source, fields.header, kept, most_rows, decimal, True)


def _table(
    source: object,
    header: list[str],
    batches: Sequence[Batch],
    most_rows: int,
    decimal: str | None,
    comma: bool,
) -> Table:
    numbers = np.concatenate([np.zeros(0, int), *(batch.numbers for batch in batches)])
    _batches.require_size(source, len(numbers), len(numbers) * len(header), most_rows)
    columns = [_batches.joined(batches, j) for j in range(len(header))]
    return Table.of_columns(source, header, columns, numbers, decimal, comma)


def _all_longer(batches: Sequence[Batch], widths: np.ndarray, width: int) -> bool:
    """Whether each row has one cell more, if only of spaces."""
    if widths.max(initial=0) != width + 1:
        return False
    return all(_batches.joined(batches, width).take(np.flatnonzero(widths <= width)).tolist())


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
