"""One person's round in a scan, from the same functions as `ask`, `ask_many` and `tell`."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._tracing.pytree import evolve, part, static
from jaxpbo.duels import _rows, as_ranks
from jaxpbo.loop import _context, _questions, _steps
from jaxpbo.loop._many import choose_many
from jaxpbo.loop._method import Method
from jaxpbo.loop._pending import Pending
from jaxpbo.loop._rounds import Rounds, shuffled
from jaxpbo.loop._state import Belief, State


@part
class PersonRounds(Rounds):
    """The rounds of one stage, from `start` on. Their memo is the kernel matrix.

    If the state has room for n pending questions, every nth round chooses that many.
    """

    method: Method
    contexts: Array | None
    judge: Any
    initial: int | None = static()  # None where only the state knows
    start: int = static()
    total: int = static()

    def decide(self, state: State, memo: Any, number: Array, keys: Array) -> tuple[Any, ...]:
        method, many = self.method, state._pending
        due = many is None or (number % len(many.weights) == 0) | (number == self.total)
        known, refitted = _steps.refit_if_due(method, state, due)
        gram = _renewed(method, known, memo, refitted | (number == self.start))
        now = self._within(number)

        def informed() -> tuple[State, Array, Array]:
            state, belief = _steps.infer(method, known, gram)
            best = _questions.choose(self._within(number - 1), state, belief.posterior)
            peak = None if method.context else best
            if many is not None:
                return *self._queued(state, belief, peak, number, keys[0]), best
            options, after = _steps.next_question(keys[0], now, state, belief, peak)
            if self.initial is None:
                first = _questions.opening(now, state), state
                options, after = lax.cond(
                    _questions.is_opening(state), lambda: first, lambda: (options, after)
                )
            return after, options, best

        def opening() -> tuple[State, Array, Array]:
            options = _questions.opening(now, known)
            return known, options, options[0]

        initial = self.initial or 0
        early = many is None and self.start < initial
        state, options, best = (
            lax.cond(number < initial, opening, informed) if early else informed()
        )
        if method.context:  # a round's `converged` is that of the decision after it
            possible = _context.is_possible(self._within(number - 1))
            state = evolve(state, converged=state.converged & possible)
        options = shuffled(keys[0], options) if method.cold else options
        return state, gram, best, _steps.shown(now, options)

    def act(self, state: State, plan: Array, number: Array, keys: Array) -> State:
        answer = as_ranks(self.judge(keys[1], plan), len(plan), self.method.failures is not None)
        return _steps.record(state, plan, *answer)

    def _contexts(self, numbers: Array) -> Array | None:
        return None if self.contexts is None else self.contexts[numbers.clip(0, self.total - 1)]

    def _within(self, number: Array) -> Method:
        return _context.within(self.method, self._contexts(number))

    def _queued(
        self, state: State, belief: Belief, best: Array | None, number: Array, key: Array
    ) -> tuple[State, Array]:
        """The state, and the next of the questions that were chosen together."""
        assert state._pending is not None
        question, count = state._pending.options[0], len(state._pending.weights)

        def chosen() -> State:
            empty = evolve(state, _pending=Pending.none(question, count))
            contexts = self._contexts(number + jnp.arange(count))
            return choose_many(key, self.method, empty, belief, best, contexts, count)[1]

        after = lax.cond((number % count == 0) & (number < self.total), chosen, lambda: state)
        return after, after._pending.options[number % count]


def _renewed(method: Method, state: State, gram: Array | None, stale: Array) -> Array | None:
    """The kernel matrix of the options. Between fits only the latest question's part is new."""
    if gram is None:
        return None
    duels = state.duels

    def extended(gram: Array) -> Array:
        latest = duels.size - 1
        new = kernels.matrix(state.model.kernel, duels.options[latest], _rows.points(duels))
        for j, row in enumerate(new):
            at = j * duels.capacity + latest
            gram = lax.dynamic_update_index_in_dim(gram, row, at, 0)
            gram = lax.dynamic_update_index_in_dim(gram, row, at, 1)
        return gram

    return lax.cond(stale, lambda _: _steps.gram(method, state), extended, gram)
