"""A space's options: checked, as they are stored, and as the core's points."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpbo._tracing import checks
from jaxpbo.space import _values
from jaxpbo.space._catalogue import Catalogue, described, restored
from jaxpbo.space._constraints import texts_of
from jaxpbo.space._latent import Latent, Vector
from jaxpbo.space._parameters import Choice, Float, Int, Parameter
from jaxpbo.space._region import region_of

Option = dict[str, Any]

_EXACT = 2**52  # beyond this, a float64 cannot hold the half of a whole number
_KINDS: dict[str, Any] = {"float": Float, "int": Int, "choice": Choice, "latent": Latent}
_ANY = "a Float, Int or Choice, or a Latent"


class Parameters:
    """Named parameters. An option is stored as it is."""

    def __init__(self, space: Mapping[str, Parameter], constraints: Any = None) -> None:
        if not 1 <= len(space) <= _values.MOST_PARAMETERS:
            raise ValueError(
                f"a space needs 1 to {_values.MOST_PARAMETERS} parameters, got {len(space)}"
            )
        for name, parameter in space.items():
            _values.text("a parameter's name", name)
            checks.instance(f"parameter {name!r}", parameter, Parameter, _ANY)
        self.space, self.names = dict(space), list(space)
        *firsts, width = itertools.accumulate((kind.width for kind in space.values()), initial=0)
        if width > _values.MOST_COLUMNS:
            raise ValueError(
                f"a space has {_values.MOST_COLUMNS:,} numbers at most, and this has {width:,}"
            )
        self.columns = dict(zip(self.names, firsts, strict=True))  # the first of each
        self.latents = {name: kind for name, kind in space.items() if isinstance(kind, Latent)}
        self.constraints = texts = texts_of(constraints)
        self.region = region_of(tuple(space.items()), texts) if texts else None
        self.tied = [self.columns[name] for name in self.region.names] if self.region else []
        # Points count huge integers from their lowest, and `counted` is the space of those points.
        self._origins = {
            name: kind.low
            for name, kind in space.items()
            if isinstance(kind, Int) and max(-kind.low, kind.high) > _EXACT
        }
        self.counted = self.space | {n: Int(0, space[n].scale.levels - 1) for n in self._origins}

    @property
    def size(self) -> int:
        """How many options there are, or at least 1,000."""
        tied, size = (self.region.names, self.region.size) if self.region else ([], 1)
        free = (kind for name, kind in self.space.items() if name not in tied)
        return size * math.prod(min(kind.scale.levels or 1000, 1000) for kind in free)

    def checked(self, option: Any) -> Option:
        option = self.stored(option)
        if self.region:
            self.region.check(option)
        return option

    def stored(self, option: Any) -> Option:
        """`checked`, but for the constraints, which a retired option may break."""
        checks.instance("an option", option, Mapping, f"a dict with the keys {self.names}")
        for name in option:
            checks.choice("parameter", name, self.names)
        if missing := [name for name in self.names if name not in option]:
            raise ValueError(f"an option lacks {', '.join(missing)}")
        return {name: kind.checked(name, option[name]) for name, kind in self.space.items()}

    def dump(self, option: Option) -> Any:
        return option

    def encode(self, option: Option) -> np.ndarray:
        option = option | {name: option[name] - low for name, low in self._origins.items()}
        numbers = [kind.encode(option[name]) for name, kind in self.space.items()]
        return np.hstack(numbers) * 1.0 if self.latents else np.array(numbers, float)

    def value(self, name: str, point: np.ndarray) -> Any:
        """One parameter of a point as it is shown, whatever the constraints are."""
        value = self.counted[name].decode(self._part(name, point))
        return value + self._origins[name] if name in self._origins else value

    def decode(self, point: np.ndarray) -> Option:
        option = {name: self.value(name, point) for name in self.names}
        if self.region:
            option |= self.region.shown(point[self.tied])
        return option

    def exact(self, point: np.ndarray) -> Option:
        """The inverse of `encode`, which rounds nothing."""
        return {
            name: self._part(name, point)
            if isinstance(kind, Float | Latent)
            else self.value(name, point)
            for name, kind in self.space.items()
        }

    def changed(self, option: Option, name: str, value: Any) -> Option:
        """The option with another value, as far as any constraints allow."""
        point = self.encode(option | {name: value})
        if self.region:
            point[self.tied] = self.region.around(point[self.tied], name)
        return self.decode(point)

    def describe(self) -> dict[str, Any]:
        tables = {
            name: {"type": type(kind).__name__.lower(), **vars(kind)}
            for name, kind in self.space.items()
        }
        return {"parameters": tables}

    def _part(self, name: str, point: np.ndarray) -> Any:
        first = self.columns[name]
        if name in self.latents:
            return Vector(point[first : first + self.space[name].width].tolist())
        return float(point[first])


class Listed:
    """A catalogue. An option is stored as its name, and its point is its index."""

    constraints, region, latents = (), None, ()

    def __init__(self, space: Catalogue) -> None:
        self.space, self.names, self.size = space, [space.name], len(space.items)
        self._index = {item[space.name]: i for i, item in enumerate(space.items)}
        self.counted = space

    def checked(self, option: Any) -> Option:
        keys = self.space.name, *self.space.texts
        if isinstance(given := option, Mapping):
            given = next((option[key] for key in keys if key in option), None)
        name = _values.name(given)
        if not isinstance(name, str):
            raise ValueError(
                f"an item must be its name or a dict with {self.names}, got {option!r}"
            )
        if name not in self._index:
            quoted = [*self._by_text.get(" ".join(name.split()), ())]
            name = quoted[0] if len(quoted) == 1 else name
        if name not in self._index:
            checks.choice("item", name, self._index)
        return dict(self.space.items[self._index[name]])

    @functools.cached_property
    def _by_text(self) -> dict[Any, set[str]]:
        """Answers may quote an item's text in the place of its name."""
        found: dict[Any, set[str]] = {}
        for item, key in itertools.product(self.space.items, self.space.texts):
            found.setdefault(" ".join(str(item[key] or "").split()), set()).add(
                item[self.space.name]
            )
        return {text: names for text, names in found.items() if text}

    def dump(self, option: Option) -> Any:
        return option[self.space.name]

    def encode(self, option: Option) -> np.ndarray:
        return np.array([self._index[option[self.space.name]]], float)

    def decode(self, point: np.ndarray) -> Option:
        return dict(self.space.items[int(point[0])])

    exact, stored = decode, checked

    def changed(self, option: Option, name: str, value: Any) -> Option:
        return self.checked(value)

    def describe(self) -> dict[str, Any]:
        return described(self.space)


Codec = Parameters | Listed


def is_space(value: Any) -> bool:
    return isinstance(value, Mapping | Catalogue)


def is_continuous(space: Any) -> bool:
    """Whether its options are too many for one to have much chance of being the very best."""
    return isinstance(space, Mapping) and Parameters(space).size >= 1000


def codec_of(space: Any, constraints: Any = None) -> Codec:
    if isinstance(space, Catalogue):
        if constraints:
            raise ValueError(
                "a catalogue takes no constraints; leave out the items that break them"
            )
        return Listed(space)
    checks.instance("space", space, Mapping, "a dict of parameters, or a Catalogue")
    return Parameters(space, constraints)


def space_of(description: Mapping[str, Any]) -> Any:
    """The inverse of `describe`. A TOML space has the same tables."""
    if "items" in description:
        return restored(description)
    tables = description.get("parameters")
    if not isinstance(tables, dict):
        raise ValueError("it needs a table [parameters]")
    return {name: _parameter(name, table) for name, table in tables.items()}


def _parameter(name: str, table: Any) -> Parameter:
    try:
        if not isinstance(table, dict) or "type" not in table:
            raise ValueError('it must be a table such as { type = "float", low = 0, high = 1 }')
        kind = _KINDS[checks.choice("type", str(table["type"]).lower(), _KINDS)]
        fields = {field.name: field.default for field in dataclasses.fields(kind)}
        given = {checks.choice("key", k, fields): v for k, v in table.items() if k != "type"}
        if missing := [k for k, v in (fields | given).items() if v is dataclasses.MISSING]:
            raise ValueError(f"it lacks {' and '.join(missing)}")
        return kind(**given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"parameter {name!r}: {error}") from None
