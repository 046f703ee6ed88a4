"""Finding the layouts with a row for each comparison: a winner and a loser, or sides."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxpbo._io.tables import listed as quoted
from jaxpbo._io.tables import missing
from jaxpbo._io.text import folded, squashed
from jaxpbo.sheets import _ballots, _choices, _deciders, _outcomes, _sides
from jaxpbo.sheets._columns import TIES, YES, Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import DECIDED, NUMBERS, PLACED, SCORE, SIDES, Series, Sides
from jaxpbo.sheets._told import rectangle, require_places

TALLY = re.compile(
    "(team|player|n|num)?(wins?|won|votes|counts?)|n|winner.*|(is)?(chosen|selected|preferred)"
)
RIVALS = ("opponent", "opp", "opponentname", "opposition", "against")
_TICKS = re.compile("choice|chos|select|prefer|better|best|on$")
_VAGUE = ("result", "outcome", "label")
_BESIDE = 2  # other columns, past which a table of two names is about something else
_ENOUGH = 5  # rows, for values to say what titles do not


def decided(columns: Columns) -> Layout:
    given = columns.given("winner", "loser")
    sides = Sides(given) if given else next(_decided_sides(columns), None)
    if sides is None:
        return None
    _sides.adopt(columns, sides, ("winner", "loser"))
    shown = _outcomes.options(columns, sides)
    if columns.look("wins") is not None and columns.look("losses") is not None:
        return "tallies of pairs", _outcomes.tallied(columns, shown, [], False)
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
    doubt = None
    for a, b in pairs[:6]:
        titles = f"{header[a]!r} and {header[b]!r}"
        if len(sample) >= _ENOUGH and all(folded(header[j]) in sample.values(a, b) for j in (a, b)):
            break  # there is no header
        sides, roles = Sides([(a,), (b,)]), {"first": header[a], "second": header[b]}
        telling = len(sample) >= _ENOUGH and not columns.asked("first", "winner")
        if len(pairs) > 2 and not any(sample.among(j, (a, b)) > 0.8 for j in {*texts} - {a, b}):
            pool = quoted([header[j] for j in sorted({*itertools.chain(*pairs)})])
            doubt = UnsureError(
                f"{columns.table.source} has names from one pool in {pool}, and no title says who "
                "won. For teams, title them such as winner1, winner2, loser1 and loser2"
            )
            continue
        if telling and (found := _outcome(columns, sides, [], [])):
            columns.notes.append(f"{titles} are read as the options.")
            return found
        rest = [j for j in columns.left() if j not in (a, b)]
        tries = [roles | {"choice": header[j]} for j in _deciders.possible(columns, sides, rest)]
        numbers = [j for j in rest if sample.numeric(j) and not sample.unique(j)]
        titles_of = [{*_sides.words(header[j])} for j in numbers]
        if len(numbers) == 2 and sample.shared(*numbers) > 0.3 and set.intersection(*titles_of):
            tries += [
                roles | {"first_score": header[numbers[0]], "second_score": header[numbers[1]]}
            ]
        hints = [j for j in rest if 1 < len(sample.values(j)) < 12 and j != columns.look("rater")]
        hinted = tries or hints or _deciders.titled(columns, rest) or _are_placed(columns, a, b)
        if not hinted and sample.shared(a, b) and len(rest) <= _BESIDE:
            tries = [{"winner": header[i], "loser": header[j]} for i, j in ((a, b), (b, a))]
        if len(pairs) == 1 or (tries and "choice" in tries[0]):
            raise UnsureError(
                f"{columns.table.source} needs the columns that say who won: {titles} look like "
                "the options, but no title says what came of them",
                ({"columns": own} for own in tries),
            )
    if doubt:
        raise doubt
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
            paired = counts and (columns.asked("first") or any(map(columns.series, SIDES)))
            totals = counts and _sides.are_totals(columns, [side[0] for side in sides.columns])
            if not (paired or totals):
                yield sides


def _titled(columns: Columns) -> Iterator[tuple[Sides, list[int], list[int]]]:
    """The options that each family of titles has, with its scores and its tallies."""
    given = columns.given("first", "second")
    for marks in SIDES:
        series = columns.series(marks)
        if marks in PLACED:
            series = {stem: own for stem, own in series.items() if len(own) == len(marks)}
        scores, tallies = (_popped(columns, series, kind) for kind in (SCORE, TALLY))
        tallies = tallies or _ticks(columns, series)
        scores = scores or _ranks(columns, series)
        if given and (scores or tallies):
            yield Sides(given), scores, tallies
        elif not given and (sides := _sides.found(columns, series, marks)):
            yield sides, scores or _scores_beside(columns, sides), tallies
    own, rival = columns.look("own", ("team", "player", "name")), columns.look("rival", RIVALS)
    if given:
        yield Sides(given, _marks_of(columns, given[0][0], given[1][0])), [], []
    elif own is not None and rival is not None and columns.by_name:
        yield Sides([(own,), (rival,)], ("own", "opponent")), [], []
    if not given and (sides := _sides.labelled(columns)):
        yield sides, [], []


def _ticks(columns: Columns, series: Series) -> list[int]:
    """A box for each side, of which one is ticked."""
    for stem, own in series.items():
        if len(own) == 2 and _TICKS.search(stem) and all(map(columns.is_yes_or_no, own)):
            cells = zip(*map(columns.sample.cells, own), strict=True)
            if not any(a in YES and b in YES for a, b in cells):
                return series.pop(stem)
    return []


def _ranks(columns: Columns, series: Series) -> list[int]:
    """A rank for each side, which is too small to be a place in a league."""
    for stem, own in series.items():
        if stem.endswith("rank") and len(series) > 1 and stem not in map(squashed, columns.own):
            values = columns.sample.values(*own)
            if "1" in values and values <= {*NUMBERS[: max(len(own), 5)]}:
                return series.pop(stem)
    return []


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
    """Scores such as HG and AG; or with one title, each after its side."""
    initials = columns.series([mark[0] for mark in sides.marks]) if sides.marks in PLACED else {}
    if stem := next((s for s in initials if s == "g" or SCORE.fullmatch(s)), None):
        return initials[stem]
    after = [side[-1] + 1 for side in sides.columns]
    keys = {columns.keys[j] if j in columns.free() else "" for j in after}
    return after if len(keys) == 1 and SCORE.fullmatch(keys.pop()) else []


def _doubt(columns: Columns, sides: Sides) -> int:
    """0 if both the titles and the values are those of options, and 2 if neither is."""
    titled = _sides.is_named(sides) or sides.marks in PLACED or not columns.by_name
    return 2 - titled - bool(columns.sample.shared(*(side[0] for side in sides.columns)))


def _is_vague(columns: Columns, choice: int) -> bool:
    """Whether scores say more, as they do where a draw leaves the winner empty."""
    return columns.keys[choice] in _VAGUE or "" in columns.sample.cells(choice)


def _outcome(columns: Columns, sides: Sides, scores: list[int], tallies: list[int]) -> Layout:
    two, choice = len(sides.columns) == 2, None
    given = columns.given("first_score", "second_score") if two else None
    both = columns.look("wins") is not None and columns.look("losses") is not None
    counted = two and not given and not columns.asked("choice") and (both or bool(tallies))
    ranked = bool(scores) and not given and "rank" in columns.keys[scores[0]]
    fits = len(scores) == len(sides.columns) if ranked else two
    scores = [j for (j,) in given] if given else scores[: len(sides.columns)] * fits
    if not (given or counted):
        usual = _deciders.usual(columns, sides)
        vague = usual is None or (not columns.asked("choice") and _is_vague(columns, usual))
        if ranked or not (scores and vague):
            choice = _deciders.best(columns, sides, usual)
        if choice is None and not scores:
            return None
    _sides.adopt(columns, sides, ("first", "second") if two else ["options"] * len(sides.columns))
    columns.first_side = sides.marks[0] if sides.marks in PLACED else "first"
    shown = _outcomes.options(columns, sides)
    stand = ~_outcomes.neutral(columns) & (sides.marks[:1] != ("own",) and not sides.labelled)
    if counted:
        single = not both and all(map(columns.is_yes_or_no, tallies))
        stand &= single or sides.marks in PLACED
        return "tallies of pairs", _outcomes.tallied(columns, shown, [] if both else tallies, stand)
    if choice is None and ranked:
        return "options and their ranks in each row", _outcomes.ranked(
            columns, shown, scores, stand
        )
    if choice is None:
        return "scores of pairs", _outcomes.scored(columns, shown, scores, stand)
    return "options and a choice in each row", _outcomes.chosen(
        columns, sides, shown, choice, stand
    )


def listed(columns: Columns) -> Layout:
    """The options are a list in one cell, as jsPsych saves them, and the choice is one of them."""
    choice = columns.look("choice")
    cell = columns.look("options", ("choices", "options", "stimuli", "items", "pair"))
    if cell is None or choice is None or not columns.by_name:
        return None
    if not (mark := _ballots.separator(columns, cell)):
        return None
    table, said = columns.table, columns.table.cells(choice)
    lists = [
        [n.strip() for (n, *_) in _ballots.levels(text, mark)] for text in table.cells(cell).texts
    ]
    width = max(map(len, lists))
    require_places(table.source, len(table) * width)
    codes = [[*map(columns.names.of_text, own), *[-1] * (width - len(own))] for own in lists]
    shown = np.array(codes)[table.cells(cell).codes]
    columns.mark("options", [cell])
    columns.mark("choice", [choice])
    columns.leave((shown[:, 1:] < 0).all(axis=1) | said.map(missing, bool), "with no choice")
    index = {canonical(text): i for (text,), i in columns.names.index.items()}
    won = shown == said.map(lambda text: index.get(canonical(text), -2), int)[:, None]
    if _choices.has_buttons(columns) and not won.any(axis=1)[~columns.dropped].all():
        columns.notes.append(f"{table.header[choice]!r} is read as a button's number, from 0.")
        won = (table.floats(choice)[0][:, None] == np.arange(width)) & (shown >= 0)
    even = said.map(lambda text: _choices.undecided(canonical(text), width) == _choices.TIE, bool)
    won |= (even & ~won.any(axis=1))[:, None]
    why = f"{table.header[choice]} is none of the {table.header[cell]}"
    columns.fault(~won.any(axis=1) & ~columns.dropped, lambda _: why)
    return "a list of options and a choice in each row", rectangle(
        shown, won - 1, columns.weights(), True
    )
