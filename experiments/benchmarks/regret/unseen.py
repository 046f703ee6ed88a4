"""`default` against BoTorch on functions that it was not tuned on, after 8 + 100 duels.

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

SEEDS = 30


def main() -> None:
    suite.configure()
    theirs = [json.loads(line) for line in sys.stdin]
    print("| Function | `default`: median | mean | BoTorch: median | mean | BoTorch seeds |")
    print("|---|---|---|---|---|---|")
    for name, (function, lower, upper, optimum) in HELD_OUT.items():
        problem = pbo.problems.Problem(functools.partial(function, jnp), [lower, upper], optimum)
        method, keys = (
            pbo.methods.get("default", problem.bounds),
            jax.vmap(jax.random.key)(jnp.arange(SEEDS)),
        )
        best = pbo.optimize_seeds(keys, method, problem.judge).recommendations[:, -1]
        ours = optimum - function(np, np.asarray(best))
        peer = [row["regret"] for row in theirs if row["problem"] == name]
        cells = (f"{statistic(r):.3g}" for r in (ours, peer) for statistic in (np.median, np.mean))
        print(f"| {name} |", " | ".join(cells), f"| {len(peer)} |", flush=True)


if __name__ == "__main__":
    main()
