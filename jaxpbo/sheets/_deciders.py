"""Which column says what came of a row's options, and which others seem to."""

import re
from collections.abc import Sequence

import numpy as np

from jaxpbo._io.tables import listed
from jaxpbo.sheets import _choices
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._choices import BLANK, UNKNOWN
from jaxpbo.sheets._columns import Columns, UnsureError
from jaxpbo.sheets._sides import NUMBERS, PLACED, SIDES, Sides, is_named, words

_DECISIVE = re.compile(
    "choice|chos|choos|select|prefer|^pref$|winner|respons|^resp$|answer|^vote|pick|decision|"
    "verdict|judge?ment|^keys?$|result|^res$|outcome|label|better|^ft$|^score$|clicked|pressed|"
    "^wl$|^rating$|slider"
)
_NOT_DECISIVE = re.compile(
    "^(corr|toss|expect|gold|target|los[est]|worse|worst|least|less|reject|unchosen|pos|side|serv|"
    "order|start|stop|time|duration|half|stance|hand|shown|default|predict|favou?r|venue|location)|"
    "^(not|non|un|dis)(sel|cho|pref|pick)|^(not|non|rt|ms|ht|htr|first|true|count|date|type)$"
)
_SWAPS = re.compile("swap|flip|revers|switch|counterbal|side$|pos$|position$")
_OF_SURVEYS = re.compile(r"q\d*|v|x|.*(rank|pref|place).*")  # stems that number no options
_ENOUGH = 5  # rows, for values to say what titles do not


def titled(columns: Columns, among: Sequence[int]) -> list[int]:
    """The columns whose titles speak of a choice."""
    return [j for j in among if speaks_of_a_choice(columns.table.header[j]) and _may_be(columns, j)]


def speaks_of_a_choice(title: str) -> bool:
    return any(map(_DECISIVE.search, words(title)))


def usual(columns: Columns, sides: Sides) -> int | None:
    said = (
        j for j in _others(columns, sides) if _choices.side_of(columns.keys[j], sides) is not None
    )
    found = columns.look("choice")
    return found if columns.asked("choice") else next(said, found)


def best(columns: Columns, sides: Sides, first: int | None) -> int | None:
    """The column with the usual title, if it can be read; or else the one other that can."""
    if first is not None and (columns.asked("choice") or readable(columns, sides, first, 0.5)):
        return first
    found = _candidates(columns, sides, first) if _are_options(columns, sides) else {}
    header = columns.table.header
    if not found:
        unclear = titled(columns, _others(columns, sides)) if _are_options(columns, sides) else []
        unclear = possible(columns, sides, unclear)
        return first if first is not None or len(unclear) != 1 else unclear[0]
    whole = [own for own in found.values() if _understood(own) == 1]
    found = {j: own for j, own in found.items() if not _is_rough_copy(own, whole)}
    found = {j: found[j] for j in found if not _other_order(columns, sides, j)} or found
    choice = max(found, key=lambda j: np.sum(found[j] != BLANK))
    if rivals := [j for j in found if _differ(found[j], found[choice])]:
        titles = [header[j] for j in sorted([choice, *rivals])]
        titles.sort(key=lambda title: "overall" not in words(title))
        # Numbered choices may each be about other columns of the row.
        alike = len({re.sub(r"\d", "", title) for title in titles}) == 1
        raise UnsureError(
            f"{columns.table.source}: each of {listed(titles)} could be the choice; they differ",
            (
                {"columns": {"choice": title}}
                for title in titles
                if len(sides.stems) < 2 or not alike
            ),
            firm=True,
        )
    columns.notes.append(f"{header[choice]!r} is read as the choice.")
    return choice


def possible(columns: Columns, sides: Sides, among: Sequence[int]) -> list[int]:
    """Columns that name the options, or else have as few values as a choice, and no rival."""
    sample, options = columns.sample, [side[0] for side in sides.columns]
    among = [j for j in among if _may_be(columns, j)]
    named = [j for j in among if sample.among(j, options) > 0.8]
    few = [j for j in among if 1 < len(sample.values(j)) <= 3]
    scales = [j for j in titled(columns, among) if sample.numeric(j) and len(sample.values(j)) > 1]
    rest = [j for j in among if not sample.unique(j) and j != columns.look("rater")]
    return named or titled(columns, few) or scales or few * (len(rest) == 1)


def warn_of_others(columns: Columns, sides: Sides, choice: int) -> None:
    sample, header = columns.sample, columns.table.header
    swaps = [j for j in columns.free() if 1 < len(sample.values(j)) < 5]
    swaps = [j for j in swaps if any(map(_SWAPS.match, words(header[j])))]
    if (
        swaps
        and sides.marks not in PLACED
        and not sample.among(choice, [s[0] for s in sides.columns])
    ):
        columns.notes.append(
            f"Warning: {listed([header[j] for j in swaps])} may say that the options changed "
            "places. The choice is read as if they stood in the order of their columns."
        )
    if other := _other_order(columns, sides, choice):
        own, titles = ([header[j] for j in js] for js in ([s[0] for s in sides.columns], other))
        columns.notes.append(
            f"Warning: {listed(titles)} hold the options in another order. {header[choice]!r} is "
            f"read as a place among {listed(own)}, and the result is wrong if it counts the others."
        )
    if columns.asked("choice") or not (others := _candidates(columns, sides, choice)):
        return
    try:
        read = _choices.meaning(columns.probe(), sides, choice).values
    except UnsureError:
        return
    others = {j: values for j, values in others.items() if not _is_rough_copy(values, [read])}
    others = {j: values for j, values in others.items() if not _other_order(columns, sides, j)}
    for j in [j for j, values in others.items() if ((values != read) & (values >= 0)).any()][:3]:
        title = columns.table.header[j]
        columns.notes.append(
            f"Warning: {title!r} looks like a choice too, and differs. To read it instead, use "
            f"{spelt(columns={'choice': title})}."
        )


def _other_order(columns: Columns, sides: Sides, choice: int) -> list[int]:
    """Columns with each row's options in another order, which a choice by number may count."""
    sample, own = columns.sample, [side[0] for side in sides.columns]
    if not sample.values(choice) <= {"0", *NUMBERS[: len(own)]} or sample.among(choice, own) == 1:
        return []
    rows = [*zip(*map(sample.cells, own), strict=True)]
    for other in (js for marks in SIDES for js in columns.series(marks).values()):
        theirs = [*zip(*map(sample.cells, other), strict=True)]
        if theirs != rows and [*map(sorted, theirs)] == [*map(sorted, rows)]:
            return other * {*own}.isdisjoint(other)
    return []


def _may_be(columns: Columns, column: int) -> bool:
    parts = words(columns.table.header[column])
    if len(parts) > 6:  # a question, in which most of those words mean nothing
        return {"worse", "worst", "least", "less"}.isdisjoint(parts)
    if parts[:1] in (["selected"], ["chosen"]) and parts[-1] in ("position", "pos", "side"):
        return not columns.sample.numeric(column)
    numbered = re.fullmatch("(resp|answer|vote|result|judge?ment).*id", columns.keys[column])
    return not (numbered or any(map(_NOT_DECISIVE.search, parts)))


def _are_options(columns: Columns, sides: Sides) -> bool:
    """Whether they are so certainly options that a choice is worth looking for."""
    firsts = [side[0] for side in sides.columns]
    if is_named(sides) or sides.marks in PLACED or sides.labelled or not columns.by_name:
        return True
    if all(map(_OF_SURVEYS.fullmatch, sides.stems)) and len(sides.stems) == 1:
        return False
    many = len(firsts) > 2 and len(sides.stems) == 1 and columns.sample.numeric(*firsts)
    return not many and columns.sample.shared(*firsts) > 0


def _others(columns: Columns, sides: Sides) -> list[int]:
    own = {j for side in sides.columns for j in side}
    held = {columns.look(role) for role in ("rater", "count", "weight", "tie")}
    return [j for j in columns.free() if j not in own and j not in held]


def _candidates(columns: Columns, sides: Sides, but: int | None) -> dict[int, np.ndarray]:
    """What each column that reads as a choice says of the sample. Those so titled come alone."""
    sample, options = columns.sample, [side[0] for side in sides.columns]
    others = [j for j in _others(columns, sides)[:200] if j != but and _may_be(columns, j)]
    named, found = titled(columns, others), dict[int, np.ndarray]()
    for j in others:
        if j not in named:
            if len(sample) < _ENOUGH or columns.flags.choices or sample.numeric(j):
                continue
            if len(sample.values(j)) > 12 and sample.among(j, options) < 0.5:
                continue
        try:
            values, plain = _choices.meaning(columns.probe(), sides, j)
        except UnsureError:
            continue
        count = len(np.unique(values[values >= 0]))
        if len(options) > 2 and len(sample) > 20 * len(options) and count < len(options) - 1:
            continue  # the columns are numbered by something else
        if (
            _understood(values) >= 0.8
            and (values >= 0).any()
            and (j in named or (plain and count > 1))
        ):
            found[j] = values
    found = {j: found[j] for j in found if len(sample.values(j)) > 1} or found
    return {j: found[j] for j in found if j in named} or found


def readable(columns: Columns, sides: Sides, column: int, share: float) -> bool:
    try:
        return _understood(_choices.meaning(columns.probe(), sides, column).values) >= share
    except UnsureError as doubt:
        return doubt.firm and columns.sample.numeric(column)


def _understood(values: np.ndarray) -> float:
    return float(np.sum(values[values != BLANK] != UNKNOWN) / max(np.sum(values != BLANK), 1))


def _is_rough_copy(own: np.ndarray, whole: list[np.ndarray]) -> bool:
    """Such as a log of clicks, beside the answer that they led to."""
    return _understood(own) < 1 and any(np.mean(own == other) > 0.9 for other in whole)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(((a != b) & (a > BLANK) & (b > BLANK)).any())
