"""A whole run as one compiled scan."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, cast, evolve, part
from jaxpbo.domain import Candidates
from jaxpbo.duels import _rows, as_ranks
from jaxpbo.inference._condition import check_memory
from jaxpbo.loop import _questions, _steps
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._rounds import Rounds, keys_of, shuffled, trace_judge
from jaxpbo.loop._state import State

Judge = Callable[[Array, Array], Any]

SPARE = 32  # free rows in the final state, to go on by hand


@part
class Trace:
    """A run. The leading axis is the round; the initial duels are only in `state.duels`.

    Attributes:
        queries: (rounds, q, d) the questions.
        ranks: (rounds, q) their answers.
        recommendations: (rounds, d) the best option after each answer.
        converged: (rounds,) whether the answer was valid and the inference on it converged.
        state: the final state, with room for 32 more answers.
    """

    queries: Array
    ranks: Array
    recommendations: Array
    converged: Array
    state: State


def optimize(
    key: Array,
    method: Method,
    judge: Judge,
    rounds: int = 100,
    initial: int = 8,
    *,
    stages: int | None = None,
) -> Trace:
    """Ask `initial` Sobol questions, then `rounds` of the method's own.

    `judge(key, options (q, d))` gives an answer, as `tell` takes it. The arrays grow to their full
    size in `stages` steps. Each stage is compiled, and saves the earlier rounds some arithmetic.
    The default is 1 up to 480 duels, and one more each time their number doubles.
    """
    judge, plan = prepare(method, judge, rounds, initial, stages)
    return run(checks.key("key", key), method, judge, plan)


def prepare(
    method: Method,
    judge: Judge,
    rounds: int,
    initial: int,
    stages: int | None,
    runs: int | None = None,
) -> tuple[Judge, tuple[int, ...]]:
    """The judge as a pytree, and the plan: the initial duels, then each stage's capacity.

    `runs` is how many seeds run at once, if there are many.
    """
    check_method(method)
    rounds, initial = checks.count("rounds", rounds), checks.count("initial", initial, 0)
    total = initial + rounds
    if stages is None:  # over many seeds, compiling another stage pays off sooner
        stages = 1 + max(0, math.ceil(math.log2(total / (240 if runs else 480))))
    stages = min(checks.count("stages", stages), rounds)
    listed = len(method.domain.points) if isinstance(method.domain, Candidates) else None
    check_memory(method.inference, total, method.num_options, method.dtype, runs or 1, listed)
    ends = {max(initial + 1, round(total * ((k + 1) / stages) ** 0.8)) for k in range(stages)}
    return as_part("judge", judge), (initial, *sorted(ends))


@compiled(3)
def run(key: Array, method: Method, judge: Judge, plan: tuple[int, ...]) -> Trace:
    method, initial, total = cast(method, method.dtype), plan[0], plan[-1]
    keys = keys_of(key, jnp.arange(-1, total + 1))
    judge, state = trace_judge(judge, key, _steps.begin(keys[0, 0], method, plan[1], initial))
    state = evolve(state, duels=evolve(state.duels, _listed=isinstance(method.domain, Candidates)))
    parts = []
    for start, end in itertools.pairwise((0, *plan[1:])):
        state = state.with_capacity(end)
        gram = jax.tree.map(jnp.zeros_like, jax.eval_shape(_steps.gram, method, state))
        numbers = jnp.arange(start, end + (end == total))
        rounds, own = _Person(method, judge, initial, start), keys[1 + start :][: len(numbers)]
        (state, _), outputs = rounds.scan(state, gram, numbers, own, total)
        parts.append(outputs)
    best, converged, valid = (jnp.concatenate(own)[initial:] for own in zip(*parts, strict=True))
    duels = evolve(state.duels, _ties=True, _listed=False)
    return Trace(
        queries=duels.options[initial:],
        ranks=duels.ranks[initial:],
        recommendations=best[1:],
        converged=converged[1:] & valid[:-1],
        state=evolve(state, duels=duels).with_capacity(total + SPARE),
    )


@dataclasses.dataclass
class _Person(Rounds):
    """The rounds of one stage, from `start` on. Their memo is the kernel matrix."""

    method: Method
    judge: Judge
    initial: int
    start: int

    def decide(self, state: State, memo: Any, number: Array, keys: Array) -> tuple[Any, ...]:
        method = self.method
        known, refitted = _steps.refit_if_due(method, state)
        gram = _renewed(method, known, memo, refitted | (number == self.start))

        def informed() -> tuple[State, Array, Array]:
            state, belief = _steps.infer(method, known, gram)
            best = _questions.choose(method, state, belief.posterior)
            options, state = _steps.next_question(keys[0], method, state, belief, best)
            return state, options, best

        def opening() -> tuple[State, Array, Array]:
            options = _questions.opening(method, known)
            return known, options, options[0]

        early = self.start < self.initial
        state, options, best = (
            lax.cond(number < self.initial, opening, informed) if early else informed()
        )
        options = shuffled(keys[0], options) if method.cold else options
        return state, gram, best, _steps.shown(method, options)

    def act(self, state: State, plan: Array, number: Array, keys: Array) -> State:
        answer = as_ranks(self.judge(keys[1], plan), len(plan), self.method.failures is not None)
        return _steps.record(state, plan, *answer)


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
