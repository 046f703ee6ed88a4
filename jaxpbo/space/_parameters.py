"""The kinds of parameter. Each maps its values to and from the unit interval (see `grid`)."""

import dataclasses
import difflib
import math
from decimal import Decimal
from typing import Any

from jaxpbo import _checks
from jaxpbo._pytree import assign
from jaxpbo.space import _values

_MOST_LEVELS = 10**12
_MOST_CHOICES = 1000


@dataclasses.dataclass(frozen=True)
class Float:
    """A number from `low` to `high`.

    Attributes:
        log: whether ratios matter and not differences.
        step: offer only `low`, `low + step` and so on. Without one, values are rounded to about a
            thousandth of the range.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        low, high = _ends(self.low, self.high)
        assign(self, low=float(low), high=float(high), log=_checks.flag("log", self.log))
        if self.high - self.low < 1e-9 * max(abs(low), abs(high), 1e-290):
            raise ValueError(f"low and high are too close to tell apart: {low} and {high}")
        if self.log and low <= 0:
            raise ValueError(f"low must be positive with log=True, got {low}")
        if self.step is None:
            return
        assign(self, step=float(_values.number("step", self.step)))
        if self.log or not (high - low) / _MOST_LEVELS < self.step <= (high - low) * (1 + 1e-9):
            raise ValueError(
                f"step must be positive, within the range and not with log, got {self}"
            )

    @property
    def _levels(self) -> int:
        return 0 if self.step is None else math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def _checked(self, name: str, value: Any) -> float:
        return float(_within(self, name, _values.number(name, value)))

    def _encode(self, value: float) -> float:
        if self.step is not None:
            return ((value - self.low) / self.step + 0.5) / self._levels
        if self.log:
            return (math.log(value) - math.log(self.low)) / self._log_width
        return (value - self.low) / (self.high - self.low)

    def _decode(self, unit: float) -> float:
        if self.step is not None:  # in decimal, so that 0.1 + 2 * 0.1 is 0.3
            value = float(
                Decimal(repr(self.low)) + _cell(unit, self._levels) * Decimal(repr(self.step))
            )
        elif not 0 < unit < 1:
            value = self.low if unit <= 0 else self.high
        else:
            value, width = self.low + unit * (self.high - self.low), self.high - self.low
            if self.log:
                value = math.exp(math.log(self.low) + unit * self._log_width)
                width = value * self._log_width
            value = round(value, 3 - math.floor(math.log10(width))) + 0.0  # never -0.0
        return min(max(value, self.low), self.high)

    @property
    def _log_width(self) -> float:
        return math.log(self.high) - math.log(self.low)


@dataclasses.dataclass(frozen=True)
class Int:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        low, high = _ends(self.low, self.high)
        assign(self, low=_whole("low", low), high=_whole("high", high))
        if high - low > _MOST_LEVELS:
            raise ValueError(f"an Int may span at most {_MOST_LEVELS:,}; use a Float")

    @property
    def _levels(self) -> int:
        return self.high - self.low + 1

    def _checked(self, name: str, value: Any) -> int:
        return _within(self, name, _whole(name, _values.number(name, value)))

    def _encode(self, value: int) -> float:
        return (value - self.low + 0.5) / self._levels

    def _decode(self, unit: float) -> int:
        return self.low + _cell(unit, self._levels)


@dataclasses.dataclass(frozen=True)
class Choice:
    """One of some `values` that have no order: text, numbers, True, False or None."""

    values: Any

    def __post_init__(self) -> None:
        if isinstance(self.values, str | set | dict) or not hasattr(self.values, "__len__"):
            raise TypeError(f"a Choice needs a list of values, got {self.values!r}")
        if not 2 <= len(self.values) <= _MOST_CHOICES:
            raise ValueError(
                f"a Choice needs 2 to {_MOST_CHOICES:,} values, got {len(self.values)}"
            )
        assign(self, values=tuple(_values.scalar("a choice", value) for value in self.values))
        _values.require_distinct("the choice", self.values)
        _values.require_distinct("the choice", map(str, self.values))

    @property
    def _levels(self) -> int:
        return len(self.values)

    def _checked(self, name: str, value: Any) -> Any:
        value = _values.plain(value)
        if value not in self.values:
            near = difflib.get_close_matches(str(value), map(str, self.values))
            hint = f"did you mean {near[0]!r}?" if near else f"choose from {list(self.values[:20])}"
            raise ValueError(f"unknown {name} {value!r}; {hint}")
        return self.values[self.values.index(value)]

    def _encode(self, value: Any) -> float:
        return (self.values.index(value) + 0.5) / self._levels

    def _decode(self, unit: float) -> Any:
        return self.values[_cell(unit, self._levels)]


Parameter = Float | Int | Choice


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


def _cell(unit: float, levels: int) -> int:
    return min(max(math.floor(unit * levels), 0), levels - 1)
