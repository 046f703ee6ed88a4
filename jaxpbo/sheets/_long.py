"""Long tables, with a row for each option and its rank."""

import numpy as np

from jaxpbo._io.tables import listed
from jaxpbo._io.text import folded, squashed
from jaxpbo.duels._tally import FAILED
from jaxpbo.sheets import _ballots, _deciders
from jaxpbo.sheets._columns import ITEMS, Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import Side, Told, combined, firsts

FORMAT = 2  # of a study's export
MARKS = ("failed", "sample", "retired", "rater", "sorted")  # the columns of format 2

_UNPLACED = ("dnf", "dns", "dnq", "dq", "dsq", "nc", "ret", "\\n")
KINDS = (*ITEMS[1:6], "driver", "driverid", "horse", "athlete", "rider", "competitor", *ITEMS[6:])
_ITEMS = (*KINDS, *(title + end for end in ("name", "id") for title in KINDS), "choice")
_RIVALS = ("rank", "place", "position", "pos", "positionorder")


def ranked(columns: Columns) -> Layout:
    """A rank for each option, as an export has it."""
    table, question, rank = columns.table, columns.look("question"), columns.look("rank")
    if rank is None or (columns.keys[rank] == "ranking" and not columns.sample.numeric(rank)):
        return None
    columns.mark("rank", [rank])
    rater = columns.look("rater")
    if question is None and rater is None:
        rivals = [table.header[j] for j in columns.free() if columns.keys[j] in _RIVALS]
        if rivals and not columns.asked("rank"):
            titles = [table.header[rank], *rivals]
            raise UnsureError(
                f"{table.source}: each of {listed(titles)} could be the rank",
                ({"columns": {"rank": title}} for title in titles),
            )
        if (question := _question(columns, rank)) is None:
            return None
    columns.roles = {} if question is None else {question: "question"}
    columns.mark("rank", [rank])
    reserve_controls(columns)
    side = _item(columns)
    raced = question is not None and columns.keys[question].startswith("race")
    if columns.keys[rank] == "position" and not (raced or columns.asked("rank")):
        _require_no_choice(columns, rank)
    exported, marks = _export_marks(columns)
    if question is not None:
        empty = table.cells(question).map(lambda cell: not cell, bool)
        columns.fault(empty, lambda _: f"{table.header[question]} is empty")
    keys = [_codes(columns, j) for j in (question, rater) if j is not None]
    void = _void(columns, side) & (not exported)
    columns.leave(void, "that mark no vote")
    told = grouped(columns, combined(keys), side, None)
    places, odd = table.floats(rank)
    unplaced = table.cells(rank).map(lambda cell: folded(cell) in _UNPLACED, bool)
    columns.fault(odd & ~unplaced, lambda i: columns.no_number(i, rank))
    if unplaced.any():
        columns.notes.append(f"{unplaced.sum():,} rows that did not finish are below the rest.")
    odd = np.floor(2 * places) < 2 * places  # two that tie may both have 1.5
    wrong = odd | (places < 1) | (places > 1e9)
    columns.fault(
        wrong, lambda i: f"rank must be 1 for the best, 2 for the next or empty, got {places[i]:g}"
    )
    if columns.flags.reverse and columns.reverse("", "The highest rank is best"):
        places = 1e9 + 1 - places
    ranks = np.where(wrong | np.isnan(places), -1, 2 * places).astype(np.int32)[told.at]
    if (failed := columns.yes(marks.get("failed"))[told.at]).any():
        ranks = _with_failures(columns, told, ranks, failed)
    sided = exported & ~columns.yes(marks.get("sorted"))[told.rows]
    told = told._replace(ranks=ranks, weights=weights_of(columns, told), sided=sided)
    lone = np.sum(told.sizes == 1) > max(0.1 * len(told.weights), 2)
    if len(side) == 1 and columns.by_name and (void.any() or lone or columns.flags.unlisted):
        told = _ballots.completed(
            columns, told.take(~told.any(columns.dropped[told.at])), bool(void.any())
        )
    return "a row for each option of a ranking", told


def _require_no_choice(columns: Columns, rank: int) -> None:
    """A position is where an option was shown, if another column holds a verdict of its own."""
    table, sample, free = columns.table, columns.sample, columns.free()
    rated = [j for j in free if columns.keys[j] in ("rating", "value")]
    places = sample.table.floats(rank)[0]
    for j in (*_deciders.titled(columns, free), *rated):
        values = sample.table.floats(j)[0]
        both = np.isfinite(places + values)
        a, b = (own[both] - own[both].sum() / max(both.sum(), 1) for own in (places, values))
        follows = abs(a @ b) > 0.5 * np.sqrt(a @ a) * np.sqrt(b @ b) and len(sample.values(j)) > 4
        if not follows and (sample.numeric(j) or len(sample.values(j)) < 6):
            raise UnsureError(
                f"{table.source}: {table.header[rank]!r} could be a rank, or the place in which an "
                f"option was shown, beside {table.header[j]!r}",
                [{"columns": {"rank": table.header[rank]}}] * (not both.any()),
            )


def _void(columns: Columns, side: Side) -> np.ndarray:
    cells = columns.table.cells(side[0])
    return cells.map(lambda cell: len(side) == 1 and squashed(cell) in _ballots.NO_VOTES, bool)


def _question(columns: Columns, rank: int) -> int | None:
    """The column within whose values the ranks count from 1."""
    ranks = columns.table.floats(rank)[0]
    rows, most = ~np.isnan(ranks), np.sum(ranks == 1)
    for j in columns.free()[:8]:
        if 1 < (count := columns.table.distinct(j)) <= min(most / 0.9, len(ranks) / 2):
            groups = columns.table.cells(j).codes
            pairs = combined([groups[rows], columns.table.cells(rank).codes[rows]])
            led = np.unique(groups[ranks == 1])
            if pairs.max() + 1 > 0.8 * rows.sum() and len(led) >= 0.9 * count:
                return j
    return None


def _codes(columns: Columns, column: int) -> np.ndarray:
    index: dict[str, int] = {}
    return columns.table.cells(column).map(
        lambda c: index.setdefault(canonical(c), len(index)), int
    )


def grouped(columns: Columns, groups: np.ndarray, side: Side, place: int | None) -> Told:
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


def weights_of(columns: Columns, told: Told) -> np.ndarray:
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


def reserve_controls(columns: Columns) -> None:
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
    table, side = columns.table, own_columns(columns)
    if not side:
        known = {columns.look(role) for role in (*MARKS, "format", "count")}
        others = [j for j in columns.free() if j not in known and table.header[j]]
        exported = columns.look("format") is not None
        found = None if exported and not columns.asked("item") else columns.look("item", _ITEMS)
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


def own_columns(columns: Columns) -> list[int]:
    """The columns that have the study's own titles."""
    table, taken = columns.table, list(columns.roles)
    titles = {folded(title) for j, title in enumerate(table.header) if j not in taken}
    if columns.by_name and (columns.asked("item") or titles.isdisjoint(map(folded, columns.own))):
        return []
    for name in columns.own:
        taken.append(table.column(name, taken))
    return taken[len(columns.roles) :]
