"""A catalogue from a table or a folder."""

import os
from pathlib import Path
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.readers import Report, Wishes
from jaxpbo._io.text import read_text
from jaxpbo.sheets import _catalogue_roles
from jaxpbo.space import _texts
from jaxpbo.space._catalogue import MOST_ITEMS, Catalogue

_MOST_CELLS = 25_000_000  # since each becomes a Python value
_TEXTS = (".txt", ".md", ".markdown")


def of_table(
    kind: type[Catalogue], source: Any, wishes: Wishes, report: Report, **saved: Any
) -> Catalogue:
    table = tables.read(source, MOST_ITEMS, tables.Saved(**saved), _catalogue_roles.is_header)
    if len(table) * len(table.header) > _MOST_CELLS:
        raise ValueError(f"{table.source} has more than the limit of {_MOST_CELLS:,} cells")
    path = tables.path_of(source)
    found = _catalogue_roles.read(table, wishes, path.parent if path else Path())
    try:
        catalogue = kind(found.items, found.name, found.features, found.image, shown=found.shown)
    except ValueError as error:
        raise ValueError(f"{table.source}: {error}") from None
    catalogue.units = found.units
    tables.tell(report, table, found.understood)
    return catalogue


def of_folder(kind: type[Catalogue], path: str | os.PathLike[str], report: Report) -> Catalogue:
    folder = Path(path).expanduser()
    found = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    media = [file for file in found if _catalogue_roles.is_media(file.name) and file.is_file()]
    files = media if len(media) > 1 else [*filter(_is_text, found)]
    if len(files) < 2:
        raise ValueError(
            f"{folder} is a folder with fewer than two pictures or sounds, and fewer than two "
            ".txt or .md files"
        )
    by_stem = len({file.stem for file in files}) == len(files)
    named = {file.stem if by_stem else file.name: file for file in files}
    if files is media:
        catalogue = kind([{"name": n, "image": file} for n, file in named.items()], image="image")
    else:
        items = [{"name": name, "text": _text(file)} for name, file in named.items()]
        catalogue = kind(items, shown=["text"])
    table = tables.Table(folder, [], [])
    if others := sorted({file.name for file in found} - {file.name for file in files}):
        what = "picture or sound" if files is media else "text to judge"
        table.notes.append(f"Left out, as no {what}: {tables.listed(others)}.")
    tables.tell(report, table, [f"Read {len(files):,} items from {folder}."])
    return catalogue


def _is_text(file: Path) -> bool:
    return file.suffix.lower() in _TEXTS and file.stem.lower() != "readme" and file.is_file()


def _text(file: Path) -> str:
    """No encoding takes over 4 bytes for a character, so a larger file is refused unread."""
    large = file.stat().st_size > 4 * (_texts.LONGEST + 1)
    if large or len(text := read_text(file)) > _texts.LONGEST:
        raise ValueError(f"{file} is over the limit of {_texts.LONGEST:,} characters in a text")
    if not text.strip():
        raise ValueError(f"{file} is empty; write it, or take it out of the folder")
    return text
