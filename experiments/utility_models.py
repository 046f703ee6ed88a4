"""Tables 1 to 3 of Wang et al.: how well each model predicts a person's answers, and how fast.

Each repeat draws 160 Sobol designs (320 above five inputs), has the noisy judge answer 10 random
pairs of their outcomes (20), fits, and predicts 200 further random pairs. Accuracy is the share of
true preferences that the mean gets right. The uncertainty score is the probability given to the
true preference, with each utility an independent normal, as IEUBO takes it. Times are for one fit.
"""

import argparse
import time

import jax
import numpy as np
import suite
from scipy import special, stats

import jaxpbo as pbo

MODELS = {"GP": pbo.bope.PreferenceGP(), "MoNNE": pbo.bope.MoNNE(), "BMNN": pbo.bope.BMNN()}
PROBLEMS = [name for name in pbo.problems.names() if "-" in name and "anchors" not in name]
TESTS = 200


def trial(problem, model, seed):
    rng, dim = np.random.default_rng(seed), problem.bounds.shape[1]
    designs, count = (160, 10) if dim <= 5 else (320, 20)
    unit = stats.qmc.Sobol(dim, seed=seed).random(512)[:designs]
    y = np.asarray(problem.outcomes(stats.qmc.scale(unit, *problem.bounds)))
    truth = np.asarray(problem.utility(y))
    pairs = np.array([rng.choice(designs, 2, replace=False) for _ in range(count + TESTS)])
    gaps = truth[pairs] @ [1, -1]
    ranks = np.where((gaps[:count] + rng.normal(0, 0.1, count))[:, None] > 0, [0, 1], [1, 0])
    duels, key = pbo.Duels.from_ranks(y[pairs[:count]], ranks), jax.random.key(seed)
    start = time.perf_counter()
    fitted = jax.block_until_ready(model.fit(key, duels))
    seconds = time.perf_counter() - start
    mean, variance = (
        np.asarray(moment(y))[pairs[count:]] for moment in (fitted.mean, fitted.variance)
    )
    lead = np.sign(gaps[count:]) * (mean @ [1, -1])
    return (
        special.ndtr(lead / np.sqrt(variance.sum(axis=1) + 1e-30)).mean(),
        np.mean(lead > 0),
        seconds,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    args = parser.parse_args()
    suite.configure()
    titles = [
        f"{what}: {name}" for what in ("Uncertainty", "Accuracy", "Seconds") for name in args.models
    ]
    print("| Problem |", " | ".join(titles), "|\n" + "|---" * (1 + len(titles)) + "|")
    results = []
    for name in args.problems:
        problem = pbo.problems.get(name)
        seeds = [0, *range(args.repeats)]  # the first compiles
        runs = [
            [trial(problem, MODELS[model], seed) for seed in seeds][1:] for model in args.models
        ]
        results.append(np.transpose(runs, (1, 2, 0)).reshape(args.repeats, -1))
        show(f"`{name}`", results[-1])
    show("Mean", np.mean(results, axis=0))


def show(title, rows):
    cells = (f"{column.mean():.3f} ± {stats.sem(column):.3f}" for column in rows.T)
    print(f"| {title} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
