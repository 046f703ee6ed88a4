"""Many runs at once, over the local devices."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxpbo import judges
from jaxpbo._io.progress import counted
from jaxpbo._tracing import checks, memory
from jaxpbo._tracing.compiler import compiled, is_transformed
from jaxpbo.loop import _context, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._scan import Judge, Start, Trace, prepare, run
from jaxpbo.loop._state import State

_ACCELERATOR_BATCH = 64
_MOST_PARTS = 100  # of the seeds, under a progress bar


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
    state: State | None = None,
    at_once: int = 1,
    contexts: Any = None,
    progress: bool = False,
) -> Trace:
    """`optimize` for each key. Every array of the trace gains a leading axis of seeds.

    The keys are shared out over `devices`, by default all local ones, or those of the mesh that is
    set. Each works through its share `batch_size` at a time, so its working memory does not grow
    with the seeds. The default is 1 on a CPU, where a batch would only wait for its slowest seed,
    and 64 elsewhere. `stages` is 1 up to 240 duels by default, and one more each time their number
    doubles. A `state` and `contexts` serve all seeds, or have a leading axis of them. Outside
    `jit`, `progress` shows a bar of the finished seeds on stderr.
    """
    keys = checks.key("keys", keys, ndim=1)
    check_judge(judge)
    state = None if state is None else _for_each(method, state, len(keys))
    batch_size, devices = layout(len(keys), batch_size, devices)
    width = batch_size * len(devices)
    judge, plan = prepare(method, judge, rounds, initial, stages, width, state, at_once)
    shape = len(keys), plan.ends[-1]
    contexts = _context.checked("contexts", method, contexts, shape[1:], shape)
    if contexts is not None:
        contexts = jnp.broadcast_to(contexts, (*shape, contexts.shape[-1]))
    per_duel = (2 * method.num_options + 2) * (method.dim + 1) * method.dtype.itemsize
    size = len(keys) * plan.capacities[-1] * per_duel
    memory.require(f"the traces of {len(keys):,} seeds", size, "run them in parts")

    def mapped(starts: Start) -> Trace:
        return _map_seeds(run, starts, (method, judge), plan, batch_size, devices)

    starts = Start(keys, state, contexts)
    if not checks.flag("progress", progress):
        return mapped(starts)
    if is_transformed():
        raise ValueError("progress cannot be shown under jit or vmap")
    return _in_parts(mapped, starts, width * math.ceil(len(keys) / width / _MOST_PARTS))


def check_judge(judge: Any) -> None:
    if isinstance(judge, judges.Python):
        raise ValueError(
            "judges.Python answers one run at a time, in order: call optimize for each key"
        )


def _for_each(method: Method, state: State, seeds: int) -> State:
    checks.instance("state", state, State, "a state from jaxpbo.init")
    runs = state.duels.options.shape[:-3]
    if runs not in ((), (seeds,)):
        raise ValueError(f"there are {seeds} keys, but state holds runs of shape {runs}")
    if not runs:
        state = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (seeds, *jnp.shape(leaf))), state)
    _steps.check_state(method, jax.eval_shape(lambda: jax.tree.map(lambda leaf: leaf[0], state)))
    return state


def _in_parts(mapped: Callable[[Start], Trace], starts: Start, size: int) -> Trace:
    """Every part has the same size, so that one program serves them all."""
    seeds, parts = len(starts.key), []
    for first in counted("seeds", seeds, size):
        index = (first + np.arange(size)) % seeds
        parts.append(jax.device_get(mapped(jax.tree.map(lambda leaf, i=index: leaf[i], starts))))
    return jax.tree.map(lambda *leaves: jnp.asarray(np.concatenate(leaves)[:seeds]), *parts)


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
    keys: Any,
    shared: tuple[Any, ...],
    plan: Any,
    batch_size: int,
    devices: tuple[Any, ...],
) -> Any:
    """`function(key, *shared, plan)` for each key, which may be a pytree.

    Arguments 0 and 3 to 5 are static.
    """
    seeds, width = len(jax.tree.leaves(keys)[0]), batch_size * len(devices)

    def share(keys: Any, shared: tuple[Any, ...]) -> Any:
        batches = batch_size if batch_size > 1 else None
        return lax.map(lambda key: function(key, *shared, plan), keys, batch_size=batches)

    def spread(keys: Any, shared: tuple[Any, ...], mesh: Any) -> Any:
        split = PartitionSpec(mesh.axis_names)
        sharded = jax.shard_map(
            share, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
        )
        index = jnp.arange(math.ceil(seeds / width) * width) % seeds
        padded = jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], keys)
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
