"""Which columns of a row are its options, and which only say something about them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxpbo._io.tables import listed
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._columns import ITEMS, Columns
from jaxpbo.sheets._told import Side

Marks = Sequence[str]
Series = dict[str, list[int]]

NUMBERS, LETTERS = tuple(map(str, range(1, 301))), tuple("abcdefghij")
DECIDED = (
    *(("winner", "loser"), ("winning", "losing"), ("won", "lost"), ("better", "worse")),
    *((word, "not" + word) for word in ("chosen", "selected", "preferred")),
    *((a, b) for a in ("chosen", "selected", "preferred") for b in ("rejected", "other")),
    *(("chosen", "unchosen"), ("selected", "unselected"), ("win", "lose")),
    *(("preferred", "nonpreferred"), ("preferred", "dispreferred"), ("winner", "looser")),
)
PLACED = (
    *(("left", "middle", "right"), ("left", "center", "right"), ("left", "centre", "right")),
    *(("left", "right"), ("home", "away"), ("home", "visitor"), ("home", "visiting")),
    *(("home", "road"), ("white", "black"), ("red", "blue"), ("top", "bottom")),
)
SIDES = (
    *PLACED,
    *(("first", "second", "third"), ("0", *NUMBERS), NUMBERS, LETTERS, ("one", "two")),
    *(("row", "col"), ("row", "column"), ("i", "j"), ("x", "y"), ("l", "r"), ("r", "b")),
)
SCORE = re.compile(
    "(team|player|final|ft)?(scores?|goals?|points|pts|runs|sets|games|ftg)(ft|scored)?"
)
_ASIDE = {"pos", "position", "loc", "location", "side", "note", "notes", "comment", "comments"}
_TIMES = {"ms", "rt", "msec", "sec", "secs", "seconds", "latency", "timestamp", "dwell", "onset"}
_MEASURES = _TIMES | {"time", "duration", "length", "len", "words", "tokens", "chars", "clicks"}
_MEASURES |= {"rating", "elo", "odds", "score", "rank", "seed", "age", "reward", "plays", "prob"}


class Sides(NamedTuple):
    columns: list[Side]
    marks: Marks = ()
    stems: Sequence[str] = ("",)
    team: bool = False
    labelled: bool = False  # whether the marks name kinds of option, such as bus and car


def words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", title[:300])))


def found(columns: Columns, series: Series, marks: Marks) -> Sides | None:
    """For each option, the columns among these that say which it is."""
    if not columns.by_name:
        own = [_parameter(columns, series, marks, name) for name in columns.own]
        return Sides([*zip(*own, strict=False)], marks) if all(own) else None
    asked = {*map(squashed, columns.flags.control)}
    series = {stem: own for stem, own in series.items() if stem not in asked}
    if not series:
        return None
    team = _team(columns, series)
    stems = team or _identity(columns, series)
    sides = [*zip(*(series[stem] for stem in stems), strict=False)]
    return Sides(sides, marks[: len(sides)], stems, bool(team))


def shown(columns: Columns, sides: Sides) -> np.ndarray:
    """(n, sides) indices into `columns.names`."""
    labels = [sides.marks[i : i + sides.labelled] for i in range(len(sides.columns))]
    own = zip(sides.columns, labels, strict=True)
    return np.stack([columns.names.of_cells(side, *label) for side, label in own], axis=1)


def is_named(sides: Sides) -> bool:
    """Whether their titles are usual ones for items."""
    return len(sides.stems) == 1 and re.sub("(name|id)$", "", sides.stems[0]) in ITEMS


def adopt(columns: Columns, sides: Sides, roles: Sequence[str]) -> None:
    """Give these columns their roles, and find the controls that go with them."""
    header, sample = columns.table.header, columns.sample
    for role, side in zip(roles, sides.columns, strict=False):
        columns.mark(role, side)
    series, columns.team = [*zip(*sides.columns, strict=True)], sides.team
    if sides.team:
        columns.notes.append("Each team is one item, in whatever order; its players are not rated.")
    elif sides.labelled:
        columns.stems = ["alternative", *sides.stems]
    elif columns.by_name and len(series) > 1:
        titles = ([header[j] for j in own] for own in series)
        columns.stems = [_common(own) or s for own, s in zip(titles, sides.stems, strict=True)]
        named = [own for own in series if not sample.numeric(*own)]
        for own in series if len(named) == 1 and columns.codec is None else ():
            if sample.varied(*own) and not sample.decides(named[0], own):
                titles = (header[j] for j in own)
                columns.notes.append(
                    f"Warning: {listed([header[j] for j in own])} are read as a feature, so each "
                    f"value makes another item. If they are not, use {spelt(ignore=[*titles])}."
                )
    for name in columns.flags.control:
        if numbers := _control(columns, name, sides):
            columns.controls[name] = numbers
            columns.mark("control", numbers)


def are_totals(columns: Columns, own: Sequence[int]) -> bool:
    """Whether these columns count for the item that a row is about, as in a league's table."""
    sample, item = columns.sample, columns.look("item", ITEMS[1:-1])
    names = [j for j in (0, item) if j is not None and j not in (*own, columns.look("rater"))]
    names = [j for j in names if len(sample.values(j)) == len(sample) > 2 and not sample.numeric(j)]
    stamps = any(re.search(r"\d\d", cell) for j in names for cell in sample.values(j))
    return bool(names) and not stamps and sample.numeric(*own)


def is_aside(columns: Columns, column: int) -> bool:
    """Whether it holds a note, a time or a place on the screen, which no attribute is."""
    parts, sample = {*words(columns.table.header[column])}, columns.sample
    placed = parts & {"pos", "position", "rowpos"} and (len(parts) == 1 or sample.numeric(column))
    timed = parts & _TIMES and sample.varied(column)
    return bool(placed or timed or parts & {"note", "notes", "comment", "comments"})


def labelled(columns: Columns) -> Sides | None:
    """Columns such as cost_bus and cost_car, beside a choice that holds bus or car."""
    for j in columns.free()[:100] if columns.codec is None else ():
        values = columns.sample.values(j)
        if not 1 < len(values) <= 12 or not all(len(v) > 1 and v.isalpha() for v in values):
            continue
        marks = sorted(values)
        series = {s: own for s, own in columns.series(marks).items() if len(own) == len(marks)}
        if series and all(columns.sample.numeric(*own) for own in series.values()):
            return Sides([*zip(*series.values(), strict=True)], marks, [*series], labelled=True)
    return None


def _identity(columns: Columns, series: Series) -> list[str]:
    sample, header = columns.sample, columns.table.header
    if own := [s for s in map(squashed, columns.own) if s in series]:
        return own[:1]
    if len(sample) > 4:
        series = {s: own for s, own in series.items() if len(sample.values(*own)) > 1} or series
    if len(series) == 1:
        return [*series]
    bare = {re.sub("(name|id)$", "", s): s for s in sorted(series, key=lambda s: "name" in s)}
    known = [s if s in series else bare[s] for s in ITEMS if s in series or (s and s in bare)]
    text = [s for s in series if not sample.numeric(*series[s])]
    fresh = {s for s in text if sample.unique(*series[s]) or sample.prose(*series[s])}
    if steady := [s for s in known if s not in fresh]:
        return steady[:1]
    if known and not (sample.prose(*series[known[0]]) and {*text} - fresh):
        return known[:1]

    def without(stems: list[str], unwanted: set[str]) -> list[str]:
        return [s for s in stems if s not in unwanted] or stems

    def says(stem: str, usual: set[str]) -> bool:
        return not usual.isdisjoint(words(header[series[stem][0]]))

    if len(fresh) == len(series):
        return [min(series, key=lambda s: sample.prose(*series[s]))]
    stems = without([*series], fresh if {*text} - fresh else set())
    fixed = {s for s in stems if all(len(sample.values(j)) < 2 for j in series[s])}
    if len(sample) > 4:
        stems = without(stems, {s for s in fixed if not sample.shared(*series[s])})
    plain = [s for s in stems if not says(s, _MEASURES | _ASIDE) and not sample.unique(*series[s])]
    name = min(plain, key=lambda s: (s not in text, len(s)), default=None)
    if name is None:
        return stems

    def is_measure(stem: str) -> bool:
        if sample.decides(series[name], series[stem]):
            return False
        if says(stem, _ASIDE) and len(plain) == 1:
            return True
        titled = says(stem, _MEASURES if name in text else _TIMES) or (
            name in stem and name != stem
        )
        return titled and sample.varied(*series[stem])

    return without(stems, {*filter(is_measure, stems)})


def _team(columns: Columns, series: Series) -> list[str]:
    """Stems such as player1 and player2, whose columns hold names from one pool."""
    sample, kinds = columns.sample, dict[str, list[str]]()
    if any(stem in series for stem in ("", "team", "name", "teamname")):
        return []
    for stem in sorted(series, key=lambda s: "name" not in s):
        if re.search(r"\d", stem):
            kinds.setdefault(re.sub(r"\d+", "", stem), []).append(stem)
    for kind, stems in kinds.items():
        own = [j for stem in stems for j in series[stem]]
        titled = re.fullmatch("(team)?(player|member|p|)(name)?", kind)
        if len(stems) > 1 and titled and not sample.numeric(*own):
            return stems
    return []


def _parameter(columns: Columns, series: Series, marks: Marks, name: str) -> list[int]:
    """Names that differ only in case or punctuation need their exact titles."""
    exact = [f"{mark}_{name}" for mark in marks[:2]]
    for same in (str, folded):
        titles = [*map(same, columns.table.header)]
        if len(marks) != 3 and all(same(title) in titles for title in exact):
            return [titles.index(same(title)) for title in exact]
    return series.get(squashed(name), [])


def _control(columns: Columns, name: str, sides: Sides) -> list[int]:
    """By what its titles share, or by the titles themselves with commas between."""
    count, titles = len(sides.columns), name.split(",")
    if len(titles) == count:
        return [columns.table.column(title.strip()) for title in titles]
    if columns.roles[sides.columns[0][0]] == "winner":
        families: list[Marks] = [*DECIDED, ("w", "l")]
    else:
        own = [sides.marks, [mark[0] for mark in sides.marks]] if sides.marks else []
        fixed = sides.marks[:1] in (("home",), ("white",), ("red",))
        families = [*own, *([] if fixed else [("left", "right"), NUMBERS, LETTERS])]
        families += [] if sides.marks else SIDES
    series = (columns.series(marks).get(squashed(name), []) for marks in families)
    return next((own for own in series if len(own) == count), [])


def _common(titles: list[str]) -> str:
    """The words that the titles share."""
    parts = [re.findall(r"[^\W\d_]+|\d+", title) for title in titles]
    return "_".join(word for word in parts[0] if all(word in other for other in parts))
