"""Layouts with a row for each comparison: a winner and a loser, or sides and what came of them."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxpbo._io.tables import missing
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets import _choices, _deciders, _sides
from jaxpbo.sheets._choices import BLANK, MARGINS, TIE, UNKNOWN
from jaxpbo.sheets._columns import NO, TIES, YES, Columns, Layout, UnsureError
from jaxpbo.sheets._sides import DECIDED, PLACED, SCORE, SIDES, Series, Sides
from jaxpbo.sheets._told import Told, rectangle

TALLY = re.compile(
    "(team|player|n|num)?(wins?|won|votes|counts?)|n|winner.*|(is)?(chosen|selected|preferred)"
)
RIVALS = ("opponent", "opp", "opponentname", "opposition", "against")
_VAGUE = ("result", "outcome", "label")  # titles of a choice that count for less than scores
_NEUTRAL = ("neutral", "neutralsite", "neutralvenue", "isneutral", "neutralground", "neutralfield")
_ENOUGH = 5  # rows, for values to say what titles do not


def decided(columns: Columns) -> Layout:
    given = columns.given("winner", "loser")
    sides = Sides(given) if given else next(_decided_sides(columns), None)
    if sides is None:
        return None
    _sides.adopt(columns, sides, ("winner", "loser"))
    shown = _shown(columns, sides)
    if columns.look("wins") is not None and columns.look("losses") is not None:
        return "tallies of pairs", _tallies(columns, shown, [], False)
    tie, result = columns.look("tie"), columns.look("result", ("result", "outcome"))
    if tie is not None and columns.keys[tie] != "tie" and columns.sample.numeric(tie):
        tie = tie if columns.is_yes_or_no(tie) else None  # such as the size of a tournament's draw
    columns.mark("tie", [] if tie is None else [tie])
    even = columns.yes(tie)
    if result is not None:
        drawn = columns.table.cells(result).map(lambda cell: squashed(cell) in TIES, bool)
        columns.mark("tie", [result] * bool(drawn.any()))
        even |= drawn
    ranks = np.stack([np.zeros_like(even), ~even], axis=1)
    return "a winner and a loser in each row", rectangle(shown, ranks, columns.weights())


def sided(columns: Columns) -> Layout:
    for sides, scores, tallies in sorted(_titled(columns), key=lambda own: _doubt(columns, own[0])):
        if found := _outcome(columns, sides, scores, tallies):
            return found
    return None


def untitled(columns: Columns) -> Layout:
    """Two columns that hold names from one pool, whatever they are called."""
    sample, header = columns.sample, columns.table.header
    texts = [j for j in columns.free()[:60] if sample.values(j) and not sample.numeric(j)]
    pairs = [
        pair
        for pair in itertools.combinations(texts if columns.by_name else (), 2)
        if sample.among(pair[0], pair[1:]) < 0.1
        and (sample.shared(*pair) > 0.3 or len(sample) < _ENOUGH)
        and (len(sample.values(*pair)) > 2 or len(sample) < _ENOUGH)
    ]
    if len(sample) < _ENOUGH and len(texts) > 2:
        pairs = [own for own in pairs if any(sample.among(j, own) == 1 for j in {*texts} - {*own})]
    for a, b in pairs[:6]:
        titles = f"{header[a]!r} and {header[b]!r}"
        if len(sample) >= _ENOUGH and all(folded(header[j]) in sample.values(a, b) for j in (a, b)):
            break  # there is no header
        sides, roles = Sides([(a,), (b,)]), {"first": header[a], "second": header[b]}
        telling = len(sample) >= _ENOUGH and not columns.asked("first", "winner")
        if telling and (found := _outcome(columns, sides, [], [])):
            columns.notes.append(f"{titles} are read as the options.")
            return found
        rest = [j for j in columns.left() if j not in (a, b)]
        tries = [roles | {"choice": header[j]} for j in _deciders.possible(columns, sides, rest)]
        numbers = [j for j in rest if sample.numeric(j) and not sample.unique(j)]
        if len(numbers) == 2 and sample.shared(*numbers) > 0.3:
            tries += [
                roles | {"first_score": header[numbers[0]], "second_score": header[numbers[1]]}
            ]
        if not tries and not _deciders.titled(columns, rest) and not _are_placed(columns, a, b):
            tries = [{"winner": header[i], "loser": header[j]} for i, j in ((a, b), (b, a))]
        if len(pairs) == 1 or (tries and "choice" in tries[0]):
            raise UnsureError(
                f"{columns.table.source} needs the columns that say who won: {titles} look like "
                "the options, but no title says what came of them",
                ({"columns": own} for own in tries),
            )
    return None


def _are_placed(columns: Columns, *pair: int) -> bool:
    """Whether titles such as home and away rule out that one column holds the winners."""
    return any({*pair} == {*own} for marks in PLACED for own in columns.series(marks).values())


def _decided_sides(columns: Columns) -> Iterator[Sides]:
    for marks in (*DECIDED, ("w", "l")):
        series = columns.series(marks)
        series = {s: own for s, own in series.items() if not _is(SCORE, s, columns)}
        if marks[0] == "w":
            series = {s: own for s, own in series.items() if re.match("team|player|name", s)}
        if sides := _sides.found(columns, series, marks):
            titles = {columns.keys[j] for side in sides.columns for j in side}
            counts = columns.by_name and titles <= {"won", "lost", "win", "lose"}
            if not (counts and (columns.asked("first") or any(map(columns.series, SIDES)))):
                yield sides


def _titled(columns: Columns) -> Iterator[tuple[Sides, list[int], list[int]]]:
    """The options that each family of titles has, with its scores and its tallies."""
    given = columns.given("first", "second")
    for marks in SIDES:
        series = columns.series(marks)
        if marks in PLACED:
            series = {stem: own for stem, own in series.items() if len(own) == len(marks)}
        scores, tallies = (_popped(columns, series, kind) for kind in (SCORE, TALLY))
        if given and (scores or tallies):
            yield Sides(given), scores, tallies
        elif not given and (sides := _sides.found(columns, series, marks)):
            yield sides, scores or _scores_beside(columns, sides), tallies
    own, rival = columns.look("own", ("team", "player", "name")), columns.look("rival", RIVALS)
    if given:
        yield Sides(given, _marks_of(columns, given[0][0], given[1][0])), [], []
    elif own is not None and rival is not None and columns.by_name:
        yield Sides([(own,), (rival,)], ("own", "opponent")), [], []


def _marks_of(columns: Columns, first: int, second: int) -> Sequence[str]:
    keys = columns.keys[first], columns.keys[second]
    fits = (m for m in PLACED if len(m) == 2 and keys[0].replace(*m) == keys[1] != keys[0])
    return next(fits, ())


def _popped(columns: Columns, series: Series, kind: re.Pattern[str]) -> list[int]:
    found = [series.pop(stem) for stem in list(series) if _is(kind, stem, columns)]
    return found[0] if found else []


def _is(kind: re.Pattern[str], stem: str, columns: Columns) -> bool:
    held = map(squashed, (*columns.own, *columns.flags.control))
    return bool(kind.fullmatch(stem)) and stem not in held


def _scores_beside(columns: Columns, sides: Sides) -> list[int]:
    """Scores with one title, each after its side."""
    after = [side[-1] + 1 for side in sides.columns]
    keys = {columns.keys[j] if j in columns.free() else "" for j in after}
    return after if len(keys) == 1 and SCORE.fullmatch(keys.pop()) else []


def _doubt(columns: Columns, sides: Sides) -> int:
    """0 if both the titles and the values are those of options, and 2 if neither is."""
    titled = _sides.is_named(sides) or sides.marks in PLACED or not columns.by_name
    return 2 - titled - bool(columns.sample.shared(*(side[0] for side in sides.columns)))


def _outcome(columns: Columns, sides: Sides, scores: list[int], tallies: list[int]) -> Layout:
    two, choice = len(sides.columns) == 2, None
    given = columns.given("first_score", "second_score")
    both = columns.look("wins") is not None and columns.look("losses") is not None
    counted = two and not given and not columns.asked("choice") and (both or bool(tallies))
    scores = [j for (j,) in given] if given else scores[:2] * two
    if not (given or counted):
        usual = _deciders.usual(columns, sides)
        if not scores or columns.asked("choice") or columns.keys[usual or 0] not in _VAGUE:
            choice = None if scores and usual is None else _deciders.best(columns, sides, usual)
        if choice is None and not scores:
            return None
    _sides.adopt(columns, sides, ("first", "second") if two else ["options"] * len(sides.columns))
    columns.first_side = sides.marks[0] if sides.marks in PLACED else "first"
    shown = _shown(columns, sides)
    stand = np.full(len(shown), sides.marks[:1] != ("own",)) & ~_neutral(columns)
    if counted:
        single = not both and all(map(columns.is_yes_or_no, tallies))
        stand &= single or sides.marks in PLACED
        return "tallies of pairs", _tallies(columns, shown, [] if both else tallies, stand)
    if choice is None:
        return "scores of pairs", _scores(columns, shown, scores, stand)
    return "options and a choice in each row", _chosen(columns, sides, shown, choice, stand)


def _shown(columns: Columns, sides: Sides) -> np.ndarray:
    """(n, sides). After the first two, an option may be left empty."""
    shown = np.stack([*map(columns.names.of_cells, sides.columns)], axis=1)
    empty = np.array([not any(key) for key in columns.names.index], bool)[shown]
    columns.leave(empty.all(axis=1), "with no options")
    shown[:, 2:][empty[:, 2:]] = -1
    return shown


def _neutral(columns: Columns) -> np.ndarray:
    found = columns.look("neutral", _NEUTRAL)
    said: Sequence[str] = (*YES, "neutral")
    if found is None and columns.first_side == "home":
        found, said = columns.look("neutral", ("location", "venue", "site")), ("neutral", "n")
    if found is None:
        return np.zeros(len(columns.table), bool)
    neutral = columns.table.cells(found).map(lambda cell: folded(cell) in said, bool)
    columns.mark("neutral ground", [found] * bool(neutral.any()))
    return neutral


def _tallies(columns: Columns, shown: np.ndarray, own: list[int], stand: np.ndarray | bool) -> Told:
    columns.mark("wins", own)
    found = [*own[:2], *map(columns.take, ("ties",) if own else ("wins", "losses", "ties"))]
    columns.table.settle_decimal(j for j in found if j is not None)
    counts = np.stack([_tally(columns, j) for j in found], axis=1)
    rates = counts.sum(axis=1)
    if len(rates) > 1 and np.allclose(rates, 1, atol=0.02) and (counts % 0.5).any():
        columns.notes.append("Warning: these are shares, so each row counts as one answer.")
    kept = counts > 0
    kept[:, 0] |= ~kept.any(axis=1)  # its items are listed all the same
    rows, kind = np.nonzero(kept)
    ranks = np.array([(0, 1), (1, 0), (0, 0)])[kind]
    stand = np.broadcast_to(stand, len(shown))[rows]
    return rectangle(shown[rows], ranks, counts[kept], stand, rows)


def _tally(columns: Columns, column: int | None) -> np.ndarray:
    if column is None:
        return np.zeros(len(columns.table))
    if columns.sample.values(column) <= {*YES[:5], *NO} and columns.is_yes_or_no(column):
        return columns.yes(column) * 1.0
    return columns.amounts(column, needed=columns.table.cells(column).map(bool, bool))


def _scores(columns: Columns, shown: np.ndarray, scores: list[int], stand: np.ndarray) -> Told:
    columns.mark("scores", scores)
    columns.table.settle_decimal(scores)
    gaps = [columns.table.cells(j).map(missing, bool) for j in scores]
    columns.leave(gaps[0] & gaps[1], "with no scores")
    sign = -1 if columns.reverse("The higher score wins", "The lower score wins") else 1
    a, b = (sign * columns.floats(j, ~columns.dropped) for j in scores)
    columns.notes.append(MARGINS)
    return rectangle(shown, np.stack([a < b, a > b], axis=1), columns.weights(False), stand)


def _chosen(
    columns: Columns, sides: Sides, shown: np.ndarray, choice: int, stand: np.ndarray
) -> Told:
    columns.mark("choice", [choice])
    table, weights = columns.table, columns.weights()
    values = _choices.meaning(columns, sides, choice).values
    values[columns.yes(columns.take("tie"))] = TIE
    columns.leave(values == BLANK, f"with no result in {table.header[choice]!r}")
    absent = shown[np.arange(len(shown)), np.maximum(values, 0).astype(int)] < 0
    columns.fault(
        ((values == UNKNOWN) | absent) & ~columns.dropped,
        lambda i: (
            f"{table.header[choice]} is {table.cells(choice)[i]!r}, which names no option, "
            "side or tie; `choices` gives the values for the first, the second and a tie"
        ),
    )
    _deciders.warn_of_others(columns, sides, choice)
    rows = np.arange(len(values), dtype=np.int32)
    if (split := (values > 0) & (values < 1)).any():
        rows = np.repeat(rows, 1 + split)
        second = np.diff(rows, prepend=-1) == 0
        shares, split = values[rows], split[rows]
        weights = weights[rows] * np.where(split, np.where(second, shares, 1 - shares), 1)
        values, shown, stand = np.where(split, second, shares), shown[rows], stand[rows]
    won = (values[:, None] == np.arange(shown.shape[1])) | (values[:, None] == TIE)
    return rectangle(shown, won.astype(np.int32) - 1, weights, stand, rows)
