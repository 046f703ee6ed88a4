"""A catalogue from a table or a folder."""

import os
from pathlib import Path
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.readers import Report, Wishes
from jaxpbo.sheets import _catalogue_roles
from jaxpbo.space._catalogue import MOST_ITEMS, Catalogue

_MOST_CELLS = 25_000_000  # since each becomes a Python value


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
    if len(media) < 2:
        raise ValueError(f"{folder} is a folder with fewer than two pictures or sounds")
    by_stem = len({file.stem for file in media}) == len(media)
    items = [{"name": file.stem if by_stem else file.name, "image": file} for file in media]
    catalogue, table = kind(items, image="image"), tables.Table(folder, [], [])
    if others := sorted({file.name for file in found} - {file.name for file in media}):
        table.notes.append(f"Left out, as no picture or sound: {tables.listed(others)}.")
    tables.tell(report, table, [f"Read {len(items):,} items from {folder}."])
    return catalogue
