"""Tables that hold pairs in a folded shape, rewritten with one pair and one choice in each row."""

import collections
import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxpbo._io.tables import Column, Table, listed
from jaxpbo._io.text import squashed
from jaxpbo.sheets import _deciders
from jaxpbo.sheets._columns import USUAL, Flags
from jaxpbo.sheets._sample import Sample

_JOINS = (r"\s+(?:vs?\.?|versus)\s+|[_-]vs?[_-]", ",", ";", r"\|", " - ", "__", "_", "/", "-")
_PAIRED = re.compile("pair|cmp|compar|match|options|models|systems|teams|players|items|stimuli|vs")
_RATER = re.compile(f"({'|'.join(USUAL['rater'])}|coder|expert|human|labell?er)(\\d+|[a-e])")
_TRUTHS = ({"true", "false"}, {"0", "1"}, {"yes", "no"})
_ENOUGH = 8  # rows, for values to show a shape
_MOST_CELLS = 5_000_000  # of a table that is stacked


class Unfolded(NamedTuple):
    table: Table
    flags: Flags


def shapes(table: Table, flags: Flags) -> Iterator[Unfolded]:
    """Each has its own notes, which say what was done."""
    for steps in ((_split, _by_rater), (_by_trial,)):
        own = start = Unfolded(table.take(np.arange(len(table))), flags)
        own.table.notes = [*table.notes]
        for step in steps:
            own = step(*own) or own
        if own is not start:
            yield own


def _with_roles(flags: Flags, **roles: str) -> Flags:
    return dataclasses.replace(flags, columns={**flags.columns, **roles})


def _free(table: Table, flags: Flags) -> list[int]:
    held = {*map(table.column, (*flags.ignore, *flags.columns.values()))}
    return [j for j in range(len(table.header)) if j not in held]


def _split(table: Table, flags: Flags) -> Unfolded | None:
    """Both options stand in one cell, as in "a vs b"."""
    if len(table) < _ENOUGH or flags.columns.keys() & {"first", "winner"}:
        return None
    sample = Sample(table)
    for j in _free(table, flags)[:100]:
        title, values = table.header[j], sample.values(j)
        for join in _JOINS if _PAIRED.search(squashed(title)) else _JOINS[:1]:
            if not _are_pairs([_halves(value, join) for value in values]):
                continue
            cells, titles = table.cells(j), [f"{title} (first)", f"{title} (second)"]
            halves = zip(*(_halves(text, join) or (text, "") for text in cells.texts), strict=True)
            added = [Column.merged(cells.codes, own) for own in halves]
            table.notes.append(f"Each cell of {title!r} is read as two options.")
            wider = table.replaced([j], dict(zip(titles, added, strict=True)))
            return Unfolded(wider, _with_roles(flags, first=titles[0], second=titles[1]))
    return None


def _halves(text: str, join: str) -> list[str]:
    parts = re.split(join, re.sub(r"^[\[(](.*)[\])]$", r"\1", text[:300]), flags=re.IGNORECASE)
    return [part.strip(" '\"") for part in parts] if len(parts) == 2 else []


def _are_pairs(pairs: list[list[str]]) -> bool:
    """Whether they join names from one pool, in which names recur and stand on both sides."""
    if len(pairs) < 3 or not all(own and all(own) and own[0] != own[1] for own in pairs):
        return False
    firsts, seconds = map(set, zip(*pairs, strict=True))
    names = firsts | seconds
    return len(firsts & seconds) > 0.3 * len(names) and len(pairs) >= len(names)


def _by_rater(table: Table, flags: Flags) -> Unfolded | None:
    """A verdict stands under each of annotator1, annotator2 and so on."""
    if flags.columns.keys() & {"choice", "rater", "winner"}:
        return None
    kinds, sample = collections.defaultdict[str, list[int]](list), Sample(table)
    for j in _free(table, flags):
        if found := _RATER.search(key := squashed(table.header[j][:100])):
            rest = key[: found.start()] + key[found.end() :]
            if not rest or rest in USUAL["choice"]:
                kinds[found[1] + rest].append(j)
    own = max(kinds.values(), key=len, default=[])
    if len(own) < 2 or not sample.shared(*own) or len(table) * len(own) > _MOST_CELLS:
        return None
    titles = [table.header[j] for j in own]
    raters = Column.merged(np.tile(np.arange(len(own)), len(table)), titles)
    added = {"each verdict": _stacked(table, own), "its column": raters}
    table.notes.append(f"Each of {listed(titles)} is read as one rater's choices.")
    longer = table.take(np.repeat(np.arange(len(table)), len(own))).replaced(own, added)
    return Unfolded(longer, _with_roles(flags, choice="each verdict", rater="its column"))


def _by_trial(table: Table, flags: Flags) -> Unfolded | None:
    """Each column of a trial comes again for every trial, with its number."""
    if flags.columns:
        return None
    stems = collections.defaultdict[str, dict[str, int]](dict)
    for j in _free(table, flags):
        if found := re.fullmatch(r"(\D+?)[_. ]?(\d+)", table.header[j][:100]):
            stems[found[1]][found[2]] = j
    trials = [*max(stems.values(), key=len, default={})]
    series = {s: [own[n] for n in trials] for s, own in stems.items() if own.keys() == {*trials}}
    if len(trials) < 3 or len(series) < 3 or len(table) * len(table.header) > _MOST_CELLS:
        return None
    added = {stem: _stacked(table, own) for stem, own in series.items()}
    longer = table.take(np.repeat(np.arange(len(table)), len(trials)))
    longer = longer.replaced([j for own in series.values() for j in own], added)
    sample, width = Sample(longer), len(table.header)
    truths = [stem for j, stem in enumerate(added, width) if sample.values(j) in _TRUTHS]
    table.notes.append(f"Each row is read as {len(trials)} numbered trials.")
    if len(truths) == 1 and not any(map(_deciders.speaks_of_a_choice, added)):
        flags = _with_roles(flags, choice=truths[0])
    return Unfolded(longer, flags)


def _stacked(table: Table, own: list[int]) -> Column:
    """The cells of these columns, row after row."""
    table.require_computed(own)
    rows = zip(*(table.cells(j).tolist() for j in own), strict=True)
    return Column.of(cell for row in rows for cell in row)
