"""Rank every method that needs no anchors over the whole problem set, after 8 + 100 duels.

`run` prints a line of JSON for each run, and `report` reads those lines. Within each problem, error
rate and seed, the methods are ranked by final regret; a method's mean rank is over all of these.
"""

import argparse
import itertools
import json
import sys

import jax
import numpy as np
from scipy import stats

import jaxpbo as pbo
from experiments.benchmarks.regret import suite

RISK_AVERSE = {"hb-anpei", "hb-rahbo", "laplace-raeubo", "ep-raeubo", "ep-rakg"}
METHODS = [
    n for n in pbo.methods.names() if n not in RISK_AVERSE and not n.startswith(("bope", "qn"))
]


def run(args: argparse.Namespace) -> None:
    suite.configure()
    cases = [*enumerate(itertools.product(suite.problems(), suite.ERROR_RATES))]
    for name in args.methods:
        for (case, (problem, rate)), repeat in itertools.product(cases, args.repeats):
            seed = 1000 * repeat + case
            regret = suite.regret(problem, rate, pbo.methods.get(name, suite.cube(problem)), seed)
            row = {"method": name, "problem": problem, "rate": rate, "seed": seed, "regret": regret}
            print(json.dumps(row), flush=True)
        jax.clear_caches()


def report(_: argparse.Namespace) -> None:
    regrets = {}
    for row in map(json.loads, sys.stdin):
        regrets.setdefault(row["method"], {})[row["problem"], row["rate"], row["seed"]] = row[
            "regret"
        ]
    cases = sorted(set.intersection(*map(set, regrets.values())))
    table = np.array([[own[case] for case in cases] for own in regrets.values()])
    ranks = stats.rankdata(table, axis=0)
    dim, rate = np.array([(suite.dimension(problem), rate) for problem, rate, _ in cases]).T
    groups = {f"{r:.0%} errors": rate == r for r in suite.ERROR_RATES}
    groups |= {"d ≤ 4": dim <= 4, "d ≥ 6": dim >= 6}
    poor = table > 3 * np.median(table, axis=0)
    print(f"{len(cases)} runs of each method\n")
    print("| Method | Mean rank |", " | ".join(groups), "| Bad runs |\n" + "|---" * 8 + "|")
    for i in np.argsort(ranks.mean(axis=1)):
        parts = " | ".join(f"{ranks[i, group].mean():.1f}" for group in groups.values())
        overall = f"{ranks[i].mean():.1f} ± {stats.sem(ranks[i]):.1f}"
        print(f"| `{list(regrets)[i]}` | {overall} | {parts} | {poor[i].mean():.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["run", "report"])
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--repeats", type=int, nargs="+", default=[0], help="which repeats to run")
    args = parser.parse_args()
    {"run": run, "report": report}[args.step](args)


if __name__ == "__main__":
    main()
