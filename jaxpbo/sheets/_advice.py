"""Flags that would settle a doubt. Each is tried on the file before it is named."""

import dataclasses
import itertools
import shlex
from collections.abc import Callable, Iterator
from typing import Any

from jaxpbo.sheets._columns import Flags, UnsureError

_MOST = 4  # of the flags that are named
_LONGEST = 400  # characters that anyone would type


def spelt(**changes: Any) -> str:
    """As they are typed, once the command has put its flags in the place of their names."""

    def values(name: str, value: Any) -> list[str]:
        if isinstance(value, dict):
            return [f"{key}={own}" for key, own in value.items()]
        if name == "choices":
            return [",".join(value)]
        return [value] if isinstance(value, str) else value

    parts = []
    for name, value in changes.items():
        own = [""] if value is True else [f" {shlex.quote(text)}" for text in values(name, value)]
        parts += [f"`{name}`{text}" for text in own]
    return " ".join(parts)


def advised(doubt: UnsureError, flags: Flags, read: Callable[[Flags], object]) -> str:
    """The end of a message, which names what works. `read` raises unless its reading is sound."""
    found = [spelt(**own) for own in itertools.islice(_working(doubt, flags, read, 2), _MOST)]
    found = [text for text in found if len(text) < _LONGEST]
    if found == ["`skip_invalid`"]:
        return ". To leave such rows out, use `skip_invalid`"
    if len(found) > 1:
        return f". Each of these reads it, so take the one that is true: {'; or '.join(found)}"
    return "".join(f". This reads it: {own}" for own in found)


def _working(
    doubt: UnsureError, flags: Flags, read: Callable[[Flags], object], depth: int
) -> Iterator[dict[str, Any]]:
    for change in doubt.tries[: 2 * _MOST]:
        try:
            changed = dataclasses.replace(flags, **_merged(vars(flags), change))
            read(changed)
        except UnsureError as more:
            further = _working(more, changed, read, depth - 1) if depth > 1 else ()
            yield from (_merged(change, own) for own in further)
        except ValueError:
            continue
        else:
            yield change


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    kept = {name: {**old.get(name, {}), **new[name]} for name in {"columns", "where"} & {*new}}
    return old | new | kept
