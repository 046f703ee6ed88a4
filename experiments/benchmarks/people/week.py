"""A chemist's week: four runs and three answers a day, with a new process each day.

Regret is the share of the gain over an average design that the recommendation misses. Random
designs get the same number of runs, and an oracle that picks the best of them. Tune only on seeds
from 1000 up.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo.results._table import markdown

DAYS, RUNS, ANSWERS = 7, 4, 3
SOLVENTS = ["water", "ethanol", "toluene"]
SPACE = {
    "heat": pbo.space.Float(60, 140),
    "minutes": pbo.space.Float(10, 240, log=True),
    "catalyst": pbo.space.Int(1, 8),
    "solvent": pbo.space.Choice(SOLVENTS),
}
OUTCOMES = {"yield": "higher", "impurity": "lower"}


class Chemist:
    """A reaction whose product also decays, and someone who minds impurity more as it grows."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.rates, self.dirt = rng.lognormal(0, 0.5, (2, 3))
        self.dose, self.dislike = rng.uniform(2, 7), rng.lognormal(0, 0.5)
        values = self.utility(self.outcomes(random_designs(rng, 200_000)))
        self.best, self.mean, self.sd = values.max(), values.mean(), values.std()

    def outcomes(self, x: np.ndarray) -> np.ndarray:
        heat, hours, dose, solvent = (
            (x[:, 0] - 100) / 40,
            x[:, 1] / 60,
            x[:, 2],
            x[:, 3].astype(int),
        )
        made = 1 - np.exp(
            -self.rates[solvent] * hours * np.exp(heat - (dose - self.dose) ** 2 / 12)
        )
        decay = 0.08 * self.dirt[solvent] * hours * np.exp(1.8 * heat)
        return np.stack([100 * made * np.exp(-decay), 400 * (1 - np.exp(-decay)) + 4 * dose], 1)

    def utility(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0] - self.dislike * 20 * (y[:, 1] / 150) ** 1.3

    def regret(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(self.best - self.utility(self.outcomes(x)), 0) / (self.best - self.mean)


def random_designs(rng: np.random.Generator, size: int) -> np.ndarray:
    heat, minutes = rng.uniform(60, 140, size), 10 * 24 ** rng.random(size)
    return np.stack([heat, minutes, rng.integers(1, 9, size), rng.integers(3, size=size)], 1)


def point(params: dict[str, Any]) -> np.ndarray:
    return np.array([[*[*params.values()][:3], SOLVENTS.index(params["solvent"])]], float)


def day(path: Path, seed: int, number: int) -> None:
    """Measurements err by 1 point of yield and 3 ppm, and the felt difference by 0.2 sd."""
    study = (
        pbo.Study.open(path)
        if number
        else pbo.Study.create(path, SPACE, seed=seed, outcomes=OUTCOMES)
    )
    chemist, rng = Chemist(seed), np.random.default_rng([seed, number])
    for sample in study.suggest(RUNS):
        measured = rng.normal(chemist.outcomes(point(sample.params))[0], [1, 3]).round(1)
        study.observe(sample.id, dict(zip(OUTCOMES, measured, strict=True)))
    for _ in range(ANSWERS):
        question = study.ask()
        left, right = chemist.utility(np.array([[*option.values()] for option in question.options]))
        study.tell(question.id, winner=int(rng.normal(right - left, 0.2 * chemist.sd) > 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--day", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.day:
        for seed in seeds:
            day(Path(args.day[0]) / f"{seed}.db", seed, int(args.day[1]))
        return
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(DAYS):
            subprocess.run(
                [sys.executable, "-m", __spec__.name, *sys.argv[1:], "--day", folder, str(number)],
                check=True,
            )
        for seed in seeds:
            study, chemist = pbo.Study.open(Path(folder) / f"{seed}.db"), Chemist(seed)
            run = np.concatenate([point(sample.params) for sample in study.samples])
            random = chemist.regret(
                random_designs(np.random.default_rng([seed, DAYS]), 200 * len(run))
            )
            best = chemist.regret(point(study.best().params))[0]
            found.append(
                [best, chemist.regret(run).min(), random.reshape(200, -1).min(axis=1).mean()]
            )
    ours, run, random = np.transpose(found)
    header = ["Recommended", "Best that was run", "Best of random designs", "Recommended / random"]
    print(markdown(header, [[*map(estimate, (ours, run, random)), ratio(ours, random)]]))


if __name__ == "__main__":
    main()
