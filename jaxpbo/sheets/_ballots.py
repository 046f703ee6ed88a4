"""A ranking in each row, by names: in a column for each place, or all in one cell."""

import collections
import json
import re
from collections.abc import Sequence

import numpy as np

from jaxpbo._io.tables import listed, missing
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._items import ID
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import (
    MOST_RANKED,
    Told,
    appearing,
    rectangle,
    require_places,
    starts_of,
)

ORDINALS = (
    *("first", "second", "third", "fourth", "fifth"),
    *("sixth", "seventh", "eighth", "ninth", "tenth"),
)
_NUMBER = re.compile(rf"(\d{{1,3}})(st|nd|rd|th)?(?!\d)|{'|'.join(ORDINALS)}")
_WORDS = "rank|place|position|pos|preference|pref|choice"
NO_VOTES = {"undervote", "overvote", "skipped", "skip", "blank", "undervotes", "overvotes"}
NO_VOTES |= {"novote", "noranking", "unranked", "exhausted", "nopreference", "noselection"}
_FILLERS = ("0", "-1", "99", "-99", "999", "none", "x")  # no votes, if a row has one twice
_DOUBLED = 1 / 3  # of the rows may name an item twice, as voters do
_RETYPED = 0.05  # of the rows may do so in another letter case; past that, case tells items apart


def contests(
    labels: Sequence[str], among: Sequence[int], bare: bool = False
) -> dict[str, list[int]]:
    """Columns whose titles differ only by a place, from the first on, by what is left.

    With `bare`, a number in brackets is a place too, as LimeSurvey has it.
    """
    found: dict[tuple[str, str], dict[int, int]] = {}
    for j in among:
        title = (
            re.sub(r"\(\d+\)$", "", folded(labels[j][:300]))
            if len(labels[j]) > 12
            else folded(labels[j])
        )
        for number in _NUMBER.finditer(title):
            before, after = squashed(title[: number.start()]), squashed(title[number.end() :])
            worded = re.search(f"({_WORDS})$", before) or (
                re.match(_WORDS, after) and not (before and number[0].isdecimal())
            )
            worded = worded or (bare and title.endswith(f"[{number[0]}]"))
            if worded or (not before + after and not number[0].isdecimal()):
                place = int(number[1]) if number[1] else ORDINALS.index(number[0]) + 1
                found.setdefault((before, after), {}).setdefault(place, j)
    series = {}
    for stem, own in found.items():
        size = next(n for n in range(len(own) + 1) if n + 1 not in own)
        if size > (1 if any(stem) else 2):
            series["".join(stem)] = [own[n + 1] for n in range(size)]
    return series


def in_columns(columns: Columns) -> Layout:
    sample = columns.sample
    first = columns.look("first") if columns.asked("first") else None
    among = sorted({*columns.free(), *([] if first is None else [first])})
    found = [
        own
        for stem, own in contests(columns.labels, among).items()
        if first in (None, own[0])
        and (
            re.fullmatch(f"(?!pos)({_WORDS})?", stem)
            or len(sample) < 3
            or (sample.shared(*own) and not sample.unique(*own))
        )
    ]
    for own in () if found else contests(columns.labels, among, True).values():
        whole = 2 < len(own) == len(sample.values(*own)) and not sample.among(own[0], own[1:])
        # Unlike [1], the words [First] and [1st] say that it is a place.
        placed = re.search(r"(?i)st\]$", columns.labels[own[0]]) and sample.shared(*own) > 0
        fits = whole or bool(placed and sample.among(own[0], own[1:]) < _DOUBLED)
        found += [own] * (fits and first in (None, own[0]) and not sample.numeric(*own))
    found = [own for own in found if not sample.numeric(*own)] or found
    if not found or not columns.by_name:
        return None
    if len(found) > 1:
        raise several(columns, found, "first")
    columns.mark("places, from the best", found[0])
    shown = np.column_stack([columns.names.of_cells((j,)) for j in found[0]])
    texts = [text for (text,) in columns.names.index]
    marks = [text for text in texts if squashed(text) in NO_VOTES]
    for i in (i for i, text in enumerate(texts) if canonical(text) in _FILLERS):
        marks += [texts[i]] * bool(((shown == i).sum(axis=1) > 1).any())
    known = {*texts}
    marks += [text for text in texts if "|" in text and known.issuperset(text.split("|"))]
    void, shown = {*marks}, _without_ids(columns, shown, texts)
    shown[np.array([missing(text) or text in void for text in texts], bool)[shown]] = -1
    if marks:
        columns.notes.append(f"A place marked {listed(marks)} is passed over.")
    if sample.numeric(*found[0]):
        columns.notes.append("Each column is read as a place, and each number as an item's name.")
    return "a ranking in each row", _cast(columns, shown, bool(marks))


def in_marks(columns: Columns) -> Layout:
    """A column of 0 and 1 for each candidate at each place, such as "Ale(2)"."""
    table, first = columns.table, columns.look("first") if columns.asked("first") else None
    found: dict[str, dict[int, tuple[str, int]]] = {}
    for j in sorted({*columns.free(), *([] if first is None else [first])}):
        title = re.fullmatch(r"(?:(.*) - )?(.+)\((\d\d?)\)", table.header[j][:300])
        if title and columns.sample.values(j) <= {"0", "1"}:
            found.setdefault(title[1], {})[j] = (title[2].strip(), int(title[3]))
    races = [own for own in found.values() if len(own) > 3 and first in (None, *own)]
    if not races or not columns.by_name:
        return None
    if len(races) > 1:
        raise several(columns, [[*own] for own in races], "first")
    columns.mark("marks", races[0])
    shown = np.full((len(table), 1 + max(place for _, place in races[0].values())), -1)
    for j, (name, place) in races[0].items():
        marked = table.floats(j)[0] == 1
        shown[marked, place] = np.where(shown[marked, place] == -1, columns.names.of_text(name), -2)
    if (shown == -2).any():
        columns.notes.append("A place with more than one mark is passed over.")
    return "marks for the places in each row", _cast(columns, shown, True)


def several(columns: Columns, found: Sequence[Sequence[int]], role: str) -> UnsureError:
    """For rankings that are not to be mixed, each given by its columns."""
    titles = [columns.table.header[own[0]] for own in found]
    return UnsureError(
        f"{columns.table.source} has {len(found)} rankings in each row, from {listed(titles)}",
        ({"columns": {role: title}} for title in titles),
        firm=True,
    )


def in_one_cell(columns: Columns) -> Layout:
    """Such as a > b = c. With other separators, a title or shuffled rows must show a ranking."""
    table, given = columns.table, columns.look("rank") if columns.asked("rank") else None
    titled = columns.look("ranking", ("ranking", "order")) if given is None else given
    found = [j for j in columns.free() if _is_shuffled(columns, j)] if titled is None else [titled]
    if not found or not columns.by_name or not (mark := separator(columns, found[0])):
        return None
    if len(found) > 1:
        raise several(columns, [[j] for j in found], "rank")
    if titled is None and len(levels(table.header[found[0]], mark)) > 2 and mark != ",":
        raise UnsureError(f"{table.source} has a ranking where its title should be")
    if titled is None or (mark != ">" and columns.keys[titled] == "order"):
        worded = re.search("(?i)rank|prefer", columns.labels[found[0]]) or given is not None
        if columns.look("choice") is not None and not worded:
            return None  # it may be the order in which they were shown
        columns.notes.append(f"{table.header[found[0]]!r} is read as a ranking, from the best.")
    columns.mark("ranking", found)
    cells = table.cells(found[0])
    columns.leave(cells.map(missing, bool), "that rank nothing")
    orders = [levels(text, mark) for text in cells.texts]
    told = of_levels(columns, orders, cells.codes, columns.weights())
    return "a ranking in each row", completed(columns, told)


def of_levels(
    columns: Columns, orders: Sequence[list[list[str]]], which: np.ndarray, weights: np.ndarray
) -> Told:
    """Row i has the order `which[i]`, which is the names on each level from the best down."""
    places = [
        (columns.names.of_text(name.strip()), rank)
        for order in orders
        for rank, level in enumerate(order)
        for name in level
    ]
    shown, ranks = np.array(places, np.int32).reshape(-1, 2).T
    sizes = np.array([sum(map(len, order)) for order in orders], int)
    rows = np.flatnonzero(sizes[which])
    require_places(columns.table.source, int(sizes[which].sum()))
    each = Told(starts_of(sizes), 1.0 * sizes, sizes < 0, shown, ranks, 0 * shown, 0 * shown)
    told = each.take(which[rows])
    return told._replace(weights=weights[rows], at=np.repeat(rows, told.sizes))


def completed(columns: Columns, told: Told, ballots: bool | None = False) -> Told:
    """Put the items that a ranking does not list last, or leave them out of it.

    They are last on `ballots`, which rankings of one item also show them to be, unless it is None.
    """
    columns.heeded.add("unlisted")
    told = told.take(~columns.dropped[told.rows])
    texts = [text for (text,) in columns.names.index]
    same = np.unique([*map(canonical, texts)], return_inverse=True)[1] if texts else told.shown
    items = appearing(told.shown)
    items = items[np.sort(np.unique(same[items], return_index=True)[1])]
    lone, count = told.sizes == 1, len(told.weights)
    if (told.sizes >= len(items)).all():
        return told
    fits = len(items) <= MOST_RANKED
    usual = ballots is not None and (ballots or told.weights[lone].sum() > 0.1 * told.weights.sum())
    if (columns.flags.unlisted or ("last" if usual and fits else "out")) == "out":
        flag = f"; {spelt(unlisted='last')} ranks it last, as on a ballot" * fits
        columns.notes.append(f"An item that a ranking does not list is not compared there{flag}.")
        if lone.any():
            number = told.weights[lone].sum()
            columns.notes.append(f"{number:,.0f} orders list one item or none, and were left out.")
        return told.take(~lone)
    if not fits:
        raise ValueError(
            f"{columns.table.source} has {len(items):,} items; `unlisted` takes {MOST_RANKED}"
        )
    require_places(columns.table.source, count * len(items))
    columns.notes.append(
        "An item that a ranking does not list is below those that it does; "
        f"{spelt(unlisted='out')} leaves it uncompared."
    )
    listed_there = np.zeros((count, len(texts)), bool)
    listed_there[told.answer, same[told.shown]] = True
    answer, item = np.nonzero(~listed_there[:, same[items]])
    order = np.argsort(np.concatenate([told.answer, answer]), kind="stable")
    more = (items[item], np.full(len(item), -1), told.rows[answer], told.side[told.starts[answer]])
    places = (np.concatenate(pair)[order] for pair in zip(told[3:], more, strict=True))
    sizes = told.sizes + np.bincount(answer, minlength=count)
    return Told(starts_of(sizes), told.weights, told.sided, *places)


def _without_ids(columns: Columns, shown: np.ndarray, texts: list[str]) -> np.ndarray:
    """Some places of a cast-vote record have "Ale (54)" where the others have "Ale"."""
    index, same = {text: i for i, text in enumerate(texts)}, np.arange(len(texts))
    bare = [re.sub(ID, "", text) for text in texts]
    counts = collections.Counter(bare)
    for i, name in enumerate(bare[: MOST_RANKED * 2]):
        if name != texts[i] and name in index and counts[name] == 2:
            apart = not ((shown == i).any(axis=0) & (shown == index[name]).any(axis=0)).any()
            same[i] = index[name] if apart else i
    if merged := [text for i, text in enumerate(texts) if same[i] != i]:
        columns.notes.append(f"The numbers in {listed(merged, 3)} are taken off, as elsewhere.")
    return same[shown]


def _cast(columns: Columns, shown: np.ndarray, ballots: bool) -> Told:
    _drop_repeats(columns, shown)
    columns.leave(shown.max(axis=1) < 0, "that rank nothing")
    told = rectangle(shown, np.arange(shown.shape[1]), columns.weights())
    return completed(columns, told, ballots)


def _drop_repeats(columns: Columns, shown: np.ndarray) -> None:
    """An item counts at its highest place. If that is usual, these are no rankings."""
    names = [canonical(text) for (text,) in columns.names.index]
    caseless = np.append(np.unique(names, return_inverse=True)[1], -1)[np.maximum(shown, -1)]

    def repeats(codes: np.ndarray) -> tuple[np.ndarray, ...]:
        order = np.argsort(codes, axis=1, kind="stable")
        ordered = np.take_along_axis(codes, order, axis=1)
        return order, *np.nonzero((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0))

    exact, loose = repeats(shown), repeats(caseless)
    slips = len(np.setdiff1d(loose[1], exact[1])) < _RETYPED * len(shown)
    order, rows, places = loose if slips else exact
    if 0 < (count := len(np.unique(rows))) <= _DOUBLED * len(shown):
        shown[rows, order[rows, places + 1]] = -1
        columns.notes.append(f"{count:,} rows name an item twice, which keeps its highest place.")


def separator(columns: Columns, column: int) -> str | None:
    cells = [cell for cell in columns.sample.cells(column) if cell]
    if cells and all(">" in cell or "=" in cell for cell in cells[:1]):
        return ">"
    return next((m for m in ">;|," if 2 * sum(m in cell for cell in cells) > len(cells)), None)


def levels(text: str, mark: str) -> list[list[str]]:
    if mark == ">":
        return [level.split("=") for level in text.split(">")]
    if text.startswith("[") and text.endswith("]"):
        try:
            return [[str(name)] for name in json.loads(text)]
        except (ValueError, RecursionError):
            return [[name.strip(" '\"")] for name in text[1:-1].split(mark)]
    return [[name] for name in text.strip(f"{mark} ").split(mark)]


def _is_shuffled(columns: Columns, column: int) -> bool:
    """Whether its cells list the same three or more names in different orders."""
    values, title = columns.sample.values(column), columns.labels[column]
    shown = re.search("(?i)display|present|shown|random|_do$|stimul|choices|options", title)
    if len(values) < 2 or shown or not (mark := separator(columns, column)):
        return False
    lists = [[name.strip() for level in levels(v, mark) for name in level] for v in values]
    sets = {frozenset(own) for own in lists}
    whole = len(sets) == 1 and all(2 < len(own) == len({*own}) for own in lists)
    worded = re.search("(?i)rank|order|prefer", title) and not columns.sample.prose(column)
    return whole or bool(worded and mark == ">")
