"""Compiling jobs side by side, running their missing seeds, and saving each as it ends."""

import collections
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpbo._tracing import memory
from jaxpbo._tracing.compiler import cores
from jaxpbo._tracing.executables import fingerprint, prepared
from jaxpbo.experiment.jobs import Job
from jaxpbo.experiment.store import Store
from jaxpbo.experiment.tasks import Arrays, OutcomeTask
from jaxpbo.loop._seeds import layout

_IN_FLIGHT = 4  # batches queued ahead, so that no device waits for another or for the disk


class Program(NamedTuple):
    call: Callable[[np.ndarray], Arrays]  # from seed numbers to their traces and metrics
    width: int  # how many it takes at once
    seconds: float  # its share of the time to compile


def compiled(jobs: Sequence[Job], seeds: int, batch_size: int | None) -> list[Program]:
    """One thread traces the jobs in turn, while XLA compiles the earlier ones on others."""
    start, pool = time.perf_counter(), ThreadPoolExecutor(cores(), "jaxpbo-compile")
    try:
        pending = [_begun(job, *layout(seeds, batch_size, None), pool) for job in jobs]
        found = [finish() for finish in pending]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return [Program(*own, (time.perf_counter() - start) / len(jobs)) for own in found]


def run(
    job: Job, program: Program, store: Store, seeds: Sequence[int], saved: Callable[[int], None]
) -> None:
    """`saved(n)` is called with 0 at the start, then as each n seeds are saved."""
    clock, width = time.perf_counter(), program.width
    saved(0)

    def finish(numbers: Sequence[int], pending: Arrays) -> None:
        nonlocal clock
        arrays, before = jax.device_get(pending), clock
        clock = time.perf_counter()
        times = {
            "compile_seconds": program.seconds / len(seeds),
            "run_seconds": (clock - before) / len(numbers),
            "devices": min(jax.local_device_count(), len(numbers)),
        }
        for i, seed in enumerate(numbers):
            trace = {name: array[i] for name, array in arrays.items()}
            store.save(job.pair, seed, trace | times)
        saved(len(numbers))

    queue: collections.deque[tuple[Sequence[int], Arrays]] = collections.deque()
    for first in range(0, len(seeds), width):
        numbers = seeds[first : first + width]
        queue.append((numbers, program.call(np.resize(np.array(numbers, np.int32), width))))
        if len(queue) == _IN_FLIGHT:
            finish(*queue.popleft())
    while queue:
        finish(*queue.popleft())


def _begun(
    job: Job, batch_size: int, devices: tuple[Any, ...], pool: ThreadPoolExecutor
) -> Callable[[], tuple[Callable[[np.ndarray], Arrays], int]]:
    """Start to compile. The result waits for that, and gives a `Program`'s call and width."""
    task, mesh = job.task, Mesh(np.array(devices), ("seeds",))
    split, whole = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (["seeds"], []))
    leaves, structure = jax.tree.flatten((job.method, task.judge))
    leaves = jax.device_put([np.asarray(leaf) for leaf in leaves], whole)

    def batch(numbers: jax.Array, *leaves: Any) -> Arrays:
        method, judge = jax.tree.unflatten(structure, leaves)
        return task.run(jax.vmap(jax.random.key)(numbers), method, judge, batch_size)

    first = np.zeros(batch_size * len(devices), np.int32)
    loop, networks = jax.jit(batch, out_shardings=split), isinstance(task, OutcomeTask)
    compiling = pool.submit(prepared(loop, [first, *leaves], devices, job.identity, networks))

    def finish() -> tuple[Callable[[np.ndarray], Arrays], int]:
        program = compiling.result()
        if (needs := program.memory_analysis()) is not None:
            size = needs.temp_size_in_bytes * len(devices)
            memory.require(f"{job.label} on {task.label}", size, "lower its sizes")
        # Apart from the loop, so that problems which differ only in anchors or noise share that.
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), program.out_info)
        metrics = jax.jit(task.measure, in_shardings=split)
        known = fingerprint(task.measure, shapes)
        measure = prepared(metrics, [shapes], devices, known)()

        def measured(numbers: np.ndarray) -> Arrays:
            arrays = program(numbers, *leaves)
            return arrays | measure(arrays)

        return measured, len(first)

    return finish
