"""A catalogue's table: which role each column has, and its items."""

import collections
import itertools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io.readers import Wishes
from jaxpbo._io.tables import Table, listed, missing, readings
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets import _catalogue_texts
from jaxpbo.space import _texts, _values

NAMES = ("name", "item", "title", "label", "product", "candidate", "option", "stimulus", "script")
IDS = ("id", "itemid", "sku", "uuid", "isbn", "index", "key", "code", "no", "nr")
_PICTURES = ("picture", "photo", "img", "sound", "audio", "file", "filename", "path")
_PROSE = re.compile("description|desc$|notes?$|comments?$|remarks?$|summary|url|link|website|text$")
_FILE = re.compile(r".*\.(png|jpe?g|gif|webp|avif|svg|wav|mp3|ogg|flac|m4a)", re.IGNORECASE)
_ADDRESS = re.compile(r"[a-z][a-z0-9+]+://|www\.|data:", re.IGNORECASE)
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d) ?([^\W\d_]{1,7}(?:/[^\W\d_]{1,4})?|°[CF]?)")
_OTHER_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d\d(?:\d\d)?")
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "subtotal", "mean", "average", "avg")
_LEAST_BLOCK = 8  # columns
_DISTINCT = 20  # from this many items on, a category that no two share teaches nothing


class Found(NamedTuple):
    """The arguments of a `Catalogue`, and what to tell the user."""

    items: list[dict[str, Any]]
    name: str
    features: list[str]
    image: str | None
    shown: list[str]
    units: dict[str, str]
    understood: list[str]


def is_header(cells: list[str]) -> bool:
    """Only a bare list needs this. A wider header is known by its shape."""
    return len(cells) == 1 and squashed(cells[0]).removesuffix("s") in (*NAMES, "id")


def is_media(name: str) -> bool:
    return bool(_FILE.fullmatch(name))


def read(table: Table, wishes: Wishes, folder: Path) -> Found:
    if any(isinstance(titles, str) for titles in (wishes.features, wishes.ignore, wishes.shown)):
        raise TypeError("features, shown and ignore must be lists of titles")
    _values.require_distinct(f"{table.source}: the column", filter(None, map(folded, table.header)))
    table, units = _without_units_row(table)
    ignored = {*map(table.column, wishes.ignore)}
    wanted = None if wishes.features is None else [*map(table.column, wishes.features)]
    asked = [*dict.fromkeys(map(table.column, wishes.shown))]
    if twice := [table.header[j] for j in asked if j in ignored or j in (wanted or ())]:
        raise ValueError(f"{listed(twice)} cannot be in `shown`, and in `features` or `ignore`")
    free = [j for j in range(len(table.header)) if j not in ignored and j not in (wanted or ())]
    picture = table.column(wishes.image) if wishes.image else _picture(table, free, folder)
    texts = [j for j in free if j != picture and _catalogue_texts.holds_texts(table, j)]
    name = table.column(wishes.name) if wishes.name else _name(table, free, picture, texts, asked)
    table = _without_totals(table, name)
    made = _names_are_made(table, name, texts, asked, bool(wishes.name))
    if made and (table.header == ["1"] or not table.header[name]):
        table.header[name] = "text"
    taken = [picture] if made else [name, picture]
    others = [j for j in free if j not in taken and any(table.cells(j).texts)]
    titled = [j for j in others if table.header[j]]
    texts = [j for j in texts if j in titled]
    rest = [j for j in titled if j not in (*texts, *asked)] if wanted is None else []
    guessed = [j for j in rest if _only_shown(table, j)]
    shown = [j for j in titled if j in (*texts, *asked, *guessed)]
    used = wanted if wanted is not None else [j for j in rest if j not in guessed]
    written = {
        table.header[j]: (_catalogue_texts.texts if j in texts else _catalogue_texts.notes)(
            table, j
        )
        for j in shown
    }
    table.require_computed([name, *used])
    _require_header(table, name, used)
    units |= {j: unit for j in used if (unit := _without_unit(table, j))}
    table.settle_decimal(used)

    title = table.header[name] if table.header != ["1"] and table.header[name] else "name"
    title = "name" if made else title
    while title in (table.header[j] for j in [*used, *shown]) and name not in used:
        title += "_"
    columns: dict[str, Any] = {title: table.texts(name)}
    if made:
        columns[title] = [_texts.name_for(text or "") for text in written[table.header[name]]]
    features, blocks = _features(table, used)
    columns |= features | written
    image = None if picture is None else table.header[picture] + "_" * (picture == name)
    if picture is not None and image is not None:
        columns[image] = _paths(table, picture, folder)
    if left := [table.header[j] or f"column {j + 1}" for j in others if j not in (*used, *shown)]:
        (table.notes if wanted is None else []).append(f"Left out: {listed(left)}.")
    # A text that items share, such as the question that they answer, might have been a category.
    guessed += [j for j in texts if wanted is None and j not in asked and not _varied(table, j)]
    if guessed:
        titles = listed([table.header[j] for j in guessed])
        table.notes.append(
            f"Only shown, and not learned from: {titles}; `features` overrules that."
        )
    if gaps := [t for t, values in features.items() if t not in blocks and None in values]:
        table.notes.append(
            f"Values are missing in {listed(gaps)}, so those items are less certain."
        )
    named = {table.header[j]: unit for j, unit in units.items() if j in used}
    named |= {table.header[j]: "year" for j in used if table.dated(j)}
    if unclear := [table.header[j] for j in used if _has_other_dates(table, j)]:
        table.notes.append(
            f"The dates in {listed(unclear)} are read as categories; to be numbers, they must be "
            "written as 2024-01-31."
        )
    kinds = (
        f"{t} ({_kind(values, blocks.get(t), named.get(t))})" for t, values in features.items()
    )
    understood = [
        f"Read {len(table):,} items from {table.source}.",
        f"  name: {title}" + f", made from the opening of {table.header[name]}" * made,
        *[f"  text, only shown: {', '.join(table.header[j] for j in texts)}"] * bool(texts),
        *[f"  features: {', '.join(kinds)}"] * bool(features),
        *[f"  picture or sound: {image}"] * bool(image),
    ]
    skipped = [table.header[j] for j in sorted(ignored)] + left * (wanted is not None)
    understood += [f"  left out, as asked: {listed(skipped)}"] * bool(skipped)
    items = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Found(
        items, title, [*features], image, [table.header[j] for j in shown], named, understood
    )


def _kind(values: Any, width: int | None, unit: str | None) -> str:
    if width:
        return f"{width:,} columns as one block"
    return "categories" if any(isinstance(v, str) for v in values) else unit or "numbers"


def _cells(table: Table, column: int) -> list[str]:
    return [cell for cell in table.cells(column).tolist() if not missing(cell)]


def _distinct(table: Table, column: int) -> bool:
    return len({*table.cells(column).texts} - {""}) == len(table)


def _varied(table: Table, column: int) -> bool:
    cells = _cells(table, column)
    return 2 * len({*cells}) > len(cells)


def _has_other_dates(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column, 50) if not missing(cell)]
    return bool(cells) and all(map(_OTHER_DATE.fullmatch, cells)) and not table.dated(column)


def _is_id(title: str) -> bool:
    return squashed(title) in IDS or bool(re.search(r"[\W_]id$", folded(title)))


def _name(
    table: Table, free: list[int], picture: int | None, prose: list[int], asked: list[int]
) -> int:
    """The first column that is called name; or else the first that seems to tell items apart.

    Columns of `prose` and those that are `asked` to be shown come last.
    """
    titles = {j: table.header[j] for j in free if j != picture and _cells(table, j)}
    called = [j for j, title in titles.items() if folded(title) == "name" and j not in asked]
    named = [j for j in prose if squashed(table.header[j]) in NAMES]
    last = [j for j in prose if not (j in named and _catalogue_texts.can_name(table, j))] + asked
    titles = {j: title for j, title in titles.items() if j not in last}
    texts = [j for j in titles if not table.numeric(j)]
    ids = [j for j, title in titles.items() if _is_id(title)]
    first = [j for j, title in titles.items() if title and not (j in ids and j not in texts)][:1]
    rownames = [j for j in list(titles)[:1] if not titles[j]]
    likely = [
        *(j for j in [*rownames, *first] if j in texts),
        *(j for j in texts if squashed(titles[j]) in NAMES),
        *ids,
        *texts,
        *rownames,
    ]
    distinct = [j for j in likely if _distinct(table, j)]
    distinct += [j for j in last if len({*_catalogue_texts.written(table, j)}) == len(table)]
    pictures = [] if picture is None else [picture]
    return [*called, *distinct, *pictures, *likely, *last, *titles, 0][0]


def _names_are_made(
    table: Table, name: int, texts: list[int], asked: list[int], chosen: bool
) -> bool:
    """Whether the column that tells the items apart is shown, and gives them only its openings."""
    if name in asked:
        return True
    if name not in texts or _catalogue_texts.can_name(table, name):
        return False
    if not chosen and folded(table.header[name]) != "name":
        return True
    table.notes.append(
        f"The texts in {table.header[name]!r} are names, and so lose their line breaks; `shown` "
        "keeps them."
    )
    return False


def _picture(table: Table, free: list[int], folder: Path) -> int | None:
    """The column `image`; or one with a title of that kind, whose files are there."""
    for j in free:
        if folded(table.header[j]) == "image":
            return j
    for j in free:
        cells = _cells(table, j) if squashed(table.header[j]) in _PICTURES else []
        if cells and all(
            is_media(c) and len(c) < 255 and _path(folder, c).is_file() for c in cells
        ):
            return j
    return None


def _path(folder: Path, cell: str) -> Path:
    return folder / cell.replace("\\", "/")


def _paths(table: Table, column: int, folder: Path) -> list[Path | None]:
    for row, cell in enumerate(cells := table.cells(column).tolist()):
        if _ADDRESS.match(cell):
            raise table.error(
                row,
                f"{table.header[column]} is a web address (URL), and nothing is downloaded; save "
                "the files and give their paths, or `ignore` the column",
            )
    return [None if missing(cell) else _path(folder, cell) for cell in cells]


def _only_shown(table: Table, column: int) -> bool:
    title, cells = table.header[column], _cells(table, column)
    distinct = len(set(cells)) == len(cells)
    if not cells or (_is_id(title) and distinct):
        return True
    if table.numeric(column) or all(map(_WITH_UNIT.fullmatch, cells)):
        return False
    if table.dated(column) and all(len(cell.removesuffix(" 00:00:00")) == 10 for cell in cells):
        return False  # while a time of day mostly says when a row was made
    prose = sum(cell.count(" ") for cell in cells) > 3 * len(cells)
    links = all(_ADDRESS.match(cell) or is_media(cell) for cell in cells)
    return (
        links
        or (_varied(table, column) and (prose or bool(_PROSE.search(squashed(title)))))
        or (distinct and len(cells) >= _DISTINCT)
    )


def _require_header(table: Table, name: int, used: list[int]) -> None:
    """Numbers may be titles, such as years, if the rest of the row is clearly a header."""
    numeric = [table.header[j] for j in used if table.numeric(j)]
    if not numeric or not all(map(readings, numeric)):
        return
    counted = len(numeric) > 1 and all(map(str.isdecimal, numeric))
    steps = {int(b) - int(a) for a, b in itertools.pairwise(numeric) if counted}
    years = all(re.fullmatch(r"(19|20)\d\d", title) for title in numeric)
    usual = squashed(table.header[name]) in ("", "1", *NAMES, *IDS)
    if not (usual or (steps == {1} and len(numeric) > 3) or (years and counted)):
        raise ValueError(
            f"{table.source} needs a header of words, and its first row is {listed(table.header)}; "
            "if it has none, say so with `header`"
        )


def _without_units_row(table: Table) -> tuple[Table, dict[int, str]]:
    """A first row that has words wherever the others have numbers."""
    if len(table) < 3:
        return table, {}
    first, below = table.take([0]).rows[0], table.take(range(1, min(len(table), 201)))
    numeric = [j for j in range(len(table.header)) if below.numeric(j)]
    units = {j: first.cells[j].strip("()[]") for j in numeric if not missing(first.cells[j])}
    words = [c for j, c in enumerate(first.cells) if j not in numeric and not missing(c)]
    if not units or any(
        re.match(r"[-+]?\.?\d", u) or readings(u) or len(u) > 20 for u in units.values()
    ):
        return table, {}
    if any(squashed(word) not in ("unit", "units") for word in words):
        return table, {}
    table.notes.append(f"Row {first.number} holds units, and is not an item.")
    return table.take(range(1, len(table))), units


def _without_totals(table: Table, name: int) -> Table:
    """Last rows with a name such as Total, in which some number is the others' sum or mean."""
    count, kept = len(table), np.ones(len(table), bool)
    while count > 2 and squashed(table.cells(name)[count - 1]) in _SUMMARIES:
        count -= 1

    def sums_up(cell: str, column: int) -> bool:
        for mark, value in readings(cell).items():
            own = [readings(c).get(mark, 0) for c in table.cells(column).tolist()[:count]]
            if any(math.isclose(value, sum(own) / n, rel_tol=0.01) for n in (1, count)):
                return True
        return False

    for index, row in enumerate(table.take(range(count, len(table))).rows, count):
        if any(sums_up(cell, j) for j, cell in enumerate(row.cells)):
            kept[index] = False
            table.notes.append(f"Row {row.number}, {row.cells[name]!r}, sums up and was left out.")
    return table if kept.all() else table.take(kept)


def _without_unit(table: Table, column: int) -> str | None:
    """If a column's numbers have one unit, take that out of its cells and return it."""
    cells = _cells(table, column)
    found = [_WITH_UNIT.fullmatch(cell) for cell in cells if not readings(cell)]
    if not found or not all(match and readings(match[1]) for match in found):
        return None
    units = {folded(match[2]): match[2] for match in reversed(found) if match}
    if len(units) > 1:
        table.notes.append(
            f"{table.header[column]!r} mixes the units {listed([*units.values()])}, so it is not "
            "read as a number."
        )
        return None
    matches = ((cell, _WITH_UNIT.fullmatch(cell)) for cell in table.cells(column).tolist())
    table.replace(column, [match[1] if match else cell for cell, match in matches])
    return units.popitem()[1]


def _features(table: Table, used: list[int]) -> tuple[dict[str, Any], dict[str, int]]:
    """Each feature's values, and the width of those that are blocks.

    Where there are too many to learn from one by one, columns that are numbered form a block. If
    that is not enough, so do all the other numbers, each in its own standard deviations.
    """
    values = {table.header[j]: table.values(j) for j in used}
    if len(values) <= _values.MOST_PARAMETERS:
        return values, {}
    series: dict[Any, list[str]] = collections.defaultdict(list)
    for title, column in values.items():
        if not any(isinstance(value, str) for value in column):
            stem = re.sub(r"[\W_]*\d+\W*$", "", title)
            series[None if stem == title else stem or "embedding"].append(title)
    rest = series.pop(None, []) + [t for s in series.values() if len(s) < _LEAST_BLOCK for t in s]
    blocks = {stem: titles for stem, titles in series.items() if len(titles) >= _LEAST_BLOCK}
    if (
        rest
        and len(values) - sum(len(own) - 1 for own in blocks.values()) > _values.MOST_PARAMETERS
    ):
        blocks["numbers"] = rest
    widths = {}
    for stem, titles in blocks.items():
        block = np.array([values.pop(title) for title in titles], float).T
        if titles is rest:
            block /= np.maximum(np.ma.masked_invalid(block).std(axis=0).filled(1), 1e-300)
        key = f"{stem} block" if stem in table.header else str(stem)
        values[key], widths[key] = list(block), len(titles)
    return values, widths
