"""A results folder. Files are written whole or not at all; docs/experiments.md has formats."""

import contextlib
import hashlib
import io
import json
import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo._io.files import write
from jaxpbo.experiment import manifest
from jaxpbo.experiment.config import Config, slug
from jaxpbo.experiment.manifest import ConflictError, Manifest, Pair

FORMAT = 1  # of a trace, and of the summary
MANIFEST, SUMMARY, FIGURE, TRACES = "experiment.json", "summary.csv", "figure.png", "traces"


def default_folder(config: Config) -> Path:
    """The same experiment gets the same folder, and so resumes."""
    settings = json.dumps(manifest.identity(config), sort_keys=True)
    digest = hashlib.sha256(settings.encode()).hexdigest()
    return Path("results") / f"{slug(str(config.problems[0].label))}-{digest[:8]}"


class Store:
    """An experiment's folder, with its manifest read."""

    def __init__(self, folder: Path) -> None:
        path = folder / MANIFEST
        if not path.is_file():
            raise FileNotFoundError(f"{folder} holds no results: there is no {MANIFEST} in it")
        try:
            stored = json.loads(path.read_bytes())
            _check_format(path, stored["format"], manifest.FORMAT)
            self.manifest = Manifest.decoded(stored)
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged ({type(error).__name__}: {error})") from None
        self.folder = folder

    @classmethod
    def prepared(cls, folder: Path, new: Manifest) -> tuple["Store", list[str]]:
        """The folder, begun or enlarged for a command's work; and any warnings."""
        if not (folder / MANIFEST).exists():
            for name in (SUMMARY, FIGURE, TRACES):
                if (folder / name).exists():
                    raise ValueError(
                        f"{folder} already has {name} from elsewhere; choose another --out"
                    )
            write(folder / MANIFEST, new.encoded())
        store = cls(folder)
        joined, warnings = store.joined(new)
        if not joined.matches(store.manifest):
            write(folder / MANIFEST, joined.encoded())
        return cls(folder), warnings

    def joined(self, new: Manifest) -> tuple[Manifest, list[str]]:
        try:
            joined, warnings = self.manifest.joined(new, self.saved)
        except ConflictError as error:
            raise ValueError(f"{self.folder} {error}") from None
        return joined, [f"{self.folder} {warning}" for warning in warnings]

    def saved(self, pair: Pair) -> set[int]:
        """The seeds that have a file, whatever its state."""
        numbers = (path.stem[5:] for path in self._path(pair, 0).parent.glob("seed-*.npz"))
        return {int(number) for number in numbers if number.isdecimal()}

    def missing(self, pair: Pair, seeds: Sequence[int]) -> list[int]:
        """Those of the seeds with no trace, or with a damaged one."""
        return [seed for seed in seeds if not self._load(pair, seed)]

    def save(self, pair: Pair, seed: int, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, format=FORMAT, seed=seed, **arrays)
        write(self._path(pair, seed), buffer.getvalue())

    def traces(self, pair: Pair, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """Some or all arrays of every finished seed, stacked. Empty if no seed has finished."""
        loaded = (self._load(pair, seed) for seed in self.manifest.seeds(pair))
        rows = [{n: own[n] for n in names or own if n in own} for own in loaded if own]
        shared = [name for name in (rows[0] if rows else ()) if all(name in row for row in rows)]
        return {name: np.stack([row[name] for row in rows]) for name in shared}

    def _path(self, pair: Pair, seed: int) -> Path:
        return self.folder / TRACES / slug(pair[0]) / slug(pair[1]) / f"seed-{seed:04d}.npz"

    def _load(self, pair: Pair, seed: int) -> dict[str, np.ndarray]:
        path = self._path(pair, seed)
        try:
            with path.open("rb") as file, np.load(file) as archive:
                trace, found = dict(archive), int(archive["format"])
        except (FileNotFoundError, zipfile.BadZipFile, EOFError, KeyError, ValueError):
            return {}
        _check_format(path, found, FORMAT)
        return trace


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder.

    The lock goes with the process, however that ends. But where the file system has no locks it
    is a file, which a killed run leaves behind.
    """
    import filelock

    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; --out needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    native, marker = _has_locks(folder), folder / ".running"
    lock = filelock.FileLock(folder / ".lock") if native else filelock.SoftFileLock(marker)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        advice = f", or one was killed. If none is running, delete {marker}" * (not native)
        raise ValueError(f"another run is writing to {folder}{advice}") from None
    try:
        yield
        for partial in folder.glob(f"{TRACES}/*/*/.*.partial"):  # left by a killed run
            partial.unlink()
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _check_format(path: Path, found: int, newest: int) -> None:
    if found > newest:
        raise ValueError(f"{path} has format {found}, from a newer jaxpbo; upgrade to read it")
