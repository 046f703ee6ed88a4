"""Choose the settings that every recipe shares, by a randomised design over the whole problem set.

`run` gives each run its own random settings and prints a line of JSON. `report` takes each run's
log regret, less the mean for its problem and noise, and averages that by the level of each setting.
"""

import argparse
import itertools
import json
import sys

import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.regret import suite

LEVELS = {
    "kernel": ["rational-quadratic", "matern52", "rbf"],
    "lengthscale": [0.12, 0.2],  # the median of its prior, over √d
    "signal": [20.0, 60.0],  # the median of signal over noise variance
    "noise_factor": [1.0, 0.3, 0.1],
    "hedge_ratio": [50.0, 200.0, 1e9],
    "factor": [1.0, 4.0, 16.0, 64.0],
    "refit_every": [4, 10],
}


def run(args: argparse.Namespace) -> None:
    suite.configure()
    levels, rng = LEVELS | json.loads(args.levels), np.random.default_rng(args.seed)
    cases = [*itertools.product(suite.problems(), suite.ERROR_RATES)]
    for _, (name, rate) in itertools.product(range(args.repeats), cases):
        s = {key: values[rng.integers(len(values))] for key, values in levels.items()}
        median = s["lengthscale"] * suite.dimension(name) ** 0.5
        method = pbo.methods.get(
            "sharpened-kg",
            suite.cube(name),
            kernel=s["kernel"],
            lengthscale=median,
            lengthscale_prior=pbo.priors.LogNormal(median, 0.8),
            variance=0.1 * s["signal"],
            variance_prior=pbo.priors.LogNormal(s["signal"], 1.5),
            factor=s["factor"],
            hedge_ratio=s["hedge_ratio"],
            noise_factor=s["noise_factor"],
            refit_every=s["refit_every"],
        )
        regret = suite.regret(name, rate, method, seed=int(rng.integers(10**6, 10**9)))
        print(
            json.dumps({"problem": name, "rate": rate, "settings": s, "regret": regret}), flush=True
        )


def report(_: argparse.Namespace) -> None:
    rows = [json.loads(line) for line in sys.stdin]
    score = np.log10([max(row["regret"], 1e-7) for row in rows])
    case = np.array([f"{row['problem']} {row['rate']}" for row in rows])
    for each in set(case):
        score[case == each] -= score[case == each].mean()
    dim, rate = np.array([(suite.dimension(row["problem"]), row["rate"]) for row in rows]).T
    groups = {"all": dim > 0, "d <= 3": dim <= 3, "d >= 6": dim >= 6}
    groups |= {f"{r:.0%} errors": rate == r for r in suite.ERROR_RATES}
    print("| Setting |", " | ".join(groups), "| Over 3 times the usual regret |")
    for key in rows[0]["settings"]:
        level = np.array([str(row["settings"][key]) for row in rows])
        for value in sorted(set(level)) if len(set(level)) > 1 else ():
            parts = [score[(level == value) & group] for group in groups.values()]
            cells = [f"{p.mean():+.2f} ± {p.std() / np.sqrt(len(p)):.2f}" for p in parts]
            print(f"| {key} = {value} |", " | ".join(cells), f"| {np.mean(parts[0] > 0.5):.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["run", "report"])
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--levels", default="{}", help="JSON that replaces or adds to LEVELS")
    args = parser.parse_args()
    {"run": run, "report": report}[args.step](args)


if __name__ == "__main__":
    main()
