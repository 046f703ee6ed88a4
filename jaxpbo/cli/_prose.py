"""Texts of many lines in the terminal."""

import shutil
from collections.abc import Iterator

from rich.cells import cell_len, chop_cells

from jaxpbo._io.text import printable

_NARROWEST, _WIDEST = 30, 100  # columns


def lines(text: str, margin: str = "") -> Iterator[str]:
    """Wrapped, with its paragraphs and indentation, and with nothing that a terminal would obey.

    A `margin` on each line keeps a text from passing for what the command itself says.
    """
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST) - len(margin)
    for line in text.strip("\n").rstrip().split("\n"):
        line = printable(line.expandtabs(4).rstrip(" "))
        body = line.lstrip(" ")
        indent = " " * min(len(line) - len(body), width // 2)
        for part in _wrapped(body, width - len(indent)):
            yield f"{margin}{indent}{part}".rstrip(" ")


def _wrapped(line: str, width: int) -> list[str]:
    """By the cells that letters fill, which `textwrap` does not know."""
    first, *words = line.split(" ")
    rows = chop_cells(first, width) or [""]
    for word in words:
        if cell_len(longer := f"{rows[-1]} {word}") <= width:
            rows[-1] = longer
        elif word:
            rows += chop_cells(word, width)
    return rows
