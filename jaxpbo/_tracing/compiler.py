"""XLA options that suit many small loops on a CPU. They set nothing global."""

import functools
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxpbo._tracing.pytree import Function

P = ParamSpec("P")
R = TypeVar("R")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_WANTED: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# Networks train more slowly with these. A GP does not, and compiles in a third of the time.
_WITHOUT_NETWORKS = {
    "xla_cpu_use_fusion_emitters": False,  # gone from newer JAX
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": cores(),  # each part has a cost of its own
    # Two names, old and new, for an order of kernels in which the same buffers serve again.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # It splits each long sum into several kernels, and fuses nothing into them.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    # YNNPACK multiplies matrices well, but is slow at the sums and broadcasts around them.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


def compiled(
    *static_argnums: int, networks: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit` with these options, unless a user's transformation is outside and so in charge."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnums=static_argnums)

        @functools.cache
        def outermost() -> Any:
            return jax.jit(
                function, static_argnums=static_argnums, compiler_options=compiler_options(networks)
            )

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if not is_transformed():
                return outermost()(*args, **kwargs)
            if _has_function(args) and isinstance(jax.lax.iota("int32", 1), jax.core.Tracer):
                return _uncached(function, static_argnums, args)
            return nested(*args, **kwargs)

        return call

    return decorate


def _uncached(function: Callable[..., R], static: tuple[int, ...], args: tuple[Any, ...]) -> R:
    """Under `jit` a user's function may close over tracers, so it must not become a cache's key."""
    leaves, tree = jax.tree.flatten({i: a for i, a in enumerate(args) if i not in static})

    def flat(*leaves: Any) -> R:
        traced = jax.tree.unflatten(tree, leaves)
        return function(*(traced.get(i, argument) for i, argument in enumerate(args)))

    return jax.jit(flat)(*leaves)


def _has_function(tree: Any) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Function))
    return any(isinstance(node, Function) for node in nodes)


def is_transformed() -> bool:
    """Whether this runs under `jit`, `vmap` or the like."""
    from jax.extend.core import get_opaque_trace_state

    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()


@functools.cache
def compiler_options(
    networks: bool = False, platform: str | None = None, brief: bool = False
) -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows, and XLA_FLAGS does not set.

    A `brief` program runs once and for a moment, so optimising it costs more than it saves.
    """
    if (platform or jax.default_backend()) != "cpu":
        return {}
    wanted = _WANTED if networks else _WANTED | _WITHOUT_NETWORKS
    wanted = wanted | {"xla_backend_optimization_level": 0} if brief else wanted
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = {name: value for name, value in wanted.items() if name not in flags}
    return wanted if _known(wanted) else {k: v for k, v in wanted.items() if _known({k: v})}


def _known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def devices() -> list[Any]:
    """The local devices, or an error that says what to set."""
    try:
        return jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # the second, if it knows of no such hardware
        wanted = jax.config.values["jax_platforms"]
        cause = f" for JAX_PLATFORMS={wanted}" if wanted else ""
        raise OSError(f"JAX found no device{cause}; set JAX_PLATFORMS=cpu. {error}") from None
