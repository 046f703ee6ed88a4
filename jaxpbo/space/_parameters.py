"""The kinds of parameter."""

import dataclasses
import difflib
import math
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any, NamedTuple

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign
from jaxpbo.space import _values

_MOST_LEVELS = 10**12
_MOST_CHOICES = 1000


class Scale(NamedTuple):
    """The numbers that stand for a parameter in a point."""

    low: float
    high: float
    step: float = 0  # both 0 for a real number
    levels: int = 0
    log: bool = False


class Parameter(ABC):
    """Its part of a point: the value itself, or the index of a choice."""

    @property
    def width(self) -> int:
        """The columns that it takes."""
        return 1

    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def checked(self, name: str, value: Any) -> Any:
        """A user's value as it is stored, or else an error that names the parameter."""

    def encode(self, value: Any) -> Any:
        """The number of a checked value."""
        return value

    @abstractmethod
    def decode(self, number: Any) -> Any:
        """The nearest value, as it is shown. Encoding and decoding that again gives it back."""


@dataclasses.dataclass(frozen=True)
class Float(Parameter):
    """A number from `low` to `high`.

    Attributes:
        log: whether ratios matter and not differences.
        step: offer only `low`, `low + step` and so on. Without one, values are rounded to about a
            thousandth of the range.
        periodic: whether it wraps around, as a hue does, so that `high` is the same as `low`.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        low, high = _ends(self.low, self.high)
        assign(self, low=float(low), high=float(high), log=checks.flag("log", self.log))
        if self.high - self.low < 1e-9 * max(abs(low), abs(high), 1e-290):
            raise ValueError(f"low and high are too close to tell apart: {low} and {high}")
        if self.log and low <= 0:
            raise ValueError(f"low must be positive with log=True, got {low}")
        assign(self, periodic=checks.flag("periodic", self.periodic))
        if self.periodic and self.log:
            raise ValueError("a Float cannot be both periodic and on a log scale")
        if self.step is None:
            return
        assign(self, step=float(_values.number("step", self.step)))
        if self.log or not (high - low) / _MOST_LEVELS < self.step <= (high - low) * (1 + 1e-9):
            raise ValueError(
                f"step must be positive, within the range and not with log, got {self}"
            )
        steps = (high - low) / self.step
        if self.periodic and (steps < 1.5 or abs(steps - round(steps)) > 1e-9 * steps):
            raise ValueError(f"step must divide a periodic range into equal parts, got {self}")

    @property
    def scale(self) -> Scale:
        if self.step is None:
            return Scale(self.low, self.high, log=self.log)
        levels = math.floor((self.high - self.low) / self.step + 1e-9) + 1 - self.periodic
        return Scale(self.low, self.high, self.step, levels)

    def checked(self, name: str, value: Any) -> float:
        return float(_within(self, name, _values.number(name, value)))

    def decode(self, number: float) -> float:
        if not self.periodic:
            return self._rounded(number)
        half = (self.step or 0) / 2
        value = self._rounded(self.low - half + (number - self.low + half) % (self.high - self.low))
        return self.low if value == self.high else value

    def _rounded(self, number: float) -> float:
        value = min(max(float(number), self.low), self.high)
        if self.step is not None:  # in decimal, so that 0.1 + 2 * 0.1 is 0.3
            steps = min(round((value - self.low) / self.step), self.scale.levels - 1)
            return min(float(Decimal(repr(self.low)) + steps * Decimal(repr(self.step))), self.high)
        width = self.high - self.low
        if self.log:
            width = value * (math.log(self.high) - math.log(self.low))
        for end in (self.low, self.high):
            if abs(value - end) < 1e-6 * width:
                return end
        value = round(value, 3 - math.floor(math.log10(width))) + 0.0  # never -0.0
        return min(max(value, self.low), self.high)


@dataclasses.dataclass(frozen=True)
class Int(Parameter):
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        low, high = _ends(self.low, self.high)
        assign(self, low=_whole("low", low), high=_whole("high", high))
        if high - low > _MOST_LEVELS:
            raise ValueError(f"an Int may span at most {_MOST_LEVELS:,}; use a Float")

    @property
    def scale(self) -> Scale:
        return Scale(self.low, self.high, 1, self.high - self.low + 1)

    def checked(self, name: str, value: Any) -> int:
        return _within(self, name, _whole(name, _values.number(name, value)))

    def decode(self, number: float) -> int:
        return min(max(round(_values.plain(number)), self.low), self.high)


@dataclasses.dataclass(frozen=True)
class Choice(Parameter):
    """One of some `values`: text, numbers, True, False or None.

    If they are `ordered`, as mild, medium and hot are, neighbours are taken to be alike.
    """

    values: Any
    ordered: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.values, str | set | dict) or not hasattr(self.values, "__len__"):
            raise TypeError(f"a Choice needs a list of values, got {self.values!r}")
        if not 2 <= len(self.values) <= _MOST_CHOICES:
            raise ValueError(
                f"a Choice needs 2 to {_MOST_CHOICES:,} values, got {len(self.values)}"
            )
        assign(self, values=tuple(_values.scalar("a choice", value) for value in self.values))
        assign(self, ordered=checks.flag("ordered", self.ordered))
        _values.require_distinct("the choice", self.values)
        _values.require_distinct("the choice", map(str, self.values))

    @property
    def scale(self) -> Scale:
        return Scale(0, len(self.values) - 1, 1, len(self.values))

    def checked(self, name: str, value: Any) -> Any:
        value = _values.plain(value)
        if value not in self.values:
            near = difflib.get_close_matches(str(value), map(str, self.values))
            hint = f"did you mean {near[0]!r}?" if near else f"choose from {list(self.values[:20])}"
            raise ValueError(f"unknown {name} {value!r}; {hint}")
        return self.values[self.values.index(value)]

    def encode(self, value: Any) -> float:
        return self.values.index(value)

    def decode(self, number: float) -> Any:
        return self.values[min(max(round(float(number)), 0), len(self.values) - 1)]


def _ends(low: Any, high: Any) -> tuple[Any, Any]:
    low, high = _values.number("low", low), _values.number("high", high)
    if low >= high:
        raise ValueError(f"low must be below high, got {low} and {high}")
    return low, high


def _whole(name: str, value: Any) -> int:
    if value != int(value):
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value)


def _within(parameter: Float | Int, name: str, value: Any) -> Any:
    if not parameter.low <= value <= parameter.high:
        raise ValueError(f"{name} must be from {parameter.low} to {parameter.high}, got {value}")
    return value
