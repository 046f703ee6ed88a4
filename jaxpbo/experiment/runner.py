"""Running a job's missing seeds, and saving each as it ends."""

import collections
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpbo._tracing import memory
from jaxpbo._tracing.compiler import compiler_options
from jaxpbo.experiment import programs
from jaxpbo.experiment.jobs import Job
from jaxpbo.experiment.store import Store
from jaxpbo.experiment.tasks import Arrays, OutcomeTask
from jaxpbo.loop._seeds import layout

_IN_FLIGHT = 4  # batches queued ahead, so that no device waits for another or for the disk


def run(job: Job, store: Store, seeds: Sequence[int], saved: Callable[[int], None]) -> None:
    """`saved(n)` is called with 0 once the job is compiled, then as each n seeds are saved."""
    start = time.perf_counter()
    program, width = _compile(job, store.config.seeds)
    clock = time.perf_counter()
    compile_seconds = (clock - start) / len(seeds)
    saved(0)

    def finish(numbers: Sequence[int], pending: Arrays) -> None:
        nonlocal clock
        arrays, before = jax.device_get(pending), clock
        clock = time.perf_counter()
        times = {
            "compile_seconds": compile_seconds,
            "run_seconds": (clock - before) / len(numbers),
            "devices": min(jax.local_device_count(), len(numbers)),
        }
        for i, seed in enumerate(numbers):
            trace = {name: array[i] for name, array in arrays.items()}
            store.save(job.task.label, job.label, seed, trace | times)
        saved(len(numbers))

    queue: collections.deque[tuple[Sequence[int], Arrays]] = collections.deque()
    for first in range(0, len(seeds), width):
        numbers = seeds[first : first + width]
        queue.append((numbers, program(np.resize(np.array(numbers, np.int32), width))))
        if len(queue) == _IN_FLIGHT:
            finish(*queue.popleft())
    while queue:
        finish(*queue.popleft())


def _compile(job: Job, seeds: int) -> tuple[Callable[[np.ndarray], Arrays], int]:
    """A function from seed numbers to their traces and metrics, and how many it takes at once."""
    task, (batch_size, devices) = job.task, layout(seeds, None, None)
    leaves, structure = jax.tree.flatten((job.method, task.judge))

    def batch(numbers: jax.Array, *leaves: Any) -> Arrays:
        method, judge = jax.tree.unflatten(structure, leaves)
        return task.run(jax.vmap(jax.random.key)(numbers), method, judge)

    identity = jax.tree.structure(job.method), task.identity(job.method), len(devices)
    first = np.zeros(batch_size * len(devices), np.int32)
    mesh = Mesh(np.array(devices), ("seeds",))
    leaves = jax.device_put(
        [np.asarray(leaf) for leaf in leaves], NamedSharding(mesh, PartitionSpec())
    )
    kept = programs.lowered(batch, [first, *leaves], repr(identity))
    split = NamedSharding(mesh, PartitionSpec("seeds"))
    program = (
        jax.jit(kept, out_shardings=split)
        .lower(first, *leaves)
        .compile(compiler_options(isinstance(task, OutcomeTask)))
    )
    if (needs := program.memory_analysis()) is not None:
        size = needs.temp_size_in_bytes * len(devices)
        memory.require(f"{job.label} on {task.label}", size, "lower its sizes")
    # Apart from the loop, so that problems which differ only in anchors or noise share that.
    measure = jax.jit(task.measure, in_shardings=split).lower(program.out_info).compile()

    def measured(numbers: np.ndarray) -> Arrays:
        arrays = program(numbers, *leaves)
        return arrays | measure(arrays)

    return measured, len(first)
