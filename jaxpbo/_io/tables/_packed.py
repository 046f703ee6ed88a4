"""The text of a long table, in Arrow's arrays. Only long tables import this module.

Arrays pass between NumPy and Arrow as buffers, since Arrow's own conversions import pandas.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from jaxpbo._io.tables._column import Column, Stored

try:  # the public module first spends 40 ms on writing the docstrings of its wrappers
    from pyarrow._compute import (
        CastOptions,
        MatchSubstringOptions,
        ReplaceSubstringOptions,
        call_function,
    )
except ImportError:
    from pyarrow.compute import (
        CastOptions,
        MatchSubstringOptions,
        ReplaceSubstringOptions,
        call_function,
    )

_MANY = 2**19  # cells that are told apart at a time
_FEW = 2**20  # bytes of distinct texts that are cheap to trim
# The first bytes of whatever trimming may remove: spaces of any kind, and byte-order marks.
_DOUBTFUL = np.isin(np.arange(256), [*range(33), 0xC2, 0xE1, 0xE2, 0xE3, 0xEF])


class Packed(Stored):
    def __init__(self, chunks: Sequence[Any]) -> None:
        self.chunks = [chunk for chunk in chunks if len(chunk)]
        self._array = pa.chunked_array(self.chunks, pa.string())

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Packed | None":
        """None if some text has a zero or half of a surrogate pair, which only JSON can hold."""
        try:
            data = np.frombuffer("\0".join([*texts, ""]).encode(), np.uint8)
        except UnicodeEncodeError:
            return None
        if len(ends := np.flatnonzero(data == 0)) != len(texts):
            return None
        offsets = np.append(0, ends - np.arange(len(ends))).astype(np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data[data != 0])]
        return cls([pa.Array.from_buffers(pa.string(), len(texts), buffers)])

    def __len__(self) -> int:
        return len(self._array)

    def take(self, indices: np.ndarray) -> "Packed":
        if (indices[1:] < indices[:-1]).any():
            return Packed(_call("take", self._array, _indices(indices)).chunks)
        # Arrow would first copy all the chunks into one.
        starts = np.cumsum([0, *map(len, self.chunks)])
        parts = np.split(indices, np.searchsorted(indices, starts[1:]))
        found = zip(self.chunks, parts, starts, strict=False)
        return Packed([_taken(chunk, part - start) for chunk, part, start in found if len(part)])

    def tolist(self) -> list[str]:
        return self._array.to_pylist()

    def encoded(self) -> Column:
        if not self.chunks:
            return Column.of([])
        chunks = _call("dictionary_encode", self._array).chunks  # which share one dictionary
        codes = np.concatenate([_numpy(chunk.indices, np.int32) for chunk in chunks])
        return Column.merged(codes, chunks[-1].dictionary.to_pylist())

    def distinct(self) -> int:
        if len(self) <= _MANY:
            parts: Iterable[Packed] = [self]
        else:  # Arrow's table of hashes takes 150 bytes for each
            groups = np.concatenate([*map(_checksums, self.chunks)]) % 11
            parts = (self.take(np.flatnonzero(groups == group)) for group in range(11))
        count, size, few = 0, 0, []
        for part in parts:
            unique = _call("unique", pa.chunked_array(part.chunks, pa.string()))
            count, size = count + len(unique), size + unique.nbytes
            few += [unique] * (size < _FEW)
        return Packed(few).encoded().distinct() if size < _FEW else count

    def filled(self) -> np.ndarray:
        found = [np.zeros(0, bool)]
        for chunk in self.chunks:
            offsets = _numpy(chunk, np.int32, 1)
            filled = offsets[1:] > offsets[:-1]
            if len(some := np.flatnonzero(filled)):
                data = np.frombuffer(chunk.buffers()[2], np.uint8)
                first, last = data[offsets[some]], data[offsets[some + 1] - 1]
                if len(some := some[_DOUBTFUL[first] & ((last <= 32) | (last > 127))]):
                    filled[some] = Packed([_taken(chunk, some)]).encoded().map(bool, bool)
            found.append(filled)
        return np.concatenate(found)

    def plain(self, pattern: str) -> np.ndarray:
        found, whole = [np.zeros(0)], MatchSubstringOptions(f"^ ?(?:{pattern})$")
        for chunk in self.chunks:
            fits = call_function("match_substring_regex", [chunk], whole)
            texts = _call("ascii_ltrim_whitespace", _call("filter", chunk, fits))
            texts = call_function("replace_substring", [texts], ReplaceSubstringOptions(",", "."))
            found.append(values := np.full(len(chunk), np.nan))
            if len(texts):
                where = _numpy(_cast(fits, pa.uint8()), bool)
                values[where] = _numpy(_cast(texts, pa.float64()), np.float64)
        return np.concatenate(found)


def parsed(data: bytes, delimiter: str, width: int) -> list[Stored] | None:
    """The columns of delimited text; or None, if some row has another width."""
    titles = [*map(str, range(width))]
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=titles, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(titles, pa.string())),
            pa.system_memory_pool(),  # the default one holds on to what is freed
        )
    except pa.ArrowInvalid:
        return None
    return [Packed(column.chunks) for column in table.columns]


def _call(name: str, *arrays: Any) -> Any:
    return call_function(name, arrays, memory_pool=pa.system_memory_pool())


def _cast(array: Any, kind: Any) -> Any:
    return call_function("cast", [array], CastOptions.safe(kind))


def _checksums(chunk: Any) -> np.ndarray:
    """The sum of each text's bytes, modulo 256."""
    offsets = _numpy(chunk, np.int32, 1)
    sums, some = np.zeros(len(chunk), np.uint8), offsets[1:] > offsets[:-1]
    if some.any():
        data = np.frombuffer(chunk.buffers()[2], np.uint8, offsets[-1])
        sums[some] = np.add.reduceat(data, offsets[:-1][some], dtype=np.uint8)
    return sums


def _taken(chunk: Any, indices: np.ndarray) -> Any:
    """By indices that never fall. A run of them needs no copy."""
    if (indices[1:] - indices[:-1] == 1).all():
        return chunk.slice(indices[0], len(indices))
    return _call("take", chunk, _indices(indices))


def _indices(indices: np.ndarray) -> Any:
    buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer])


def _numpy(array: Any, dtype: Any, more: int = 0) -> np.ndarray:
    """The values of an array without nulls; or of texts, their offsets, which are one more."""
    start = array.offset * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) + more, start)
