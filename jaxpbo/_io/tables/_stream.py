"""A table's text, read a block at a time from a file that may be compressed with gzip."""

import contextlib
import gzip
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from jaxpbo._io import progress
from jaxpbo._io.text import NotUnicodeError, decoded

LARGEST_FILE = 1_000_000_000  # bytes
BLOCK = 2**21  # bytes. Text that fits in one is read without Arrow, which is slow to import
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
def opened(path: Path, encoding: str | None, largest: int = LARGEST_FILE) -> Iterator[Stream]:
    with (
        progress.if_long("Reading") as reach,
        contextlib.closing(blocks(path, largest, reach)) as data,
    ):
        try:
            yield Stream(path, decoded(path, data, encoding))
        except NotUnicodeError as error:
            raise NotUnicodeError(f"{error}, or name its `encoding`, such as cp1252") from None


def blocks(
    path: Path, largest: int = LARGEST_FILE, reach: Callable[[float], None] = lambda _: None
) -> Generator[bytes, None, None]:
    """Its bytes, unpacked. `reach` is told which share of the file has been read."""
    size, total = path.stat().st_size, 0
    with path.open("rb") as stored:
        file = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
        try:
            while data := file.read(max(BLOCK, 4096)):
                if (total := total + len(data)) > largest:
                    raise ValueError(f"{path} unpacks to over the limit of {largest:,} bytes")
                reach(stored.tell() / max(size, 1))
                yield data
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error})") from None


def counts(path: Path, *marks: bytes) -> list[int]:
    """How often each stands in the file, which is much quicker to tell than what the file holds."""
    found = [[data.count(mark) for mark in marks] for data in blocks(path)]
    return [sum(own[i] for own in found) for i in range(len(marks))]
