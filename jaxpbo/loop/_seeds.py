"""Many runs at once, over the local devices."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxpbo._tracing import checks, memory
from jaxpbo._tracing.compiler import compiled
from jaxpbo.loop._method import Method
from jaxpbo.loop._scan import Judge, Trace, prepare, run

_ACCELERATOR_BATCH = 64


def optimize_seeds(
    keys: Array,
    method: Method,
    judge: Judge,
    rounds: int = 100,
    initial: int = 8,
    *,
    stages: int | None = None,
    batch_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Trace:
    """`optimize` for each key. Every array of the trace gains a leading axis of seeds.

    The keys are shared out over `devices`, by default all local ones, or
    those of the mesh that is set.
    Each works through its share
    `batch_size` at a time, so its working memory does not grow with the seeds. The default is 1 on
    a CPU, where a batch would only wait for its slowest seed, and 64 elsewhere. `stages` is 1 up
    to 240 duels by default, and one more each time their number doubles.
    """
    keys = checks.key("keys", keys, ndim=1)
    batch_size, devices = layout(len(keys), batch_size, devices)
    judge, plan = prepare(method, judge, rounds, initial, stages, batch_size * len(devices))
    per_duel = (2 * method.num_options + 2) * (method.dim + 1) * method.dtype.itemsize
    memory.require(
        f"the traces of {len(keys):,} seeds", len(keys) * plan[-1] * per_duel, "run them in parts"
    )
    return _map_seeds(run, keys, (method, judge), plan, batch_size, devices)


def layout(
    seeds: int, batch_size: int | None, devices: Sequence[Any] | None
) -> tuple[int, tuple[Any, ...]]:
    """The batch size and the devices to use."""
    mesh = jax.sharding.get_abstract_mesh()
    if not mesh.empty and devices is not None and len(devices) != mesh.size:
        raise ValueError("within jax.set_mesh the seeds run on that mesh, so leave devices out")
    devices = tuple(jax.local_devices() if devices is None else devices)
    devices = devices[:seeds] if mesh.empty else devices[:1] * mesh.size  # only their kind matters
    if not devices:
        raise ValueError("devices must hold at least one device")
    if batch_size is None:
        batch_size = 1 if devices[0].platform == "cpu" else _ACCELERATOR_BATCH
    return min(checks.count("batch_size", batch_size), math.ceil(seeds / len(devices))), devices


def map_seeds(
    function: Callable[..., Any],
    keys: Array,
    shared: tuple[Any, ...],
    plan: Any,
    batch_size: int,
    devices: tuple[Any, ...],
) -> Any:
    """`function(key, *shared, plan)` for each key. Arguments 0 and 3 to 5 are static."""
    seeds, width = len(keys), batch_size * len(devices)

    def share(keys: Array, shared: tuple[Any, ...]) -> Any:
        batches = batch_size if batch_size > 1 else None
        return lax.map(lambda key: function(key, *shared, plan), keys, batch_size=batches)

    def spread(keys: Array, shared: tuple[Any, ...], mesh: Any) -> Any:
        split = PartitionSpec(mesh.axis_names)
        sharded = jax.shard_map(
            share, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
        )
        padded = keys[jnp.arange(math.ceil(seeds / width) * width) % seeds]
        return jax.tree.map(lambda leaf: leaf[:seeds], sharded(padded, shared))

    around = jax.sharding.get_abstract_mesh
    if around().empty:
        return spread(keys, shared, Mesh(np.array(devices), ("seeds",)))
    if around().manual_axes:  # the caller has shared the work out already
        return share(keys, shared)
    whole = jax.sharding.auto_axes(
        lambda keys, shared: spread(keys, shared, around()), out_sharding=PartitionSpec()
    )
    return whole(keys, shared)


_map_seeds = compiled(0, 3, 4, 5)(map_seeds)
