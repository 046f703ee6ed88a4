"""Tables in memory: whatever data frame Narwhals knows, a list of dicts or a dict of columns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpbo._io.tables import _batches
from jaxpbo._io.tables._batches import Batch
from jaxpbo._io.tables._column import Numbers
from jaxpbo._io.tables._records import Fields
from jaxpbo._io.text import squashed

SOURCE = "the table"
_LOSER = re.compile("los[est]|defeated|beaten|rejected|notchosen|worse")


def batch(frame: Any, fields: Fields, most_rows: int, notes: list[str]) -> Batch:
    def numbers(size: int) -> np.ndarray:
        _batches.require_size(SOURCE, size - _batches.SAMPLE, 0, most_rows)
        return np.arange(1, size + 1)

    if isinstance(frame, Mapping):
        if len(sizes := {len(column) for column in frame.values()}) > 1:
            raise ValueError("the columns of a table must have the same length")
        rows = numbers(max(sizes, default=0))
        return fields.of_columns(rows, [(title, _stored(own)) for title, own in frame.items()])
    if isinstance(frame, list | tuple):
        return fields.of_records(numbers(len(frame)), frame)
    import narwhals  # slow to import

    try:
        table = narwhals.from_native(frame, eager_only=True)
    except TypeError:
        raise TypeError(
            f"a table is a path, a data frame or a list of dicts, got {type(frame).__name__}"
        ) from None
    numbers(len(table))
    index: Any = narwhals.maybe_get_index(table)
    labels = []
    if index is not None and _is_crossed(frame):
        frame = _winners_down(frame, notes)
        table, labels = narwhals.from_native(frame, eager_only=True), [("", [*frame.index])]
    elif index is not None and (
        any(index.names)
        or index.dtype.kind not in "iu"
        or (len(index) == len(table.columns) and list(index) == table.columns)
    ):
        table = narwhals.from_native(frame.reset_index(), eager_only=True)
        if not any(index.names):
            labels, table = [("", table[:, 0].to_list())], table[:, 1:]
    columns = [(own.name, _of_series(own)) for own in table.iter_columns()]
    return fields.of_columns(numbers(len(table)), [*labels, *columns])


def _of_series(series: Any) -> Any:
    import narwhals

    kind = series.dtype
    if kind.is_float() or (kind.is_integer() and not series.null_count()):
        return _stored(series.to_numpy())
    if kind == narwhals.Datetime and kind.time_zone is None:
        times = series.to_numpy()
        if ((short := times.astype("M8[us]")) == times)[times == times].all():
            return Numbers(short)
    return series.to_list()


def _stored(values: Any) -> Any:
    plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf"
    return Numbers(values) if plain else list(values)


def _is_crossed(frame: Any) -> bool:
    """Whether pandas crossed two columns of the same things, so that neither's name is a title."""
    if frame.columns.name is None or frame.index.nlevels > 1:
        return False
    rows, columns = {*frame.index}, {*frame.columns}
    if any(isinstance(label, str) and label != "All" for label in rows & columns):
        return True
    return any(_LOSER.search(squashed(axis.name)) for axis in frame.axes)


def _winners_down(frame: Any, notes: list[str]) -> Any:
    if min(frame.shape) > 1 and frame.index[-1] == frame.columns[-1] == "All":
        frame = frame.iloc[:-1, :-1]
        notes.append("The margins, 'All', were left out.")
    if _LOSER.search(squashed(frame.index.name)):
        frame = frame.T
        notes.append(f"It was turned, so that its rows are {frame.index.name!r}.")
    return frame
