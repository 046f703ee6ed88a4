"""Forms with a column for each pair, and a row for each respondent."""

import collections
import re

import numpy as np

from jaxpbo._io.tables import listed, readings
from jaxpbo.sheets import _choices
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import Told, joined, rectangle

_VERSUS = re.compile(r"(?:.*[:?\[] *)?(.+?) (?:or|vs\.?|versus|v\.?) (.+?)[?\] ]*", re.IGNORECASE)
_JOINED = re.compile(r"([^_.:/-]+?) ?[_.:/-] ?([^_.:/-]+)")
_CODES = (["1", "2"], ["a", "b"], ["left", "right"], ["first", "second"])
_OPINIONS = re.compile(r"yes|no|true|false|(fe)?male|.*(agree|satisfied|likely|important).*")


def by_pair(columns: Columns) -> Layout:
    """A column for each pair, whose cells name the winner."""
    table, said = columns.table, dict[int, dict[str, str]]()
    for j in columns.free() if columns.by_name else ():
        if 0 < len(columns.sample.values(j)) <= 5:
            texts = {canonical(text): text for text in reversed(table.cells(j).texts)}
            own = {key: text for key, text in texts.items() if _undecided(columns, key) is None}
            if 0 < len(own) <= 2 and not any(map(_OPINIONS.fullmatch, own)):
                said[j] = own
    pool = {key: text for own in said.values() for key, text in own.items()}
    parts = _parts(columns, [*said])
    titled = {
        j: pair for j in said if (pair := _titled(columns, j, parts.get(j, {}), said[j], pool))
    }
    coded = {key for j in parts if j not in titled for key in said[j]}
    if (
        len(parts) - len(titled) > 2
        and len(codes := sorted(coded - {"0"} if len(coded) > 2 else coded)) == 2
    ):
        ties = sorted(coded - {*codes})
        raise UnsureError(
            f"{table.source} has a column for each pair, and does not say which of "
            f"{listed(codes)} means that the first in a title won",
            ({"choices": [*own, *ties]} for own in (codes, codes[::-1])),
        )
    plain = {
        j: own for j, own in said.items() if len(own) == 2 and not any(map(readings, own))
    } | titled
    seen = collections.Counter(canonical(name) for own in plain.values() for name in own.values())
    pairs = {
        j: own
        for j, own in sorted(plain.items())
        if j in titled or any(seen[canonical(name)] > 1 for name in own.values())
    }
    distinct = {frozenset(map(canonical, own.values())) for own in pairs.values()}
    names = {name for pair in distinct for name in pair}
    # Unrelated questions may share a reply, but do not pair off a pool of names.
    if len(titled) < 2 and len(distinct) < max(3, 0.45 * len(pairs), len(names)):
        return None
    columns.mark("pairs", pairs)
    if alone := [table.header[j] for j in said if j not in pairs and said[j].keys() <= names]:
        columns.notes.append(
            f"Warning: all gave one answer in {listed(alone)}, "
            "so the loser is not named, and they are left out. Put both names in such a title."
        )
    weights = columns.weights(False)
    told = [_pair(columns, j, pair, weights) for j, pair in pairs.items()]
    return "a column for each pair", joined(told)


def _undecided(columns: Columns, text: str) -> float | None:
    tie = [*map(canonical, columns.flags.choices[2:])]
    return _choices.TIE if text in tie else _choices.undecided(text)


def _parts(columns: Columns, among: list[int]) -> dict[int, dict[str, str]]:
    """The two names in titles such as "A or B?", or A_B if some name stands on both sides."""
    labels = {j: columns.labels[j][:300] for j in among}
    found = {j: own.groups() for j in among if (own := _VERSUS.fullmatch(labels[j]))}
    if not found:
        found = {j: own.groups() for j in among if (own := _JOINED.fullmatch(labels[j]))}
        firsts, seconds = ({own[i] for own in found.values()} for i in (0, 1))
        found = found if firsts & seconds else {}
    named = {j: {canonical(name): name for name in own} for j, own in found.items()}
    return {j: own for j, own in named.items() if len(own) == 2}


def _titled(
    columns: Columns, column: int, parts: dict[str, str], said: dict[str, str], pool: dict[str, str]
) -> dict[str, str] | None:
    """The two names that a title has, by what the cells say for each."""
    if said.keys() <= parts.keys():
        return parts | said
    given = [*map(canonical, columns.flags.choices[:2])]
    usual = [own for own in _CODES if {*own} <= pool.keys() and "0" not in pool]
    for codes in ([given] if given else usual) if parts else ():
        if said.keys() <= {*codes}:
            columns.notes.append(f"{codes[0]!r} is read as the first that a title names.")
            return dict(zip(codes, parts.values(), strict=True))
    title = canonical(columns.labels[column][:300])
    named = {
        k: t for k, t in pool.items() if k in title and re.search(rf"\b{re.escape(k)}\b", title)
    }
    return named if len(named) == 2 and said.keys() <= named.keys() else None


def _pair(columns: Columns, column: int, pair: dict[str, str], weights: np.ndarray) -> Told:
    def side(cell: str) -> float | None:
        text = canonical(cell)
        return [*pair].index(text) if text in pair else _undecided(columns, text)

    values = columns.table.cells(column).map(side, float)
    rows = np.flatnonzero(values != _choices.BLANK)
    won = (values[rows, None] == np.arange(2)) | (values[rows, None] == _choices.TIE)
    shown = np.tile([*map(columns.names.of_text, pair.values())], (len(rows), 1))
    return rectangle(shown, won - 1, weights[rows], rows=rows)
