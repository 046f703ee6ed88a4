"""Tables and a figure of the regrets."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from experiments.benchmarks.people.cases import CHECKPOINTS, Case
from experiments.benchmarks.people.records import Runs
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo.results import _panels
from jaxpbo.results._table import markdown

NEW, RELEASED = "default", "sharpened-kg"
PANELS = ("peak-4", "peak-10", "peak-30", "two-peaks-4", "mixed", "catalogue")
FEWEST = 3  # people, on whom a curve may rest

Results = Mapping[str, Runs]  # by method


def shared(results: Results, methods: Sequence[str], case: Case) -> np.ndarray:
    """(methods, seeds, checkpoints): the regrets on the seeds that all these methods have."""
    keys = sorted(
        set.intersection(*({k for k in results[m] if k[0] == case.name} for m in methods))
    )
    found = [[[results[m][key][n] for n in case.checkpoints] for key in keys] for m in methods]
    return np.reshape(found, (len(methods), len(keys), len(case.checkpoints)))


def text(results: Results, cases: Sequence[Case]) -> str:
    parts = [_regrets(results, cases)]
    if NEW in results and RELEASED in results:
        parts.append(_ratios(results, cases))
    if len(results) > 1:
        parts.append(ranks(results, list(results), cases))
    return "\n\n".join(parts)


def ranks(results: Results, methods: Sequence[str], cases: Sequence[Case]) -> str:
    """Methods are ranked on each person at each checkpoint, and every case weighs the same."""
    found = [shared(results, methods, case) for case in cases]
    ranked = [rankdata(f.round(9), axis=0).mean(axis=2) for f in found if f.size]
    if not ranked:
        return "No case has a seed that all methods share, so there are no ranks."
    means = np.mean([r.mean(axis=1) for r in ranked], axis=0)
    # A case with one seed has no spread of its own, so it takes that of all runs.
    pooled = np.concatenate(ranked, axis=1).var(axis=1)
    variances = [r.var(axis=1, ddof=1) / r.shape[1] if r.shape[1] > 1 else pooled for r in ranked]
    errors = np.sqrt(np.sum(variances, axis=0)) / len(ranked)
    rows = [[methods[i], f"{means[i]:.2f} ± {errors[i]:.2f}"] for i in np.argsort(means)]
    people = sum(r.shape[1] for r in ranked)
    lines = [f"Mean rank over the {len(ranked)} cases and {people} people that all have:\n"]
    lines.append(markdown(["Method", "Rank"], rows) + "\n")
    for method in methods:
        if absent := [c.name for c in cases if not shared(results, [method], c).size]:
            lines.append(f"{method} was not run on {', '.join(absent)}.")
    return "\n".join(lines).rstrip()


def plot(results: Results, cases: Sequence[Case], path: Path) -> None:
    shown = [case for name in PANELS for case in cases if case.name == name] or cases[:6]
    figure, grid = _panels.panels(math.ceil(len(shown) / 3), min(3, len(shown)))
    for axes, case in zip(grid.flat, shown, strict=False):
        for index, method in enumerate(results):
            if len(found := shared(results, [method], case)[0]) >= FEWEST:
                _panels.band(axes, case.checkpoints, found, method, index)
        axes.set(title=case.name, xscale="log", ylim=(0, None))
        axes.set_xticks(case.checkpoints, map(str, case.checkpoints))
        axes.minorticks_off()
    for axes in grid[:, 0]:
        axes.set_ylabel("Share of the gain missed")
    for axes in grid[-1]:
        axes.set_xlabel("Answers")
    _panels.save(_panels.legend(figure, _panels.BANDS["mean"]), path)


def _title(case: Case) -> str:
    return case.name + " *" * case.aside


def _regrets(results: Results, cases: Sequence[Case]) -> str:
    rows = [
        [_title(case), method, str(len(found)), *map(estimate, found.T)]
        for case in cases
        for method in results
        if (found := shared(results, [method], case)[0]).size
    ]
    title = "Share of the gain missed after so many answers (* is set aside from tuning):\n\n"
    return title + markdown(["Case", "Method", "People", *map(str, CHECKPOINTS)], rows)


def _ratios(results: Results, cases: Sequence[Case]) -> str:
    rows = [
        [_title(case), str(found.shape[1]), *map(ratio, found[0].T, found[1].T)]
        for case in cases
        if (found := shared(results, [NEW, RELEASED], case)).size
    ]
    title = f"Mean regret of {NEW} over that of {RELEASED}, on the same people:\n\n"
    return title + markdown(["Case", "People", *map(str, CHECKPOINTS)], rows)
