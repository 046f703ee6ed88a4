"""From cells to the options of a study's space or catalogue."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.tables import Table, listed
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets._catalogue_roles import IDS
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import Side
from jaxpbo.space import Catalogue, Choice, Latent
from jaxpbo.space._codec import Codec, Listed, Option

MISSING = "an option is missing"


def reader(
    codec: Codec, table: Table, sides: Iterable[Sequence[int]]
) -> Callable[[Sequence[str], Any, Side], Option]:
    """A function from an option's cells, with their row and columns, to the checked option."""
    if isinstance(codec, Listed):
        known: list[Any] = [
            _aliases(codec.space) | _spellings([*map(codec.dump, codec.space.items)])
        ]
    else:
        known = [
            _spellings(k.values) if isinstance(k, Choice) else k if isinstance(k, Latent) else None
            for k in codec.space.values()
        ]
        table.settle_decimal(
            j for side in sides for j, s in zip(side, known, strict=False) if not s
        )

    def value(cell: str, row: Any, column: int, spellings: Any) -> Any:
        if spellings is None:
            return table.number(row, column)
        if isinstance(spellings, Latent):
            return cell
        for spelling in (cell, folded(cell), canonical(cell)):
            if spelling in spellings:
                return spellings[spelling]
        numeric = tables.readings(cell) and not isinstance(codec, Listed)
        return table.number(row, column) if numeric else cell

    def option(cells: Sequence[str], row: Any, side: Side) -> Option:
        if isinstance(codec, Listed):
            cells, side = [name_of(cells)], (0,)
        elif len(side) != len(known):
            raise table.error(row, f"an option needs a column for each of {listed(codec.names)}")
        values = [value(c, row, j, own) for c, j, own in zip(cells, side, known, strict=True)]
        try:
            return codec.checked(dict(zip(codec.names, values, strict=True)))
        except ValueError as error:
            raise table.error(row, MISSING if all(map(tables.missing, cells)) else error) from None

    return option


def name_of(cells: Sequence[str]) -> str:
    if len(cells) == 1:
        return cells[0]
    return " ".join(re.sub(r"^(\d+)[.,]0$", r"\1", cell) for cell in cells if cell)


def _spellings(values: Sequence[Any]) -> dict[str, Any]:
    """Each value by its text, and by its text in any case where that fits only one."""
    loose: dict[str, list[Any]] = {}
    for value in values:
        for text in {folded(value), canonical(value)}:
            loose.setdefault(text, []).append(value)
    exact = {" ".join(str(value).split()): value for value in values}
    return {text: fits[0] for text, fits in loose.items() if len(fits) == 1} | exact


def _aliases(space: Catalogue) -> dict[str, str]:
    """Answers may call an item by an id that its catalogue only shows."""
    keys = [key for key in space.shown if squashed(key) in IDS][:1]
    names = {canonical(item[space.name]) for item in space.items}
    found = {
        canonical(i[key]): i[space.name] for key in keys for i in space.items if i[key] is not None
    }
    return {} if found.keys() & names else found
