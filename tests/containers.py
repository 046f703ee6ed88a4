"""Reading a container by itself, with no layout."""

import io
import re
import zipfile

import openpyxl

from jaxpbo._io import tables


def read(folder, data, name="a.csv", most_rows=10**6, **saved):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return tables.read(folder / name, most_rows, tables.Saved(**saved), lambda cells: False)


def of_frame(frame):
    return tables.read(frame, 10**6, tables.Saved(), lambda cells: False)


def cells(table):
    return [table.header, *(row.cells for row in table.rows)]


def book(rows, merged=(), hidden=(), edit=None):
    """A workbook whose formulas have no values. `edit` is a pattern in its XML, and a new text."""
    made, data, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        made.active.append(row)
    for span in merged:
        made.active.merge_cells(span)
    for row in hidden:
        made.active.row_dimensions[row].hidden = True
    made.save(data)
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(*edit, old.read(name)) if edit else old.read(name))
    return edited.getvalue()
