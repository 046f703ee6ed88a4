"""Layouts with a row for each pair: winner and loser; or sides with a choice, scores or tallies.

Each finder looks at the titles alone, and gives None or the layout's name and its answers.
"""

import re
from collections.abc import Callable, Iterator, Sequence

from jaxpbo._io.tables import Row, listed, missing
from jaxpbo._io.text import squashed
from jaxpbo.study.sheets._columns import TIES, Columns, Side, Told, canonical

Layout = tuple[str, Iterator[Told]] | None

NUMBERS, LETTERS = tuple(map(str, range(1, 301))), tuple("abcdefghij")
_DECIDED = (
    *(("winner", "loser"), ("winning", "losing"), ("won", "lost"), ("better", "worse")),
    *((word, "not" + word) for word in ("chosen", "selected", "preferred")),
    *(
        (word, other)
        for word in ("chosen", "selected", "preferred")
        for other in ("rejected", "other")
    ),
    *(("chosen", "unchosen"), ("selected", "unselected"), ("win", "lose")),
)
_SIDES = (
    *(("left", "right"), ("home", "away"), ("home", "visitor"), ("white", "black")),
    *(("first", "second", "third"), ("0", *NUMBERS), NUMBERS, LETTERS, ("one", "two")),
    *(("row", "col"), ("row", "column"), ("i", "j"), ("x", "y"), ("l", "r")),
)
_SCORE = re.compile("(team|player)?(scores?|goals|points|pts|runs|sets|games|ftg)")
_TALLY = re.compile("(team|player|n|num)?(wins?|won|votes|counts?)|n|winner.*")
_EVEN = (*TIES, "d", "same", "both", "neither", "nopreference", "tiebothbad", "bothbad", "=", "0.5")
_USUAL = {"left": 0, "l": 0, "first": 0, "a": 0, "right": 1, "r": 1, "second": 1, "b": 1}
_CHESS = {"1-0": 0, "0-1": 1, "1/2-1/2": 2, "1\u20442-1\u20442": 2}
_VAGUE = ("result", "outcome", "label")  # titles of a choice that count for less than scores
_TIE, _SKIP = -1, -2


def decided(columns: Columns) -> Layout:
    found = (columns.options(columns.series(marks), marks) for marks in _DECIDED)
    sides = columns.given("winner", "loser") or next(filter(None, found), None)
    if sides is None:
        return None
    if (
        not columns.flags.columns
        and columns.by_name
        and len(sides[0]) == 1
        and _are_counts(columns, sides)
    ):
        return None
    for role, side in zip(("winner", "loser"), sides, strict=True):
        columns.mark(role, side)
    if columns.look("wins") is not None and columns.look("losses") is not None:
        return "tallies of pairs", _tallies(columns, sides, [])
    return "a winner and a loser in each row", _decided(columns, sides)


def sided(columns: Columns) -> Layout:
    for marks in _SIDES:
        series = columns.series(marks)
        scores = [series.pop(stem) for stem in list(series) if _is(_SCORE, stem, columns)][:1]
        tallies = [series.pop(stem) for stem in list(series) if _is(_TALLY, stem, columns)][:1]
        given = columns.given("first", "second")
        if sides := given or columns.options(series, marks):
            if given and not (scores or tallies) and marks is not _SIDES[-1]:
                continue
            marks = () if given else marks[: len(sides)]
            return _outcome(columns, sides, marks, scores, tallies)
    return None


def _is(kind: re.Pattern[str], stem: str, columns: Columns) -> bool:
    return bool(kind.fullmatch(stem)) and stem not in map(squashed, columns.names)


def _are_counts(columns: Columns, sides: list[Side]) -> bool:
    """Whether titles such as won and lost are the tallies of two other columns."""
    plain = {columns.keys[j] for (j,) in sides} <= {"won", "lost", "win", "lose"}
    return plain and any(columns.series(marks) for marks in _SIDES)


def _outcome(
    columns: Columns,
    sides: list[Side],
    marks: Sequence[str],
    scores: list[list[int]],
    tallies: list[list[int]],
) -> Layout:
    for i, side in enumerate(sides):
        columns.mark(("first", "second")[i] if len(sides) == 2 else "options", side)
    if given := columns.given("first_score", "second_score"):
        return "scores of pairs", _scores(columns, sides, [j for (j,) in given])
    both = columns.look("wins") is not None and columns.look("losses") is not None
    if "choice" not in columns.flags.columns and len(sides) == 2 and (both or tallies):
        return "tallies of pairs", _tallies(columns, sides, [] if both else tallies[0])
    said = {  # titles that say whether one side won
        title: i
        for i, mark in enumerate(marks[:2])
        for verb in ("won", "win", "wins", "chosen", "chose", "preferred", "selected", "better")
        for title in (mark + verb, verb + mark, f"is{mark}{verb}")
    }
    choice = (
        columns.look("choice")
        if columns.look("choice", said) is None
        else columns.look("choice", said)
    )
    vague = choice is None or (
        "choice" not in columns.flags.columns and columns.keys[choice] in _VAGUE
    )
    if scores and len(sides) == 2 and vague:
        return "scores of pairs", _scores(columns, sides, scores[0])
    if choice is None:
        return None
    columns.mark("choice", [choice])
    return "options and a choice in each row", _choices(
        columns, sides, marks, choice, said.get(columns.keys[choice])
    )


def each(columns: Columns, read: Callable[[Row], Sequence[Told]]) -> Iterator[Told]:
    for row in columns.table.rows:
        try:
            told = read(row)
        except ValueError as error:
            columns.fault(error)
        else:
            yield from told


def _decided(columns: Columns, sides: list[Side]) -> Iterator[Told]:
    rows, count, tie = columns.table.rows, columns.counts(), columns.look("tie")
    if (
        tie is not None
        and columns.keys[tie] != "tie"
        and columns.is_numeric(tie)
        and not columns.is_yes_or_no(tie)
    ):
        tie = None  # such as the size of a tournament's draw
    columns.mark("tie", [] if tie is None else [tie])
    result = columns.look("result", ("result", "outcome"))
    if result is not None and any(squashed(row.cells[result]) in TIES for row in rows):
        columns.mark("tie", [result])

    def read(row: Row) -> list[Told]:
        even = columns.yes(row, tie) or (result is not None and squashed(row.cells[result]) in TIES)
        options = [(row, side) for side in sides]
        return [Told(row, options, (0, int(not even)), columns.count(row, count), sorted=True)]

    yield from each(columns, read)


def _tallies(columns: Columns, sides: list[Side], own: list[int]) -> Iterator[Told]:
    columns.mark("wins", own)
    counts = [*own[:2], *map(columns.take, ("ties",) if own else ("wins", "losses", "ties"))]

    def read(row: Row) -> list[Told]:
        options = [(row, side) for side in sides]
        return [
            Told(row, options, ranks, _tally(columns, row, j), sorted=True)
            for j, ranks in zip(counts, ((0, 1), (1, 0), (0, 0)), strict=True)
        ]

    yield from each(columns, read)


def _tally(columns: Columns, row: Row, column: int | None) -> int:
    cell = "" if column is None else canonical(row.cells[column])
    marks = {"": 0, "false": 0, "no": 0, "true": 1, "yes": 1}
    return marks[cell] if cell in marks else columns.count(row, column)


def _scores(columns: Columns, sides: list[Side], scores: list[int]) -> Iterator[Told]:
    columns.mark("scores", scores)
    columns.table.settle_decimal(scores)
    count = columns.counts(False)
    lower = columns.reverse("The higher score wins", "The lower score wins")

    def read(row: Row) -> list[Told]:
        a, b = (columns.table.number(row, j) * (-1 if lower else 1) for j in scores)
        options = [(row, side) for side in sides]
        return [Told(row, options, (int(a < b), int(a > b)), columns.count(row, count))]

    yield from each(columns, read)


def _choices(
    columns: Columns, sides: list[Side], marks: Sequence[str], choice: int, side: int | None
) -> Iterator[Told]:
    count, meaning = columns.counts(), _meaning(columns, sides, marks, choice, side)
    tie = columns.take("tie")

    def read(row: Row) -> list[Told]:
        there = [s for i, s in enumerate(sides) if i < 2 or any(row.cells[j] for j in s)]
        best = _TIE if columns.yes(row, tie) else meaning(row)
        if best is None or (best >= 0 and sides[best] not in there):
            raise columns.table.error(
                row,
                f"{columns.table.header[choice]} is {row.cells[choice]!r}, which names no option, "
                "side or tie; `choices` gives the values for the first, the second and a tie",
            )
        ranks = [0 if best == _TIE or (best >= 0 and s == sides[best]) else -1 for s in there]
        return [Told(row, [(row, s) for s in there], ranks, columns.count(row, count))]

    yield from each(columns, read)


def _meaning(
    columns: Columns, sides: list[Side], marks: Sequence[str], choice: int, side: int | None
) -> Callable[[Row], int | None]:
    """A function from a row to the index of the option that was chosen."""
    table = columns.table
    cells = {canonical(row.cells[choice]) for row in table.rows}
    others = {c: _TIE for c in cells if c in _EVEN or squashed(c) in _EVEN}
    others |= dict.fromkeys(("skip", "skipped"), _SKIP)
    if columns.flags.choices:
        given = others | dict(
            zip(map(canonical, columns.flags.choices), (0, 1, _TIE), strict=False)
        )
        return lambda row: given.get(canonical(row.cells[choice]))

    def by_name(row: Row) -> int | None:
        cell = canonical(row.cells[choice])
        names = [canonical(" ".join(row.cells[j] for j in own)) for own in sides]
        return names.index(cell) if cell in names and cell else others.get(cell)

    codes = _codes(
        cells - others.keys(), [[columns.keys[j] for j in own] for own in sides], marks, side
    )
    known = others | codes

    def by_side(row: Row) -> int | None:
        return known.get(canonical(row.cells[choice]))

    names, places = ([read(row) for row in table.rows] for read in (by_name, by_side))
    if names.count(None) <= places.count(None) and any(i is not None and i >= 0 for i in names):
        if None not in places and places != names:
            table.notes.append(
                f"{table.header[choice]!r} is read as the winner's name; `choices` makes it a side."
            )
        return by_name
    values = sorted(cell for cell in cells - others.keys() if not missing(cell))
    if values and len(values) <= 3 and not codes:
        raise ValueError(
            f"{table.source}: {table.header[choice]} holds {listed(values)}, and does not say "
            "which means that the first option won; give the values for the first, the second and "
            "any tie as `choices`, such as 1,0"
        )
    if numbers := [f"{c} for option {i + 1}" for c, i in sorted(codes.items()) if c.isdecimal()]:
        table.notes.append(f"{table.header[choice]!r} is read as {', '.join(numbers)}.")
    return by_side


def _codes(
    cells: set[str], titles: list[list[str]], marks: Sequence[str], side: int | None
) -> dict[str, int]:
    """The sides that cells stand for. Numbers count only if they can be read in just one way."""
    cells = {cell for cell in cells if not missing(cell)}
    if side is not None and cells <= {"1", "true", "yes", "0", "false", "no"}:
        return {cell: side if cell in ("1", "true", "yes") else 1 - side for cell in cells}
    words = _USUAL | {mark[0]: i for i, mark in enumerate(marks) if mark.isalpha()}
    words |= {word: i for i, own in enumerate(titles) for word in own}
    words |= {mark: i for i, mark in enumerate(marks) if mark.isalpha()}
    numbers = {
        re.sub(r"^(choice|option|alt)", "", squashed(c)) if c[0] != "-" else c: c for c in cells
    }
    digits = {n for n in numbers if n.lstrip("-").isdecimal() and numbers[n] not in _CHESS}
    places = list(marks if marks and marks[0].isdecimal() else NUMBERS[: len(titles)])
    if digits <= {*places} and (digits != {"1"} or marks[:1] == ("1",)):
        words |= {place: i for i, place in enumerate(places)}
    codes = {cell: words[n] for n, cell in numbers.items() if n in words and cell not in _CHESS}
    for cell in cells - codes.keys():
        if (
            bare := re.sub(r"(wins?|won|isbetter|better)$", "", squashed(cell))
        ) in words and bare.isalpha():
            codes[cell] = words[bare]
    return codes | {cell: (0, 1, _TIE)[i] for cell, i in _CHESS.items() if cell in cells}
