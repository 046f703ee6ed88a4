"""From cells to options: those of a study's space, or the items that a table itself names."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.tables import Row, Table, listed
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets._catalogue_roles import IDS
from jaxpbo.space import Catalogue, Choice, Latent
from jaxpbo.space._codec import Codec, Listed
from jaxpbo.study._records import Option
from jaxpbo.study.sheets._columns import Shown, Told, canonical


def reader(codec: Codec, table: Table, sides: Iterable[Sequence[int]]) -> Callable[[Shown], Option]:
    """A function to a checked option, which the caller must not change."""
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
    seen: dict[tuple[str, ...], Option] = {}

    def value(row: Row, column: int, spellings: Any) -> Any:
        cell = row.cells[column]
        if spellings is None:
            return table.number(row, column)
        if isinstance(spellings, Latent):
            return cell
        for spelling in (cell, folded(cell), canonical(cell)):
            if spelling in spellings:
                return spellings[spelling]
        return (
            table.number(row, column)
            if tables.readings(cell) and not isinstance(codec, Listed)
            else cell
        )

    def option(shown: Shown) -> Option:
        row, side = shown
        if (key := tuple(row.cells[j] for j in side)) not in seen:
            if isinstance(codec, Listed):
                row, side = Row(row.number, [name_of(shown)]), (0,)
            elif len(side) != len(known):
                raise table.error(
                    row, f"an option needs a column for each of {listed(codec.names)}"
                )
            values = [value(row, *pair) for pair in zip(side, known, strict=True)]
            try:
                seen[key] = codec.checked(dict(zip(codec.names, values, strict=True)))
            except ValueError as error:
                gap = all(map(tables.missing, key))
                raise table.error(row, "an option is missing" if gap else error) from None
        return seen[key]

    return option


def name_of(shown: Shown) -> str:
    row, side = shown
    if len(side) == 1:
        return row.cells[side[0]]
    return " ".join(re.sub(r"^(\d+)[.,]0$", r"\1", row.cells[j]) for j in side if row.cells[j])


def catalogue(table: Table, answers: Sequence[Told], stems: Sequence[str]) -> Catalogue:
    """The items that some answers name. If several columns name one, those are its features.

    Names that differ only in letter case are one item, unless two such were compared.
    """
    first, apart = dict[str, Shown](), False
    for told in answers:
        names = [*map(name_of, told.options)]
        apart |= len({*map(str.casefold, names)}) < len({*names})
        for name, shown in zip(names, told.options, strict=True):
            first.setdefault(name, shown)
    groups: dict[str, list[str]] = {}
    for name in first:
        if name and name not in ("NA", "NaN", "nan", "#N/A", "N/A"):
            groups.setdefault(name if apart else canonical(name), []).append(name)
    if merged := [
        " and ".join(names) for names in groups.values() if len({*map(folded, names)}) < len(names)
    ]:
        table.notes.append(
            f"Taken as one item each: {listed(merged, 3)}; `items` tells them apart."
        )
    kept = [names[0] for names in groups.values()]
    whole = all(re.fullmatch(r"-?\d+([.,]0)?", name) for name in kept)
    items: list[dict[str, Any]] = [{"name": canonical(name) if whole else name} for name in kept]
    if len(stems) > 1:
        rows = [
            Row(row.number, [row.cells[j] for j in side])
            for row, side in map(first.__getitem__, kept)
        ]
        own = Table(table.source, [stem + "_" * (stem == "name") for stem in stems], rows)
        own.settle_decimal(range(len(stems)))
        for j, title in enumerate(own.header):
            for item, value in zip(items, own.values(j), strict=True):
                item[title] = value
    try:
        return Catalogue(items)
    except ValueError as error:
        raise ValueError(f"{table.source}: {error}") from None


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
