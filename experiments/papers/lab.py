"""Running an experiment at its full or its quick size, and keeping what it measured."""

import dataclasses
import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from msgspec.structs import replace

from jaxpbo._io.files import write
from jaxpbo.cli._run import experiment
from jaxpbo.experiment import config
from jaxpbo.results import Results, load
from jaxpbo.results._statistics import Cells

CONFIGS = Path(__file__).parents[2] / "configs"

T = TypeVar("T")
_RUN = set[Path]()  # by this process, since several pages share an experiment


@dataclasses.dataclass(frozen=True)
class Lab:
    runs: Path
    quick: bool = False
    data_dir: str | None = None

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def settings(self, name: str) -> config.Config:
        """A config. Its quick size is two short runs of its first method on its first problem."""
        settings = config.load(CONFIGS / f"{name}.toml", {"data_dir": self.data_dir})
        if self.quick:
            problems = [replace(settings.problems[0], rounds=3)]
            return replace(settings, problems=problems, methods=settings.methods[:1], seeds=2)
        shipped = [problem for problem in settings.problems if problem.name != "sushi"]
        if self.data_dir is None and shipped != settings.problems:
            print("Sushi is left out, since no --data-dir holds its files.", file=sys.stderr)
            return replace(settings, problems=shipped)
        return settings

    def run(self, name: str) -> Results:
        """`jaxpbo run configs/NAME.toml`. What has finished is kept."""
        folder = self.runs / self.size(name, f"quick-{name}")
        if folder not in _RUN:
            experiment(replace(self.settings(name), out=str(folder)))
            jax.clear_caches()
            _RUN.add(folder)
        return load(folder)

    def kept(self, name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, np.ndarray]:
        """A script's arrays, as measured now or by an earlier command."""
        path = self.runs / self.size("scripts", "quick-scripts") / f"{config.slug(name)}.npz"
        if not path.exists():
            print(f"{name}: running", file=sys.stderr, flush=True)
            buffer = io.BytesIO()
            np.savez(buffer, **measure())
            write(path, buffer.getvalue())
        with np.load(path) as arrays:
            return dict(arrays)


def milliseconds(results: Results) -> Cells:
    """Each seed's time per round on one core. A run shares its seeds among all the cores."""
    seconds, rounds, devices = map(results.cells, ("run_seconds", "converged", "devices"))
    return {pair: 1e3 * seconds[pair] * devices[pair] / rounds[pair].shape[1] for pair in seconds}
