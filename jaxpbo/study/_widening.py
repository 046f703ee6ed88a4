"""What a wider space adds. The model would take it to be like the rest, so it is tried."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxpbo.space import Catalogue, Choice, _texts, _values
from jaxpbo.space._codec import Codec, Listed, Option

_MOST_TRIES = 10  # questions after one widening, beyond which the model decides
_FEW = 3  # up to this many additions are tried twice each, since one answer may be a slip


class Addition(NamedTuple):
    """A new item or choice; or with an `edge`, a value in the new range beyond that old bound."""

    name: str
    value: Any
    edge: float | None = None

    def is_in(self, option: Option) -> bool:
        own = option.get(self.name)
        if self.edge is None:
            return own == self.value
        return isinstance(own, int | float) and (own - self.edge) * (self.value - self.edge) > 0


def named_as_before(old: Any, new: Any) -> Any:
    """The new space; but if a study's names are what it has as texts, with those as its names.

    Earlier releases named the items of a table such as `id,reply` by their replies.
    """
    if not (isinstance(old, Catalogue) and isinstance(new, Catalogue)):
        return new
    known = {item[old.name] for item in old.items}
    if not known.isdisjoint(item[new.name] for item in new.items):
        return new
    for key in new.texts:
        texts = [str(item[key] or item[new.name]) for item in new.items]
        lines = (" ".join(text.split()) for text in texts)
        names = [
            line if _values.is_line(line) else _texts.name_for(text)
            for line, text in zip(lines, texts, strict=True)
        ]
        if not known.isdisjoint(names):
            warnings.warn(
                f"The study names its items by {key!r}, and goes on doing so.", stacklevel=3
            )
            return _renamed(new, old.name, key, names)
    return new


def _renamed(catalogue: Catalogue, title: str, key: str, names: list[str]) -> Catalogue:
    """The texts under `key` are kept too, unless the names say it all."""
    same = names == [item[key] for item in catalogue.items]
    shown = {
        own: f"{own} as written" if own == title else own
        for own in (catalogue.name, *catalogue.shown)
        if not (own == key and same)
    }
    items = [
        {title: name}
        | {own: item[own] for own in catalogue.features}
        | {to: item[own] for own, to in shown.items()}
        for name, item in zip(names, catalogue.items, strict=True)
    ]
    renamed = Catalogue(items, title, catalogue.features, shown=[*shown.values()])
    to = {item[catalogue.name]: name for name, item in zip(names, catalogue.items, strict=True)}
    renamed.images = {to[name]: path for name, path in catalogue.images.items()}
    renamed.blocks, renamed.units = catalogue.blocks, catalogue.units
    return renamed


def additions(old: Codec, new: Codec) -> Iterator[Addition]:
    if isinstance(old, Listed) and isinstance(new, Listed):
        known = {*map(old.dump, old.space.items)}
        names = (name for name in map(new.dump, new.space.items) if name not in known)
        yield from (Addition(new.space.name, name) for name in names)
    if isinstance(old, Listed) or isinstance(new, Listed):
        return
    for name, kind in new.space.items():
        before = old.space.get(name)
        if name in new.latents or name in old.latents:
            continue
        if isinstance(kind, Choice):
            values = before.values if isinstance(before, Choice) else ()
            yield from (Addition(name, value) for value in kind.values if value not in values)
        elif before is not None and not isinstance(before, Choice):
            for end, edge in zip(kind.scale[:2], before.scale[:2], strict=True):
                if not before.scale.low <= end <= before.scale.high:
                    middle = math.sqrt(end * edge) if kind.scale.log else (end + edge) / 2
                    beyond = Addition(name, end, edge)
                    values = (kind.decode(x) for x in (middle, end))
                    found = [value for value in values if beyond.is_in({name: value})]
                    yield from (beyond._replace(value=value) for value in found[:1])


def tries(added: Sequence[Any], shown: Iterable[Option]) -> dict[Addition, int]:
    """How many of the options have each of the stored additions."""
    counts = dict.fromkeys((Addition(*addition) for addition in added), 0)
    ranges = [addition for addition in counts if addition.edge is not None]
    for option in shown if counts else ():
        exact = (Addition(*pair) for pair in option.items() if Addition(*pair) in counts)
        for addition in [*exact, *(a for a in ranges if a.is_in(option))]:
            counts[addition] += 1
    return counts


def untried(added: Sequence[Any], shown: Iterable[Option]) -> list[Addition]:
    """Those whose turn it is."""
    counts, wanted = tries(added, shown), 2 if len(added) <= _FEW else 1
    if sum(min(count, wanted) for count in counts.values()) >= _MOST_TRIES:
        return []
    return sorted((a for a, count in counts.items() if count < wanted), key=counts.__getitem__)
