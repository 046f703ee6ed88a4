"""Reading text files as people's editors save them."""

import codecs
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

_LARGEST_TOML = 1_000_000  # bytes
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
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if largest is not None and path.stat().st_size > largest:
        raise ValueError(f"{path} is over the limit of {largest:,} bytes")
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive, not text; save it as CSV or text")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None or data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; one example is cp1252") from None
    except UnicodeDecodeError as error:
        line, name = data[: error.start].count(b"\n") + 1, encoding.removesuffix("-sig").upper()
        raise NotUnicodeError(
            f"{path}, line {line} is not {name}; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise ValueError(
            f"{path} is not text, or is UTF-16 with no byte-order mark; save it as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, largest=_LARGEST_TOML))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def folded(value: Any) -> str:
    """Text as it is compared where case, spacing and the way accents are stored mean nothing."""
    return " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())


def printable(text: str) -> str:
    """Text on one line, with any character that a terminal would obey written as its code."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) == "Cc" or letter in _REORDER
        else letter
        for letter in text
    )
