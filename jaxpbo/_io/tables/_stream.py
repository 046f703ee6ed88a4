"""A table's text, read a block at a time from a file that may be compressed with gzip."""

import contextlib
import functools
import gzip
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

import numpy as np

from jaxpbo._io import progress
from jaxpbo._io.text import NotUnicodeError, decoded

LARGEST_FILE = 1_000_000_000  # bytes
BLOCK = 2**21  # bytes. Text that fits in one is read without Arrow, which is slow to import
_SMALL = 8  # blocks, which take little memory whatever they hold
_GZIP = b"\x1f\x8b"
_LONGEST_LINE = 50_000_000  # characters


class Stream:
    """Text that is taken from its start, in whole lines.

    Attributes:
        ahead: what has been read and not yet taken, which the taker may edit.
        long: whether there is more than a block of it.
    """

    def __init__(self, source: object, pieces: Iterator[str]) -> None:
        self._source, self._pieces, self.ahead = source, pieces, ""
        self.long = self._extend(BLOCK + 1)

    def peek(self, size: int) -> str:
        """The lines that end within `size` characters, or else one; or the rest."""
        if not self._extend(size + 1):
            return self.ahead
        if end := self.ahead.rfind("\n", 0, size) + 1:
            return self.ahead[:end]
        while not (end := self.ahead.find("\n") + 1):
            if len(self.ahead) > _LONGEST_LINE:
                raise ValueError(
                    f"{self._source} has a line over the limit of {_LONGEST_LINE:,} characters"
                )
            if not self._extend(len(self.ahead) + 4 * BLOCK):
                return self.ahead[: self.ahead.find("\n") + 1 or None]
        return self.ahead[:end]

    def take(self, size: int) -> str:
        text = self.peek(size)
        self.ahead = self.ahead[len(text) :]
        return text

    def rest(self) -> Iterator[str]:
        """Whatever is left, cut anywhere."""
        yield self.ahead
        yield from self._pieces

    def _extend(self, size: int) -> bool:
        parts, length = [self.ahead], len(self.ahead)
        while length < size and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            length += len(piece)
        self.ahead = "".join(parts)
        return length >= size


@contextlib.contextmanager
def opened(
    path: Path, encoding: str | None, largest: int = LARGEST_FILE, *, quiet: bool = False
) -> Iterator[Stream]:
    with (
        progress.if_long("Reading") as reach,
        contextlib.closing(blocks(path, largest, None if quiet else reach)) as data,
    ):
        try:
            yield Stream(path, decoded(path, data, encoding))
        except NotUnicodeError as error:
            raise NotUnicodeError(f"{error}, or name its `encoding`, such as cp1252") from None


def blocks(
    path: Path, largest: int = LARGEST_FILE, reach: Callable[[float], None] | None = None
) -> Generator[bytes, None, None]:
    """Its bytes, unpacked. `reach` is told which share of the file has been read."""
    size, total = path.stat().st_size, 0
    with path.open("rb") as stored:
        file = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == _GZIP else stored
        try:
            while data := file.read(max(BLOCK, 4096)):
                if (total := total + len(data)) > largest:
                    raise ValueError(f"{path} unpacks to over the limit of {largest:,} bytes")
                if reach:
                    reach(stored.tell() / max(size, 1))
                yield data
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error})") from None


def counts(path: Path, *marks: bytes) -> list[int]:
    """How often each stands in a large file, to refuse it before any is kept; or else zeros."""
    found = [0] * len(marks)
    with path.open("rb") as file:
        if path.stat().st_size < _SMALL * BLOCK and file.read(2) != _GZIP:
            return found
    for data in blocks(path):
        letters = np.frombuffer(data, np.uint8)
        for i, mark in enumerate(marks):
            size = max(len(letters) - len(mark) + 1, 0)
            fits = (letters[j : j + size] == letter for j, letter in enumerate(mark))
            found[i] += int(np.count_nonzero(functools.reduce(np.logical_and, fits)))
    return found
