"""A whole run as one compiled scan."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import judges
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled, is_transformed
from jaxpbo._tracing.pytree import as_part, cast, evolve, part
from jaxpbo.domain import Candidates, Items
from jaxpbo.inference._condition import check_memory
from jaxpbo.loop import _context, _steps
from jaxpbo.loop._many import check_many
from jaxpbo.loop._method import Method, check_method
from jaxpbo.loop._pending import Pending
from jaxpbo.loop._person import PersonRounds
from jaxpbo.loop._rounds import keys_of, trace_judge
from jaxpbo.loop._state import State

Judge = Callable[[Array, Array], Any]

SPARE = 32  # free rows in the final state, to go on by hand
_GROWTH = 64  # rows by which a state grows when a run goes on, so that few sizes are compiled
_USUAL_INITIAL = 8


@part
class Trace:
    """A run. The leading axis is the round; the initial duels are only in `state.duels`.

    Attributes:
        queries: (rounds, q, d) the questions.
        ranks: (rounds, q) their answers.
        recommendations: (rounds, d) the best option after each answer, in that question's context.
        converged: (rounds,) whether the answer was valid and the inference on it converged.
        state: the final state, with room for at least 32 more answers.
    """

    queries: Array
    ranks: Array
    recommendations: Array
    converged: Array
    state: State


class Start(NamedTuple):
    """What one run has for itself."""

    key: Array
    state: State | None  # to go on from
    contexts: Array | None  # (questions, k)


class Plan(NamedTuple):
    """All that fixes a run's shapes."""

    initial: int
    at_once: int
    ends: tuple[int, ...]  # the questions that have been asked at the end of each stage
    capacities: tuple[int, ...]  # of each stage, and then of the final state


def optimize(
    key: Array,
    method: Method,
    judge: Judge,
    rounds: int = 100,
    initial: int = _USUAL_INITIAL,
    *,
    stages: int | None = None,
    state: State | None = None,
    at_once: int = 1,
    contexts: Any = None,
) -> Trace:
    """Ask `initial` Sobol questions, then `rounds` of the method's own.

    `judge(key, options (q, d))` gives an answer, as `tell` takes it.

    Args:
        stages: in how many steps the arrays grow to their full size. Each stage is compiled, and
            saves the earlier rounds some arithmetic. The default is 1 up to 480 duels, and one more
            each time their number doubles.
        state: to go on from, for `rounds` more questions. Room is made as needed. Leave `initial`
            out, since the state knows if it has any Sobol questions left.
        at_once: how many questions are chosen together, by `ask_many`, before any is answered.
        contexts: if the method has a context, a row of its values for each question that this run
            asks, the initial ones first.
    """
    if state is not None:
        _steps.check_state(method, state)
    own, plan = prepare(method, judge, rounds, initial, stages, None, state, at_once)
    contexts = _context.checked("contexts", method, contexts, plan.ends[-1:])
    start = Start(checks.key("key", key), state, contexts)
    if isinstance(judge, judges.Python) and not is_transformed():
        return _stages(start, method, judge, plan)
    return run(start, method, own, plan)


def prepare(
    method: Method,
    judge: Judge,
    rounds: int,
    initial: int,
    stages: int | None,
    runs: int | None = None,
    state: State | None = None,
    at_once: int = 1,
) -> tuple[Judge, Plan]:
    """The judge as a pytree, and the plan. `runs` is how many seeds run at once, if many do."""
    check_method(method)
    rounds, initial = checks.count("rounds", rounds), checks.count("initial", initial, 0)
    if (at_once := checks.count("at_once", at_once)) > 1:
        check_many("at_once", method)
    held = room = 0
    if state is not None:
        if initial not in (0, _USUAL_INITIAL):
            raise ValueError("a state has its own initial questions, so leave initial out")
        size, room, initial = checks.concrete(state.duels.size), state.duels.capacity, 0
        held = room if size is None else int(size.max())
    total = held + initial + rounds
    if stages is None:  # over many seeds, compiling another stage pays off sooner
        stages = 1 + max(0, math.ceil(math.log2(total / (240 if runs else 480))))
    stages = min(checks.count("stages", stages), rounds)
    listed = len(method.domain.points) if isinstance(method.domain, Candidates) else None
    check_memory(method.inference, total, method.num_options, method.dtype, runs or 1, listed)
    sizes = {round(total * ((k + 1) / stages) ** 0.8) for k in range(stages)}
    if state is None:
        ends = sorted({max(initial + 1, size) for size in sizes})
        capacities = [*ends, total + SPARE]
    else:
        ends = sorted(size - held for size in sizes if size > max(held, room) or size == total)
        needed = (held + end for end in (*ends, rounds + SPARE))
        capacities = [room if size <= room else size + -size % _GROWTH for size in needed]
    return as_part("judge", judge), Plan(initial, at_once, tuple(ends), tuple(capacities))


def _stages(start: Start, method: Method, judge: Any, plan: Plan) -> Trace:
    """A run. With a bare `judges.Python` it steps on the host, and keeps its state in the judge."""
    method, total, fresh = cast(method, method.dtype), plan.ends[-1], start.state is None
    stepped, state = isinstance(judge, judges.Python), start.state
    held = 0 if state is None else state.duels.size
    keys = keys_of(start.key, held + jnp.arange(-1, total + 1))
    state = state or _steps.begin(keys[0, 0], method, plan.capacities[0], plan.initial)
    outside = state._pending

    def opened(state: State) -> State:
        """With the questions that were out before the run, and ready for any answer."""
        return evolve(state, duels=evolve(state.duels, _ties=True, _listed=False), _pending=outside)

    def keep(state: State) -> None:
        judge.state = opened(state)

    traced, narrowed = (judge, state) if stepped else trace_judge(judge, start.key, state)
    state = narrowed if fresh else state  # whose earlier answers may be ties, or of other options
    listed = isinstance(method.domain, Candidates if fresh else Items)
    own = Pending.none(state.duels.options[0], plan.at_once) if plan.at_once > 1 else None
    state, parts = evolve(state, duels=evolve(state.duels, _listed=listed), _pending=own), []
    for (first, end), capacity in zip(
        itertools.pairwise((0, *plan.ends)), plan.capacities, strict=False
    ):
        state = state.with_capacity(capacity)
        gram = jax.tree.map(jnp.zeros_like, jax.eval_shape(_steps.gram, method, state))
        numbers = jnp.arange(first, end + (end == total))
        shape = plan.initial if fresh else None, first, total
        rounds = PersonRounds(method, start.contexts, traced, *shape)
        steps = state, gram, numbers, keys[1 + first :][: len(numbers)], total
        (state, _), outputs = rounds.step(*steps, keep) if stepped else rounds.scan(*steps)
        parts.append(outputs)
    best, converged, valid = (
        jnp.concatenate(own)[plan.initial :] for own in zip(*parts, strict=True)
    )
    queries, ranks = (
        lax.dynamic_slice_in_dim(rows, held + plan.initial, total - plan.initial)
        for rows in (state.duels.options, state.duels.ranks)
    )
    state = opened(state).with_capacity(plan.capacities[-1])
    return Trace(queries, ranks, best[1:], converged[1:] & valid[:-1], state)


run = compiled(3)(_stages)
