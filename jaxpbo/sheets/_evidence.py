"""Whether what a layout took for items can be items, and which of them may not be."""

import re

from jaxpbo._io.tables import listed
from jaxpbo.sheets._columns import Columns, UnsureError

_OPINION = re.compile(
    r"(?i)yes|no|true|false|(?:fe)?male|neutral|never|rarely|sometimes|often|always|"
    r"(?:(?:very|somewhat|strongly|slightly|extremely|moderately|not|neither \w+ nor) )?"
    r"(?:dis|un)?(?:agree|satisfied|likely|important)"
)
_DEBRIS = re.compile(r"""(?i)\{["']importid""")
_CHECK = re.compile(
    r"(?i)distractors?|catch(?:[_ -]?trial)?|attention[_ -]?check|practice|"
    r"gold[_ -]?(?:comment|item|question|sentence|text)"
)
_FEW = 12  # names, as the points of a scale are


def require_items(columns: Columns) -> None:
    """Titles such as q1 and q2 make the answers of any survey look like options."""
    if columns.codec is not None:
        return
    source, keys = columns.table.source, columns.names.index
    names = [key[0] for key in keys if len(key) == 1 and key[0]] if len(keys) < 1000 else []
    if debris := [*filter(_DEBRIS.match, names)]:
        raise UnsureError(f"{source} has part of a header among its rows: {listed(debris, 1)}")
    said = [*filter(_OPINION.fullmatch, names)]
    named = columns.asked("first", "winner", "item") or "winner" in columns.roles.values()
    if len(names) <= _FEW and 2 * len(said) > len(names) and not named:
        raise UnsureError(
            f"{source} holds replies such as {listed(said, 3)} where options were looked for. "
            "Ratings of single items are not read"
        )
    if checks := [key[0] for key in keys if len(key) == 1 and _CHECK.fullmatch(key[0])]:
        columns.notes.append(
            f"Warning: {listed(checks)} may mark checks of attention, and counts as an item."
        )
