"""A results folder. Files are written whole or not at all; docs/experiments.md has formats."""

import contextlib
import hashlib
import io
import json
import platform
import zipfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import msgspec
import numpy as np

import jaxpbo
from jaxpbo._io.files import write
from jaxpbo.experiment.config import Config, parse, slug

FORMAT = 1
MANIFEST, SUMMARY, FIGURE, TRACES = "experiment.json", "summary.csv", "figure.png", "traces"
_INCIDENTAL = ("data_dir", "out", "batch_size")  # these do not make another experiment


def identity(config: Config) -> dict[str, Any]:
    """The settings that make an experiment the one it is."""
    settings = json.loads(msgspec.json.encode(config))
    return {key: value for key, value in settings.items() if key not in _INCIDENTAL}


def default_folder(config: Config) -> Path:
    """The same experiment gets the same folder, and so resumes."""
    digest = hashlib.sha256(json.dumps(identity(config), sort_keys=True).encode()).hexdigest()
    return Path("results") / f"{slug(str(config.problems[0].label))}-{digest[:8]}"


class Store:
    """An experiment's folder, with its manifest read."""

    def __init__(self, folder: Path) -> None:
        path = folder / MANIFEST
        if not path.is_file():
            raise FileNotFoundError(f"{folder} holds no results: there is no {MANIFEST} in it")
        try:
            manifest = json.loads(path.read_bytes())
            _check_format(path, manifest["format"])
            self.config = parse(manifest["config"])
            self.problems: dict[str, dict[str, Any]] = manifest["problems"]
            self.methods: dict[str, Any] = manifest["methods"]
            self.version: str = manifest["packages"]["jaxpbo"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged ({type(error).__name__}: {error})") from None
        self.folder = folder

    @classmethod
    def create(
        cls, folder: Path, config: Config, problems: dict[str, Any], methods: dict[str, Any]
    ) -> "Store":
        """Start this experiment in the folder, or find it already begun there."""
        if not (folder / MANIFEST).exists():
            for name in (SUMMARY, FIGURE, TRACES):
                if (folder / name).exists():
                    raise ValueError(
                        f"{folder} already has {name} from elsewhere; choose another --out"
                    )
            packages = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
            manifest = {
                "format": FORMAT,
                "config": identity(config),
                "packages": {"jaxpbo": jaxpbo.__version__, "python": platform.python_version()}
                | packages,
                "problems": problems,
                "methods": methods,
            }
            write(folder / MANIFEST, json.dumps(manifest, indent=1).encode())
        store = cls(folder)
        store.require_same(config, problems)
        return store

    def require_same(self, config: Config, problems: dict[str, Any]) -> None:
        ours, theirs = identity(config), identity(self.config)
        changed = [key for key in ours if ours[key] != theirs[key]] or [
            f"definition of {label}"
            for label, facts in problems.items()
            if not all(_close(value, self.problems[label].get(key)) for key, value in facts.items())
        ]
        if changed:
            raise ValueError(
                f"{self.folder} holds a different experiment (it differs in {', '.join(changed)}); "
                "choose another --out"
            )
        if self.version != jaxpbo.__version__ and not self.finished():
            raise ValueError(
                f"{self.folder} was begun with jaxpbo {self.version}, whose results may differ; "
                "finish it with that version or choose another --out"
            )

    def outdated(self, methods: dict[str, Any]) -> str | None:
        """A warning if the results come from other recipes than these. Mixing the two raises."""
        changed = [name for name, own in methods.items() if not _agree(own, self.methods.get(name))]
        if not changed:
            return None
        message = f"{self.folder} was run when {', '.join(changed)} stood for another recipe"
        was, now = (json.dumps([*map(own.get, changed)]) for own in (self.methods, methods))
        if "Peaked" in now and "Peaked" not in was:
            message += " (that `default` is now `sharpened-kg`)"
        if any(self.missing(*pair, self.config.seed_numbers) for pair in self.pairs()):
            raise ValueError(f"{message}, so it cannot be resumed; choose another --out")
        return f"{message}; these are the old results"

    def pairs(self) -> list[tuple[str, str]]:
        """The labels of each problem and method."""
        return [
            (str(p.label), str(m.label)) for p in self.config.problems for m in self.config.methods
        ]

    def finished(self) -> bool:
        seeds = self.config.seed_numbers
        return all(self._path(*pair, seed).exists() for pair in self.pairs() for seed in seeds)

    def missing(self, problem: str, method: str, seeds: range) -> list[int]:
        """Those of the seeds with no trace, or with a damaged one."""
        return [seed for seed in seeds if not self._load(problem, method, seed)]

    def save(self, problem: str, method: str, seed: int, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, format=FORMAT, seed=seed, **arrays)
        write(self._path(problem, method, seed), buffer.getvalue())

    def column(self, problem: str, method: str, *names: str) -> dict[str, np.ndarray]:
        """Some arrays of every finished seed, stacked. Empty if no seed has finished."""
        traces = (self._load(problem, method, seed) for seed in self.config.seed_numbers)
        rows = [{name: trace[name] for name in names if name in trace} for trace in traces if trace]
        return {name: np.stack([row[name] for row in rows]) for name in (rows[0] if rows else ())}

    def _path(self, problem: str, method: str, seed: int) -> Path:
        return self.folder / TRACES / slug(problem) / slug(method) / f"seed-{seed:04d}.npz"

    def _load(self, problem: str, method: str, seed: int) -> dict[str, np.ndarray]:
        path = self._path(problem, method, seed)
        try:
            with path.open("rb") as file, np.load(file) as archive:
                trace, found = dict(archive), int(archive["format"])
        except (FileNotFoundError, zipfile.BadZipFile, EOFError, KeyError, ValueError):
            return {}
        _check_format(path, found)
        return trace


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder. The lock goes with the process, however that ends."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; --out needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(folder / ".lock", timeout=0):
            yield
            for partial in folder.glob(f"{TRACES}/*/*/.*.partial"):  # left by a killed run
                partial.unlink()
    except filelock.Timeout:
        raise ValueError(f"another run is writing to {folder}") from None


def _check_format(path: Path, found: int) -> None:
    if found > FORMAT:
        raise ValueError(f"{path} has format {found}, from a newer jaxpbo; upgrade to read it")


def _agree(ours: Any, theirs: Any) -> bool:
    """Whether two descriptions of a method have the same settings, of those that both have."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return all(_agree(ours[key], theirs[key]) for key in ours.keys() & theirs.keys())
    if isinstance(ours, dict | str) or isinstance(theirs, dict | str):
        return ours == theirs
    return _close(ours, theirs)


def _close(ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None or np.shape(ours) != np.shape(theirs):
        return ours is theirs
    return np.allclose(ours, theirs, rtol=0, atol=1e-5 * np.abs(ours).max(initial=0))
