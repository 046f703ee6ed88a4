"""Every kind of answer, by raters and sizes: is the order right, and do the intervals hold?

Each cell imports simulated answers into a study. It gives Kendall's tau against the truth, beside
that of the better of mean ranks and a Bradley-Terry fit, and the share of the 95% intervals that
hold the truth. Tune only on seeds from 1000 up.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats

import jaxpbo as pbo
from experiments.benchmarks.people import answerers, ours
from experiments.benchmarks.people.answerers import Kind
from experiments.benchmarks.people.summary import estimate
from jaxpbo.results._statistics import standard_error
from jaxpbo.results._table import markdown

KINDS = {
    "duels": Kind(2),
    "ties": Kind(2, ties=True),
    "counts": Kind(2, times=8),
    "best of 4": Kind(4, top=1),
    "best and worst of 5": Kind(5, worst=True),
    "best, worst and a tied middle": Kind(5, worst=True),
    "ranking of 3": Kind(3),
    "ranking of 8": Kind(8),
    "ranking of 8, Gumbel": Kind(8, gumbel=True),
    "ranking of 8 with ties": Kind(8, ties=True),
    "top 3 of 10": Kind(10, top=3),
    "ranking of 30": Kind(30),
}
HOLDS = 0.88, 0.99


class Cell(NamedTuple):
    kind: str
    space: str  # "names", "features", "parameters" or "outcomes"
    size: int  # of the items, or of the options that are compared
    raters: int
    questions: int

    @property
    def name(self) -> str:
        return f"{self.kind} | {self.size} {self.space} | {self.raters} | {self.questions}"


def _cells() -> list[Cell]:
    found = []
    for name, kind in KINDS.items():
        few = 360 // kind.size if kind.times == 1 else 90
        found += [Cell(name, "names", 30, n, max(few, 3 * n)) for n in (1, 5, 200)]
    for name in ("duels", "ties", "best of 4", "ranking of 8"):
        each = 2 / KINDS[name].size
        found.append(Cell(name, "names", 8 if "8" in name else 5, 1, int(40 * each)))
        found += [Cell(name, s, 30, 1, int(120 * each)) for s in ("features", "parameters")]
        found += [Cell(name, "names", 300, n, int(2400 * each)) for n in (1, 200)]
        found.append(Cell(name, "names", 5000, 1, int(40_000 * each)))
    return [
        *found,
        Cell("ranking of 8", "names", 8, 1, 300),
        Cell("duels", "features", 300, 5, 2400),
        Cell("duels", "features", 5000, 1, 20_000),
        Cell("duels", "features", 5000, 200, 40_000),
        Cell("duels", "parameters", 30, 5, 150),
        Cell("ranking of 3", "parameters", 5000, 1, 2500),
        *(Cell(name, "outcomes", 16, 1, 40) for name in ("duels", "ties", "ranking of 3")),
    ]


CELLS = {cell.name: cell for cell in _cells()}


class World(NamedTuple):
    """`worth` (n,) is in sds over the space, from its average."""

    space: Any
    options: list[dict[str, Any]]  # as a study's results name them
    compared: list[dict[str, Any]]  # as its answers do
    worth: np.ndarray
    design: Any  # of the Bradley-Terry fit


def world(rng: np.random.Generator, space: str, size: int) -> World:
    x = rng.random((size + 4000, 3)).round(4)  # the others stand for the whole space
    peak = -((x - rng.uniform(0.2, 0.8, 3)) ** 2) @ rng.lognormal(0, 0.4, 3)
    options = [dict(zip("abc", row, strict=True)) for row in x[:size].tolist()]
    squares, eye = 4 * np.hstack([x - 0.5, 2 * (x - 0.5) ** 2])[:size], sparse.eye_array(size)
    box = {name: pbo.space.Float(0, 1) for name in "abc"}
    if space == "parameters":
        return World(box, options, options, stats.zscore(peak)[:size], squares)
    if space == "outcomes":
        y = np.exp(x @ rng.normal(0, 0.7, (3, 2))).round(4)
        worth = stats.zscore(np.log(y) @ rng.lognormal(0, 0.4, 2))[:size]
        measured = [dict(zip("uv", row, strict=True)) for row in y[:size].tolist()]
        return World(box, options, measured, worth, eye)
    names, worth = [{"name": f"i{i}"} for i in range(size)], rng.normal(size=size)
    if space == "names":
        return World(pbo.space.Catalogue(names), names, names, stats.zscore(worth), eye)
    items = pbo.space.Catalogue([name | row for name, row in zip(names, options, strict=True)])
    worth = stats.zscore(stats.zscore(peak[:size]) + 0.6 * worth)
    return World(items, names, names, worth, sparse.hstack([squares, eye], "csr"))


def run(cell: Cell, seed: int) -> list[float]:
    """Our tau, that of mean ranks, that of Bradley-Terry, and the share of intervals that hold."""
    rng = np.random.default_rng([seed, *cell[2:]])
    made = world(rng, cell.space, cell.size)
    own = answerers.OWN_TASTE * (cell.raters > 1) * (cell.space != "parameters")
    tastes = made.worth + own * rng.normal(size=(cell.raters, cell.size))
    truth = stats.zscore(tastes.mean(axis=0)) if own else made.worth
    told = answerers.answers(rng, tastes, KINDS[cell.kind], cell.questions)
    rows = [
        {"question": number, "rank": rank + 1 if rank >= 0 else "", **made.compared[option]}
        | ({"rater": f"r{rater}"} if cell.raters > 1 else {})
        for number, (options, ranks, rater) in enumerate(told)
        for option, rank in zip(options.tolist(), ranks.tolist(), strict=True)
    ]
    if cell.kind.startswith("best and worst"):  # which has a layout of its own
        rows = [_best_and_worst(answer, cell.raters > 1) for answer in told]
    measured = {"u": "higher", "v": "higher"} if cell.space == "outcomes" else None
    with tempfile.TemporaryDirectory() as folder:
        study = pbo.Study.create(Path(folder, "a.db"), made.space, outcomes=measured)
        for design, outcomes in zip(made.options, made.compared, strict=True) if measured else ():
            study.observe(design, outcomes)
        study.import_csv(rows)
        found = study.predict(made.options)
    rivals = answerers.mean_ranks(told, cell.size), answerers.bradley_terry(told, made.design)
    taus = [stats.kendalltau(u, truth)[0] for u in ([e.utility for e in found], *rivals)]
    low, high = np.transpose([e.interval for e in found])
    return [*taus, np.mean((low < truth) & (truth < high))]


def _best_and_worst(answer: answerers.Answer, panel: bool) -> dict[str, str]:
    names = [f"i{option}" for option in answer.options]
    row = {"best": names[answer.ranks.argmin()], "worst": names[answer.ranks.argmax()]}
    row |= {f"option{j}": name for j, name in enumerate(names, 1)}
    return row | ({"rater": f"r{answer.rater}"} if panel else {})


def compared(found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From runs (s, 4): our taus, those of the rival with the higher mean, and the coverages."""
    return found[:, 0], found[:, 1 + found[:, 1:3].mean(axis=0).argmax()], found[:, 3]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="of the cells' names")
    parser.add_argument("--seeds", type=int, default=12, help="up to 300 items; 2 beyond that")
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    ours.configure()
    header = ["Answers", "Options", "Raters", "Questions", "Tau", "Rival", "Tau less rival's"]
    print(markdown([*header, "Intervals hold", "Misses", "Seconds"], []), flush=True)
    for cell in (cell for name, cell in CELLS.items() if re.search(args.pattern, name)):
        count = min(args.seeds, {5000: 2, 300: 4}.get(cell.size, args.seeds))
        count *= 4 if cell.size < 10 else 1
        start, seeds = time.perf_counter(), range(args.first_seed, args.first_seed + count)
        tau, rival, held = compared(np.array([run(cell, seed) for seed in seeds]))
        lead, error = np.mean(tau - rival), standard_error(tau - rival)
        misses = ["tau"] * bool(lead < -2 * error - 0.002)
        misses += ["intervals"] * (not HOLDS[0] <= held.mean() <= HOLDS[1])
        figures = [f"{tau.mean():.3f}", f"{rival.mean():.3f}", *map(estimate, (tau - rival, held))]
        seconds = f"{(time.perf_counter() - start) / count:.1f}"
        print("|", " | ".join([cell.name, *figures, ", ".join(misses), seconds]), "|", flush=True)


if __name__ == "__main__":
    main()
