"""JSON: an object on each line, an array of objects, or a data frame as pandas writes it."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from jaxpbo._io.tables import _batches, _stream
from jaxpbo._io.tables._batches import Batch
from jaxpbo._io.tables._records import Fields
from jaxpbo._io.tables._stream import Stream
from jaxpbo._io.text import squashed

_LARGEST = 250_000_000  # bytes of one array or object, which is parsed whole
_STEP = 20_000  # records in a batch
_LEAST_WRAPPED = 3  # records under an object that has a name of its own
_REFUSALS = (ValueError, RecursionError, msgspec.MsgspecError)
_decode = msgspec.json.Decoder().decode


def batches(
    path: Path, stream: Stream, fields: Fields, most_rows: int, notes: list[str]
) -> Iterator[Batch]:
    first, _, rest = stream.ahead.lstrip().partition("\n")
    if first.startswith("[") or first.rstrip().endswith(("{", "[", ",")) or not rest.strip():
        return _of_whole(path, stream, fields, most_rows, notes)
    if stream.long:
        ends = sum(_stream.counts(path, b"}\n", b"}\r"))
        _batches.require_size(path, ends - _batches.SAMPLE, 0, most_rows)
    return _of_lines(path, stream, fields)


def _of_lines(path: Path, stream: Stream, fields: Fields) -> Iterator[Batch]:
    done = 0
    while text := stream.take(_stream.BLOCK):
        lines = text.removesuffix("\n").split("\n")
        numbers = range(done + 1, (done := done + len(lines)) + 1)
        try:
            records = [*map(_decode, lines)]
        except _REFUSALS:
            records = [_parsed(path, *line) for line in zip(lines, numbers, strict=True)]
        yield fields.of_records(numbers, records)


def _of_whole(
    path: Path, stream: Stream, fields: Fields, most_rows: int, notes: list[str]
) -> Iterator[Batch]:
    data = bytearray()
    for piece in stream.rest():
        data += piece.encode(errors="replace")
        if len(data) > _LARGEST:
            raise ValueError(
                f"{path} is one JSON value over the limit of {_LARGEST:,} bytes; "
                "write an object on each line"
            )
    try:  # so that only a batch of them is ever unpacked
        value: Any = msgspec.json.decode(data, type=list[msgspec.Raw])
    except _REFUSALS:
        text = data.decode()
        if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):  # its first line is longer than a block
            yield from _of_lines(path, Stream(path, iter([text])), fields)
            return
        value = _parsed(path, text, 1)
    if isinstance(value, dict):
        if columns := _columns(path, value, notes):
            size = len(columns[0][1])
            _batches.require_size(path, size, 0, most_rows)
            yield fields.of_columns(range(1, size + 1), columns)
            return
        value = _records(value, notes)
    records = value if isinstance(value, list) else [value]
    _batches.require_size(path, len(records) - _batches.SAMPLE, 0, most_rows)
    for start in range(0, len(records), _STEP):
        own = records[start : start + _STEP]
        if isinstance(own[0], msgspec.Raw):
            own = _parsed(path, f"[{b','.join(own).decode()}]", None)
        if all(isinstance(row, list) for row in own):  # rows with no titles
            own = [dict(enumerate(row, 1)) for row in own]
        yield fields.of_records(range(start + 1, start + len(own) + 1), own)


def _parsed(path: Path, text: str, line: int | None) -> Any:
    """Python's own parser also takes NaN, and says where a fault is."""
    with contextlib.suppress(*_REFUSALS):
        return _decode(text)
    try:
        return json.loads(text) if text.strip() else {}
    except (ValueError, RecursionError) as error:
        where = f", line {getattr(error, 'lineno', 1) + line - 1}" if line else ""
        cause = getattr(error, "msg", "it is nested too deeply, or a number is too long")
        raise ValueError(f"{path}{where} is not valid JSON: {cause}") from None


def _records(value: dict[str, Any], notes: list[str]) -> list[Any]:
    """Those of the one field that holds a list of objects; or else the object as one record."""
    lists = [k for k, v in value.items() if isinstance(v, list) and {*map(type, v)} == {dict}]
    if len(lists) != 1 or (len(value) > 1 and {*value} & {"winner", "ranking", "choice"}):
        return [value]
    records = value[lists[0]]
    if "name" in value and len(records) < _LEAST_WRAPPED:  # one item, and its parts
        return [value]
    if value.keys() != {"schema", "data"}:
        notes.append(f"The rows are those of its field {lists[0]!r}.")
    elif all(type(record.get("index")) is int for record in records):
        return [{k: v for k, v in record.items() if k != "index"} for record in records]
    return records


def _columns(path: Path, value: dict[str, Any], notes: list[str]) -> list[tuple[Any, list[Any]]]:
    """Those of pandas' orients columns, index and split, or of an object of lists."""
    kinds = {*map(type, value.values())}
    if kinds == {list} and value.keys() - {"index"} == {"columns", "data"}:
        titles, rows = value["columns"], value["data"]
        labels = value.get("index", range(len(rows)))
        shapes = {len(row) if isinstance(row, list) else -1 for row in rows}
        if shapes - {len(titles)} or len(labels) != len(rows):
            raise ValueError(f"{path} must have a row of data for each index, as wide as columns")
        columns = [(str(title), [row[j] for row in rows]) for j, title in enumerate(titles)]
        return _labelled([*map(str, labels)], columns)
    if kinds == {list} and len(value) > 1 and len({*map(len, value.values())}) == 1:
        return [] if {*map(squashed, value)} & {"ranking", "order"} else [*value.items()]
    if kinds != {dict}:
        return []
    outer, inner = [*value], [*{key: None for own in value.values() for key in own}]
    _batches.require_size(path, 0, len(outer) * len(inner), 1)
    if _counted(outer) != _counted(inner):
        by_row = _counted(outer)
    else:  # a column has values of one type, and a row seldom does
        by_row = any(
            {str, float} <= {float if type(v) is int else type(v) for v in own.values()}
            for own in value.values()
        )
        notes.append(f"Its outer keys are taken as the {'rows' if by_row else 'columns'}.")
    if by_row:
        return _labelled(outer, [(k, [own.get(k) for own in value.values()]) for k in inner])
    return _labelled(inner, [(k, [*map(own.get, inner)]) for k, own in value.items()])


def _counted(labels: Sequence[str]) -> bool:
    return all(map(str.isdecimal, labels))


def _labelled(labels: list[str], columns: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """With the names of the rows first, unless they only count them."""
    named = labels != [*map(str, range(len(labels)))] or labels == [title for title, _ in columns]
    return [("", labels), *columns] if named else columns
