"""Studies of simulated people: is what a study says of itself true, and what do anchors cost?"""

import argparse
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.cases import CASES, TOPS, TUNING_SEED, Case, Person
from experiments.benchmarks.people.spaces import is_latent
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo.replay import _states
from jaxpbo.results._table import markdown

HONESTY_CASES = *TOPS, "peak-4", "catalogue", "names-only", "low-rank-64", "latent-64"
HONESTY_ANSWERS = 10, 40, 80
COLD_CASES = "peak-2", "peak-4", "peak-10", "two-peaks-4", "mixed", "catalogue", "names-only"
ANCHOR_CASE, ANCHOR_ANSWERS = "peak-4", 40
STEADY, UNSTEADY, REACH = 0.1, 1.5, 0.3  # the difference's sd at an anchor and far off; how far


def simulate(
    case: Case, seed: int, stops: Sequence[int], anchors: Any = None, steady_near: Any = None
) -> list[Any]:
    """`best()` after each number of answers. The study is told `anchors`, which are points."""
    person, rng, space = case.person(seed), np.random.default_rng(seed), case.space
    if isinstance(space, np.ndarray):
        space = {f"x{j}": pbo.space.Float(0, 1) for j in range(space.shape[1])}
    told = None if anchors is None else [dict(zip(space, x, strict=True)) for x in anchors.tolist()]
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        study = pbo.Study.create(Path(scratch, "study.db"), space, told, seed)
        for answers in range(1, max(stops) + 1):
            question = study.ask()
            pair = np.array([_point(case, option) for option in question.options])
            sd = case.noise if steady_near is None else _unsteadiness(pair, steady_near)
            felt = person.utility(pair) + sd * rng.normal(size=2) / math.sqrt(2)
            study.tell(question.id, int(felt.argmax()) ^ int(rng.random() < case.lapse))
            if answers in stops:
                found.append(study.best())
    return found


def _point(case: Case, option: dict[str, Any]) -> list[float]:
    if isinstance(case.space, pbo.space.Catalogue):
        return [[item["name"] for item in case.space.items].index(option["name"])]
    if is_latent(case.space):
        return list(option["z"])
    return [option[f"x{j}"] for j in range(case.space.shape[1])]


def _unsteadiness(x: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    distance = np.linalg.norm(x[:, None] - anchors, axis=-1).min(axis=1)
    return UNSTEADY * (STEADY / UNSTEADY) ** np.exp(-((distance / REACH) ** 2) / 2)


def _claims(case: Case, person: Person, best: Any) -> list[float]:
    truth = person.utility([_point(case, best.params)])[0]
    error, short = best.utility - truth, person.optimum - truth
    return [abs(error) <= best.sd, error, best.sd, best.shortfall, short, best.chance, short < 1e-9]


def honesty(seeds: range, names: Sequence[str] = HONESTY_CASES) -> str:
    cases = [(CASES | TOPS)[name] for name in names]
    rows = []
    for case in (c for c in cases if not (c.aside and seeds[-1] >= TUNING_SEED)):
        claims = [
            [_claims(case, case.person(s), best) for best in simulate(case, s, HONESTY_ANSWERS)]
            for s in seeds
        ]
        shown = 7 if isinstance(case.space, pbo.space.Catalogue) else 5
        for answers, columns in zip(HONESTY_ANSWERS, np.transpose(claims, (1, 2, 0)), strict=True):
            rows.append([case.name, str(answers), *map(estimate, columns[:shown])])
    header = ["Case", "Answers", "Within one sd", "utility - truth", "sd", "shortfall"]
    return markdown([*header, "True shortfall", "chance", "Is the best"], rows)


def anchors(seeds: range) -> str:
    case = CASES[ANCHOR_CASE]

    def regret(seed: int, count: int, steadier: bool, told: bool) -> float:
        points = np.random.default_rng([seed, count]).random((count, case.space.shape[1]))
        (best,) = simulate(
            case, seed, [ANCHOR_ANSWERS], points if told else None, points if steadier else None
        )
        return case.person(seed).regret([_point(case, best.params)])[0]

    rows = []
    for title, *kind in ("Three that say nothing", 3, False), ("Five, steadier near them", 5, True):
        without, told = ([regret(seed, *kind, told) for seed in seeds] for told in (False, True))
        rows.append([title, estimate(without), estimate(told), ratio(told, without)])
    return markdown(["Anchors", "Regret, study not told", "Regret, told", "Ratio"], rows)


def cold(seeds: range) -> str:
    """The scan that asks a study's questions, beside the usual one."""
    rows = []
    for case in (CASES[name] for name in COLD_CASES):
        methods = (pbo.methods.get("default", case.space, cold=own) for own in (False, True))
        usual, found = (ours.regrets(case, method, seeds)[:, 39] for method in methods)
        rows.append([case.name, estimate(usual), estimate(found), ratio(found, usual)])
    return markdown(["Case", "Regret at 40 answers", "With cold=True", "Ratio"], rows)


def main(argv: list[str] | None = None) -> None:
    measures = {"honesty": honesty, "anchors": anchors, "cold": cold}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--seeds", type=int, default=96)
    parser.add_argument("--first-seed", type=int, default=0, help="tune from 1000 up")
    parser.add_argument("--cases", nargs="+", choices=CASES | TOPS, help="of honesty")
    args = parser.parse_args(argv)
    ours.configure()
    _states.FIRST_CAPACITY = max(HONESTY_ANSWERS)  # less padding: the same results, sooner
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.cases and args.measure != "honesty":
        parser.error("--cases is only for honesty")
    print(honesty(seeds, args.cases) if args.cases else measures[args.measure](seeds))


if __name__ == "__main__":
    main()
