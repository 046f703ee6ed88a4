"""A column of cells, as its distinct texts and an index into them for each row."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


class Column:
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

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> str:
        return self.texts[self.codes[index]]

    def tolist(self) -> list[str]:
        return [*map(self.texts.__getitem__, self.codes.tolist())]

    def map(self, function: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
        """(n,) from one call for each distinct text."""
        return np.fromiter(map(function, self.texts), dtype, len(self.texts))[self.codes]

    def take(self, indices: np.ndarray) -> "Column":
        codes = self.codes[indices]
        first = np.full(len(self.texts), len(codes))
        np.minimum.at(first, codes, np.arange(len(codes)))
        used = np.flatnonzero(first < len(codes))
        used = used[np.argsort(first[used])]
        first[used] = np.arange(len(used))
        return Column(first[codes].astype(np.int32), [self.texts[i] for i in used.tolist()])
