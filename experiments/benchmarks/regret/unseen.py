"""Our methods against BoTorch on functions that they were not tuned on, after 8 + 100 duels.

Give it the lines that `peer botorch NAME --rounds 100 --seeds ...` printed, on standard input.
"""

import functools
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.regret import suite
from experiments.benchmarks.regret.held_out import HELD_OUT
from jaxpbo.results._table import markdown

SEEDS, METHODS = 30, ("default", "sharpened-kg")


def main() -> None:
    suite.configure()
    theirs = [json.loads(line) for line in sys.stdin]
    keys, rows = jax.vmap(jax.random.key)(jnp.arange(SEEDS)), []
    for name, (function, lower, upper, optimum) in HELD_OUT.items():
        problem = pbo.problems.Problem(functools.partial(function, jnp), [lower, upper], optimum)
        regrets = []
        for method in (pbo.methods.get(own, problem.bounds) for own in METHODS):
            best = pbo.optimize_seeds(keys, method, problem.judge).recommendations[:, -1]
            regrets.append(optimum - function(np, np.asarray(best)))
        regrets.append(peer := [row["regret"] for row in theirs if row["problem"] == name])
        cells = [f"{f(r):.3g}" if len(r) else "" for r in regrets for f in (np.median, np.mean)]
        rows.append([name, *cells, str(len(peer))])
    titles = [title for own in (*METHODS, "BoTorch") for title in (f"{own}: median", "mean")]
    print(markdown(["Function", *titles, "BoTorch seeds"], rows))


if __name__ == "__main__":
    main()
