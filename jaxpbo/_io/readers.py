"""Where `Catalogue` finds the reader of its tables, which stands far above it.

The package's `__init__` fills this in, so that the pure core imports nothing that reads a table.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

Report = Callable[[str], Any] | None


class Wishes(NamedTuple):
    """The roles that the user gave to columns."""

    name: str | None
    features: Sequence[str] | None
    image: str | None
    ignore: Sequence[str]
    shown: Sequence[str] = ()


class CatalogueReader(Protocol):
    """Each gives a catalogue of the class `kind`. `saved` has the fields of `tables.Saved`."""

    def of_table(
        self, kind: Any, source: Any, wishes: Wishes, report: Report, **saved: Any
    ) -> Any: ...

    def of_folder(self, kind: Any, path: str | os.PathLike[str], report: Report) -> Any: ...


catalogues: Callable[[], CatalogueReader]
