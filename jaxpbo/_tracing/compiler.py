"""XLA options that suit many small loops on a CPU. They set nothing global."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxpbo._tracing.pytree import Function

P = ParamSpec("P")
R = TypeVar("R")

_WANTED = {"xla_cpu_prefer_vector_width": 512}
# This halves the time to compile and costs a GP nothing, but networks then train 2.5 times as
# slowly. It is gone from newer JAX.
_WITHOUT_NETWORKS = {"xla_cpu_use_fusion_emitters": False}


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
            if not _transformed():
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


def _transformed() -> bool:
    from jax.extend.core import get_opaque_trace_state

    now = get_opaque_trace_state()
    with jax.core.eval_context():
        return now != get_opaque_trace_state()


@functools.cache
def compiler_options(networks: bool = False) -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    wanted = _WANTED if networks else _WANTED | _WITHOUT_NETWORKS
    return {name: value for name, value in wanted.items() if _known(name, value)}


def _known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
