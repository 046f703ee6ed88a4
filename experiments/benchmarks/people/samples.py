"""Regret at an equal number of samples made: reuse, batches, a start, and a mixture.

Tune only on seeds from 1000 up.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.cases import CASES, INITIAL, Case
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo._tracing.pytree import evolve
from jaxpbo.results._table import markdown

SAMPLES, BATCH = (18, 36), 6
ANSWERS, NEAR = (10, 20, 40), 0.1  # and the sd of a good start around the ideal point


def by_samples(case: Case, seeds: range, initial: int, **options: Any) -> np.ndarray:
    """(seeds, counts) after the last question that needed no more samples than each count."""
    method, rows = jax.tree.map(np.asarray, pbo.methods.get("default", case.space, **options)), []
    for seed in seeds:
        person, rounds = case.person(seed), max(SAMPLES) - initial
        trace = pbo.optimize(jax.random.key(seed), method, person.judge, rounds, initial)
        shown = np.asarray(trace.state.duels.options[: max(SAMPLES)])
        made = [len({*map(bytes, shown[:n].reshape(2 * n, -1))}) for n in range(1, len(shown) + 1)]
        # No way may ask more questions than it has samples.
        last = [min(np.searchsorted(made, count, "right"), count) for count in SAMPLES]
        rows.append(person.regret(np.asarray(trace.recommendations)[np.array(last) - initial - 1]))
    return np.array(rows)


def reuse(case: Case, seeds: range) -> Iterator[list[str]]:
    two, one = by_samples(case, seeds, INITIAL), by_samples(case, seeds, INITIAL, reuse=True)
    six = by_samples(case, seeds, 0, reuse=True, batch=BATCH)
    for count, *own in zip(SAMPLES, two.T, one.T, six.T, strict=True):
        ratios = ratio(own[1], own[0]), ratio(own[2], own[1])
        yield [case.name, str(count), *map(estimate, own), *ratios]


def start(case: Case, seeds: range) -> Iterator[list[str]]:
    """A poor start is a random option, and the worst is the least liked of 20."""
    plain = pbo.methods.get("default", case.space)
    started = pbo.methods.get("default", case.space, start=case.space.mean(axis=0))
    found: dict[str, list[Any]] = {"none": [], "near": [], "random": [], "worst": []}
    for seed in seeds:
        person, rng = case.person(seed), np.random.default_rng(seed)
        x = rng.random((4096, case.space.shape[1]))
        ideal = pbo.problems.person(case.family, x.shape[1], seed).peaks[0]
        near = np.clip(ideal + NEAR * rng.normal(size=len(ideal)), 0, 1)
        worst = x[person.utility(x)[:20].argmin()]
        for kept, point in zip(found.values(), (None, near, x[-1], worst), strict=True):
            model = evolve(started.model, kernel=evolve(started.model.kernel, start=point))
            method = plain if point is None else evolve(started, model=model, start=point)
            key, rounds = jax.random.key(seed), max(ANSWERS) - INITIAL
            trace = pbo.optimize(key, method, person.judge, rounds, INITIAL)
            kept.append(person.regret(trace.recommendations)[np.array(ANSWERS) - INITIAL - 1])
    for answers, none, *others in zip(ANSWERS, *map(np.transpose, found.values()), strict=True):
        yield [case.name, str(answers), estimate(none), *(ratio(own, none) for own in others)]


def mixture(parts: int, seeds: range) -> list[str]:
    """People whose ideal is a random mixture, beside a catalogue of 1,000 random ones."""
    space = {f"x{j}": pbo.space.Float(0, 1) for j in range(parts)}
    listed = np.random.default_rng(0).dirichlet(np.ones(parts), 1000)
    whole, smooth = [" + ".join(space) + " == 1"], {"median": 1 / parts, "sd": 1.5}
    methods = [
        pbo.methods.get("default", space, constraints=whole),
        pbo.methods.get("default", space, constraints=whole, roughness_prior=smooth),
        pbo.methods.get("default", pbo.Candidates(listed)),
    ]
    found: list[list[float]] = [[] for _ in methods]
    for seed in seeds:
        rng = np.random.default_rng([seed, parts])
        ideal, weights = rng.dirichlet(np.full(parts, 2.0)), rng.lognormal(0, 0.7, parts)
        usual = -((listed - ideal) ** 2) @ weights
        taste = pbo.means.Quadratic(ideal, weights / usual.std())
        for kept, method in zip(found, methods, strict=True):
            judge, rounds = pbo.judges.Probit(taste, 0.125, 0.02), max(ANSWERS) - INITIAL
            best = pbo.optimize(
                jax.random.key(seed), method, judge, rounds, INITIAL
            ).recommendations
            kept.append(-((np.asarray(best[-1]) - ideal) ** 2) @ weights / usual.mean())
    return [str(parts), *map(estimate, found)]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["reuse", "start", "mixture"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["peak-4", "peak-10"])
    parser.add_argument("--seeds", type=int, default=96)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args(argv)
    ours.configure()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.measure == "mixture":
        header = ["Ingredients", "With a constraint", "And less roughness", "As 1,000 candidates"]
        return print(markdown(header, [mixture(parts, seeds) for parts in (5, 20)]))
    measure, header = {
        "reuse": (
            reuse,
            ["Samples", "Two new", "Reuse", "Batches", "Reuse / two", "Batches / reuse"],
        ),
        "start": (start, ["Answers", "No start", "Near / none", "Random / none", "Worst / none"]),
    }[args.measure]
    rows = [row for name in args.cases for row in measure(CASES[name], seeds)]
    return print(markdown(["Case", *header], rows))


if __name__ == "__main__":
    main()
