"""What a worksheet says beside its values: merged cells, hidden rows and uncomputed formulas."""

import functools
import io
import re
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.tables._batches import MOST_CELLS
from jaxpbo._io.tables._cells import listed
from jaxpbo._io.tables._column import Values
from jaxpbo._io.tables._table import Table

_ANY = re.compile(rb"""[<:]f[ >/]|mergeCell |hidden=["'][1t]""")


class Marks(NamedTuple):
    """Rows and columns count from 1."""

    merged: list[tuple[int, int, int, int]]  # left, top, right, bottom
    hidden: list[int]
    uncomputed: list[tuple[int, int]]  # row, column

    def find(self, xml: bytes, stale: bool) -> None:
        """`stale` is whether the workbook asks to be calculated when it is opened."""
        from defusedxml.ElementTree import iterparse
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        row, formulas, zeros = 0, 0, []
        for _, node in iterparse(io.BytesIO(xml)) if _ANY.search(xml) else ():
            tag = node.tag.rpartition("}")[2]
            if tag == "mergeCell" and all(edges := range_boundaries(node.get("ref"))):
                self.merged.append(edges)
            if tag != "row":
                continue
            row, column = int(float(node.get("r", row + 1))), 0
            if node.get("hidden") in ("1", "true"):
                self.hidden.append(row)
            for cell in node:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
                if "f" in parts:
                    formulas += 1
                    if parts.get("v") == "0":
                        zeros.append((row, column))
                    elif not (parts.get("v") or "is" in parts or cell.get("t") == "str"):
                        self.uncomputed.append((row, column))
            node.clear()
        if stale and len(zeros) == formulas:  # some writers store 0 for what they cannot compute
            self.uncomputed.extend(zeros)

    def apply(self, table: Table, header_row: int) -> None:
        self._fill(table, header_row)
        if len(hidden := np.intersect1d(self.hidden, table.numbers).astype(int)):
            table.notes.append(
                f"Hidden rows were read like the others ({len(hidden):,} in all, from row "
                f"{hidden[0]}); delete them to leave them out."
            )
        for row, column in self.uncomputed:
            if row > header_row and column <= len(table.header):
                table.uncomputed.setdefault(column - 1, []).append(row)
        if titles := [table.header[j] for j in table.uncomputed]:
            table.notes.append(f"Formulas in {listed(titles)} have no stored value.")

    def _fill(self, table: Table, header_row: int) -> None:
        """A merged cell stands for all that it covers, in the rows and columns that are in use."""
        columns, count = dict[int, list[Any]](), 0
        written = functools.cache(table.written)
        for left, top, right, bottom in self.merged:
            start, end = np.searchsorted(table.numbers, [top, bottom + 1]).tolist()
            covered = [
                j for j, title in enumerate(table.header[left - 1 : right], left - 1) if title
            ]
            heading = len(covered) > 1 and len(covered) == sum(map(bool, table.header))
            size = (end - start) * len(covered)
            if top <= header_row or size < 2 or heading or table.numbers[start] != top:
                continue
            if (count := count + size) > MOST_CELLS:
                raise ValueError(f"{table.source} merges over the limit of {MOST_CELLS:,} cells")
            for j in covered if table.cells(left - 1)[start] else ():
                if j not in columns:
                    columns[j] = table.written(j)
                columns[j][start:end] = [written(left - 1)[start]] * (end - start)
        for j, cells in columns.items():
            table.replace(j, Values(cells))
        if titles := [table.header[j] for j in sorted(columns)]:
            table.notes.append(f"Merged cells in {listed(titles)} count for all that they cover.")
