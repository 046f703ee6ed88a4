"""XLA options that suit many small loops on a CPU. They set nothing global."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxpbo._pytree import Function

P = ParamSpec("P")
R = TypeVar("R")

_WANTED = {
    "xla_cpu_use_fusion_emitters": False,  # halves the time to compile; gone from newer JAX
    "xla_cpu_prefer_vector_width": 512,
}


def compiled(*static_argnums: int) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`jax.jit` with these options, unless a user's transformation is outside and so in charge."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        nested = jax.jit(function, static_argnums=static_argnums)

        @functools.cache
        def outermost() -> Any:
            return jax.jit(
                function, static_argnums=static_argnums, compiler_options=compiler_options()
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
def compiler_options() -> dict[str, Any]:
    """Those of the wanted options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    return {name: value for name, value in _WANTED.items() if _known(name, value)}


def _known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
