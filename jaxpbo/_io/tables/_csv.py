"""The rows of delimited text.

Python's `csv` decides what the text means. In a long file, Arrow reads those blocks that leave
no room for another meaning: their rows have one width, and their quotes stand around whole cells.
"""

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxpbo._io.tables import _batches, _stream
from jaxpbo._io.tables._batches import MOST_COLUMNS, SAMPLE, Batch
from jaxpbo._io.tables._cells import trimmed
from jaxpbo._io.tables._stream import Stream
from jaxpbo._io.tables._table import Row, Table

_DELIMITERS = ",;\t|"
_LONGEST_CELL = 10_000_000  # characters
_FENCE = re.compile(r"(?m)^```\w*$")
_RUNS_ON = "a quote is opened and runs on over the rows below"


class Delimited:
    """A stream of delimited text.

    Attributes:
        delimiter: the one that is declared, or that fits best.
        doubts: rows with a quoted cell whose lines look like rows, and those lines as cells.
    """

    def __init__(self, source: object, stream: Stream) -> None:
        self._source, self._stream, self._number = source, stream, 0
        self.doubts: list[tuple[int, list[list[str]]]] = []
        # It may have been pasted with the fence of a block of code.
        self._fenced = stream.ahead[:1000].lstrip().startswith("```")
        start = self._clean(stream.ahead[:1_000_000])
        if declared := re.match(r'"?sep=(.)"?\n', start, re.IGNORECASE):
            stream.ahead, self.delimiter = stream.ahead[declared.end() - 1 :], declared[1]
        else:
            with _long_cells():
                self.delimiter = max(_DELIMITERS, key=lambda mark: _fit(start, mark))

    def is_list(self) -> bool:
        """Whether most lines hold one value, so that a delimiter in the others is only text."""
        lines = self._clean(self._stream.ahead[:100_000]).split("\n")
        lines = [line for line in lines if line.strip()]
        return 2 * sum(self.delimiter in line for line in lines) <= len(lines)

    def lines(self) -> Iterator[Batch]:
        blocks = iter(lambda: self._stream.take(_stream.BLOCK), "")
        rows = ([line] for block in blocks for line in io.StringIO(self._clean(block)))
        return _batches.of_rows(self._source, enumerate(rows, 1), self._stream.long)

    def batches(self) -> Iterator[Batch]:
        stream, width, filled = self._stream, 0, 0
        quick = stream.long and not self._fenced and self.delimiter in _DELIMITERS
        while True:
            head = filled < SAMPLE  # among which is the header, whose width spaces may change
            size = _stream.BLOCK // 64 if quick and head else _stream.BLOCK
            if not (text := stream.peek(size)):
                return
            if quick and not head and width and (batch := self._regular(text, width)):
                yield batch
                continue
            with _long_cells():
                rows = [*self._rows(stream.take(size))]
            width = next((len(cells) for _, cells in reversed(rows) if cells), 0)
            for batch in _batches.of_rows(self._source, rows, stream.long):
                filled += len(batch.numbers)
                yield batch

    def settle(self, table: Table) -> None:
        """Two stray quotes make one cell of several rows, whose cells are then like the others."""
        if not self.doubts:
            return
        known = [{*table.sample(j)} - {""} for j in range(len(table.header))]
        for number, lines in self.doubts:
            if all(any(map(set.__contains__, known, line)) for line in lines):
                raise table.error(Row(number, []), _RUNS_ON)
        table.notes.append(
            f"A quoted cell in row {self.doubts[0][0]} has lines that look like rows. They were "
            "read as one cell; if they are rows, remove the quotes."
        )

    def _clean(self, text: str) -> str:
        return _FENCE.sub("", text) if self._fenced else text

    def _regular(self, text: str, width: int) -> Batch | None:
        from jaxpbo._io.tables import _packed  # slow to import

        if width > MOST_COLUMNS or len(text) > _stream.BLOCK or text.startswith("\ufeff"):
            return None
        whole = text.encode(errors="replace")
        data = whole[: _regular_end(whole, self.delimiter, width)]
        if not data or not (columns := _packed.parsed(data, self.delimiter, width)):
            return None
        self._stream.ahead = self._stream.ahead[len(text) - len(whole[len(data) :].decode()) :]
        first, self._number = self._number + 1, self._number + len(columns[0])
        return Batch.of(np.arange(first, self._number + 1), columns)

    def _rows(self, text: str) -> Iterator[tuple[int, list[str]]]:
        """Those that start in the text. The last may go on in the stream."""
        taken: list[str] = []

        def lines() -> Iterator[str]:
            block, more = io.StringIO(self._clean(text)), None
            while True:
                for line in block:
                    if len(line) > 20 * MOST_COLUMNS and not taken:
                        _require_narrow(line, self.delimiter)
                    taken.append(line)
                    yield line
                    if block is more and not taken:
                        self._stream.ahead = block.read() + self._stream.ahead
                if not taken or not self._stream.peek(1):
                    return
                block = more = io.StringIO(self._clean(self._stream.take(_stream.BLOCK)))

        try:
            for cells in csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True):
                if len(taken) > 1:
                    self._require_closed(taken)
                taken.clear()
                self._number += 1
                yield self._number, cells
        except csv.Error as error:
            cause = str(error)
            if cause.startswith("field larger"):
                cause = f"a cell is over the limit of {_LONGEST_CELL:,} characters, or {_RUNS_ON}"
            raise ValueError(f"{self._source}, row {self._number + 1}: {cause}") from None

    def _require_closed(self, lines: list[str]) -> None:
        """A cell may hold several lines, but a stray quote must not swallow the rows below it."""
        mark = self.delimiter
        try:
            cells = next(csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True))
        except csv.Error:
            raise csv.Error(_RUNS_ON) from None
        inside = "".join(cell for cell in cells if "\n" in cell)
        if mark in inside and {line.count(mark) for line in lines} == {len(cells) - 1}:
            spaced = f"{mark} "
            prose = inside.count(mark) == inside.count(spaced) == "".join(lines).count(spaced)
            if not prose and len(self.doubts) < SAMPLE:
                below = [[trimmed(c.strip('"\n')) for c in line.split(mark)] for line in lines[1:]]
                self.doubts.append((self._number + 1, below))


def _require_narrow(line: str, delimiter: str) -> None:
    if re.sub(r'"[^"]*"?', "", line).count(delimiter) > 20 * MOST_COLUMNS:
        raise csv.Error(f"it has more than the limit of {MOST_COLUMNS:,} columns")


def _regular_end(data: bytes, delimiter: str, width: int) -> int:
    """Where the last whole row ends; or 0, if some quotes need a closer look."""
    if b'"' not in data:
        return len(data)
    letters = np.frombuffer(b"\n" + data, np.uint8)
    quotes, breaks = (np.flatnonzero(letters == ord(mark)) for mark in '"\n')
    inside = np.searchsorted(quotes, breaks) % 2 == 1
    end = int(breaks[~inside][-1])
    quotes = quotes[quotes < end]
    edge = np.isin(np.arange(256), [*f'"\n{delimiter}'.encode()])
    if not (edge[letters[quotes[::2] - 1]].all() and edge[letters[quotes[1::2] + 1]].all()):
        return 0
    if inside.any():
        marks = np.diff(np.searchsorted(np.flatnonzero(letters == ord(delimiter)), breaks))
        starts = np.flatnonzero(~inside[:-1])
        if (np.logical_and.reduceat(marks == width - 1, starts) & inside[starts + 1]).any():
            return 0  # a row's lines all look like rows
    return end


@contextlib.contextmanager
def _long_cells() -> Iterator[None]:
    """The limit is the whole process's, so it is put back."""
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first lines a delimiter cuts into rows of one width, and that width.

    Lines count, since those within a quoted text would else outvote its row.
    """
    lines = (line[0] for line in re.finditer(r".*\n?", text))
    reader, widths, done = csv.reader(lines, delimiter=delimiter), collections.Counter[int](), 0
    try:
        for row in itertools.islice(reader, 4 * SAMPLE):
            own, done = reader.line_num - done, reader.line_num
            if len(row) > 1 and any(row):
                widths[len(row)] += own if len(row) in widths else 1  # a stray quote is alone
    except csv.Error:
        return 0, 0
    return max(((count, width) for width, count in widths.items()), default=(0, 0))
