"""Whole rankings: the answers that they need, their intervals, and real files beside choix.

Tune only on seeds from 1000 up.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from scipy import stats

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.summary import estimate
from experiments.benchmarks.people.tastes import Table
from jaxpbo._io.tables import Saved
from jaxpbo.results._table import markdown
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.study import _ranking

ITEMS, ANSWERS, STEP = 50, 600, 25
RANDOM = (200, 400, 600)  # answers, whose tau the other questions must reach


def taus(noise: float, seed: int) -> np.ndarray:
    """(2, ANSWERS / STEP) under random pairs and under aim="order", with the same model."""
    items = pbo.space.Catalogue([f"i{i}" for i in range(ITEMS)])
    method, rng = pbo.methods.get("default", items, aim="order"), np.random.default_rng(seed)
    worth = rng.normal(size=ITEMS)
    judge = pbo.judges.Probit(Table(worth), noise**2 / 2, 0.02)
    aimed = pbo.optimize(jax.random.key(seed), method, judge, ANSWERS - 2, 2, stages=1).state.duels
    pairs = rng.permuted(np.tile(np.arange(float(ITEMS)), (ANSWERS, 1)), axis=1)[:, :2, None]
    won = jax.vmap(judge)(jax.random.split(jax.random.key(seed + 1), ANSWERS), pairs)
    found = []
    for options, ranks in ((pairs, np.stack([won, 1 - won], 1)), (aimed.options, aimed.ranks)):
        for count in range(STEP, ANSWERS + 1, STEP):
            known = np.where(np.arange(ANSWERS)[:, None] < count, ranks[:ANSWERS], -1)
            duels = pbo.Duels.from_ranks(np.asarray(options[:ANSWERS]), known)
            model = pbo.fit(method.model, duels, method.inference, max_steps=12)[0]
            mean = pbo.condition(model, duels, method.inference).mean(method.domain.points)
            found.append(stats.kendalltau(mean, worth)[0])
    return np.reshape(found, (2, -1))


def order(seeds: range) -> Iterator[list[str]]:
    counts = np.arange(STEP, ANSWERS + 1, STEP)
    for noise in (0.25, 0.5, 1.0):
        found = np.array([taus(noise, seed) for seed in seeds])
        for count in RANDOM:
            random, aimed = found[:, :, count // STEP - 1].T
            needed = np.interp(random.mean(), np.maximum.accumulate(found[:, 1].mean(0)), counts)
            yield [
                str(noise),
                str(count),
                estimate(random),
                estimate(aimed),
                f"{needed / count:.2f}",
            ]


def coverage(seeds: range) -> Iterator[list[str]]:
    """How often an interval holds the true utility, from random pairs."""
    for size, answers, noise in (
        (10, 30, 1),
        (10, 200, 1),
        (50, 250, 0.5),
        (50, 500, 1),
        (50, 5000, 1),
        (300, 3000, 1),
    ):
        held = []
        for rng in map(np.random.default_rng, seeds):
            worth, items = (
                stats.zscore(rng.normal(size=size)),
                pbo.space.Catalogue(list(range(size))),
            )
            first = rng.integers(size, size=answers)
            pairs = np.stack([first, (first + rng.integers(1, size, answers)) % size], 1)
            turned = (rng.normal(np.diff(worth[pairs])[:, 0], noise) > 0) ^ (
                rng.random(answers) < 0.02
            )
            winner, loser = np.where(turned[:, None], pairs[:, ::-1], pairs).T.tolist()
            ranked = _ranking.rank(
                {"winner": winner, "loser": loser}, items, Saved(), Flags(), None
            )
            errors = [abs(e.utility - worth[int(e.params["name"])]) / e.sd for e in ranked.ranking]
            held.append([np.mean(np.less(errors, z)) for z in (1, 1.96)])
        yield [str(size), str(answers), str(noise), *map(estimate, np.transpose(held))]


def real(paths: list[Path]) -> Iterator[list[str]]:
    import choix  # in the peers' environment

    for path in paths:
        start, flags = time.perf_counter(), Flags(skip_invalid=True)
        ranked = _ranking.rank(path, None, Saved(), flags, lambda _: None)
        seconds, index = (
            time.perf_counter() - start,
            {e.params["name"]: i for i, e in enumerate(ranked.ranking)},
        )
        found = _answers.read(path, None, Saved(), flags).comparisons
        pairs = [[index[c.options[c.ranks.index(r)]["name"]] for r in (0, 1)] for c in found]
        theirs = choix.opt_pairwise(len(index), pairs, alpha=0.1, method="Newton-CG")
        tau = stats.kendalltau(theirs, [e.utility for e in ranked.ranking])[0]
        yield [
            path.name,
            *map(str, (len(pairs), len(index), len(ranked.raters))),
            f"{tau:.3f}",
            f"{seconds:.0f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["order", "coverage", "real"])
    parser.add_argument("files", nargs="*", type=Path, help="of duels, for real")
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    ours.configure()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    rows, header = {
        "order": (order(seeds), ["Noise", "Answers", "Tau, random", "Tau, aimed", "Share needed"]),
        "coverage": (
            coverage(seeds),
            ["Items", "Answers", "Noise", "Within 1 sd", "In the interval"],
        ),
        "real": (real(args.files), ["File", "Answers", "Items", "Raters", "Tau", "Seconds"]),
    }[args.measure]
    print(markdown(header, list(rows)))


if __name__ == "__main__":
    main()
