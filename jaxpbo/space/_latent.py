"""A generator's input: many numbers that are one parameter."""

import dataclasses
import json
import re
import zlib
from typing import Any

import numpy as np

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign
from jaxpbo.space import _values
from jaxpbo.space._parameters import Parameter, Scale

THICKNESS = 1.0  # by which a length may differ from √n. Five in six normal vectors keep to it
LARGEST, LARGEST_GIVEN = 4.0, 7.0  # number in a vector that is chosen, and in one of the user's
_DIGITS, _MOST_PRINTED = 3, 4


class Vector(tuple[float, ...]):
    """A `Latent`'s value. It prints as its size and a checksum, which tells two of them apart."""

    __slots__ = ()

    def __repr__(self) -> str:
        if len(self) <= _MOST_PRINTED:
            return self.written()
        return f"<{len(self)} numbers, {zlib.crc32(self.written().encode()) >> 8:06x}>"

    def written(self) -> str:
        """In full, as `Latent.checked` reads it."""
        return json.dumps(self, separators=(",", ":"))


@dataclasses.dataclass(frozen=True)
class Latent(Parameter):
    """`n` numbers that a generator expects to be standard normal. A point has a column for each.

    The options that are chosen have a length within 1 of √n, and no number beyond ±4. One of your
    own, such as a `start`, may have any length. A study gives a value as a tuple, and `render` gets
    it as a NumPy array.
    """

    n: int

    def __post_init__(self) -> None:
        assign(self, n=checks.count("a Latent's n", self.n))
        if self.n > _values.MOST_COLUMNS:
            raise ValueError(f"a Latent has {_values.MOST_COLUMNS:,} numbers at most, got {self.n}")

    @property
    def width(self) -> int:
        return self.n

    @property
    def scale(self) -> Scale:
        return Scale(-LARGEST, LARGEST)

    def checked(self, name: str, value: Any) -> Vector:
        """Also from a text, in which the numbers have a decimal point."""
        wanted = f"{name} must be a list of {self.n} numbers"
        if isinstance(value, str):
            try:
                value = [*map(float, re.split(r"\s*,\s*|\s+", value.strip("[]() \t\r\n")))]
            except ValueError:
                raise ValueError(
                    f"{wanted}, such as [0.1, -1.2, ...]; got {value[:40]!r}"
                ) from None
        if hasattr(value, "tolist"):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            raise ValueError(f"{wanted}, got {value!r:.40}")
        if len(value) != self.n:
            raise ValueError(f"{wanted}, got {len(value)}")
        if {*map(type, value)} != {float}:
            value = [float(_values.number(f"each number of {name}", own)) for own in value]
        if not (largest := np.abs(value).max()) <= LARGEST_GIVEN:
            raise ValueError(
                f"{name} has a number of size {largest:g}, but a Latent is standard normal, and so "
                f"within ±{LARGEST_GIVEN:g}"
            )
        return Vector(own + 0.0 for own in value)  # never -0.0

    def decode(self, number: Any) -> Vector:
        return Vector((np.round(np.asarray(number, float), _DIGITS) + 0.0).tolist())


def turned(value: Vector, degrees: np.ndarray) -> np.ndarray:
    """(angles, n) the vector, turned towards one fixed random direction. It keeps its length."""
    own, angles = np.array(value), np.radians(degrees)[:, None]
    other = np.random.default_rng(0).normal(size=len(own))
    other -= own * (own @ other) / max(own @ own, 1e-12)
    other *= np.linalg.norm(own) / max(float(np.linalg.norm(other)), 1e-6)
    return np.cos(angles) * own + np.sin(angles) * other


def with_arrays(option: dict[str, Any]) -> dict[str, Any]:
    """A copy, for a user's function."""
    return {k: np.array(v) if isinstance(v, Vector) else v for k, v in option.items()}


def cell(value: Any) -> Any:
    """An option's value as a sheet holds it."""
    return value.written() if isinstance(value, Vector) else "None" if value is None else value
