"""A table is read a batch of rows at a time, so that few of its cells are ever Python objects."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.tables._column import Numbers, Stored, Values

MOST_COLUMNS = 5000
MOST_CELLS = 100_000_000
SAMPLE = 50  # rows that decide the delimiter and the header
_MOST_EMPTY = 2**20  # rows, which is as many as a spreadsheet has
_CELLS = 2**19  # in a batch of rows


class Batch(NamedTuple):
    """Rows that are not empty. Its columns may be fewer than the table's, and None is empty."""

    numbers: np.ndarray  # of the rows, as a spreadsheet counts them
    widths: np.ndarray  # up to each row's last filled cell
    columns: Sequence[Stored | None]

    @classmethod
    def of(cls, numbers: Any, columns: Sequence[Stored | None]) -> "Batch":
        widths, empty = np.zeros(len(numbers), np.int16), np.arange(len(numbers))
        for j, column in reversed([*enumerate(columns)]):
            if column is not None and len(empty):
                filled = (column if len(empty) == len(column) else column.take(empty)).filled()
                widths[empty[filled]], empty = j + 1, empty[~filled]
        batch = cls(np.asarray(numbers, int), widths, columns)
        return batch.take(np.flatnonzero(widths)) if len(empty) else batch

    def take(self, indices: np.ndarray) -> "Batch":
        columns = [None if own is None else own.take(indices) for own in self.columns]
        return Batch(self.numbers[indices], self.widths[indices], columns)


def of_rows(
    source: object, rows: Iterable[tuple[int, Sequence[Any]]], long: bool = False
) -> Iterator[Batch]:
    """From rows of any widths, each with its number."""

    def batch() -> Batch:
        columns = map(Values, itertools.zip_longest(*kept))
        return Batch.of(numbers, [*map(compact, columns)] if long else [*columns])

    numbers, kept, width = list[int](), list[Sequence[Any]](), 1
    for number, values in rows:
        if len(values) > width:
            width = max(width, len(values := without_end(values)))
            if width > MOST_COLUMNS:
                raise ValueError(
                    f"{source}, row {number}: it has more than the limit of "
                    f"{MOST_COLUMNS:,} columns"
                )
        if len(kept) * width > _CELLS:
            yield batch()
            numbers, kept, width = [], [], max(len(values), 1)
        numbers.append(number)
        kept.append(values)
    yield batch()


def without_end(values: Sequence[Any]) -> Sequence[Any]:
    """Without the empty values at the end."""
    end = len(values)
    while end and values[end - 1] in (None, ""):
        end -= 1
    return values[:end]


def limited(source: object, batches: Iterable[Batch], most_rows: int) -> Iterator[Batch]:
    """Those that have rows. They stop at a limit, with room for what may stand above a header."""
    rows = cells = 0
    for batch in batches:
        rows, cells = rows + len(batch.numbers), cells + int(batch.widths.sum())
        require_size(source, rows - SAMPLE, cells, most_rows)
        if len(batch.numbers):
            require_size(source, batch.numbers[-1] - _MOST_EMPTY - SAMPLE, 0, most_rows)
            yield batch


def require_size(source: object, rows: int, cells: int, most_rows: int) -> None:
    if rows > most_rows:
        raise ValueError(f"{source} has more than the limit of {most_rows:,} rows")
    if cells > MOST_CELLS:
        raise ValueError(f"{source} has more than the limit of {MOST_CELLS:,} cells")


def compact(column: Stored) -> Stored:
    """As an array, if its values are all text or all numbers."""
    if not isinstance(column, Values):
        return column
    values, kinds = column.values, {*map(type, column.values)}
    if kinds <= {str, type(None)}:
        from jaxpbo._io.tables._packed import Packed  # slow to import

        packed = Packed.of(values if kinds == {str} else [value or "" for value in values])
        return column if packed is None else packed
    if kinds <= {int, float, type(None)}:
        try:
            array = np.array(values, np.int64 if kinds == {int} else float)
        except OverflowError:
            return column
        if kinds == {int} or int not in kinds or not (abs(array) >= 1e15).any():
            return Numbers(array)
    return column


def joined(batches: Sequence[Batch], index: int) -> Stored:
    """One column of all the batches."""
    parts = [batch.columns[index] if index < len(batch.columns) else None for batch in batches]
    whole = [
        Values([None] * len(batch.numbers)) if part is None else part
        for batch, part in zip(batches, parts, strict=True)
    ]
    if len(whole) == 1:
        return whole[0]
    if any(isinstance(part, Numbers) for part in whole):
        arrays = [
            part.array if isinstance(part, Numbers) else np.full(len(part), np.nan)
            for part in whole
            if isinstance(part, Numbers) or not part.filled().any()
        ]
        if len(arrays) == len(whole) and (
            len({array.dtype for array in arrays}) == 1
            or not any((abs(array) >= 1e15).any() for array in arrays)
        ):
            return Numbers(np.concatenate(arrays))
    elif not all(part is None or isinstance(part, Values) for part in parts):
        from jaxpbo._io.tables._packed import Packed

        packed = [part for part in map(compact, whole) if isinstance(part, Packed)]
        if len(packed) == len(whole):
            return Packed([chunk for part in packed for chunk in part.chunks])
    return Values([value for part in whole for value in part.tolist()])
