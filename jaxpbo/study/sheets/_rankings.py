"""The layouts of answers about more than two options: rankings, and best and worst."""

from collections.abc import Iterator, Sequence

from jaxpbo._io.tables import Row, missing
from jaxpbo._io.text import folded
from jaxpbo.study.sheets._columns import Columns, Shown, Side, Told, canonical, named
from jaxpbo.study.sheets._export import FORMAT, MARKS
from jaxpbo.study.sheets._pairs import LETTERS, NUMBERS, Layout, each

_ORDINALS = (
    ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"),
    ("1st", "2nd", "3rd", *(f"{n}th" for n in range(4, 21))),
)
_PLACES = ("rank", "place", "position", "pos", "preference", "pref", "choice")


def long(columns: Columns) -> Layout:
    """A row for each option, as an export has it."""
    group = (
        columns.look("question") if columns.look("question") is not None else columns.look("rater")
    )
    if group is None or (rank := columns.look("rank")) is None:
        return None
    if rank == columns.look("ranking", ["ranking"]) and not columns.is_numeric(rank):
        return None
    question = columns.take("question")
    columns.take("rank")
    return "a row for each option of a ranking", _long(columns, question, rank)


_OVERLAP = (
    "A row of five or more options counts as several answers, so the intervals are a little too "
    "narrow: about 88% hold."
)


def best_and_worst(columns: Columns) -> Layout:
    if columns.look("best") is None or columns.look("worst") is None or not columns.by_name:
        return None
    best, worst = columns.take("best"), columns.take("worst")
    assert best is not None and worst is not None
    found = (columns.options(columns.series(marks), marks) for marks in (NUMBERS, LETTERS))
    sides = next(filter(None, found), [])
    columns.mark("options", (j for side in sides for j in side))
    return "the best and the worst in each row", _best_and_worst(columns, best, worst, sides)


def ordered(columns: Columns) -> Layout:
    """A row for each ranking: in columns for the places, or in one cell such as a > b = c."""
    if not columns.by_name:
        return None
    if (cell := columns.take("ranking", ("ranking", "order"))) is not None:
        if all(">" in r.cells[cell] or "=" in r.cells[cell] for r in columns.table.rows[:1]):
            return "a ranking in each row", _written(columns, cell)
        del columns.roles[cell]
    for marks in (*_ORDINALS, NUMBERS):
        for stem, places in columns.series(marks).items():
            if stem in _PLACES or (not stem and marks is not NUMBERS and len(places) > 2):
                columns.mark("places, from the best", places)
                return "a ranking in each row", _ordered(columns, places)
    return None


def by_item(columns: Columns) -> Layout:
    """A column for each item and a row for each ranking, as surveys give them."""
    table, rows = columns.table, columns.table.rows
    others = {columns.look(role) for role in ("rater", "count", "question")} | {columns.look("id")}
    items = [
        j for j in columns.free() if table.header[j] and j not in others and columns.is_numeric(j)
    ]

    def is_ranking(row: Row) -> bool:
        cells = {canonical(row.cells[j]) for j in items if not missing(row.cells[j])}
        return cells == {*NUMBERS[: len(cells)]} and len(cells) == sum(
            not missing(row.cells[j]) for j in items
        )

    if len(items) < 3 or not columns.by_name or 2 * sum(map(is_ranking, rows)) <= len(rows):
        return None
    columns.mark("ranks of items", items)
    return "a column of ranks for each item", _by_item(columns, items)


def _long(columns: Columns, question: int | None, rank: int) -> Iterator[Told]:
    table, side = columns.table, _item(columns)
    version, rater = columns.take("format"), columns.look("rater")
    formats = [table.number(row, version) for row in table.rows if version and row.cells[version]]
    if max(formats, default=1) > FORMAT:
        raise table.error(table.rows[0], "its format is from a newer jaxpbo; upgrade to read it")
    # In format 1, and in a sheet of one's own, these titles could have anything under them.
    marks = {t: j for t in MARKS if (j := columns.look(t, [t])) is not None and t != "rater"}
    if max(formats, default=1) == 1:
        marks = {
            t: j
            for t, j in marks.items()
            if t == "failed" and not formats and columns.is_yes_or_no(j)
        }
    columns.roles |= {j: title for title, j in marks.items()}
    count, groups = columns.counts(False), dict[tuple[str, ...], list[Row]]()
    for row in table.rows:
        if question is not None and not row.cells[question]:
            columns.fault(table.error(row, f"{table.header[question]} is empty"))
            continue
        key = tuple(canonical(row.cells[j]) for j in (question, rater) if j is not None)
        groups.setdefault(key, []).append(row)
    highest = columns.flags.reverse and columns.reverse("", "The highest rank is best")
    for rows in groups.values():
        try:
            ranks = _turned([_rank(columns, row, rank) for row in rows], highest)
            failed = [i for i, row in enumerate(rows) if columns.yes(row, marks.get("failed"))]
            times = {columns.count(r, count) for r in rows if count is not None and r.cells[count]}
            if len(times) > 1:
                raise table.error(rows[0], "the rows of one ranking must have the same count")
        except ValueError as error:
            columns.fault(error)
            continue
        unsided = not formats or columns.yes(rows[0], marks.get("sorted"))
        options = [(row, side) for row in rows]
        yield Told(rows[0], options, ranks, max(times, default=1), failed, unsided)


def _item(columns: Columns) -> Side:
    """The columns of the option, in a row that has only one."""
    table, taken = columns.table, list(columns.roles)
    if not columns.by_name:
        for name in columns.names:
            taken.append(table.column(name, taken))
        side = taken[len(columns.roles) :]
    elif "item" not in columns.flags.columns and any(
        folded(t) in map(folded, columns.names)
        for j, t in enumerate(table.header)
        if j not in taken
    ):
        side = [table.column(columns.names[0], taken)]
    else:
        known = {columns.look(role) for role in (*MARKS, "format", "count")}
        others = [j for j in columns.free() if j not in known and table.header[j]]
        exported = columns.look("format") is not None
        found = None if exported and "item" not in columns.flags.columns else columns.look("item")
        side = others if found is None else [found]
        if not side or (len(side) > 1 and not exported):
            title = columns.names[0] if columns.names else "item"
            raise ValueError(f"{table.source} has no column {title!r}; `columns` names the item")
        columns.stems = [table.header[j] for j in side]
    columns.mark("option", side)
    mine = {folded(table.header[j]) for j in columns.roles} - {"format", *MARKS}
    if twice := [table.header[j] for j in columns.free() if folded(table.header[j]) in mine]:
        raise ValueError(f"{table.source} has the column {twice[0]!r} twice")
    return tuple(side)


def _rank(columns: Columns, row: Row, column: int) -> int:
    if missing(row.cells[column]):
        return -1
    place = columns.table.number(row, column)
    if not 1 <= place <= 1e9 or 2 * place != int(2 * place):  # two that tie may both have 1.5
        raise columns.table.error(
            row, f"rank must be 1 for the best, 2 for the next or empty, got {place}"
        )
    return int(2 * place)


def _turned(ranks: list[int], turn: bool) -> list[int]:
    return [max(ranks) - rank if turn and rank >= 0 else rank for rank in ranks]


def _best_and_worst(columns: Columns, best: int, worst: int, sides: list[Side]) -> Iterator[Told]:
    """Nothing is said of how those between compare, so they neither tie nor are ranked."""
    count, table = columns.counts(), columns.table

    def name(shown: Shown) -> str:
        return canonical(" ".join(shown[0].cells[j] for j in shown[1]))

    def places(row: Row) -> list[str]:
        return [name((row, side)) for side in sides]

    ends = {canonical(row.cells[j]) for row in table.rows for j in (best, worst)}
    among = all(canonical(r.cells[j]) in places(r) for r in table.rows for j in (best, worst))
    numbered = bool(sides) and not among and ends <= {*NUMBERS[: len(sides)]}
    if numbered:
        table.notes.append("The best and the worst are read as the options' places, from 1.")

    def read(row: Row) -> list[Told]:
        top, bottom = (
            (row, sides[int(canonical(row.cells[j])) - 1] if numbered else (j,))
            for j in (best, worst)
        )
        middle = [
            (row, s) for s in sides if name((row, s)).strip() not in ("", name(top), name(bottom))
        ]
        times = columns.count(row, count)
        if len(middle) > 2 and _OVERLAP not in table.notes:
            table.notes.append(_OVERLAP)
        told = [
            Told(row, [top, *middle, bottom], [0, *[-1] * (len(middle) + 1)], times, sorted=True)
        ]
        return told + [Told(row, [other, bottom], (0, 1), times, sorted=True) for other in middle]

    yield from each(columns, read)


def _written(columns: Columns, cell: int) -> Iterator[Told]:
    count = columns.counts()

    def read(row: Row) -> list[Told]:
        levels = [level.split("=") for level in row.cells[cell].split(">")]
        return [in_levels(row, levels, columns.count(row, count))]

    yield from each(columns, read)


def _ordered(columns: Columns, places: list[int]) -> Iterator[Told]:
    count = columns.counts()

    def read(row: Row) -> list[Told]:
        options = [(row, (j,)) for j in places if not missing(row.cells[j])]
        return [Told(row, options, range(len(options)), columns.count(row, count), sorted=True)]

    yield from each(columns, read)


def _by_item(columns: Columns, items: list[int]) -> Iterator[Told]:
    count = columns.counts(False)
    highest = columns.reverse(
        "Each number is its item's rank, and 1 is best", "The highest rank is best"
    )
    if any(missing(row.cells[j]) for row in columns.table.rows for j in items):
        columns.table.notes.append("An item with no rank in a row is not compared there.")

    def read(row: Row) -> list[Told]:
        ranked = [j for j in items if not missing(row.cells[j])]
        options = [named(row, columns.table.header[j]) for j in ranked]
        ranks = _turned([_rank(columns, row, j) for j in ranked], highest)
        return [Told(row, options, ranks, columns.count(row, count), sorted=True)]

    yield from each(columns, read)


def in_levels(row: Row, levels: Sequence[Sequence[str]], times: int) -> Told:
    """A ranking from the names on each level, the best first."""
    options = [named(row, name.strip()) for level in levels for name in level]
    ranks = [rank for rank, level in enumerate(levels) for _ in level]
    return Told(row, options, ranks, times, sorted=True)
