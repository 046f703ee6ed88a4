"""Fonts for the letters that Matplotlib's own lacks, such as Japanese ones."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from matplotlib import font_manager, rcParams

from jaxpbo._io.text import printable

_UNFIT = re.compile("Last ?Resort|^cm|NonUnicode|Color")  # they have signs, and not the letters
_UNKNOWN = "\N{WHITE SQUARE}"


class Lettering:
    """How to draw some texts of the user's, with one warning if no installed font can.

    Attributes:
        style: the properties of such a text. Nothing in it is read as mathematics.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        lacking = {c for text in texts for c in text if c.isprintable() and not c.isascii()}
        families = [*rcParams["font.family"]]
        for family in families:
            lacking -= _letters(family, lacking)
        for family in _installed() if lacking else ():
            if found := _letters(family, lacking):
                families.append(family)
                if not (lacking := lacking - found):
                    break
        if lacking:
            warnings.warn(
                f"no installed font has the letters {''.join(sorted(lacking)[:10])!r}, so the "
                "figure shows boxes; install one that does, such as Noto Sans CJK for Chinese, "
                "Japanese and Korean",
                stacklevel=4,
            )
        self._boxes = dict.fromkeys(map(ord, lacking), _UNKNOWN)
        self.style: dict[str, Any] = {"parse_math": False, "usetex": False, "family": families}

    def __call__(self, text: str) -> str:
        """With a box for each letter that is lacking, of which Matplotlib would warn one by one."""
        return printable(text).translate(self._boxes)


def _letters(family: str, wanted: set[str]) -> set[str]:
    with contextlib.suppress(OSError, RuntimeError, ValueError):  # it was removed, or is damaged
        properties = font_manager.FontProperties(family=[family])
        font = font_manager.get_font(font_manager.findfont(properties, fallback_to_default=False))
        return {letter for letter in wanted if font.get_char_index(ord(letter))}
    return set()


def _installed() -> Iterator[str]:
    """Upright families, sans serif first; then any that are newer than Matplotlib's list."""

    def families() -> set[str]:
        return {
            font.name
            for font in font_manager.fontManager.ttflist
            if font.style == "normal" and font.weight == 400 and not _UNFIT.search(font.name)
        }

    known = families()
    yield from sorted(known, key=lambda name: ("Sans" not in name, name))
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted({*font_manager.findSystemFonts()} - listed):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)
    yield from sorted(families() - known)
