"""The cells of a catalogue that are shown, as they were written."""

from jaxpbo._io.tables import Table
from jaxpbo.space import _texts, _values


def holds_texts(table: Table, column: int) -> bool:
    return not table.numeric(column) and _texts.are_texts(
        table.header[column], table.written(column)
    )


def can_name(table: Table, column: int) -> bool:
    """Whether its cells can be names, and lose nothing by that."""
    return all(_values.is_line(cell.strip()) for cell in written(table, column) if cell)


def written(table: Table, column: int) -> list[str | None]:
    """With their lines and indentation, and None where one is empty."""
    pairs = zip(table.written(column), table.cells(column).tolist(), strict=True)
    return [
        (raw.removeprefix("\ufeff").removesuffix("\x1a") if isinstance(raw, str) else str(cell))
        if cell
        else None
        for raw, cell in pairs
    ]


def notes(table: Table, column: int) -> list[str | None]:
    """`written`, but without the space or a spreadsheet's apostrophe that pads a short cell."""
    pairs = zip(written(table, column), table.cells(column).tolist(), strict=True)
    return [raw and (raw.strip() if raw.split() == cell.split() else cell) for raw, cell in pairs]


def texts(table: Table, column: int) -> list[str | None]:
    """`written`, for what is to be judged, where a gap or an error matters."""
    table.require_computed([column])
    table.require_no_errors(column)
    cells, title = written(table, column), table.header[column]
    for row, cell in enumerate(cells):
        if cell and len(cell) > _texts.LONGEST:
            raise table.error(
                row,
                f"{title} has {len(cell):,} characters, and the limit is {_texts.LONGEST:,}; "
                "shorten it, or `ignore` the column",
            )
    if gaps := cells.count(None):
        first = table.numbers[cells.index(None)]
        table.notes.append(f"{title!r} is empty for {gaps:,} of the items, first in row {first}.")
    return cells
