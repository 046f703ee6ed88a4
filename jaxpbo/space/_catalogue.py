"""A finite list of items with features."""

import base64
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo._io import readers
from jaxpbo._tracing import checks
from jaxpbo.space import _texts, _values

MOST_ITEMS = 50_000
_WIDEST = 256  # principal components of a block that are kept


class Catalogue:
    """Items to choose among. What is learned of one carries over to those with similar features.

    Args:
        items: a mapping for each item, all with the same keys; or only names; or a data frame,
            which is read as `from_csv` reads a file.
        name: the key whose text or whole number tells the items apart. By default it is the first.
            Texts that are too long for names, or have several lines, are named by their openings.
        features: the keys to learn from. By default they are all the others but for texts, such as
            essays or replies, which are shown unless they are listed here. There may be none.
            A feature is a number for every item, a category, or a list of numbers such as an
            embedding, which is learned from as one block. None or NaN is a missing value.
        image: a key that holds the path of a picture or a sound, which is copied into the study.
        shown: keys that are shown with an item, as they were written, and not learned from.

    Attributes:
        items: with only those keys, and without `image` and the blocks.
        name, features, shown: the keys. `features` leaves out the blocks.
        texts: those of `shown` that hold texts to be read.
        images: the path of each item that has one, by its name.
    """

    def __init__(
        self,
        items: Any,
        name: str | None = None,
        features: Sequence[str] | None = None,
        image: str | None = None,
        *,
        shown: Sequence[str] = (),
    ) -> None:
        self.units: dict[str, str] = {}
        if hasattr(items, "columns"):
            wishes = readers.Wishes(name, features, image, (), shown)
            vars(self).update(vars(readers.catalogues().of_table(type(self), items, wishes, None)))
            return
        if isinstance(items, str | os.PathLike | Mapping):
            raise TypeError("items must be a list or a data frame; for a file, use from_csv")
        if not 2 <= len(items) <= MOST_ITEMS:
            raise ValueError(f"a catalogue needs 2 to {MOST_ITEMS:,} items, got {len(items):,}")
        if all(isinstance(_values.name(item), str) for item in items):
            lines = all(_values.is_line(_values.name(item)) for item in items)
            items = [{name or "name" if lines else "text": item} for item in items]
            name = name if lines else None
        if not all(isinstance(item, Mapping) and item for item in items):
            raise TypeError("each item must be a mapping, such as {'name': 'Twix', 'sugar': 0.5}")
        keys = [_values.text("a key of an item", key) for key in items[0]]
        texts = [key for key in keys if key != image and _texts.are_texts(key, _of(key, items))]
        if name is None and keys[0] in texts and not _can_name(keys[0], items):
            name, items = _other_name(keys, texts, items)
            keys = [*items[0]]
        self.name, learned, self.shown = _columns(keys, name, features, image, shown, texts)
        self.texts = tuple(key for key in self.shown if key in texts)
        for number, item in enumerate(items, 1):
            if lacking := [key for key in (self.name, *learned, *self.shown) if key not in item]:
                raise ValueError(f"item {number} has no {lacking[0]!r}")
        wide = [key for key in learned if any(_is_list(item[key]) for item in items)]
        self.blocks = {key: _block(key, [item[key] for item in items]) for key in wide}
        self.features = tuple(key for key in learned if key not in wide)
        self.items = tuple(self._item(number, item) for number, item in enumerate(items, 1))
        _values.require_distinct("the name", (item[self.name] for item in self.items))
        for key in self.features:
            if len({_values.is_number(i[key]) for i in self.items if i[key] is not None}) > 1:
                raise ValueError(f"feature {key!r} must be a number for every item, or for none")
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
        shown: Sequence[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        header: bool | None = None,
        report: readers.Report = None,
    ) -> "Catalogue":
        """From a row for each item: in CSV, a workbook or JSON lines, or as a bare list of names.

        Each column gets a role, unless `name`, `features`, `image`, `shown` or `ignore` give it
        one. Titles match in any letter case, and pictures are relative to the file. `encoding`,
        `decimal` ("." or ","), `sheet` and `header` are only needed where the file is ambiguous.
        `report`, such as `print`, is given what was understood; without it, whatever was left out
        is a warning.
        """
        wishes = readers.Wishes(name, features, image, ignore, shown)
        return readers.catalogues().of_table(
            cls,
            path,
            wishes,
            report,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            header=header,
        )

    @classmethod
    def from_folder(
        cls, path: str | os.PathLike[str], *, report: readers.Report = None
    ) -> "Catalogue":
        """An item for each picture or sound in a folder, or else for each .txt or .md file.

        It is named after its file.
        """
        return readers.catalogues().of_folder(cls, path, report)

    def _item(self, number: int, item: Mapping[str, Any]) -> dict[str, Any]:
        name = _values.text(f"the name of item {number}", _values.name(item[self.name]))
        kept: dict[str, Any] = {self.name: name}
        for key in (*self.features, *self.shown):
            value, what = _values.plain(item[key]), f"{key} of {name!r}"
            if isinstance(value, str) and key in self.shown:
                kept[key] = _values.prose(what, value, _texts.LONGEST) if value.strip() else None
            elif isinstance(value, str) and not _values.is_line(value):
                raise ValueError(
                    f"{what} cannot be a category, which is one line of at most 1,000 characters "
                    "with no control character; a text belongs in `shown`"
                )
            else:
                gap = isinstance(value, float) and math.isnan(value)
                kept[key] = _values.scalar(what, None if gap else value)
        return kept

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and described(self) == described(other)

    def __repr__(self) -> str:
        return (
            f"Catalogue of {len(self.items)} items with features {[*self.features, *self.blocks]}"
        )


def described(catalogue: Catalogue) -> dict[str, Any]:
    """As JSON can hold it, without the pictures."""
    blocks = {
        key: base64.b64encode(block.tobytes()).decode() for key, block in catalogue.blocks.items()
    }
    more = {"shown": catalogue.shown, "units": catalogue.units, "blocks": blocks}
    return {"items": catalogue.items} | {key: value for key, value in more.items() if value}


def restored(description: Mapping[str, Any]) -> Catalogue:
    items, shown = description["items"], description.get("shown", ())
    name, *others = items[0] if items else [""]
    catalogue = Catalogue(items, name, [key for key in others if key not in shown], shown=shown)
    catalogue.units = dict(description.get("units", {}))
    for key, text in description.get("blocks", {}).items():
        numbers = np.frombuffer(base64.b64decode(text), "<f4")
        catalogue.blocks[key] = numbers.reshape(len(catalogue.items), -1)
    return catalogue


def _of(key: str, items: Sequence[Mapping[str, Any]]) -> list[Any]:
    return [item.get(key) for item in items]


def _can_name(key: str, items: Sequence[Mapping[str, Any]]) -> bool:
    names = [*map(_values.name, _of(key, items))]
    lines = all(isinstance(name, str) and _values.is_line(name) for name in names)
    return lines and len({*names}) == len(names)


def _other_name(
    keys: list[str], texts: list[str], items: Sequence[Mapping[str, Any]]
) -> tuple[str, Sequence[Mapping[str, Any]]]:
    """A key called name or id; or else a new one, with names made from the most varied text."""
    for key in keys:
        if key not in texts and key.lower() in ("name", "id"):
            return key, items
    source = max(texts, key=lambda key: len({*map(str, _of(key, items))}))
    key = "name"
    while key in keys:
        key += "_"
    names = (_texts.name_for(str(text)) for text in _of(source, items))
    return key, [{key: name, **item} for name, item in zip(names, items, strict=True)]


def _columns(
    keys: list[str],
    name: str | None,
    features: Any,
    image: str | None,
    shown: Any,
    texts: list[str],
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    name = keys[0] if name is None else checks.choice("key", name, keys)
    if isinstance(features, str) or isinstance(shown, str):
        raise TypeError(f"features and shown must be lists of keys, got {features!r} and {shown!r}")
    chosen = [name, *shown, *(() if features is None else features)]
    shown = [*shown, *(key for key in texts if key not in chosen)]
    if features is None:
        features = [key for key in keys if key not in (name, image, *shown)]
    if len(features) > _values.MOST_PARAMETERS:
        raise ValueError(
            f"a catalogue may have {_values.MOST_PARAMETERS} features at most, got "
            f"{len(features)}; give numbers that belong together as one list"
        )
    _values.require_distinct("the key", [name, *features, *shown])
    learned = tuple(checks.choice("feature", feature, keys) for feature in features)
    return name, learned, tuple(checks.choice("key", key, keys) for key in shown)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _block(key: str, rows: list[Any]) -> np.ndarray:
    """Each item's direction from the mean, of length 1; or zeros, if it has no numbers."""
    try:
        width = max(map(np.size, rows))
        block = np.array([row if np.ndim(row) else [math.nan] * width for row in rows], float)
    except (TypeError, ValueError):
        block = np.zeros(0)
    if block.ndim != 2 or not width or (abs(block) > 1e100).any():
        raise ValueError(f"feature {key!r} must be as many finite numbers for every item")
    block = np.nan_to_num(block - np.ma.masked_invalid(block).mean(axis=0).filled(0))
    if min(block.shape) > _WIDEST or width > len(block):
        left, values, _ = np.linalg.svd(block, full_matrices=False)
        block = (left * values)[:, :_WIDEST] * block.any(axis=1, keepdims=True)
    return (block / np.maximum(np.linalg.norm(block, axis=1, keepdims=True), 1e-300)).astype("<f4")
