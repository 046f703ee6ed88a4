"""What the cells of a choice say: a name, a side, a tie, a score, a grade or a share of the win.

Each becomes a number: the index of the chosen option, or one of the constants below. Between 0
and 1 it is the second option's share of the win.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxpbo._io.tables import listed, missing, readings
from jaxpbo._io.text import squashed
from jaxpbo.sheets import _sides
from jaxpbo.sheets._columns import TIES, Columns, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._sides import LETTERS, NUMBERS, Sides, words

TIE, SKIP, BLANK, UNKNOWN = -1.0, -2.0, -3.0, -4.0
MARGINS = "Margins of victory are not used."

_EVEN = {*TIES, "d", "same", "both", "neither", "nopreference", "tiebothbad", "bothbad", "=", "0.5"}
_EVEN |= {
    "1/2-1/2",
    "1\u20442-1\u20442",
    "0.5-0.5",
    "nodifference",
    "indifferent",
    "neutral",
    "a=b",
}
_EVEN_WORDS = {"tie", "tied", "draw", "both", "neither", "equal", "equally", "same", "similar"}
_SKIPS = {"skip", "skipped", "none", "dontknow", "idontknow", "notsure", "unsure", "cantdecide"}
_VOID = {"*", "noresult", "abandoned", "postponed", "cancelled", "canceled"}
_GRADES = dict.fromkeys(("slightly", "slight", "somewhat", "little", "marginally", "weakly"), 1)
_GRADES |= dict.fromkeys(("much", "strongly", "strong", "significantly", "clearly", "far"), 3)
_GRADES |= {"definitely": 3, "moderately": 2, "probably": 1}
_FILLERS = {*_GRADES, "is", "was", "the", "i", "on", "one", "better", "best", "prefer", "preferred"}
_FILLERS |= {"win", "wins", "won", "choice", "option", "alt", "alternative", "response", "answer"}
_FILLERS |= {"model", "image", "video", "audio", "sample", "item", "side", "arrow", "key", "team"}
_FILLERS |= {"player", "profile", "candidate", "concept", "product", "vote", "assistant", "output"}
_KEYS = [("f", "j"), ("d", "k"), ("z", "m"), ("q", "p"), ("e", "i"), ("a", "l"), ("s", "l")]
_MIDDLE = ("middle", "center", "centre", "m", "down", "up", "d", "u")  # or its arrow key
_RESULTS = dict.fromkeys(("w", "win", "won"), 0.0) | dict.fromkeys(("l", "loss", "lost", "lose"), 1)
_SCORE = re.compile(r"(\d{1,3}) ?[-–:] ?(\d{1,3})(?: ?\(.*\)| ?(?:a\.?e\.?t\.?|ot|so))?")
_VERBS = "won|wins?|chosen|chose|choose|prefer(red)?|selected|better|p|prob(ability)?|share|rate"
_TRIPLES = {"0,1,2": ("120", "012", "021", "102"), "1,2,3": ("123", "213", "132", "312")}
_SCALES = ((1, 5), (1, 7), (1, 4), (1, 6), (1, 8), (1, 9), (0, 10), (1, 10), (0, 100))


class Meaning(NamedTuple):
    values: np.ndarray  # (n,)
    plain: bool  # whether the cells could hardly be anything but a choice


def meaning(columns: Columns, sides: Sides, column: int) -> Meaning:
    cells, title = columns.table.cells(column), columns.table.header[column]
    texts = [*map(canonical, cells.texts)]
    count = len(sides.columns)
    others = {text: kind for text in texts if (kind := undecided(text, count)) is not None}
    if count == 3 and "d" in others and {"l", "r"} >= {*texts} - others.keys() != set():
        del others["d"]  # the arrow key between the two, and no draw

    def spread(codes: dict[str, float]) -> np.ndarray:
        return np.array([codes.get(text, UNKNOWN) for text in texts], float)[cells.codes]

    if columns.flags.choices:
        return Meaning(spread(others | _as_given(columns, {*texts} - others.keys())), True)
    named = _by_name(columns, sides, column, texts)
    names = np.where(named >= 0, named, spread(others))
    rest, notes = {*texts} - others.keys(), list[str]()
    if (named >= 0).any() and len(rest) > 50:
        return Meaning(names, True)
    codes, plain = _codes(columns, sides, column, rest, notes)
    places = spread(others | codes)
    chance = len(rest) < 4 and np.sum(names == UNKNOWN) > 0.3 * len(names) > 3  # as ids 0 and 1
    if (named >= 0).any() and not chance and np.sum(names == UNKNOWN) <= np.sum(places == UNKNOWN):
        if (places != UNKNOWN).all() and (places != names).any():
            columns.notes.append(
                f"{title!r} is read as the winner's name; `choices` makes it a side."
            )
        return Meaning(names, True)
    if rest and not codes and count == 2:
        places = spread(others | _scale(columns, column, rest, "0.5" in others, notes))
    columns.notes += notes
    return Meaning(places, plain)


def undecided(text: str, options: int = 2) -> float | None:
    """A tie, a skip or an empty cell."""
    if len(text) > 60:
        return None
    key = squashed(text)
    if missing(text) or text in _VOID or key in _VOID:
        return BLANK
    if key in _SKIPS:
        return SKIP
    if key == "d" and options > 3:
        return None
    return TIE if text in _EVEN or key in _EVEN or _EVEN_WORDS & {*words(text)} else None


def side_of(key: str, sides: Sides) -> int | None:
    """The side that a title such as left_won is about."""
    for i, mark in enumerate(sides.marks[:2] if len(sides.columns) == 2 else ()):
        own = f"(?:{'|'.join(map(re.escape, sides.stems))})?{mark}"
        if re.fullmatch(f"(is)?({_VERBS}){own}({_VERBS})*|(is)?{own}({_VERBS})+", key):
            return i
    return None


def _by_name(columns: Columns, sides: Sides, column: int, texts: list[str]) -> np.ndarray:
    """(n,) the side whose name the choice repeats, or -1."""
    shown = _sides.shown(columns, sides).T
    index = {text: i for i, text in enumerate(texts) if text}
    known = [index.get(canonical(" ".join(key)), -1) for key in columns.names.index]
    found = np.full(len(columns.table), -1)
    if max(known, default=-1) >= 0:
        said = np.array([index.get(text, -2) for text in texts])[columns.table.cells(column).codes]
        for i, own in reversed([*enumerate(shown)]):
            found[np.array(known)[own] == said] = i
    return found


def _as_given(columns: Columns, texts: set[str]) -> dict[str, float]:
    """Numbers between the values for the two sides are points on a scale."""
    given = [*map(canonical, columns.flags.choices)]
    first, second = map(_number, given[:2])
    codes = {}
    if first is not None and second is not None and first != second:
        numbers = {text: n for text in texts - {*given} if (n := _number(text)) is not None}
        codes = _shares(numbers, first, second)
        columns.graded = bool(codes) and abs(first - second) > 1 and _whole(numbers.values())
        if codes:
            columns.notes.append(f"Choices between {given[0]} and {given[1]} share the win.")
    return codes | dict(zip(given, (0, 1, TIE), strict=False))


def _codes(
    columns: Columns, sides: Sides, column: int, texts: set[str], notes: list[str]
) -> tuple[dict[str, float], bool]:
    """The sides that cells stand for, and whether that is plain."""
    title, count = columns.table.header[column], len(sides.columns)
    if (side := side_of(columns.keys[column], sides)) is not None:
        truths = {"true": 1, "yes": 1, "false": 0, "no": 0}
        numbers = {t: n for t in texts if (n := truths.get(t, _number(t))) is not None}
        top = 100 if any("%" in text for text in texts) else 1
        if numbers and all(0 <= n <= top for n in numbers.values()):
            return _shares(numbers, top * (1 - side), top * side), True
    if count == 2:
        scores = {text: found for text in texts if (found := _SCORE.fullmatch(text))}
        if 2 * len(scores) > len(texts):
            return _scores(columns, sides, scores, notes), False
        heads = {text: re.split(",? [\\d(]", text)[0] for text in texts}  # as in "W 3-1"
        results = {*heads.values()} - {"d", "t"}
        if results <= _RESULTS.keys() and (len(results) > 1 or results - {"w", "l"}):
            notes.append(f"{title!r} is read from the view of the first option.")
            return {text: _RESULTS.get(head, TIE) for text, head in heads.items()}, False
        if keys := next((pair for pair in _KEYS if {*pair} == texts), None):
            notes.append(f"The key {keys[0]!r} is read as the first option; `choices` changes it.")
            return {keys[0]: 0, keys[1]: 1}, False
    return _worded(columns, sides, column, texts, notes)


def _scores(
    columns: Columns, sides: Sides, scores: dict[str, re.Match[str]], notes: list[str]
) -> dict[str, float]:
    goals = {text: (int(found[1]), int(found[2])) for text, found in scores.items()}
    lower = False
    if not {*goals.values()} <= {(1, 0), (0, 1)}:
        first = columns.table.header[sides.columns[0][0]]
        lower = columns.reverse("The higher score wins", "The lower score wins")
        notes += [f"The first number of a score is that of {first!r}.", MARGINS]
    return {text: TIE if a == b else float((a < b) != lower) for text, (a, b) in goals.items()}


def _worded(
    columns: Columns, sides: Sides, column: int, texts: set[str], notes: list[str]
) -> tuple[dict[str, float], bool]:
    """Such as left, B, "Option 2", A>>B or "slightly prefer A". Numbers must have one reading."""
    count, marks, header = len(sides.columns), sides.marks, columns.table.header
    own = {columns.keys[j]: i for i, side in enumerate(sides.columns) for j in side}
    own |= {mark: i for i, mark in enumerate(marks) if mark.isalpha()}
    usual = {"first": 0, "second": 1} | {letter: i for i, letter in enumerate(LETTERS[:count])}
    if count < 4:
        usual |= {"left": 0, "l": 0, "right": count - 1, "r": count - 1}
        usual |= dict.fromkeys(_MIDDLE, 1) if count == 3 else {}
    usual |= {"h": 0, "home": 0, "a": 1, "away": 1} if texts & {"h", "home"} else {}
    usual |= {"red": 0, "blue": 1} if marks == ("r", "b") else {}
    known = usual | {mark[0]: i for i, mark in enumerate(marks) if mark.isalpha()} | own
    fillers = _FILLERS | {w for side in sides.columns for j in side for w in words(header[j])}
    said = {text: _said(text, known, fillers) for text in texts}
    digits = {word for word, _ in said.values() if _number(word) is not None}
    places = marks if marks and marks[0].isdecimal() else NUMBERS[:count]
    if has_buttons(columns) or (count > 2 and digits == {"0", *NUMBERS[: count - 1]}):
        places = ("0", *NUMBERS)[:count]
    none = digits - {*places} if count > 2 and digits > {*places} else set()
    if none := none if none in ({"0"}, {str(count + 1)}) else set():
        notes.append(f"A choice of {min(none)} is read as none of them.")
        digits -= none
    if digits <= {*places} and (digits != {"1"} or marks[:1] == ("1",)):
        known |= {place: i for i, place in enumerate(places)}
        if numbers := [f"{n} for option {known[n] + 1}" for n in sorted(digits & texts)]:
            notes.append(f"{header[column]!r} is read as {', '.join(numbers)}.")
    even = {"x"} & texts if count == 2 and digits == {"1", "2"} else set()  # as on a pools coupon
    said = {text: pair for text, pair in said.items() if pair[0] in known}
    grades = sorted({grade for _, grade in said.values()}) if count == 2 else []
    codes = {text: float(known[word]) for text, (word, _) in said.items()}
    if keys := sorted(text for text, (word, _) in said.items() if word in _MIDDLE[4:]):
        notes += [f"{listed(keys)} is read as the middle option."] * (count == 3)
    if len(grades) > 1:
        columns.graded = True
        notes.append(f"{header[column]!r} has {len(grades)} grades, which share the win.")
        for text, (_, grade) in said.items():
            codes[text] = 0.5 + (codes[text] - 0.5) * (grades.index(grade) + 1) / len(grades)
    plain = all(len(word) > 1 or len(text) > 3 for text, (word, _) in said.items())
    plain &= len({*codes.values()}) > 1
    return codes | dict.fromkeys(none, SKIP) | dict.fromkeys(even, TIE), plain


def _said(text: str, known: Collection[str], fillers: set[str]) -> tuple[str, int]:
    """The one word of a cell that can name a side, and how strongly it is said."""
    if len(text) > 80 or _number(text) is not None:
        return text, 2
    if (key := squashed(text)) in known:
        return key, 2
    if versus := re.fullmatch(r"\W*(\w+) ?(>+|<+) ?(\w+)\W*", text):
        return versus[1 if ">" in versus[2] else 3], 1 + min(len(versus[2]), 2)
    bare = (key.removeprefix(word).removesuffix(word) for word in sorted(fillers - _GRADES.keys()))
    if word := next((own for own in bare if own in known or own.isdecimal()), None):
        return word, 2
    parts = words(re.sub(" (than|over) .*|arrow|vote|wins?$|won$|(is)?better$|a little", " ", text))
    named = [word for word in parts if word in known or word.isdecimal()]
    if len(named) != 1 or not fillers.issuperset({*parts} - {*named}):
        return "", 2
    grades = (_GRADES[word] for word in words(text) if word in _GRADES)
    return named[0], next(grades, 2)


def has_buttons(columns: Columns) -> bool:
    """jsPsych counts its buttons from 0."""
    kind = columns.look("trial type", ["trialtype"])
    return kind is not None and any("button" in cell for cell in columns.sample.values(kind))


def _scale(
    columns: Columns, column: int, texts: set[str], halves: bool, notes: list[str]
) -> dict[str, float]:
    """Numbers that run from one side to the other. Only a title can say which way."""
    title, key = columns.table.header[column], columns.keys[column]
    if halves and texts == {"0", "1"} and key in ("score", "result", "outcome", "points"):
        notes.append(f"{title!r} is read as the first option's points; `choices` changes that.")
        return {"1": 0, "0": 1}
    numbers = {text: n for text in texts if (n := _number(text)) is not None}
    values = sorted({*numbers.values()})
    ends: tuple[float, float] | None = None
    if len(numbers) == len(texts):
        low, high, reach = values[0], values[-1], max(-values[0], values[-1])
        inner = [value for value in values if value > 0]  # 0 and -1 mark a judge that failed
        if inner and inner[0] >= 1 and high <= 2 and not _whole(inner):
            ends = (1, 2)
        elif low >= 0 and high <= 1:
            ends = (0, 1)
        elif low < 0 < high:
            ends = (-reach, reach)
        elif len(values) > 2:
            ends = next(((a, b) for a, b in _SCALES if a <= low and high <= b), None)
        parts = words(title)
        titled = "pref" in key and (len(parts) < 4 or "." not in title[:-1] or "pref" in parts[-1])
        sure = ends == (1, 2) or (titled and len(values) > 3 and ends != (0, 1))
        if ends and sure:
            first, second = ends
            scale = (
                f"{title!r} is read as a scale from {first:g} to {second:g}, which shares the win"
            )
            if columns.reverse(f"{scale}: low is for the first", f"{scale}: low is for the second"):
                first, second = second, first
            columns.graded = _whole(values)
            return _shares(numbers, first, second)
    if len(texts) > 3 and ends is None:
        return {}
    shown = [f"{n:g}" for n in values] if len(numbers) == len(texts) else sorted(texts)
    tries = _guesses(shown, ends)
    raise UnsureError(
        f"{columns.table.source}: {title} holds {listed(shown, 7)}, and does not say which means "
        "that the first option won; give the values for the first, the second and any tie as "
        "`choices`",
        ({"choices": own} for own in tries),
        firm=bool(tries),
    )


def _guesses(values: list[str], ends: tuple[float, float] | None) -> list[list[str]]:
    """What `choices` could be. Of three values, one is a tie or marks no answer."""
    if usual := _TRIPLES.get(",".join(values)):
        return [[*own] for own in usual]
    pair = values if len(values) == 2 else [f"{end:g}" for end in ends or ()]
    if len(values) == 3 and ends:
        low, high = np.diff([*map(float, values)])
        pair = values[::2] if low == high else values[:2] if low < high else values[1:]
    return [pair, pair[::-1]] if pair else []


def _shares(numbers: dict[str, float], first: float, second: float) -> dict[str, float]:
    shares = {text: (n - first) / (second - first) for text, n in numbers.items()}
    return {text: TIE if p == 0.5 else p + 0.0 for text, p in shares.items() if 0 <= p <= 1}


def _whole(numbers: Collection[float]) -> bool:
    return all(number % 1 == 0 for number in numbers)


def _number(text: str) -> float | None:
    """No choice runs into thousands, so either mark is a decimal one."""
    found = readings(text.replace(",", ".")).get(".") if len(text) < 30 else None
    return float(found) if found is not None and abs(found) < 1e12 else None
