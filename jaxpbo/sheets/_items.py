"""The catalogue of the items that a table itself names."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpbo._io.tables import Table, is_error, listed, missing, readings
from jaxpbo._io.text import folded
from jaxpbo.sheets._checks import repeated
from jaxpbo.sheets._columns import Columns, UnsureError
from jaxpbo.sheets._options import name_of
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import Told, appearing
from jaxpbo.space import Catalogue

ID = r" *\(\d+\)$"  # after a name
_NO_NAMES = {"", "NA", "NaN", "nan", "#N/A", "N/A"}
_MANY = 20  # answers, of which some should share an item


def keys_of(columns: Columns) -> list[tuple[str, ...]]:
    """The cells of each of `columns.names`. A team is one name, in whatever order it stood."""
    if not columns.team:
        return [*columns.names.index]
    return [(" & ".join(sorted(filter(None, key), key=folded)),) for key in columns.names.index]


def catalogue(columns: Columns, told: Told) -> tuple[Catalogue, np.ndarray]:
    """The items, and which of them each of `columns.names` is, or -1.

    If several columns name an item, those are its features. Names that differ only in letter case
    are one item, unless two such were compared.
    """
    table, keys = columns.table, keys_of(columns)
    used = [i for i in appearing(told.shown).tolist() if name_of(keys[i]) not in _NO_NAMES]
    used = [i for i in used if not any(map(is_error, keys[i]))]
    names = [name_of(keys[i]) for i in used]
    _require_repeats(columns, told, names)

    def numbered(texts: Sequence[str]) -> np.ndarray:
        index, found = dict[str, int](), np.full(len(keys), -1, np.int32)
        found[used] = [index.setdefault(text, len(index)) for text in texts]
        return found

    exact, caseless = numbered(names), numbered([*map(str.casefold, names)])
    apart = caseless.max() < exact.max() and bool(
        (repeated(told, caseless[told.shown]) & ~repeated(told, exact[told.shown])).any()
    )
    index = exact if apart else numbered([*map(canonical, names)])
    groups: dict[int, dict[str, int]] = {}
    for item, name, i in zip(index[used].tolist(), names, used, strict=True):
        groups.setdefault(item, {}).setdefault(name, i)
    several = (own for own in groups.values() if len(own) > 1)
    if merged := [" and ".join(own) for own in several if len({*map(folded, own)}) < len(own)]:
        columns.notes.append(
            f"Taken as one item each: {listed(merged, 3)}; `items` tells them apart."
        )
    kept = dict(next(iter(own.items())) for own in groups.values())
    _warn_of_spellings(columns, [*kept] if len(columns.stems) == 1 else [])
    whole = all(re.fullmatch(r"-?\d+([.,]0)?", name) for name in kept)
    items: list[dict[str, Any]] = [{"name": canonical(name) if whole else name} for name in kept]
    if len(columns.stems) > 1 and items:
        titles = [stem + "_" * (stem == "name") for stem in columns.stems]
        cells = [*zip(*(keys[i] for i in kept.values()), strict=True)]
        rows = table.numbers[[columns.names.origins[i][0] for i in kept.values()]]
        own = Table.of_columns(table.source, titles, cells, rows)
        own.settle_decimal(range(len(titles)))
        for j, title in enumerate(titles):
            for item, value in zip(items, _values(own, j, cells[j]), strict=True):
                item[title] = value
    try:
        return Catalogue(items, "name", [*items[0]][1:] if items else None), index
    except ValueError as error:
        raise UnsureError(f"{table.source}: {error}") from None


def _warn_of_spellings(columns: Columns, names: list[str]) -> None:
    """Names that differ only in case, punctuation or an id may be one item, as people type them."""
    groups: dict[str, list[str]] = {}
    for name in names:
        parts = re.findall(r"[^\W\d_]+|\d+|[+#]", re.sub(ID, "", name[:300]).casefold())
        groups.setdefault(" ".join(parts), []).append(name)
    alike = [
        own
        for key, own in groups.items()
        if len(own) > 1 and re.search(r"[^\W\d]{3}", key) and not all(re.search(ID, n) for n in own)
    ]
    if alike:
        more = f", as do {len(alike) - 1:,} more such sets" * (len(alike) > 1)
        columns.notes.append(
            f"Warning: {listed(alike[0], 3)} look alike and count as different items{more}. "
            "If they are one, spell them alike."
        )


def _values(table: Table, column: int, cells: Sequence[str]) -> list[Any]:
    """Levels such as 1, 2 and "none" are categories."""
    if not table.numeric(column) or all(missing(cell) or readings(cell) for cell in {*cells}):
        return table.values(column)
    first: dict[str, str] = {}
    return [None if missing(cell) else first.setdefault(folded(cell), cell) for cell in cells]


def _require_repeats(columns: Columns, told: Told, names: list[str]) -> None:
    """Items that each appear once, and have no features, cannot be ranked against each other."""
    if len(columns.stems) > 1 or len(told.weights) < 4 or len(names) < 0.95 * len(told.shown):
        return
    text = f"nearly every item appears only once, such as {listed(names[:2])}"
    if len(told.weights) >= _MANY and not columns.asked("winner", "first", "item"):
        raise UnsureError(
            f"{columns.table.source}: {text}, so there is nothing to rank. It needs columns that "
            "say what each came from, such as a model's name"
        )
    columns.scattered = True
    columns.notes.append(f"Warning: {text}. Are these the right columns?")
