"""What a results folder says of itself, and whether a command may add to it."""

import dataclasses
import json
import platform
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

import msgspec
import numpy as np

from jaxpbo._version import __version__
from jaxpbo.experiment.config import Config, parse, slug

FORMAT = 2

Pair = tuple[str, str]  # the labels of a problem and a method

_INCIDENTAL = ("data_dir", "out", "batch_size")  # these do not make another experiment
_SHARED = ("rounds", "initial", "precision", "options")  # by all that a folder holds


class ConflictError(ValueError):
    """Its message goes on from the folder's name."""


def identity(config: Config) -> dict[str, Any]:
    """The settings that make an experiment the one it is."""
    settings = json.loads(msgspec.json.encode(config))
    for entry in settings["problems"]:
        if not entry["judge_options"]:  # so that a config of format 1 finds its folder
            del entry["judge_options"]
    return {key: value for key, value in settings.items() if key not in _INCIDENTAL}


def key_of(pair: Pair) -> str:
    return "/".join(pair)


@dataclasses.dataclass(frozen=True)
class Manifest:
    """docs/experiments.md has the format.

    Attributes:
        config: every problem and method that any command named.
        problems: the constants of each.
        methods: the settings of each method on each problem, by `key_of`.
        runs: by the same keys, the `seeds` that were asked for, as ranges, and the version.
    """

    config: Config
    packages: dict[str, str]
    problems: dict[str, dict[str, Any]]
    methods: dict[str, Any]
    runs: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, config: Config, problems: dict[str, Any], methods: dict[str, Any]) -> "Manifest":
        packages = {"jaxpbo": __version__, "python": platform.python_version()}
        packages |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
        made = cls(config, packages, problems, methods, _runs(config, __version__))
        return cls.decoded(json.loads(made.encoded()))

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> "Manifest":
        config, packages = parse(stored["config"]), stored["packages"]
        runs = _runs(config, packages["jaxpbo"]) if stored["format"] == 1 else stored["runs"]
        return cls(config, packages, stored["problems"], stored["methods"], runs)

    def encoded(self) -> bytes:
        fields = {"format": FORMAT} | vars(self) | {"config": identity(self.config)}
        return json.dumps(fields, indent=1).encode()

    def matches(self, other: "Manifest") -> bool:
        """Whether it is the same but for rounding, which differs between hosts."""
        same = self.runs == other.runs and identity(self.config) == identity(other.config)
        return same and _agree([self.problems, self.methods], [other.problems, other.methods])

    def pairs(self) -> list[Pair]:
        return [pair for pair in _pairs(self.config) if key_of(pair) in self.runs]

    def seeds(self, pair: Pair) -> list[int]:
        ranges = self.runs.get(key_of(pair), {}).get("seeds", ())
        return [seed for ends in ranges for seed in range(*ends)]

    def joined(
        self, new: "Manifest", saved: Callable[[Pair], set[int]]
    ) -> tuple["Manifest", list[str]]:
        """With a command's work added, and any warnings. Work that does not belong raises.

        What has no `saved` seeds binds nothing, so deleting its traces makes room for a change.
        """
        begun = [pair for pair in self.pairs() if saved(pair)]
        if not begun:
            return new, []
        kept = {"problems": {p for p, _ in begun}, "methods": {m for _, m in begun}}
        if changed := [*self._changes(new, kept)]:
            raise ConflictError(
                f"holds a different experiment (it differs in {', '.join(changed)}); "
                "choose another --out"
            )
        old = [pair for pair in new.pairs() if pair in begun]
        due = [pair for pair in old if not saved(pair).issuperset(new.seeds(pair))]
        warnings = [*self._doubts(new, old), *self._outdated(new, old, due)]
        held = {*map(key_of, begun)}
        runs = {key: self.runs[key] for key in held} | {
            key: self._grown(key, run) if key in held else run for key, run in new.runs.items()
        }
        problems = new.problems | {label: self.problems[label] for label in kept["problems"]}
        methods = new.methods | {key: self.methods[key] for key in held if key in self.methods}
        settings = identity(self.config)
        for kind, labels in kept.items():
            asked = _entries(new.config, kind)
            entries = _entries(self.config, kind) | asked
            settings[kind] = [own for at, own in entries.items() if at in labels or at in asked]
        return Manifest(parse(settings), self.packages, problems, methods, runs), warnings

    def _changes(self, new: "Manifest", kept: dict[str, set[str]]) -> Iterator[str]:
        ours, theirs = identity(new.config), identity(self.config)
        if shared := [key for key in _SHARED if ours[key] != theirs[key]]:
            yield from shared
            return
        for kind, labels in kept.items():
            before = _entries(self.config, kind)
            for label, entry in _entries(new.config, kind).items():
                if label in labels and entry != before[label]:
                    yield f"the settings of {label}"
        for label in kept["problems"] & new.problems.keys():
            now, was = ({**own.problems[label]} for own in (new, self))
            same_code = _same_code(now.pop("code", None), was.pop("code", None))
            if same_code is False or not _agree(now, was):
                yield f"the definition of {label}"

    def _doubts(self, new: "Manifest", old: list[Pair]) -> Iterator[str]:
        parts = {p: (new.problems[p], self.problems[p]) for p, _ in old}
        parts |= {m: (new.methods[key_of((p, m))], self.methods[key_of((p, m))]) for p, m in old}
        unknown = [
            label
            for label, (now, was) in parts.items()
            if "code" in now and _same_code(now["code"], was.get("code")) is None
        ]
        if unknown:
            yield (
                "was begun with another version of jaxpbo or JAX, so a change in the code of "
                f"{', '.join(unknown)} may go unnoticed"
            )

    def _outdated(self, new: "Manifest", old: list[Pair], due: list[Pair]) -> Iterator[str]:
        for pair in old:
            now, was = new.methods[key_of(pair)], self.methods[key_of(pair)]
            if _same_code(now.get("code"), was.get("code")) is False:
                raise ConflictError(
                    f"holds results of {pair[1]} from before a change in what it computes; to run "
                    f"it anew, delete traces/*/{slug(pair[1])} there or give it another label"
                )
        keys = [key for key in map(key_of, old) if "code" not in new.methods[key]]
        changed = [key for key in keys if not _agree(new.methods[key], self.methods[key])]
        message = f"was run when {', '.join(changed)} stood for another recipe"
        was, now = (json.dumps([*map(own.methods.get, changed)]) for own in (self, new))
        if "Peaked" in now and "Peaked" not in was:
            message += " (that `default` is now `sharpened-kg`)"
        if {*changed} & {*map(key_of, due)}:
            raise ConflictError(f"{message}, so it cannot be resumed; choose another --out")
        for begun in {self.runs[key_of(pair)]["jaxpbo"] for pair in due} - {__version__}:
            raise ConflictError(
                f"was begun with jaxpbo {begun}, whose results may differ; add its seeds with "
                "that version or choose another --out"
            )
        if changed:
            yield f"{message}; these are the old results"

    def _grown(self, key: str, run: dict[str, Any]) -> dict[str, Any]:
        ranges = list[list[int]]()
        for first, stop in sorted(self.runs[key]["seeds"] + run["seeds"]):
            if ranges and first <= ranges[-1][1]:
                ranges[-1][1] = max(ranges[-1][1], stop)
            else:
                ranges.append([first, stop])
        return self.runs[key] | {"seeds": ranges}


def _pairs(config: Config) -> list[Pair]:
    return [(str(p.label), str(m.label)) for p in config.problems for m in config.methods]


def _runs(config: Config, jaxpbo: str) -> dict[str, dict[str, Any]]:
    seeds = config.seed_numbers
    run = {"seeds": [[seeds.start, seeds.stop]], "jaxpbo": jaxpbo}
    return {key_of(pair): run for pair in _pairs(config)}


def _entries(config: Config, kind: str) -> dict[str, Any]:
    return {entry["label"]: entry for entry in identity(config)[kind]}


def _same_code(now: Any, was: Any) -> bool | None:
    """None if it cannot be known, since other versions trace the same code differently."""
    if not (now and was):
        return None
    if now["traced_by"] != was["traced_by"]:
        return True if _agree(now | {"traced_by": ""}, was | {"traced_by": ""}) else None
    return _agree(now, was)


def _agree(ours: Any, theirs: Any) -> bool:
    """Whether the settings that two descriptions both have are the same, but for rounding."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return all(_agree(ours[key], theirs[key]) for key in ours.keys() & theirs.keys())
    if ours == theirs:
        return True
    if _is_array(ours) and _is_array(theirs) and np.shape(ours) == np.shape(theirs):
        return np.allclose(ours, theirs, rtol=0, atol=1e-5 * np.abs(ours).max(initial=0))
    lists = isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs)
    return lists and all(map(_agree, ours, theirs))


def _is_array(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "fi"
    except ValueError:  # its rows differ in length
        return False
