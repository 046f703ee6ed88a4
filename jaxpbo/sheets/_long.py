"""Long tables, with a row for each option: with its rank, or with a mark if it was chosen."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxpbo._io.tables import listed, missing
from jaxpbo._io.text import folded
from jaxpbo.duels._tally import FAILED
from jaxpbo.sheets import _best_worst, _deciders
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._columns import ITEMS, USUAL, Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import SIDES, is_aside, words
from jaxpbo.sheets._told import Side, Told, combined, firsts, require_places, starts_of

FORMAT = 2  # of a study's export
MARKS = ("failed", "sample", "retired", "rater", "sorted")  # the columns of format 2

_MARKED = dict.fromkeys(("1", "true", "yes", "y", "x", "best", "most", "chosen", "selected"), 1)
_MARKED |= dict.fromkeys(("", "0", "false", "no", "n", "not chosen", "not selected"), 0)
_MARKED |= dict.fromkeys(("-1", "worst", "least"), -1)
_GROUPING = re.compile(
    "id$|^(q|t|str|case|obs|gid|ques|qes|no|nr)$|question|task|trial|set|block|round|contest|resp|"
    "situation|scenario|card|screen|page|pair|match|game|race|person|subj|indiv|group|version"
)
_PLACE = re.compile(
    "(alt|alternative|profile|concept|option|pos|position|side|slot|order)(id|no|num)?"
)
_OUTCOMES = {"rating", "rate", "rank", "score", "utility", "prob", "probability", "confidence"}
_FEW = 10  # questions, which a table of pairs may seem to have by chance


def ranked(columns: Columns) -> Layout:
    """A rank for each option, as an export has it."""
    table, question, rank = columns.table, columns.look("question"), columns.look("rank")
    if rank is None or (question is None and columns.look("rater") is None):
        return None
    if rank == columns.look("ranking", ["ranking"]) and not columns.sample.numeric(rank):
        return None
    columns.take("question"), columns.take("rank")
    _reserve_controls(columns)
    side = _item(columns)
    if columns.keys[rank] == "position" and not columns.asked("rank"):
        rated = [j for j in columns.free() if columns.keys[j] in ("rating", "value")]
        if others := [*_deciders.titled(columns, columns.free()), *rated]:
            raise UnsureError(
                f"{table.source}: {table.header[rank]!r} could be a rank, or the place in which an "
                f"option was shown, beside {listed([table.header[j] for j in others])}",
                [{"columns": {"rank": table.header[rank]}}],
            )
    exported, marks = _export_marks(columns)
    if question is not None:
        empty = table.cells(question).map(lambda cell: not cell, bool)
        columns.fault(empty, lambda _: f"{table.header[question]} is empty")
    keys = [_codes(columns, j) for j in (question, columns.look("rater")) if j is not None]
    told = _grouped(columns, combined(keys), side, None)
    places = columns.floats(rank)
    wrong = (places < 1) | (places > 1e9) | (places % 0.5 > 0)  # two that tie may both have 1.5
    columns.fault(
        wrong, lambda i: f"rank must be 1 for the best, 2 for the next or empty, got {places[i]:g}"
    )
    if columns.flags.reverse and columns.reverse("", "The highest rank is best"):
        places = 1e9 + 1 - places
    ranks = np.where(wrong | np.isnan(places), -1, 2 * places).astype(np.int32)[told.at]
    if (failed := columns.yes(marks.get("failed"))[told.at]).any():
        ranks = _with_failures(columns, told, ranks, failed)
    sided = exported & ~columns.yes(marks.get("sorted"))[told.rows]
    told = told._replace(ranks=ranks, weights=_weights(columns, told), sided=sided)
    return "a row for each option of a ranking", told


def chosen(columns: Columns) -> Layout:
    """One row of each question is marked as chosen, and perhaps one as the worst."""
    if columns.flags.choices or columns.asked("first", "winner", "rank"):
        return None
    for own, marks in _marks(columns):
        if (found := _questions(columns, own, marks)) is None:
            continue
        keys, groups = found
        columns.mark("choice", own)
        columns.mark("question", (j for j in keys if j != columns.look("rater")))
        _reserve_controls(columns)
        place = _place(columns, groups)
        told = _grouped(columns, groups, _attributes(columns, groups, place), place)
        told = _one_each(columns, told._replace(weights=_weights(columns, told)), marks)
        if (marks < 0).any():
            return "a row for each option, with the best and the worst", _ends(columns, told, marks)
        sided = np.full(len(told.weights), place is not None)
        told = told._replace(ranks=marks[told.at] - 1, sided=sided)
        return "a row for each option of a choice", told
    return None


def _codes(columns: Columns, column: int) -> np.ndarray:
    index: dict[str, int] = {}
    return columns.table.cells(column).map(
        lambda c: index.setdefault(canonical(c), len(index)), int
    )


def _grouped(columns: Columns, groups: np.ndarray, side: Side, place: int | None) -> Told:
    """The rows of each question together, in the order of their places."""
    keys = [firsts(groups)[groups]]
    if place is not None:
        order = {"left": 0, "middle": 1, "center": 1, "right": 2}
        texts = columns.table.cells(place).map(
            lambda c: order.get(folded(c), ord(folded(c or " ")[0])), int
        )
        keys.insert(0, columns.table.floats(place)[0] if columns.sample.numeric(place) else texts)
    at = np.lexsort(keys).astype(np.int32)
    at = at[~columns.dropped[at]]
    starts = np.append(np.flatnonzero(np.diff(groups[at], prepend=-1)), len(at))
    count, shown = len(starts) - 1, columns.names.of_cells(side)[at]
    return Told(starts, np.ones(count), np.zeros(count, bool), shown, 0 * at, at, 0 * at)


def _weights(columns: Columns, told: Told) -> np.ndarray:
    """A question's count may stand in any of its rows."""
    weights = np.ones(len(told.weights))
    for role in ("count", "weight") if len(weights) else ():
        if (j := columns.look(role)) is None:
            continue
        table = columns.table
        own = np.where(table.cells(j).map(bool, bool), table.floats(j)[0], np.nan)[told.at]
        low, high = (end.reduceat(own, told.starts[:-1]) for end in (np.fmin, np.fmax))
        if role == "weight" and not columns.asked(role):
            if not (low == high).all() or "format" in columns.roles.values():
                continue
            columns.notes.append(f"{table.header[j]!r} is read as a count or weight.")
        columns.mark(role, [j])
        columns.amounts(j, role == "count", table.cells(j).map(bool, bool))
        columns.fault(
            told.rows[low < high], lambda _: "the rows of one ranking must have the same count"
        )
        weights *= np.clip(np.nan_to_num(high, nan=1), 0, 1e12)
    return weights


def _reserve_controls(columns: Columns) -> None:
    for name in columns.flags.control:
        columns.controls[name] = [columns.table.column(name)]
        columns.mark("control", columns.controls[name])


def _export_marks(columns: Columns) -> tuple[bool, dict[str, int]]:
    """Whether a study wrote it, and which of `MARKS` it has."""
    version = columns.take("format")
    formats = np.zeros(0) if version is None else columns.floats(version)
    newest = np.nanmax(formats, initial=0)
    if newest > FORMAT:
        raise columns.table.error(0, "its format is from a newer jaxpbo; upgrade to read it")
    marks = {t: j for t in MARKS if (j := columns.look(t, [t])) is not None and t != "rater"}
    if newest <= 1:  # then these titles could have anything under them
        own = not newest and "failed" in marks and columns.is_yes_or_no(marks["failed"])
        marks = {"failed": marks["failed"]} if own else {}
    columns.roles |= {j: title for title, j in marks.items()}
    return bool(newest), marks


def _with_failures(
    columns: Columns, told: Told, ranks: np.ndarray, failed: np.ndarray
) -> np.ndarray:
    first, answer = told.starts[:-1], told.answer
    places = np.where(ranks < 0, np.inf, ranks)
    last = np.maximum.reduceat(np.where(failed, 0, places), first)[answer]
    best = np.minimum.reduceat(places, first)[answer]
    wrong = failed & (ranks >= 0) & ((places <= last) | (places == best))
    why = "its option failed, so it cannot win, or rank with those that worked"
    columns.fault(told.at[wrong], lambda _: why)
    return np.where(failed, FAILED, ranks)


def _item(columns: Columns) -> Side:
    """The columns of the option, in a row of a ranking."""
    table, side = columns.table, _own(columns)
    if not side:
        known = {columns.look(role) for role in (*MARKS, "format", "count")}
        others = [j for j in columns.free() if j not in known and table.header[j]]
        exported = columns.look("format") is not None
        found = None if exported and not columns.asked("item") else columns.look("item")
        side = others if found is None else [found]
        if not side or (len(side) > 1 and not exported):
            title = columns.own[0] if columns.own else "item"
            texts = [j for j in others if not columns.sample.numeric(j)]
            raise UnsureError(
                f"{table.source} has no column {title!r}; `columns` names the item",
                ({"columns": {"item": table.header[j]}} for j in texts),
            )
        columns.stems = [table.header[j] for j in side]
    columns.mark("option", side)
    mine = {folded(table.header[j]) for j in columns.roles} - {"format", *MARKS}
    if twice := [table.header[j] for j in columns.free() if folded(table.header[j]) in mine]:
        raise ValueError(f"{table.source} has the column {twice[0]!r} twice")
    return tuple(side)


def _own(columns: Columns) -> list[int]:
    """The columns that have the study's own titles."""
    table, taken = columns.table, list(columns.roles)
    titles = {folded(title) for j, title in enumerate(table.header) if j not in taken}
    if columns.by_name and (columns.asked("item") or titles.isdisjoint(map(folded, columns.own))):
        return []
    for name in columns.own:
        taken.append(table.column(name, taken))
    return taken[len(columns.roles) :]


def _marks(columns: Columns) -> Iterator[tuple[list[int], np.ndarray]]:
    """Columns that could mark rows, each with 1 for the chosen and -1 for the worst."""
    table, sample, free = columns.table, columns.sample, columns.free()

    def is_mark(column: int | None) -> bool:
        return column is not None and sample.values(column) <= _MARKED.keys()

    def read(column: int) -> np.ndarray:
        cells = table.cells(column)
        return cells.map(lambda c: 0 if missing(c) else _MARKED.get(canonical(c), 2), np.int32)

    ends = [[columns.look("best"), columns.look("worst")]]
    ends += [[*own] for marks in _best_worst.ENDS for own in columns.series(marks).values()]
    for best, worst in ends:
        if best is not None and worst is not None and is_mark(best) and is_mark(worst):
            top, bottom = read(best), abs(read(worst))
            yield [best, worst], np.where(top * bottom + (bottom > 1), 2, top - bottom)
    usual = (*USUAL["choice"], "value", "bw", "mode", "depvar", "dv", "count")
    titled = [j for j in free if columns.keys[j] in usual] + _deciders.titled(columns, free)
    given = columns.look("choice")
    for j in [given] if given is not None and columns.asked("choice") else dict.fromkeys(titled):
        if is_mark(j):
            yield [j], read(j)
        elif len(sample.values(j)) < 50:  # each row may repeat which alternative was chosen
            for k in free:
                if _PLACE.fullmatch(columns.keys[k]) and 0 < sample.among(j, [k]) < 0.6:
                    said, own = (table.cells(i).map(canonical) for i in (j, k))
                    yield [j], (said == own).astype(np.int32)


def _questions(
    columns: Columns, own: list[int], marks: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray] | None:
    """The fewest columns that split the rows into groups with one chosen row each."""
    table, best, count = columns.table, marks == 1, int(np.sum(marks == 1))
    paired = any(columns.series(marks) for marks in SIDES) and not columns.asked("question")
    if count < (_FEW if paired else 1) or count > 0.55 * len(table):
        return None
    free = [j for j in columns.free() if j not in own]
    titled = [j for j in free if _GROUPING.search(columns.keys[j])][:6]
    rater, given = (
        columns.look("rater"),
        columns.look("question") if columns.asked("question") else None,
    )
    pool = [*dict.fromkeys(j for j in (given, rater, *titled, *free[:4]) if j is not None)]
    codes = {j: table.cells(j).codes for j in pool}
    found, most = None, 0.0
    for keys in itertools.chain(*(itertools.combinations(pool, size) for size in (1, 2, 3))):
        reach = np.prod([float(table.distinct(j)) for j in keys])
        if reach < 0.9 * count or given not in (None, *keys):
            continue
        groups = combined([codes[j] for j in keys])
        sizes, picks = np.bincount(groups), np.bincount(groups, best)
        good = np.sum((picks == 1) & (sizes > 1))
        sure = good >= _FEW or (
            good == len(sizes) and any(j in (given, rater, *titled) for j in keys)
        )
        if sure and good >= 0.9 * count and (fit := good / len(sizes)) > max(most, 0.5):
            found, most = (keys, groups), fit
            if fit == 1:
                break
    size = len(table) // count
    even = found is None and count >= _FEW and size * count == len(table)
    if even and (best.reshape(count, size).sum(axis=1) == 1).all():
        columns.notes.append(f"Every {size} rows are read as one question.")
        return (), np.arange(len(table)) // size
    return found


def _varies(columns: Columns, column: int, groups: np.ndarray) -> bool:
    codes = columns.table.cells(column).codes
    return bool((codes != codes[firsts(groups)][groups]).any())


def _place(columns: Columns, groups: np.ndarray) -> int | None:
    """The column that numbers the options of each question."""
    size = np.bincount(groups).max()
    free = sorted(columns.free(), key=lambda j: not columns.keys[j].startswith("pos"))
    for j in (j for j in free if _PLACE.fullmatch(columns.keys[j])):
        values = columns.sample.values(j)
        plain = all(len(v) < 3 or v in ("left", "right", "middle", "center") for v in values)
        if plain and len(values) <= size and _varies(columns, j, groups):
            others = (k for k in columns.free() if k != j and not columns.sample.unique(k))
            if any(_varies(columns, k, groups) for k in others):
                columns.mark("place", [j])
                return j
    return None


def _attributes(columns: Columns, groups: np.ndarray, place: int | None) -> Side:
    """The column that names an option, or else all that differ between the rows of a question."""
    table, sample, side = columns.table, columns.sample, _own(columns)
    if columns.asked("item"):
        side = [j for (j,) in columns.given("item") or ()]
    if not side:
        rater = columns.look("rater")
        free = [j for j in columns.free() if j != rater and not is_aside(table.header[j])]
        free = [j for j in free if not (sample.unique(j) and _is_id(columns, j))]
        free = [j for j in free if _varies(columns, j, groups)]
        named = [
            j for t in ITEMS[1:-1] for j in free if re.fullmatch(f"{t}(name|id)?", columns.keys[j])
        ]
        texts = [j for j in named if not sample.numeric(j)]
        rest = [
            j
            for j in free
            if _OUTCOMES.isdisjoint(words(table.header[j])) or "price" in columns.keys[j]
        ]
        rest = [
            j for j in rest if j not in _deciders.titled(columns, rest) and not _is_id(columns, j)
        ]
        side = rest or free
        if name := (texts or named)[:1]:
            fixed = [j for j in rest if j not in named and sample.decides(name, [j])]
            loose = [j for j in rest if j not in (*named, *fixed)]
            profiles = columns.keys[name[0]] in ("product", "alternative", "option", "model")
            side = [*name, *loose, *fixed] if profiles and loose and not columns.codec else name
    if not side:
        raise UnsureError(
            f"{table.source} has no column that tells the options of a question apart"
        )
    if len(side) > 1 and columns.by_name:
        columns.stems = [table.header[j] or f"column {j + 1}" for j in side]
        note = "Each combination of the option's columns is an item, and they are its features."
        columns.notes.append(
            note + f" To drop one, use such as {spelt(ignore=columns.stems[-1:])}."
        )
    columns.mark("option", side)
    return tuple(side)


def _is_id(columns: Columns, column: int) -> bool:
    """Whether it numbers or describes rows, as no attribute does."""
    sample, parts = columns.sample, words(columns.table.header[column])
    if not parts or parts[-1] in ("id", "index", "rownames", "row") or parts[0] == "unnamed":
        return True
    if not sample.unique(column):
        return False
    values = columns.table.floats(column)[0] if sample.numeric(column) else np.zeros(0)
    return bool((np.diff(values) > 0).all())


def _one_each(columns: Columns, told: Told, marks: np.ndarray) -> Told:
    first, own = told.starts[:-1], marks[told.at]
    best, worst = (np.add.reduceat((own == end) * 1, first) for end in (1, -1))
    columns.fault(marks == 2, lambda _: "it is marked neither as chosen nor as not chosen")
    wrong = (best > 1) | (worst > 1) | ((best != worst) & (marks < 0).any())
    why = "its question needs one row that is chosen" + ", and one worst" * bool((marks < 0).any())
    columns.fault(told.rows[wrong], lambda _: why)
    if empty := int(np.sum((best == 0) & ~wrong)):
        columns.notes.append(f"{empty:,} questions in which nothing was chosen were left out.")
    return told.take((best > 0) & ~told.any(columns.dropped[told.at]))


def _ends(columns: Columns, told: Told, marks: np.ndarray) -> Told:
    own, count, width = marks[told.at], len(told.weights), int(told.sizes.max(initial=0))
    require_places(columns.table.source, count * width)
    columns.controls.clear()
    middle, answer = np.full((count, width), -1), told.answer
    middle[answer, np.arange(len(own)) - starts_of(told.sizes)[answer]] = np.where(
        own, -1, told.shown
    )
    ends = np.column_stack([told.shown[own == 1], told.shown[own == -1]])
    return _best_worst.answers(columns, ends, middle, told.weights, told.rows)
