"""A finite list of items with features."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.text import folded
from jaxpbo._tracing import checks
from jaxpbo.space import _values

MOST_ITEMS = 10_000


class Catalogue:
    """Items to choose among. What is learned of one carries over to those with similar features.

    Args:
        items: a mapping for each item, all with the same keys.
        name: the key whose text tells the items apart. By default it is the first.
        features: the keys to learn from. By default they are all the others; there may be none.
            A feature is a number for every item, or else a category.
        image: a key that holds the path of a picture or a sound, which is copied into the study.

    Attributes:
        items: with only those keys, and without `image`.
        name, features: the keys.
        images: the path of each item that has one, by its name.
    """

    def __init__(
        self,
        items: Sequence[Mapping[str, Any]],
        name: str | None = None,
        features: Sequence[str] | None = None,
        image: str | None = None,
    ) -> None:
        if not 2 <= len(items) <= MOST_ITEMS:
            raise ValueError(f"a catalogue needs 2 to {MOST_ITEMS:,} items, got {len(items):,}")
        if not all(isinstance(item, Mapping) and item for item in items):
            raise TypeError("each item must be a mapping, such as {'name': 'Twix', 'sugar': 0.5}")
        keys = [_values.text("a key of an item", key) for key in items[0]]
        self.name, self.features = _columns(keys, name, features, image)
        self.items = tuple(self._item(number, item) for number, item in enumerate(items, 1))
        _values.require_distinct("the name", (item[self.name] for item in self.items))
        for feature in self.features:
            if len({_values.is_number(item[feature]) for item in self.items}) > 1:
                raise ValueError(
                    f"feature {feature!r} must be a number for every item, or for none"
                )
        if image is not None:
            checks.choice("key", image, keys)
        self.images = {
            kept[self.name]: Path(item[image])
            for kept, item in zip(self.items, items, strict=True)
            if image is not None and item.get(image)
        }

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        name: str | None = None,
        features: Sequence[str] | None = None,
        image: str | None = None,
        *,
        ignore: Sequence[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> "Catalogue":
        """From a sheet with a header and a row for each item. Columns match in any letter case.

        By default the names are in a column called "name", or else in the first that holds text,
        and images, relative to the file, in one called "image". `ignore` lists columns to leave
        out. `encoding` and `decimal` ("." or ",") are only needed where the file is ambiguous.
        """
        table = tables.read(Path(path), MOST_ITEMS, encoding, decimal)
        known = [folded(title) for title in table.header]
        _values.require_distinct(f"{path}: the column", filter(None, known))
        for usual in ("name", "image"):
            if usual in known and usual not in map(folded, [*ignore, *(features or ())]):
                name, image = (name or usual, image) if usual == "name" else (name, image or usual)
        skipped = {table.column(title) for title in [*ignore, *([image] if image else [])]}
        titled = [j for j, title in enumerate(known) if title and j not in skipped]
        texts = (j for j in titled if not table.numeric(j))
        first = table.column(name) if name else next(texts, titled[0] if titled else 0)
        used = (
            [j for j in titled if j != first]
            if features is None
            else [*map(table.column, features)]
        )
        numeric = [table.header[j] for j in used if table.numeric(j)]
        if numeric and all(map(tables.readings, numeric)):
            raise ValueError(f"{path} needs a header of words, and its first row is {table.header}")
        table.settle_decimal(used)
        columns: dict[str, list[Any]] = {table.header[first]: table.texts(first)}
        columns |= {table.header[j]: table.values(j) for j in used}
        if image:
            at, folder = table.column(image), Path(path).parent
            image = table.header[at]
            columns[image] = [
                row.cells[at] and folder / row.cells[at].replace("\\", "/") for row in table.rows
            ]
        items = [
            dict(zip(columns, values, strict=True))
            for values in zip(*columns.values(), strict=True)
        ]
        try:
            return cls(items, table.header[first], [table.header[j] for j in used], image)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def _item(self, number: int, item: Mapping[str, Any]) -> dict[str, Any]:
        for key in (self.name, *self.features):
            if key not in item:
                raise ValueError(f"item {number} has no {key!r}")
        name = _values.text(f"the name of item {number}", item[self.name])
        values = {key: _values.scalar(f"{key} of {name!r}", item[key]) for key in self.features}
        return {self.name: name, **values}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self.items == other.items

    def __repr__(self) -> str:
        return f"Catalogue of {len(self.items)} items with features {list(self.features)}"


def _columns(
    keys: list[str], name: str | None, features: Sequence[str] | None, image: str | None
) -> tuple[str, tuple[str, ...]]:
    name = keys[0] if name is None else checks.choice("key", name, keys)
    if isinstance(features, str):
        raise TypeError(f"features must be a list of keys, got {features!r}")
    features = [key for key in keys if key not in (name, image)] if features is None else features
    if len(features) > _values.MOST_PARAMETERS:
        raise ValueError(
            f"a catalogue may have {_values.MOST_PARAMETERS} features at most, got {len(features)}"
        )
    _values.require_distinct("the key", [name, *features])
    return name, tuple(checks.choice("feature", feature, keys) for feature in features)
