"""Reading text files as people's editors save them."""

import codecs
import io
import itertools
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LARGEST_TOML = 1_000_000  # bytes
# NumPy, MATLAB, HDF5, Parquet, PDF, gzip, bzip2 and pickles
_BINARY = (
    *(b"\x93NUMPY", b"MATLAB 5.0", b"\x89HDF", b"PAR1\x15", b"%PDF-", b"\x1f\x8b", b"BZh9"),
    *(b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
)
_REORDER = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # what follows them


class NotUnicodeError(ValueError):
    """The file is in some code page, and does not say which."""


def read_text(
    path: Path, *, strict: bool = True, encoding: str | None = None, largest: int | None = None
) -> str:
    """UTF-8, UTF-16 with its byte-order mark, or else `encoding`, with any line endings.

    Other encodings cannot be told apart. Without `strict`, their non-ASCII letters are replaced.
    A file of over `largest` bytes is refused unread.
    """
    require_file(path, largest)
    with path.open("rb") as file:
        return "".join(decoded(path, iter(lambda: file.read(2**20), b""), encoding, strict))


def decoded(
    path: Path, blocks: Iterator[bytes], encoding: str | None, strict: bool = True
) -> Iterator[str]:
    """As `read_text`, a block at a time. The first block must show what kind of file it is."""
    start, line = next(blocks, b""), 1
    encoding = _encoding(path, start, encoding)
    letters = codecs.getincrementaldecoder(encoding)("strict" if strict else "replace")
    decoder = io.IncrementalNewlineDecoder(letters, translate=True)
    for data in itertools.chain([start], blocks, [b""]):
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            name = encoding.removesuffix("-sig").upper()
            raise NotUnicodeError(
                f"{path}, line {line} is not {name}; save the file as UTF-8"
            ) from None
        if "\0" in text:
            raise ValueError(
                f"{path} is not text, or is UTF-16 with no byte-order mark; save it as UTF-8"
            )
        line += data.count(b"\n")
        yield text


def _encoding(path: Path, start: bytes, given: str | None) -> str:
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path} is not text, but an archive, or a workbook that is old or locked; "
            "save it as CSV or .xlsx"
        )
    if _is_binary(start[:4096]):
        raise ValueError(
            f"{path} is a binary file, and not a table or other text; export it as CSV"
        )
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if given is None or start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    try:
        "a".encode(given)  # which also refuses codecs that are not for text, such as hex
    except LookupError:
        raise ValueError(f"unknown encoding {given!r}; one example is cp1252") from None
    name = codecs.lookup(given).name
    marked = start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))
    # With no mark, the decoders of a stream refuse to assume an order of bytes.
    return f"{name}-le" if name in ("utf-16", "utf-32") and not marked else given


def require_file(path: Path, largest: int | None = None) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, where a file is expected")
    if not path.is_file():
        remote = str(path).startswith(("http:", "https:"))
        raise FileNotFoundError(f"there is no file {path}" + "; nothing is downloaded" * remote)
    if largest is not None and path.stat().st_size > largest:
        raise ValueError(f"{path} is over the limit of {largest:,} bytes")


def _is_binary(start: bytes) -> bool:
    """Whether it has control characters however wide its letters are."""
    if start.startswith(_BINARY):
        return True
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" not in start:
        return False
    wide = (start.decode(f"utf-{form}", "ignore") for form in ("16-le", "16-be", "32-le", "32-be"))
    return not any("\n" in text and not re.search("[\0-\x08]", text) for text in wide)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, largest=_LARGEST_TOML))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def folded(value: Any) -> str:
    """Text as it is compared where case, spacing and the way accents are stored mean nothing."""
    return " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())


def squashed(title: Any) -> str:
    """A title's letters and digits, so that "Model A", "model_a" and "modelA" are the same."""
    return "".join(filter(str.isalnum, folded(title)))


def printable(text: str) -> str:
    """Text on one line, with any character that a terminal would obey written as its code."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs") or letter in _REORDER
        else letter
        for letter in text
    )
