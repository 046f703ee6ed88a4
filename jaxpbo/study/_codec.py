"""A space's options: checked, as they are stored, and as points of the unit cube."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpbo import _checks
from jaxpbo._grid import Grid
from jaxpbo.domain import Candidates
from jaxpbo.space import Catalogue, Choice, Float, Int, _values
from jaxpbo.space._parameters import Parameter
from jaxpbo.study._records import Option

_KINDS: dict[str, Any] = {"float": Float, "int": Int, "choice": Choice}


class Parameters:
    """Named parameters. An option is stored as it is."""

    def __init__(self, space: Mapping[str, Parameter]) -> None:
        if not 1 <= len(space) <= _values.MOST_PARAMETERS:
            raise ValueError(
                f"a space needs 1 to {_values.MOST_PARAMETERS} parameters, got {len(space)}"
            )
        for name, parameter in space.items():
            _values.text("a parameter's name", name)
            _checks.instance(f"parameter {name!r}", parameter, Parameter, "a Float, Int or Choice")
        self.space, self.names = dict(space), list(space)
        self.labelled = tuple(isinstance(parameter, Choice) for parameter in space.values())
        self.domain = Grid(np.array([p._levels for p in space.values()], float), self.labelled)
        self.size = np.prod(
            np.where(self.domain.levels > 0, self.domain.levels, 1000).clip(0, 1000)
        )

    def checked(self, option: Any) -> Option:
        _checks.instance("an option", option, Mapping, f"a dict with the keys {self.names}")
        for name in option:
            _checks.choice("parameter", name, self.names)
        if missing := [name for name in self.names if name not in option]:
            raise ValueError(f"an option lacks {', '.join(missing)}")
        return {name: kind._checked(name, option[name]) for name, kind in self.space.items()}

    def dump(self, option: Option) -> Any:
        return option

    def encode(self, option: Option) -> np.ndarray:
        return np.array([kind._encode(option[name]) for name, kind in self.space.items()])

    def decode(self, point: np.ndarray) -> Option:
        pairs = zip(self.space.items(), point.tolist(), strict=True)
        return {name: kind._decode(unit) for (name, kind), unit in pairs}

    def place(self, uniform: np.ndarray) -> np.ndarray:
        """Uniform numbers (..., d) as points."""
        return self.domain.snap(uniform)

    def describe(self) -> dict[str, Any]:
        tables = {
            name: {"type": type(kind).__name__.lower(), **dataclasses.asdict(kind)}
            for name, kind in self.space.items()
        }
        return {"parameters": tables}


class Items:
    """A catalogue. An option is stored as its name.

    A point is the item's features, and then the item itself as one more label. So items with the
    same features still differ, and the fit learns how much the features leave unexplained.
    """

    def __init__(self, space: Catalogue) -> None:
        self.space, self.names, self.size = space, [space.name], len(space.items)
        self._index = {item[space.name]: i for i, item in enumerate(space.items)}
        keys = (*space.features, space.name)
        columns = (_column([item[key] for item in space.items]) for key in keys)
        values, self.labelled = zip(*(column for column in columns if column), strict=True)
        self.points = np.stack(values, axis=1)
        self.domain = Candidates(self.points)

    def checked(self, option: Any) -> Option:
        name = option.get(self.space.name) if isinstance(option, Mapping) else option
        if not isinstance(name, str):
            raise ValueError(
                f"an item must be its name or a dict with {self.names}, got {option!r}"
            )
        if name not in self._index:
            _checks.choice("item", name, self._index)
        return dict(self.space.items[self._index[name]])

    def dump(self, option: Option) -> Any:
        return option[self.space.name]

    def encode(self, option: Option) -> np.ndarray:
        return self.points[self._index[option[self.space.name]]]

    def decode(self, point: np.ndarray) -> Option:
        return dict(self.space.items[int(point[-1] * self.size)])

    def place(self, uniform: np.ndarray) -> np.ndarray:
        return self.points[np.minimum(uniform[..., -1] * self.size, self.size - 1).astype(int)]

    def describe(self) -> dict[str, Any]:
        return {"items": self.space.items}


Codec = Parameters | Items


def codec_of(space: Any) -> Codec:
    if isinstance(space, Catalogue):
        return Items(space)
    _checks.instance("space", space, Mapping, "a dict of parameters, or a Catalogue")
    return Parameters(space)


def space_of(description: Mapping[str, Any]) -> Any:
    """The inverse of `describe`. A TOML space has the same tables."""
    if "items" in description:
        return Catalogue(description["items"])
    tables = description.get("parameters")
    if not isinstance(tables, dict):
        raise ValueError("it needs a table [parameters]")
    return {name: _parameter(name, table) for name, table in tables.items()}


def _parameter(name: str, table: Any) -> Parameter:
    try:
        if not isinstance(table, dict) or "type" not in table:
            raise ValueError('it must be a table such as { type = "float", low = 0, high = 1 }')
        kind = _KINDS[_checks.choice("type", str(table["type"]).lower(), _KINDS)]
        fields = {field.name: field.default for field in dataclasses.fields(kind)}
        given = {_checks.choice("key", k, fields): v for k, v in table.items() if k != "type"}
        if missing := [k for k, v in (fields | given).items() if v is dataclasses.MISSING]:
            raise ValueError(f"it lacks {' and '.join(missing)}")
        return kind(**given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"parameter {name!r}: {error}") from None


def _column(values: list[Any]) -> tuple[np.ndarray, bool] | None:
    """A feature in the unit interval, and whether it is a label. None if it never varies."""
    levels = {value: level for level, value in enumerate(dict.fromkeys(values))}
    if len(levels) == 1:
        return None
    if len(levels) == 2 or not _values.is_number(values[0]):
        return (np.array([levels[value] for value in values]) + 0.5) / len(levels), True
    numbers = np.array(values, float)
    return (numbers - numbers.min()) / np.ptp(numbers), False
