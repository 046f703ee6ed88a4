"""A column: as it is stored, and as its distinct texts with an index into them for each row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxpbo._io.tables._cells import trimmed


class Stored(ABC):
    """A column as its file gave it. It becomes text only when that is asked for."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, indices: np.ndarray) -> "Stored": ...

    @abstractmethod
    def tolist(self) -> list[Any]:
        """The values, of whatever type, before they are trimmed."""

    def encoded(self) -> "Column":
        values = self.tolist()
        kinds = {*map(type, values)} - {str, type(None)}
        if len(kinds) > 1 or not kinds <= {int, float, bool}:  # as keys, 1 and True are the same
            return Column.of(map(trimmed, values))
        raw = Column.of(values)
        return Column.merged(raw.codes, raw.texts)

    def distinct(self) -> int:
        return len(self.encoded().texts)

    def filled(self) -> np.ndarray:
        return self.encoded().map(bool, bool)

    def plain(self, pattern: str) -> np.ndarray:
        """The numbers that can be had at once, and NaN for the other cells.

        Text must match `pattern`, and any comma in it is then a decimal mark.
        """
        return np.full(len(self), np.nan)


class Column(Stored):
    """Work is done once for each distinct text, and spread over the rows by `codes`.

    Attributes:
        codes: (n,) indices into `texts`.
        texts: the distinct cells, in the order in which they first appear.
    """

    def __init__(self, codes: np.ndarray, texts: list[str]) -> None:
        self.codes, self.texts = codes, texts

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], np.int32)
        return cls(codes, list(known))

    @classmethod
    def merged(cls, codes: np.ndarray, values: Sequence[Any]) -> "Column":
        """From indices into distinct values, of which some may be the same once trimmed."""
        cells = cls.of(map(trimmed, values))
        return cls(cells.codes[codes], cells.texts)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> str:
        return self.texts[self.codes[index]]

    def tolist(self) -> list[str]:
        return [*map(self.texts.__getitem__, self.codes.tolist())]

    def encoded(self) -> "Column":
        return self

    def map(self, function: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
        """(n,) from one call for each distinct text."""
        return np.fromiter(map(function, self.texts), dtype, len(self.texts))[self.codes]

    def take(self, indices: np.ndarray) -> "Column":
        codes = self.codes[indices]
        if 8 * len(codes) < len(self.texts):
            return Column.of(map(self.texts.__getitem__, codes.tolist()))
        first = np.full(len(self.texts), len(codes))
        np.minimum.at(first, codes, np.arange(len(codes)))
        used = np.flatnonzero(first < len(codes))
        used = used[np.argsort(first[used])]
        first[used] = np.arange(len(used))
        return Column(first[codes].astype(np.int32), [self.texts[i] for i in used.tolist()])


class Values(Stored):
    """Python's own values."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def take(self, indices: np.ndarray) -> "Values":
        return Values([*map(self.values.__getitem__, indices.tolist())])

    def tolist(self) -> list[Any]:
        return list(self.values)


class Numbers(Stored):
    """An array of numbers, truth values or times, with NaN or NaT in the gaps."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def take(self, indices: np.ndarray) -> "Numbers":
        return Numbers(self.array[indices])

    def tolist(self) -> list[Any]:
        return self.array.tolist()

    def encoded(self) -> Column:
        values, first, codes = np.unique(self.array, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return Column.merged(np.argsort(order)[codes], values[order].tolist())

    def distinct(self) -> int:
        known = np.sort(self.array[self.filled()])
        return int((known[1:] != known[:-1]).sum()) + bool(len(known)) + (len(known) < len(self))

    def filled(self) -> np.ndarray:
        return self.array == self.array

    def plain(self, pattern: str) -> np.ndarray:
        if self.array.dtype.kind not in "iuf":
            return super().plain(pattern)
        return np.where(np.isfinite(self.array), self.array, np.nan).astype(float)
