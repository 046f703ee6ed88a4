"""How far `laplace-eubo` is from the limit that this core's matrix-multiply rate sets.

It counts the floating-point operations of the benchmark's work on Hartmann3 at each round's true
number of duels, so padding counts as waste. Loop counts are measured in real runs.
"""

import collections
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
import threadpoolctl

import jaxpbo as pbo
from jaxpbo.inference import _fit
from jaxpbo.inference._in_duels import InDuels
from jaxpbo.search import _climb

ROUNDS, INITIAL, SEEDS, DIM = 150, 8, 5, 3
KERNEL = 3 * DIM + 3  # operations in one kernel value


def multiply_rate() -> float:
    """Operations a second in float64, at best."""
    a, rates = np.random.default_rng(0).random((1000, 1000)), []
    for _ in range(10):
        start = time.perf_counter()
        a @ a
        rates.append(2e9 / (time.perf_counter() - start))
    return max(rates)


def loop_counts(run: Callable[[], Any]) -> dict[str, float]:
    """Per round: Newton steps, evidence evaluations, and points evaluated in each climb."""
    counts = collections.Counter()

    def count(name: str, amount: Any) -> None:
        jax.debug.callback(lambda n: counts.update({name: int(n) / SEEDS / ROUNDS}), amount)

    def factorise(*args: Any, original: Callable = InDuels.factorise) -> jax.Array:
        count("newton", 1)
        return original(*args)

    def counted(name: str | None, original: Callable = _climb.ascend) -> Callable:
        def ascend(objective: Callable, starts: jax.Array, *args: Any, **options: Any) -> Any:
            top = original(objective, starts, *args, **options)
            points = starts.shape[1]
            count(name or ("mean", "pair")[points - 1], top.steps.sum() * points)
            return top

        return ascend

    with (
        mock.patch.object(InDuels, "factorise", factorise),
        mock.patch.object(_climb, "ascend", counted(None)),
        mock.patch.object(_fit, "ascend", counted("evidence")),
    ):
        jax.clear_caches()
        jax.block_until_ready(run())
        jax.effects_barrier()
    return counts


def operations(counts: dict[str, float]) -> float:
    """The mean over rounds, using triangles and symmetry wherever they exist."""
    m = INITIAL + np.arange(ROUNDS, dtype=float)
    cross = 2 * m * (KERNEL + 2)  # one point against every option
    solving = counts["newton"] * (m**3 / 3 + 6 * m**2) + m**3 / 3
    fitting = counts["evidence"] * (2 * m**3 / 3 + 3 * m * cross)
    screening = 256 * (cross + m**2 + 16 * (2 * m + KERNEL + 40))
    climbing = counts["pair"] * (2 * cross + m**2) + (2 * counts["mean"] + 32) * cross
    return np.mean(solving + fitting + screening + climbing)


def main() -> None:
    threadpoolctl.threadpool_limits(1)
    jax.config.update("jax_enable_x64", True)
    problem, keys = pbo.problems.get("hartmann3"), jax.random.split(jax.random.key(0), SEEDS)
    method = pbo.methods.get("laplace-eubo", problem.bounds)

    def run() -> pbo.Trace:
        return jax.block_until_ready(
            pbo.optimize_seeds(keys, method, problem.judge, ROUNDS, INITIAL)
        )

    run()
    start = time.perf_counter()
    run()
    seconds, rate = (time.perf_counter() - start) / SEEDS / ROUNDS, multiply_rate()
    counts = loop_counts(run)
    needed = operations(counts)
    print("Per round:", ", ".join(f"{n:.1f} {name}" for name, n in counts.items()))
    print(
        f"{needed / 1e6:.1f} million operations a round; this core multiplies matrices at "
        f"{rate / 1e9:.0f} billion a second, so the limit is {1e3 * needed / rate:.2f} ms. "
        f"A round takes {1e3 * seconds:.2f} ms: {needed / rate / seconds:.0%} of the limit's speed."
    )


if __name__ == "__main__":
    main()
