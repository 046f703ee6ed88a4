"""Long tables of conjoint and MaxDiff studies: a row for each option, marked if it was chosen."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from jaxpbo._io.tables import missing
from jaxpbo.sheets import _best_worst, _deciders, _long
from jaxpbo.sheets._columns import USUAL, Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import SIDES, is_aside, words
from jaxpbo.sheets._told import Side, Told, combined, firsts, require_places, starts_of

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
_OUTCOMES = {"rating", "rank", "score", "utility", "prob", "probability", "confidence"}
_PROFILES = (
    "candidate",
    "model",
    "option",
    "condition",
    "product",
    "alternative",
    "title",
    "image",
)
_HALF_DONE = 0.05  # of the questions, in which people broke off
_FEW = 10  # questions, which a table of pairs may seem to have by chance


def chosen(columns: Columns) -> Layout:
    """One row of each question is marked as chosen, and perhaps one as the worst."""
    if columns.flags.choices or columns.asked("first", "winner", "rank"):
        return None
    for own, marks in _marks(columns):
        if (found := _questions(columns, own, marks)) is None:
            continue
        keys, groups = found
        rank = columns.look("rank")
        if rank is not None and len(own) == 1 and _repeats_rank(columns, rank, marks):
            return None
        if len(own) == 1 and None not in (columns.look("best"), columns.look("worst")):
            wanted = {
                columns.table.header[own[0]]: columns.table.cells(own[0])[
                    int(np.argmax(marks == 1))
                ]
            }
            text = "lists every pair of a best and a worst, and marks the one that was chosen"
            raise UnsureError(f"{columns.table.source} {text}", [{"where": wanted}], firm=True)
        columns.mark("choice", own)
        columns.mark("question", (j for j in keys if j != columns.look("rater")))
        _long.reserve_controls(columns)
        place = _place(columns, groups)
        side = _attributes(columns, groups, marks)
        if len(side) > 1:
            blank = [columns.table.cells(j).map(missing, bool) for j in side]
            columns.leave(np.all(blank, axis=0), "with no attributes, as for none of the options,")
        told = _long.grouped(columns, groups, side, place)
        told = _one_each(columns, told._replace(weights=_long.weights_of(columns, told)), marks)
        if (marks < 0).any():
            return "a row for each option, with the best and the worst", _ends(columns, told, marks)
        sided = np.full(len(told.weights), place is not None)
        told = told._replace(ranks=marks[told.at] - 1, sided=sided)
        return "a row for each option of a choice", told
    return None


def _repeats_rank(columns: Columns, rank: int, marks: np.ndarray) -> bool:
    """Whether the mark only says who came first, so that the ranks say more."""
    first = columns.table.floats(rank)[0] == 1
    return not columns.asked("choice") and first.sum() > 4 and np.array_equal(first, marks != 0)


def _marks(columns: Columns) -> Iterator[tuple[list[int], np.ndarray]]:
    """Columns that could mark rows, each with 1 for the chosen and -1 for the worst."""
    table, sample, free = columns.table, columns.sample, columns.free()

    def is_mark(column: int | None) -> bool:
        cells = [] if column is None else sample.cells(column)
        return sum(cell in _MARKED for cell in cells) > 0.9 * len(cells)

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
            good >= 0.75 * len(sizes) and any(j in (given, rater, *titled) for j in keys)
        )
        if (
            sure
            and good >= min(0.9 * count, max(count - 1, 1))
            and (fit := good / len(sizes)) > max(most, 0.5)
        ):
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


def _attributes(columns: Columns, groups: np.ndarray, marks: np.ndarray) -> Side:
    """The column that names an option, or else all that differ between the rows of a question."""
    table, sample, side = columns.table, columns.sample, _long.own_columns(columns)
    if columns.asked("item"):
        side = [j for (j,) in columns.given("item") or ()]
    if not side:
        free = [
            j for j in columns.free() if j != columns.look("rater") and not is_aside(columns, j)
        ]
        free = [j for j in free if not (sample.unique(j) and _is_id(columns, j))]
        free = [j for j in free if _varies(columns, j, groups)]
        titles = (re.compile(f"{title}(name|id)?") for title in _long.KINDS[:-1])
        named = [j for title in titles for j in free if title.fullmatch(columns.keys[j])]
        rest = [
            j for j in free if not (_is_id(columns, j) or _is_outcome(columns, j, groups, marks))
        ]
        side = rest or free
        if name := sorted(named, key=sample.numeric)[:1]:
            others = [j for j in rest if j not in named and not sample.prose(j)]
            profiles = columns.keys[name[0]].startswith(_PROFILES)
            fixed = [j for j in others if sample.decides(name, [j])]
            side = name if columns.codec else [*name, *(others if profiles else fixed)]
    if not side:
        raise UnsureError(f"{table.source} has no column that tells a question's options apart")
    if len(side) > 1 and columns.by_name:
        columns.stems = [table.header[j] or f"column {j + 1}" for j in side]
        columns.notes.append(
            "Each combination of the option's columns is an item with those features."
        )
    columns.mark("option", side)
    return tuple(side)


def _is_outcome(columns: Columns, column: int, groups: np.ndarray, marks: np.ndarray) -> bool:
    """Whether it is the respondent's too, as a rating that the choice nearly always follows."""
    if _OUTCOMES.isdisjoint(words(columns.table.header[column])) and not _deciders.titled(
        columns, [column]
    ):
        return False
    if not columns.sample.numeric(column):
        codes = columns.table.cells(column).codes
        return bool((marks == marks[firsts(codes)][codes]).all())
    values = np.nan_to_num(columns.table.floats(column)[0])
    for own in (values, -values):
        highest = np.full(groups.max() + 1, -np.inf)
        np.maximum.at(highest, groups, own)
        if np.mean((own == highest[groups])[marks == 1]) > 0.85:
            return True
    return False


def _is_id(columns: Columns, column: int) -> bool:
    """Whether it numbers or describes rows, as no attribute does."""
    sample, parts = columns.sample, words(columns.table.header[column])
    numbered = "profile|alt|option|concept|card|unnamed|index|row|obs|resp|case"
    if not parts or re.fullmatch(
        f"({numbered})(id|names|no|\\d+)|id|index|row", columns.keys[column]
    ):
        return True
    if parts[-1] == "id" and sample.unique(column):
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
    half = (best + worst == 1) & wrong
    if half.any() and half.sum() < _HALF_DONE * np.sum(best + worst == 2):
        columns.notes.append(f"{half.sum():,} questions with only a best or a worst were left out.")
    else:
        half[:] = False
    why = "its question needs one row that is chosen" + ", and one worst" * bool((marks < 0).any())
    columns.fault(told.rows[wrong & ~half], lambda _: why)
    if empty := int(np.sum((best == 0) & ~wrong)):
        columns.notes.append(f"{empty:,} questions in which nothing was chosen were left out.")
    return told.take((best > 0) & ~half & ~told.any(columns.dropped[told.at]))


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
