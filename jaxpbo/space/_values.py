"""Checks of the names and values that a study stores and shows."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

MOST_PARAMETERS = 100  # or features
MOST_COLUMNS = 2048  # of a point, to which a `Latent` adds many
_LONGEST_TEXT = 1000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NO_LETTER = re.compile(r"[\x00\ud800-\udfff]")


def text(what: str, value: Any, longest: int = _LONGEST_TEXT) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{what} must be text that is not empty, got {value!r}")
    if len(value) > longest:
        raise ValueError(f"{what} is longer than {longest:,} characters")
    if _CONTROL.search(value):
        raise ValueError(f"{what} holds a control character: {value[:200]!r}")
    return str(value)


def is_line(value: str, longest: int = _LONGEST_TEXT) -> bool:
    """Whether it is short and plain enough for a name or a category."""
    return len(value) <= longest and not _CONTROL.search(value)


def prose(what: str, value: Any, longest: int) -> str:
    """Text as it was written, but for its line endings. Whatever shows it must keep it inert."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{what} must be text that is not empty, got {value!r}")
    value = str(value).replace("\r\n", "\n").replace("\r", "\n")
    if len(value) > longest:
        raise ValueError(f"{what} has {len(value):,} characters, and the limit is {longest:,}")
    if found := _NO_LETTER.search(value):
        raise ValueError(f"{what} holds {found[0]!r}, which is no character of a text")
    return value


def plain(value: Any) -> Any:
    """A NumPy or JAX scalar as a Python one."""
    return value.item() if hasattr(value, "item") and np.ndim(value) == 0 else value


def name(value: Any) -> Any:
    """A whole number as the text that names something, and anything else as it is."""
    value = plain(value)
    whole = is_number(value) and abs(value) < 1e300 and value == int(value)
    return str(int(value)) if whole else value


def number(what: str, value: Any) -> Any:
    value = plain(value)
    if not is_number(value) or abs(value) > 1e300 or math.isnan(value):
        raise ValueError(f"{what} must be a finite number, got {value!r}")
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def scalar(what: str, value: Any) -> Any:
    """Text, a finite number, True, False or None."""
    value = plain(value)
    if value is None or isinstance(value, bool):
        return value
    return number(what, value) if is_number(value) else text(what, value)


def require_distinct(what: str, names: Iterable[Any]) -> None:
    """Spacing does not tell texts apart, since neither a page nor a sheet shows it."""
    seen = set()
    for name in (" ".join(name.split()) if isinstance(name, str) else name for name in names):
        if name in seen:
            raise ValueError(f"{what} {name!r} appears twice")
        seen.add(name)
