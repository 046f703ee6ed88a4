"""What is fixed when a study is created, and reading it from a TOML file."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxpbo._io.text import read_toml
from jaxpbo._tracing import checks
from jaxpbo.space import _values
from jaxpbo.space._codec import Codec, codec_of, space_of
from jaxpbo.study._records import MOST_OPTIONS, Option

SPACE_FORMAT = 1
_MOST_ANCHORS = 1000
_ARGUMENTS = ("anchors", "seed", "num_options", "initial", "rho")


@dataclasses.dataclass(frozen=True, eq=False)
class Settings:
    codec: Codec
    anchors: list[Option]
    seed: int
    num_options: int
    initial: int
    rho: float

    @classmethod
    def checked(
        cls, space: Any, anchors: Any, seed: Any, num_options: Any, initial: Any, rho: Any
    ) -> "Settings":
        codec, anchors = codec_of(space), [] if anchors is None else anchors
        checks.instance("anchors", anchors, list | tuple, "a list of options")
        if len(anchors) > _MOST_ANCHORS:
            raise ValueError(
                f"there may be {_MOST_ANCHORS:,} anchors at most, got {len(anchors):,}"
            )
        try:
            anchors = [codec.checked(anchor) for anchor in anchors]
        except ValueError as error:
            raise ValueError(f"anchors: {error}") from None
        most = int(min(MOST_OPTIONS, codec.size))
        if checks.count("num_options", num_options, 2) > most:
            raise ValueError(f"num_options must be at most {most} here, got {num_options}")
        rho = float(checks.number("rho", _values.number("rho", rho), minimum=0))
        seed, initial = checks.count("seed", seed, 0), checks.count("initial", initial, 0)
        return cls(codec, anchors, seed, int(num_options), initial, rho)

    @classmethod
    def load(cls, stored: dict[str, Any]) -> "Settings":
        return cls.checked(space_of(stored), *(stored[name] for name in _ARGUMENTS))

    def arguments(self) -> dict[str, Any]:
        """Everything but the space."""
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def dump(self) -> dict[str, Any]:
        anchors = [self.codec.dump(anchor) for anchor in self.anchors]
        return self.codec.describe() | self.arguments() | {"anchors": anchors}


def read_space(path: Path) -> tuple[Any, dict[str, Any]]:
    """The space of a TOML file, and any other arguments of `Study.create` that it sets."""
    tables = read_toml(path)
    try:
        if tables.get("format", SPACE_FORMAT) != SPACE_FORMAT:
            raise ValueError(f"format {tables['format']!r} is not one that this jaxpbo reads")
        for key in tables:
            checks.choice("key", key, ("format", "parameters", *_ARGUMENTS))
        return space_of(tables), {key: tables[key] for key in _ARGUMENTS if key in tables}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
