"""Texts that are there to be read, such as essays or replies, as against names and categories."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

from jaxpbo._io.text import printable, squashed

LONGEST = 100_000  # characters
# In bytes of UTF-8, so that a script with a sign for each word needs fewer characters.
_LONG, _LONG_ON_AVERAGE, _LONG_FOR_TWO_LINES = 300, 120, 60
_OPENING = 40  # characters of a text in a name that is made for it
_TITLES = re.compile(
    "(text|reply|response|answer|completion|output|essay|body|content|passage|story|poem|message"
    "|translation)$"
)
_SENTENCE = re.compile(r"\S\s+\S+\s+\S|\w[.!?\u3002\uff01\uff1f]$")
_LINK = re.compile(r"(?:[a-z][a-z0-9+]+://|www\.|data:)\S*", re.IGNORECASE)


def are_texts(key: str, values: Iterable[Any]) -> bool:
    """Whether the values are long or have several lines; or are sentences, called such as reply."""
    texts = [value.strip() for value in values if isinstance(value, str)]
    texts = [text for text in texts if text and not _LINK.fullmatch(text)]
    sizes = [len(" ".join(text.split()).encode(errors="replace")) for text in texts]
    if max(sizes, default=0) > _LONG or sum(sizes) > _LONG_ON_AVERAGE * len(sizes):
        return True
    pairs = zip(texts, sizes, strict=True)
    if any(text.count("\n") > (size <= _LONG_FOR_TWO_LINES) for text, size in pairs):
        return True
    varied = 2 * len({*texts}) > len(texts)
    return varied and bool(_TITLES.search(squashed(key))) and any(map(_SENTENCE.search, texts))


def opening(text: str, length: int = _OPENING) -> str:
    """Its first words, on one line."""
    line = printable(" ".join(text.split()))
    return line if len(line) <= length else f"{line[:length].rstrip()}…"


def name_for(text: str) -> str:
    """Its opening and a checksum. Unlike a number, that holds when texts are added or reordered."""
    digest = hashlib.sha256("\n".join(text.strip().splitlines()).encode(errors="replace"))
    return f"{opening(text)} #{digest.hexdigest()[:8]}"
