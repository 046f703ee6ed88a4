"""A question's time and memory in many inputs. Each row runs in a process of its own, on one core.

The mean is over a compiled run of 150 answers, with its fits and recommendations. The last
question is one `ask` after that run.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ANSWERS, SEEDS = 150, 3
ROWS = [("box", 50), ("box", 500), ("latent", 50), ("latent", 500)]


def measure(kind: str, dim: int) -> str:
    import jax
    import numpy as np

    import jaxpbo as pbo

    jax.config.update("jax_enable_x64", True)
    rng, cube = np.random.default_rng(0), np.outer([0.0, 1.0], np.ones(dim))
    weights, target = rng.normal(size=(4, dim)) / dim**0.5, rng.normal(size=4)

    def utility(x: jax.Array) -> jax.Array:
        normal = x if kind == "latent" else (x - 0.5) * 12**0.5
        return -((weights @ normal - target) ** 2).sum() / 5

    def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
        start = time.perf_counter()
        result = jax.block_until_ready(function(*arguments))
        return time.perf_counter() - start, result

    method = pbo.methods.get("default", {"z": pbo.space.Latent(dim)} if kind == "latent" else cube)
    judge, keys = pbo.judges.Probit(utility, 0.125), [*map(jax.random.key, range(SEEDS + 1))]
    first, _ = timed(pbo.optimize, keys[0], method, judge, ANSWERS - 2, 2)
    runs = [timed(pbo.optimize, key, method, judge, ANSWERS - 2, 2) for key in keys[1:]]
    mean = np.mean([seconds for seconds, _ in runs])
    asks = [min(timed(pbo.ask, keys[0], method, t.state)[0] for _ in range(4)) for _, t in runs]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{1e3 * mean / ANSWERS:.1f} | {1e3 * np.mean(asks):.1f} | {first - mean:.0f} | {peak:.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, help="an earlier checkout, to time in 50 inputs")
    parser.add_argument("--row", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.row:
        return print(measure(args.row[0], int(args.row[1])))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| Space | Inputs | Mean question, ms | Last question, ms | Compile, s | Peak MB |")
    print("|---|---|---|---|---|---|", flush=True)
    rows = [(*row, Path(__file__).parents[3], "") for row in ROWS]
    for kind, dim, root, note in rows + [(*ROWS[0], args.before, ", before")] * bool(args.before):
        command = [sys.executable, __file__, "--row", kind, str(dim)]
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(root.absolute())}
        found = subprocess.check_output(command, env=env, text=True).strip()
        print(f"| {kind}{note} | {dim} | {found} |", flush=True)


if __name__ == "__main__":
    main()
