"""What to run: the schema of a TOML config, and reading one."""

import ast
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from jaxpbo._io.text import read_toml
from jaxpbo._tracing import checks

FORMAT = 2  # which only adds to 1, so a config need not say which it is
JUDGES = ("probit", "logistic", "noise-free")
_LARGEST_OPTION = 1_000_000  # of an integer, most of which are sizes

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Rounds = Annotated[int, Meta(ge=1, le=60_000)]
Initial = Annotated[int, Meta(ge=0, le=60_000)]


class ProblemEntry(Struct, forbid_unknown_fields=True, frozen=True):
    name: Name
    label: Name | None = None
    judge: Name = "probit"
    noise: Annotated[float, Meta(gt=0)] | None = None
    error_rate: Annotated[float, Meta(gt=0, lt=0.5)] | None = None
    anchors: list[list[float]] | None = None
    rounds: Rounds | None = None
    initial: Initial | None = None
    initial_designs: Annotated[int, Meta(ge=2, le=60_000)] | None = None
    outcome_noise: Annotated[float, Meta(ge=0)] | None = None
    options: dict[str, Any] = {}
    judge_options: dict[str, Any] = {}


class MethodEntry(Struct, forbid_unknown_fields=True, frozen=True):
    name: Name
    label: Name | None = None
    options: dict[str, Any] = {}
    inherit: bool = True


class Config(Struct, forbid_unknown_fields=True, frozen=True):
    """docs/experiments.md describes each key."""

    problems: Annotated[list[ProblemEntry], Meta(min_length=1)]
    methods: Annotated[list[MethodEntry], Meta(min_length=1)]
    format: int = 1
    seeds: Annotated[int, Meta(ge=1, le=100_000)] = 30
    first_seed: Annotated[int, Meta(ge=0, le=2_000_000_000)] = 0
    rounds: Rounds = 100
    initial: Initial | None = None
    precision: Literal["float32", "float64"] = "float64"
    options: dict[str, Any] = {}
    data_dir: str | None = None
    out: str | None = None
    batch_size: Annotated[int, Meta(ge=1, le=100_000)] | None = None

    @property
    def seed_numbers(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)


BUILT_IN = {
    "problems": ["hartmann3-anchors"],
    "methods": ["default", "hb-ucb", "hb-rahbo", "laplace-eubo", "laplace-raeubo"],
    "seeds": 20,
    "rounds": 60,
}


def load(path: Path | None, flags: dict[str, Any], precision: str = "float64") -> Config:
    """The file's settings under those of the flags that were given.

    With no file, and no flag that names a problem or a method, they are the built-in comparison's.
    `precision` holds if neither gives one.
    """
    flags = {name: value for name, value in flags.items() if value not in (None, [])}
    judge = flags.pop("judge", None)
    if path is not None:
        settings = _read(path)
    elif flags.keys() & {"problems", "methods"}:
        settings = {"problems": BUILT_IN["problems"]}
    else:
        settings = BUILT_IN
    settings = {"methods": ["default"], "precision": precision, **settings, **flags}
    try:
        if judge is not None and isinstance(settings.get("problems"), list):
            settings["problems"] = [_judged(entry, judge) for entry in settings["problems"]]
        return parse(settings)
    except ValueError as error:
        raise ValueError(f"{path}: {error}" if path else str(error)) from None


def parse(settings: dict[str, Any]) -> Config:
    """A checked config in which every entry has its label."""
    if isinstance(settings.get("format"), int) and not 1 <= settings["format"] <= FORMAT:
        raise ValueError(
            f"format {settings['format']} is not one that this jaxpbo reads; upgrade it"
        )
    _check_keys(settings, Config)
    entries = {
        key: [_entry(entry, kind) for entry in settings[key]]
        for key, kind in (("problems", ProblemEntry), ("methods", MethodEntry))
        if isinstance(settings.get(key), list)
    }
    try:
        config = msgspec.convert(settings | entries, Config)
    except msgspec.ValidationError as error:
        message, _, place = str(error).replace("`", "").partition(" - at $.")
        raise ValueError(f"{place}: {message}" if place else message) from None
    for what, labels in (("problem", config.problems), ("method", config.methods)):
        _check_distinct(what, [str(entry.label) for entry in labels])
    tables: list[Config | ProblemEntry | MethodEntry] = [config, *config.problems, *config.methods]
    for table in tables:
        for name, value in table.options.items():
            if isinstance(value, int) and abs(value) > _LARGEST_OPTION:
                raise ValueError(
                    f"option {name} must be at most {_LARGEST_OPTION:,}, got {value:,}"
                )
    for entry in config.problems:
        _check_judge(entry)
    return config


def slug(label: str) -> str:
    """A label as a folder's name on any system."""
    return re.sub(r"[^\w=+-]", "_", label)


def _read(path: Path) -> dict[str, Any]:
    settings = read_toml(path)
    if isinstance(settings.get("data_dir"), str):
        settings["data_dir"] = str(path.parent / Path(settings["data_dir"]).expanduser())
    return settings


def _entry(entry: Any, kind: type[Struct]) -> Any:
    """A bare name is short for a table with only a name."""
    entry = {"name": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict):
        return entry
    _check_keys(entry, kind)
    entry = {"label": entry.get("name"), **entry}
    name, options = ("name", "options") if kind is MethodEntry else ("judge", "judge_options")
    if isinstance(entry.get(name), str) and "(" in entry[name]:
        entry[name], given = _call(entry[name])
        if isinstance(others := entry.get(options, {}), dict):
            entry[options] = others | given
    return entry


def _call(text: str) -> tuple[str, dict[str, Any]]:
    """A name and its options, from such as `hb-ucb(eta=3)`. The values are Python's literals."""
    name, _, rest = text.partition("(")
    try:
        call = ast.parse(f"f({rest}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            options = {own.arg: ast.literal_eval(own.value) for own in call.keywords}
            return name.strip(), msgspec.json.decode(msgspec.json.encode(options))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(f"{text!r} must be a name with options, as in name(eta=3, kernel='rbf')")


def _judged(entry: Any, judge: str) -> Any:
    entry = {"name": entry} if isinstance(entry, str) else entry
    return entry | {"judge": judge, "judge_options": {}} if isinstance(entry, dict) else entry


def _check_keys(table: dict[str, Any], kind: type[Struct]) -> None:
    for key in table:
        checks.choice("key", key, kind.__struct_fields__)


def _check_distinct(what: str, labels: list[str]) -> None:
    folders = [slug(label).casefold() for label in labels]
    for label, folder in zip(labels, folders, strict=True):
        if folders.count(folder) > 1:
            raise ValueError(f"{what} {label!r} is listed twice; give each entry its own label")


def _check_judge(entry: ProblemEntry) -> None:
    if ":" not in entry.judge:
        checks.choice("judge", entry.judge, JUDGES)
        if entry.judge_options:
            raise ValueError(f"{entry.label}: only a judge of your own takes options")
    if entry.error_rate is not None and (entry.judge != "probit" or entry.noise is not None):
        raise ValueError(
            f"{entry.label}: error_rate sets a probit judge's noise, so it stands alone"
        )
    if entry.judge == "noise-free" and entry.noise is not None:
        raise ValueError(f"{entry.label}: a noise-free judge takes no noise")
