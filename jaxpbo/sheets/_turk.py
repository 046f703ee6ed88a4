"""Mechanical Turk's results, in which one cell of JSON holds all the answers to a form."""

import json
import re

from jaxpbo._io.tables import Column, Table
from jaxpbo._io.text import squashed

_FORM = "answertaskanswers"
_MOST_FIELDS = 200


def spread(table: Table) -> Table:
    """With a column for each field of the form, which holds the button that was on."""
    if _FORM not in (keys := [*map(squashed, table.header)]):
        return table
    cells = table.cells(column := keys.index(_FORM))
    forms = [*map(_form, cells.texts)]
    names = [*dict.fromkeys(name for form in forms for name in form)]
    if not 0 < len(names) <= _MOST_FIELDS:
        return table
    added = {
        f"Answer.{name}": Column.merged(cells.codes, [form.get(name, "") for form in forms])
        for name in names
    }
    return table.replaced([column], added)


def _form(text: str) -> dict[str, str]:
    def said(value: object) -> str:
        buttons = value.items() if isinstance(value, dict) else [(value, True)]
        return "|".join(str(name) for name, on in buttons if on is True)

    try:
        (form,) = json.loads(re.sub(r"\b(TRUE|FALSE)\b", lambda word: word[0].lower(), text))
        return {name: said(value) for name, value in form.items()}
    except (ValueError, TypeError, AttributeError, RecursionError):
        return {}
