"""Rows with named fields, as JSON, lists of dicts and data frames have them."""

import contextlib
import itertools
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxpbo._io.tables import _batches
from jaxpbo._io.tables._batches import MOST_CELLS, MOST_COLUMNS, Batch
from jaxpbo._io.tables._cells import trimmed
from jaxpbo._io.tables._column import Stored, Values
from jaxpbo._io.text import squashed

Key = tuple[Any, ...]  # a field, and those within it

_LEAST_BLOCK = 8  # numbers in a list that is spread over columns
_MOST_KEYS, _DEEPEST = 32, 3  # of objects that are spread; those with more keys are maps
_ORDER = re.compile("rank|order|prefer|ballot|vote|choice|finish|standing|sorted|besttoworst")
_SCORE = re.compile("score|goals")
_SIMPLE = {str, int, float, bool, type(None)}
_NESTED = "(nested)"


class Fields:
    """Makes batches of records, with a column for each field that any of them has had."""

    def __init__(self, source: object, long: bool = False) -> None:
        self._source, self._long, self._rows = source, long, 0
        self._titles: dict[Key, str] = {}
        self._inner: dict[Key, dict[Any, None]] = {}  # the keys that are spread
        self._maps: set[Key] = set()

    @property
    def header(self) -> list[str]:
        return [*self._titles.values()]

    def of_records(self, numbers: Any, records: Sequence[Any]) -> Batch:
        if {*map(type, records)} != {dict}:
            for number, record in zip(numbers, records, strict=True):
                if not isinstance(record, Mapping):
                    raise ValueError(
                        f"{self._source}, row {number} must have named fields, as a JSON object has"
                    )
        elif len({*map(len, records)}) == 1:
            with contextlib.suppress(KeyError):  # quickly, if they all have the same fields
                columns = [(k, [*map(operator.itemgetter(k), records)]) for k in records[0]]
                return self.of_columns(numbers, columns)
        keys = dict.fromkeys(itertools.chain.from_iterable(records))
        self._require_size(len(keys), len(records))
        return self.of_columns(numbers, [(k, [own.get(k) for own in records]) for k in keys])

    def of_columns(self, numbers: Any, columns: Sequence[tuple[Any, Any]]) -> Batch:
        """From titles, each with a list of values or a stored column."""
        found: dict[Key, Stored] = {}
        for j, (name, values) in enumerate(columns):
            for key, title, own in self._flat(
                (name, j) if (name,) in found else (name,), name, values
            ):
                self._titles.setdefault(key, trimmed(title))
                self._require_size(len(self._titles), len(numbers))
                stored = own if isinstance(own, Stored) else Values(own)
                found[key] = _batches.compact(stored) if self._long else stored
        self._rows += len(numbers)
        return Batch.of(numbers, [*map(found.get, self._titles)])

    def _require_size(self, width: int, rows: int) -> None:
        if width > MOST_COLUMNS or width * (self._rows + rows) > MOST_CELLS:
            raise ValueError(
                f"{self._source} is over the limit of {MOST_COLUMNS:,} columns or "
                f"{MOST_CELLS:,} cells"
            )

    def _flat(self, key: Key, title: Any, values: Any) -> Iterator[tuple[Key, Any, Any]]:
        """A list of numbers is spread over numbered columns, and an object over dotted ones."""
        if isinstance(values, Stored) or {*map(type, values)} <= _SIMPLE:
            yield key, title, values
            return
        values, ordered = [*map(_plain, values)], bool(_ORDER.search(squashed(title)))
        blocks = [_block(value, ordered) for value in values]
        inner, scored = self._keys(key, values), bool(_SCORE.search(squashed(title)))
        spread = bool(inner) and key not in self._maps
        rest = [
            None if block or (spread and isinstance(value, dict)) else _text(value, scored)
            for value, block in zip(values, blocks, strict=True)
        ]
        if any(value is not None for value in rest) or not (spread or any(blocks)):
            yield key, title, rest
        for j, numbers in enumerate(itertools.zip_longest(*blocks)):
            yield (*key, None, j), f"{title}_{j}", numbers
        for name in inner:
            own = [value.get(name) if isinstance(value, dict) else None for value in values]
            yield from self._flat((*key, name), f"{title}.{name}", own)

    def _keys(self, key: Key, values: list[Any]) -> list[Any]:
        known = self._inner.setdefault(key, {})
        seen = known | {name: None for v in values if isinstance(v, dict) for name in v}
        if len(seen) > _MOST_KEYS or len(key) > _DEEPEST:
            self._maps.add(key)
        if key not in self._maps:
            known |= seen
        return [*known]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return None if type(value).__name__ in ("NAType", "NaTType") else value


def _block(value: Any, ordered: bool) -> list[float]:
    """Its numbers, if it is a long list of them, and not of ids under a title such as ranking."""
    long = isinstance(value, list | tuple) and len(value) >= _LEAST_BLOCK
    if long and not (ordered and {*map(type, value)} == {int}):
        with contextlib.suppress(TypeError, OverflowError):
            return [1.0 * x for x in value]
    return []


def _text(value: Any, scored: bool) -> Any:
    """A list of names is a ranking, and two numbers may be a score. Nothing reads other lists."""
    if scored and isinstance(value, list | tuple) and [*map(type, value)] == [int, int]:
        return f"{value[0]}-{value[1]}"
    if isinstance(value, list | tuple) and all(isinstance(x, str | int) for x in value):
        return " > ".join(map(str, value))
    return _NESTED if isinstance(value, list | tuple | dict) else value
