"""Choosing many questions from one state, each of which allows for those that are out."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.loop import _context, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import Belief, State


def ask_many(
    key: Array, method: Method, state: State, n: int, *, context: Any = None
) -> tuple[Array, State]:
    """n questions, (n, q, d), that allow for each other and for any that are still out.

    The state remembers the latest 64 until `tell` has their answers, which may come together, or
    late and in any order. A `context` is one for all the questions, (k,), or one for each, (n, k).
    """
    _steps.check_state(method, state)
    n = checks.count("n", n)
    check_many("ask_many", method)
    contexts = _context.checked("context", method, context, (), (n,))
    if contexts is not None and contexts.ndim == 1:
        contexts = jnp.tile(contexts[None], (n, 1))
    return _ask_many(checks.key("key", key), method, state, contexts, n)


def check_many(name: str, method: Method) -> None:
    if method.reuse or method.batch:
        raise ValueError(
            f"{name} cannot go with reuse or batch, where each question depends on which samples "
            "the last one showed"
        )


@compiled(4)
def _ask_many(
    key: Array, method: Method, state: State, contexts: Array | None, n: int
) -> tuple[Array, State]:
    method = cast(method, method.dtype)
    state, belief = _steps.update(method, state)
    best = None if method.context else _questions.choose(method, state, belief.posterior)
    return choose_many(key, method, state, belief, best, contexts, n)


def choose_many(
    key: Array,
    method: Method,
    state: State,
    belief: Belief,
    best: Array | None,
    contexts: Array | None,
    n: int,
) -> tuple[Array, State]:
    """Each in turn is the best question, were the earlier ones planned."""

    def one(pending: Any, step: Any) -> tuple[Any, Any]:
        own, now = _context.within(method, step[1]), evolve(state, _pending=pending)
        options = lax.cond(
            _questions.is_opening(now),
            lambda: _questions.opening(own, now),
            lambda: _questions.propose(step[0], own, now, belief._replace(pending=pending), best),
        )
        options = _steps.shown(own, options)
        return pending.with_question(options), (options, jnp.asarray(_context.is_possible(own)))

    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(n))
    pending, (options, possible) = lax.scan(one, state._pending, (keys, contexts))
    return options, evolve(state, _pending=pending, converged=state.converged & possible.all())
