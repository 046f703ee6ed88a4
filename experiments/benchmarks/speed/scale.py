"""Time and memory at the usual size, and at up to ten times it in one direction at a time.

A row is one `ask` after a new answer, warm-started as in a run, and one cold evaluation of the
evidence with its gradient, the step of a fit. Each runs in a process of its own, on one core.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

USUAL = {"method": "default", "duels": 150, "anchors": 30, "dim": 3}
CHANGES = [
    {},
    {"duels": 500},
    {"duels": 1500},
    {"anchors": 300},
    {"dim": 30},
    {"method": "variational-kg", "duels": 1500},
    {"method": "variational-kg", "duels": 15_000},
]


def measure(method: str, duels: int, anchors: int, dim: int) -> None:
    import jax
    import numpy as np

    import jaxpbo as pbo

    jax.config.update("jax_enable_x64", True)
    rng, key = np.random.default_rng(0), jax.random.key(0)
    bounds, pairs = np.outer([0.0, 1.0], np.ones(dim)), rng.random((duels, 2, dim))
    winners = np.argmax(np.sin(3 * pairs).sum(axis=2) + 0.3 * rng.normal(size=(duels, 2)), axis=1)
    recipe = pbo.methods.get(method, bounds, rng.random((anchors, dim)), refit_every=None)
    state = pbo.init(key, recipe, duels, initial=0)
    state, _ = jax.lax.scan(lambda s, x: (pbo.tell(s, *x), None), state, (pairs[:-1], winners[:-1]))
    state = pbo.tell(pbo.ask(key, recipe, state)[1], pairs[-1], winners[-1])

    def timed(function: Callable[[], Any]) -> tuple[float, Any]:
        times = []
        for _ in range(3):  # the first may compile
            start = time.perf_counter()
            result = jax.block_until_ready(function())
            times.append(time.perf_counter() - start)
        return min(times), result

    ask, (_, after) = timed(lambda: pbo.ask(key, recipe, state))
    step, (_, info) = timed(
        lambda: pbo.fit(state.model, state.duels, recipe.inference, max_steps=1)
    )
    assert after.converged and not info.failed
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    size = f"| `{method}` | {duels:,} | {anchors} | {dim}"
    print(f"{size} | {1e3 * ask:,.1f} | {1e3 * step:,.1f} | {peak:,.0f} |")


def main() -> None:
    if len(sys.argv) > 1:
        return measure(**json.loads(sys.argv[1]))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| Method | Duels | Anchors | Inputs | Ask, ms | Fit step, ms | Peak MB |")
    print("|---|---|---|---|---|---|---|", flush=True)
    for change in CHANGES:
        command = [sys.executable, __file__, json.dumps(USUAL | change)]
        subprocess.run(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, check=True)


if __name__ == "__main__":
    main()
