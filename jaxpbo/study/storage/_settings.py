"""A study's space and the arguments that it was created with, and reading them from a TOML file."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo import domain
from jaxpbo._io.text import read_toml
from jaxpbo._tracing import checks
from jaxpbo.methods._pbo import AIMS
from jaxpbo.replay import Learner, OutcomeLearner, PanelLearner
from jaxpbo.space import _values
from jaxpbo.space._codec import Codec, Listed, codec_of, space_of
from jaxpbo.study._records import MOST_OPTIONS, Option
from jaxpbo.study.storage._outcomes import Outcomes

SPACE_FORMAT = 3
_MOST_ANCHORS, _LONGEST_PROMPT, _LARGEST_QUOTA = 1000, 10_000, 100_000
_LONGEST_IN_FORMAT_2 = 10_000  # characters of a text, which it also holds to one line
_FIRST_ARGUMENTS = ("anchors", "seed", "num_options", "initial", "rho")
_FOR_RATERS = ("prompt", "quota")  # of which the model knows nothing
_ARGUMENTS = (*_FIRST_ARGUMENTS, "constraints", "start", "reuse", "aim", "outcomes", *_FOR_RATERS)


@dataclasses.dataclass(frozen=True, eq=False)
class Settings:
    codec: Codec
    anchors: list[Option]
    seed: int
    num_options: int
    initial: int
    rho: float
    start: Option | None
    reuse: bool
    aim: str
    outcomes: Outcomes | None
    added: tuple[Any, ...]  # what the last widening brought, as `_widening` lists it
    prompt: str | None = None
    quota: int | None = None

    @classmethod
    def checked(
        cls,
        space: Any,
        anchors: Any,
        seed: Any,
        num_options: Any,
        initial: Any,
        rho: Any,
        constraints: Any = None,
        start: Any = None,
        reuse: Any = False,
        aim: Any = "best",
        outcomes: Any = None,
        added: Any = (),
        prompt: Any = None,
        quota: Any = None,
    ) -> "Settings":
        codec, anchors = codec_of(space, constraints), [] if anchors is None else anchors
        checks.instance("anchors", anchors, list | tuple, "a list of options")
        if len(anchors) > _MOST_ANCHORS:
            raise ValueError(
                f"there may be {_MOST_ANCHORS:,} anchors at most, got {len(anchors):,}"
            )
        try:
            anchors = [codec.checked(anchor) for anchor in anchors]
        except ValueError as error:
            raise ValueError(f"anchors: {error}") from None
        try:
            start = None if start is None else codec.checked(start)
        except ValueError as error:
            raise ValueError(f"start: {error}") from None
        if checks.count("num_options", num_options, 2) > MOST_OPTIONS:
            raise ValueError(f"num_options must be at most {MOST_OPTIONS}, got {num_options}")
        if checks.choice("aim", aim, AIMS) == "order" and num_options != 2:
            raise ValueError("a study that aims at the order asks about two options at a time")
        if outcomes is not None and (anchors or num_options != 2 or reuse or aim != "best"):
            raise ValueError(
                "a study with outcomes compares two, and takes no anchors, reuse or aim"
            )
        if outcomes is not None and codec.latents:
            raise ValueError("a study with outcomes takes no Latent")
        rho = float(checks.number("rho", _values.number("rho", rho), minimum=0))
        seed, initial = checks.count("seed", seed, 0), checks.count("initial", initial, 0)
        return cls(
            codec,
            anchors,
            seed,
            int(num_options),
            initial,
            rho,
            start,
            checks.flag("reuse", reuse),
            aim,
            None if outcomes is None else Outcomes(outcomes, codec.names),
            tuple(added),
        ).configured(prompt, quota)

    def configured(self, prompt: Any, quota: Any) -> "Settings":
        """With this prompt and quota, of which either may be None."""
        if prompt is not None:
            prompt = _values.prose("prompt", prompt, _LONGEST_PROMPT)
        if quota is not None:
            quota = int(checks.count("quota", _values.plain(quota)))
            if quota > _LARGEST_QUOTA:
                raise ValueError(f"quota must be at most {_LARGEST_QUOTA:,}, got {quota:,}")
        return dataclasses.replace(self, prompt=prompt, quota=quota)

    def keep_fits(self, earlier: "Settings") -> None:
        """Go on with the learner of earlier settings, if only the prompt or the quota differs."""
        if "learner" in vars(earlier) and (
            earlier.configured(self.prompt, self.quota).dump() == self.dump()
        ):
            vars(self)["learner"] = earlier.learner

    @classmethod
    def load(cls, stored: dict[str, Any]) -> "Settings":
        later = {
            name: stored[name]
            for name in (*_ARGUMENTS[len(_FIRST_ARGUMENTS) :], "added")
            if name in stored
        }
        return cls.checked(space_of(stored), *(stored[name] for name in _FIRST_ARGUMENTS), **later)

    @property
    def compared(self) -> Codec:
        """The codec of a question's options."""
        return self.outcomes or self.codec

    @functools.cached_property
    def learner(self) -> Learner:
        """The core's, for these settings. It keeps its latest fits."""
        codec, options = self.codec, dict[str, Any]()
        space = domain.of(domain.constrained(codec.counted, codec.constraints))
        rest = self.seed, self.initial, lambda point: codec.encode(codec.decode(point))
        if self.outcomes:
            return OutcomeLearner(space, {"directions": (*self.outcomes.better.values(),)}, *rest)
        if self.anchors:
            options["anchors"] = np.stack([*map(codec.encode, self.anchors)])
        if self.start:
            options["start"] = codec.encode(self.start)
        rho = np.array(self.rho) if self.anchors and self.rho else 0.0  # which is another model
        return PanelLearner(
            space, options | {"rho": rho, "q": self.num_options, "aim": self.aim}, *rest
        )

    def possible(self) -> "Settings":
        """Refuse new settings that leave too few options for a question."""
        if (size := self.codec.size) < self.num_options:
            if size < 2:
                raise ValueError("the constraints leave only one option")
            raise ValueError(f"num_options must be at most {size} here, got {self.num_options}")
        return self

    @property
    def format(self) -> int:
        """The least format of a file that can hold them."""
        texts = (
            value
            for item in (self.codec.space.items if isinstance(self.codec, Listed) else ())
            for value in item.values()
            if isinstance(value, str)
        )
        written = any(not _values.is_line(text, _LONGEST_IN_FORMAT_2) for text in texts)
        return 3 if self.codec.latents or self.prompt or self.quota or written else 2

    def arguments(self) -> dict[str, Any]:
        """Everything but the space."""
        own = {name: getattr(self, name) for name in _ARGUMENTS if name != "constraints"}
        return own | {
            "constraints": list(self.codec.constraints),
            "outcomes": self.outcomes and self.outcomes.tables,
        }

    def dump(self) -> dict[str, Any]:
        options = {
            "anchors": [self.codec.dump(anchor) for anchor in self.anchors],
            "start": self.start and self.codec.dump(self.start),
        }
        own = {k: v for k, v in self.arguments().items() if v or k not in _FOR_RATERS}
        return self.codec.describe() | own | options | {"added": self.added}


def read_space(path: Path) -> tuple[Any, dict[str, Any]]:
    """The space of a TOML file, and any other arguments of `Study.create` that it sets."""
    tables = read_toml(path)
    try:
        if tables.get("format", SPACE_FORMAT) not in range(1, SPACE_FORMAT + 1):
            raise ValueError(f"format {tables['format']!r} is not one that this jaxpbo reads")
        for key in tables:
            checks.choice("key", key, ("format", "parameters", *_ARGUMENTS))
        return space_of(tables), {key: tables[key] for key in _ARGUMENTS if key in tables}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
