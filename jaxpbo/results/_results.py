"""A results folder, read."""

import functools
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpbo._tracing import checks
from jaxpbo.results import _comparing, _statistics
from jaxpbo.results._statistics import AVERAGES, Cells, labels
from jaxpbo.results._table import Table, of_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arrays = dict[str, np.ndarray]

# Each regret is the best that a problem allows, less what a trace reached.
REGRETS = {
    "regret": ("optimum", "value"),
    "risk_regret": ("risk_optimum", "risk_value"),
    "recommended_regret": ("optimum", "recommended_value"),
}
_BY_ROUND = ("value", "risk_value", "recommended_value", "query_noise", "converged")
_BY_SEED = ("seed", "dropped", "compile_seconds", "run_seconds", "devices")


def load(folder: str | os.PathLike[str]) -> "Results":
    """What `jaxpbo run` has saved in a folder. If seeds are still missing, it warns."""
    return Results(folder)


class Results:
    """The finished seeds of a folder, as they were when it was loaded.

    A `metric` is "regret"; with anchors also "risk_regret", and with outcomes "recommended_regret".
    A `round` counts from 1, and is by default each problem's last. An `average` is "mean" or
    "median".

    Attributes:
        problems, methods: their labels.
        facts: for each problem its `optimum`, `bounds`, `rounds` and other constants.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from jaxpbo.experiment.store import Store  # which the names alone should not load

        self._store = store = Store(Path(folder).expanduser())
        self.folder, self.facts = store.folder, store.manifest.problems
        found = {pair: self._read(pair, _BY_ROUND + _BY_SEED) for pair in store.manifest.pairs()}
        self._metrics = {pair: arrays for pair, arrays in found.items() if arrays}
        if not self._metrics:
            raise ValueError(f"no seed in {self.folder} has finished yet")
        self.problems, self.methods = (tuple(labels(self.cells("seed"), axis)) for axis in (0, 1))
        asked = sum(len(store.manifest.seeds(pair)) for pair in found)
        if lacking := asked - sum(map(len, self.cells("seed").values())):
            text = f"{lacking:,} of the {asked:,} runs in {self.folder} are unfinished or damaged"
            warnings.warn(text, stacklevel=3)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r}, problems={self.problems}, methods={self.methods})"

    def traces(self, problem: str, method: str) -> Arrays:
        """Every array of the traces, and the regrets. The first axis is that of `seed`."""
        checks.choice("problem", problem, self.problems)
        checks.choice("method", method, [m for p, m in self._metrics if p == problem])
        return self._read((problem, method))

    def cells(self, name: str) -> Cells:
        """One array, by problem and method, of those that have it."""
        small = name in (*REGRETS, *_BY_ROUND, *_BY_SEED)
        found = {p: own if small else self._read(p, [name]) for p, own in self._metrics.items()}
        return {pair: arrays[name] for pair, arrays in found.items() if name in arrays}

    def table(self, *, rounds: bool = False) -> Table:
        """A tidy table: a row for each problem, method and seed, at the last round or at all."""
        names = [name for name in (*REGRETS, *_BY_ROUND) if self.cells(name)]
        parts, kept = [], np.s_[:, :] if checks.flag("rounds", rounds) else np.s_[:, -1:]
        for (problem, method), own in self._metrics.items():
            seed, number = np.meshgrid(own["seed"], np.arange(own["value"].shape[1]), indexing="ij")
            columns: dict[str, Any] = {"problem": problem, "method": method, "seed": seed}
            columns |= {"round": number + 1} | {name: own.get(name, np.nan) for name in names}
            parts.append({n: np.broadcast_to(c, seed.shape)[kept] for n, c in columns.items()})
        return Table({name: np.concatenate([p[name].ravel() for p in parts]) for name in parts[0]})

    def summary(
        self, *, metric: str = "regret", round: int | None = None, average: str = "mean"
    ) -> Table:
        """A row for each problem and method: the average, and its 95% bootstrap interval."""
        checks.choice("average", average, AVERAGES)
        rows = [
            {"problem": problem, "method": method, **_located(values, average, metric)}
            for (problem, method), values in self._at(metric, round).items()
        ]
        return of_rows(rows, f"The {average} {_named(metric, round)}, with its 95% interval.")

    def ranks(self, *, metric: str = "regret", round: int | None = None) -> Table:
        """Each method's rank, from 1, among those on the same seed, averaged over the problems."""
        ranked = self._ranked(self._at(metric, round))
        if not ranked:
            raise ValueError("ranks need a problem, and seeds of it, that every method has run")
        rows = [{"method": m, **_located(v, "mean", "rank")} for (_, m), v in ranked.items()]
        caption = f"The mean rank by {_named(metric, round)}, with its 95% interval."
        return of_rows(sorted(rows, key=lambda row: row["rank"]), caption)

    def compare(
        self,
        baseline: str | None = None,
        *,
        metric: str = "regret",
        round: int | None = None,
        average: str = "mean",
        level: float = 0.05,
    ) -> Table:
        """Paired tests of every two methods, or of each against a `baseline`, on each problem.

        A row has the average `difference` over the seeds, which is negative where the method is
        better than the one that it is set `against`; its bootstrap interval, from `low` to `high`;
        the share of seeds `won`; `p`; `corrected_p`, which allows for the table's other rows; and
        the `verdict` of that at the `level`. With several problems, the last rows compare `ranks`.
        """
        checks.choice("average", average, AVERAGES)
        level, cells = float(checks.share("level", level)), self._at(metric, round)
        if baseline is not None:
            checks.choice("baseline", baseline, self.methods)
        paired = self.paired(cells)
        if len(labels(cells, 0)) > 1:
            paired |= {(_comparing.BY_RANK, m): v for (_, m), v in self._ranked(cells).items()}
        if not (rows := _comparing.compared(paired, baseline, average, level)):
            raise ValueError(
                f"{self.folder} has no two methods with a problem and a seed in common"
            )
        return of_rows(
            rows,
            f"The {average} paired difference in {_named(metric, round)}, with its "
            f"{100 * (1 - level):g}% interval; below 0 the method is better. The verdict is that "
            f"of the corrected p, at {level:g}.",
        )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        metric: str | None = None,
        average: str = "mean",
    ) -> "Figure":
        """Curves against rounds, as a Matplotlib figure that is also saved to any `path`.

        That ends in .pdf, .svg or .png. With a `metric` there is one panel for each problem, and
        otherwise a row of them. A band is a standard error of a mean, or the quartiles of a median.
        """
        from jaxpbo.results import _figure, _panels  # slow to import

        checks.choice("average", average, AVERAGES)
        found = {name: cells for name in _figure.TITLES if (cells := self.cells(name))}
        if metric is not None:
            found = {metric: found[checks.choice("metric", metric, found)]}
        figure = _figure.drawn(found, self.facts, self.methods, average)
        if path is not None:
            _panels.save(figure, Path(path))
        return figure

    def paired(self, cells: Cells, together: bool = False) -> Cells:
        """On the seeds that all methods have finished: of each problem, or of all `together`."""
        seeds, kept = self.cells("seed"), {}
        for pair, values in cells.items():
            group = (seeds[other] for other in cells if together or other[0] == pair[0])
            if len(shared := functools.reduce(np.intersect1d, group)):
                kept[pair] = values[np.isin(seeds[pair], shared)]
        if short := [p for p in cells if len(kept.get(p, ())) < len(cells[p]) and not together]:
            warnings.warn(
                f"on {', '.join(dict.fromkeys(p for p, _ in short))}, only the seeds that every "
                "method has finished are compared",
                stacklevel=3,
            )
        return kept

    def _ranked(self, cells: Cells) -> Cells:
        whole = {p: v for p, v in cells.items() if all((p[0], m) in cells for m in self.methods)}
        if lacking := [p for p in labels(cells, 0) if p not in labels(whole, 0)]:
            text = f"the ranks leave out {', '.join(lacking)}, which some method has not run"
            warnings.warn(text, stacklevel=3)
        return _statistics.overall(_statistics.ranks(self.paired(whole, together=True)))

    def _at(self, metric: str, round: int | None) -> Cells:
        cells = self.cells(checks.choice("metric", metric, filter(self.cells, REGRETS)))
        index = -1 if round is None else checks.count("round", round) - 1
        for (problem, method), values in cells.items():
            if index >= values.shape[1]:
                raise ValueError(f"round is {round}, but {problem} has only {values.shape[1]}")
            if wrong := [*self._metrics[problem, method]["seed"][~np.isfinite(values[:, index])]]:
                raise ValueError(f"{method} on {problem} has no finite {metric} in seed {wrong[0]}")
        return {pair: values[:, index] for pair, values in cells.items()}

    def _read(self, pair: tuple[str, str], names: Sequence[str] | None = None) -> Arrays:
        arrays, facts = self._store.traces(pair, names), self.facts[pair[0]]
        for name, (best, reached) in REGRETS.items():
            if reached in arrays:
                arrays[name] = facts[best] - arrays[reached]
        return arrays


def _located(values: np.ndarray, average: str, name: str) -> dict[str, Any]:
    (low,), (high,) = _statistics.interval(values[None], average, 0.95)
    return {"seeds": len(values), name: float(AVERAGES[average](values)), "low": low, "high": high}


def _named(metric: str, round: int | None) -> str:
    return metric.replace("_", " ") + (" at the end" if round is None else f" after round {round}")
