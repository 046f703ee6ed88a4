"""Running a job's missing seeds, and saving each as it ends."""

import collections
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxpbo import _memory
from jaxpbo._compile import compiler_options
from jaxpbo.experiment.jobs import Job
from jaxpbo.experiment.store import Store
from jaxpbo.loop._seeds import layout, optimize_seeds

_IN_FLIGHT = 4  # batches queued ahead, so that no device waits for another or for the disk


def run(job: Job, store: Store, seeds: Sequence[int], saved: Callable[[int], None]) -> None:
    """`saved(n)` is called with 0 once the job is compiled, then as each n seeds are saved."""
    task = job.task
    batch_size, devices = layout(store.config.seeds, None, None)
    width = batch_size * len(devices)

    def batch(numbers: jax.Array, method: Any, judge: Any) -> dict[str, jax.Array]:
        keys = jax.vmap(jax.random.key)(numbers)
        trace = optimize_seeds(keys, method, judge, task.rounds, task.initial)
        return {
            "queries": trace.queries,
            "ranks": trace.ranks,
            "recommendations": trace.recommendations,
            "converged": trace.converged,
            "initial_queries": trace.state.duels.options[:, : task.initial],
            "initial_ranks": trace.state.duels.ranks[:, : task.initial],
            "dropped": trace.state.dropped,
            **task.measure(trace),
        }

    start = time.perf_counter()
    parts = jax.tree.map(np.asarray, (job.method, task.judge))
    program = jax.jit(batch).lower(np.zeros(width, np.int32), *parts).compile(compiler_options())
    if (needs := program.memory_analysis()) is not None:
        size = needs.temp_size_in_bytes * len(devices)
        _memory.require(f"{job.label} on {task.label}", size, "lower its sizes")
    clock = time.perf_counter()
    compile_seconds = (clock - start) / len(seeds)
    saved(0)

    def finish(numbers: Sequence[int], pending: dict[str, jax.Array]) -> None:
        nonlocal clock
        arrays, before = jax.device_get(pending), clock
        clock = time.perf_counter()
        times = {"compile_seconds": compile_seconds, "run_seconds": (clock - before) / len(numbers)}
        for i, seed in enumerate(numbers):
            store.save(task.label, job.label, seed, {k: v[i] for k, v in arrays.items()} | times)
        saved(len(numbers))

    queue: collections.deque[tuple[Sequence[int], Any]] = collections.deque()
    for first in range(0, len(seeds), width):
        numbers = seeds[first : first + width]
        queue.append((numbers, program(np.resize(np.array(numbers, np.int32), width), *parts)))
        if len(queue) == _IN_FLIGHT:
            finish(*queue.popleft())
    while queue:
        finish(*queue.popleft())
