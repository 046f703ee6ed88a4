"""A whole run of preference exploration as one compiled scan (Wang et al., Algorithm 1)."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._math import sobol
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, cast, evolve, part
from jaxpbo.bope import _choices, _steps
from jaxpbo.bope._method import Method, check_method, initial_sizes
from jaxpbo.bope._state import State, with_running
from jaxpbo.bope._utility import Known
from jaxpbo.duels import as_ranks
from jaxpbo.loop._rounds import Rounds, keys_of, trace_judge
from jaxpbo.loop._scan import SPARE, Judge
from jaxpbo.loop._seeds import check_judge, layout, map_seeds

Outcomes = Callable[[Array], Any]

_map_seeds = compiled(0, 3, 4, 5, networks=True)(map_seeds)


@part
class Trace:
    """A run.

    Attributes:
        designs, outcomes: (n, d) and (n, k): every evaluation, the initial ones first.
        queries, ranks: (rounds, 2, k) and (rounds, 2): each round's question and its answer. They
            are empty if the method asks nothing. The initial ones are only in `state.duels`.
        recommendations: (rounds, d) the evaluated design thought best after each round.
        converged: (rounds,) whether the round's outcomes and answer were valid and its fits sound.
        state: the final state, with room for 32 more evaluations.
    """

    designs: Array
    outcomes: Array
    queries: Array
    ranks: Array
    recommendations: Array
    converged: Array
    state: State


class Plan(NamedTuple):
    num_outcomes: int
    initial_designs: int
    initial: int
    rounds: int


def optimize(
    key: Array,
    method: Method,
    outcomes: Outcomes,
    judge: Judge,
    rounds: int = 30,
    initial: int | None = None,
    initial_designs: int | None = None,
    *,
    outcome_noise: Any = 0.0,
) -> Trace:
    """Start as `init` describes, then in each round evaluate q designs and ask one question.

    `outcomes(x (d,))` gives (k,) outcomes, and `judge(key, options (2, k))` an answer. Each
    measurement has normal noise of variance `outcome_noise`, a number or (k,). Outcomes that are
    NaN at a few fixed designs raise; one that turns up later is left out and counted as dropped.
    """
    sizes = rounds, initial, initial_designs
    shared, plan = prepare(method, outcomes, judge, outcome_noise, *sizes)
    return run(checks.key("key", key), *shared, plan)


def optimize_seeds(
    keys: Array,
    method: Method,
    outcomes: Outcomes,
    judge: Judge,
    rounds: int = 30,
    initial: int | None = None,
    initial_designs: int | None = None,
    *,
    outcome_noise: Any = 0.0,
    batch_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Trace:
    """`optimize` for each key, shared out as by `jaxpbo.optimize_seeds`."""
    keys = checks.key("keys", keys, ndim=1)
    batch_size, devices = layout(len(keys), batch_size, devices)
    sizes = rounds, initial, initial_designs, batch_size * len(devices)
    shared, plan = prepare(method, outcomes, judge, outcome_noise, *sizes)
    check_judge(judge)
    return _map_seeds(run, keys, shared, plan, batch_size, devices)


def prepare(
    method: Method,
    outcomes: Outcomes,
    judge: Judge,
    noise: Any,
    rounds: int,
    initial: int | None,
    initial_designs: int | None,
    runs: int = 1,
) -> tuple[tuple[Method, Outcomes, Judge, Any], Plan]:
    """The checked arguments of `run`."""
    check_method(method)
    outcomes, judge = as_part("outcomes", outcomes), as_part("judge", judge)
    designs, pairs = initial_sizes(method.bounds, initial_designs, initial)
    probes = _probe(outcomes, cast(method.bounds, method.dtype))
    if not method.failures:
        checks.floats("outcomes within the bounds", probes)
    plan = Plan(
        probes.shape[1], designs, pairs * bool(method.question), checks.count("rounds", rounds)
    )
    _steps.check_size(method, plan.num_outcomes, max(designs, pairs) + rounds * method.batch, runs)
    noise = checks.floats("outcome_noise", noise)
    known = checks.concrete(noise)
    if jnp.shape(noise) not in ((), (plan.num_outcomes,)) or (
        known is not None and (known < 0).any()
    ):
        raise ValueError(
            f"outcome_noise must be one variance or {plan.num_outcomes}, none negative, got {noise}"
        )
    model = method.utility_model
    if isinstance(model, Known) and model.function is None:
        function = getattr(judge, "utility", None)
        method = evolve(method, utility_model=Known(function, directions=model.directions))
    return (method, outcomes, judge, noise), plan


def evaluate(outcomes: Outcomes, x: Array) -> Array:  # (n, d) -> (n, k)
    y = jax.vmap(lambda design: jnp.asarray(outcomes(design)))(x)
    if y.ndim != 2 or not y.shape[1]:
        raise ValueError(f"outcomes must give shape (k,) for a design, got {y.shape[1:]}")
    return y.astype(x.dtype)


@compiled()
def _probe(outcomes: Outcomes, bounds: Any) -> Array:
    return evaluate(outcomes, domain.spread_points(bounds, 16))


@compiled(5, networks=True)
def run(
    key: Array, method: Method, outcomes: Outcomes, judge: Judge, noise: Any, plan: Plan
) -> Trace:
    method, rule = cast(method, method.dtype), method.question
    total = plan.initial_designs + plan.rounds * method.batch
    answers = plan.initial + plan.rounds * bool(rule)
    keys = keys_of(key, jnp.arange(-1, plan.initial + plan.rounds + 1), 4)
    shape = plan.num_outcomes, total, max(answers, 1)
    state = _steps.begin(keys[0, 0], method, (plan.initial_designs, plan.initial), shape)
    if rule is not None:
        judge, state = trace_judge(judge, key, state)
    rounds = _Exploration(method, outcomes, judge, noise)

    def opening(state: State, keys: Array) -> tuple[State, None]:
        return rounds.duel(keys[0], state, *_choices.random_pair(keys[1], method, state)), None

    unit = sobol.first(plan.initial_designs, state._scramble, method.dtype)
    state = rounds.experiment(keys[0, 1], state, _choices.placed(method, unit))
    if plan.initial:
        state, _ = lax.scan(opening, state, keys[1 : 1 + plan.initial])
    steps = jnp.arange(plan.rounds + 1), keys[1 + plan.initial :], plan.rounds
    (state, _), (best, converged, valid) = rounds.scan(state, None, *steps)
    state = with_running(state, method.batch)
    return Trace(
        designs=state.designs,
        outcomes=state.outcomes,
        queries=state.duels.options[plan.initial : answers],
        ranks=state.duels.ranks[plan.initial : answers],
        recommendations=best[1:],
        converged=converged[1:] & valid[:-1],
        state=evolve(state, duels=evolve(state.duels, _ties=True)).with_capacity(total + SPARE),
    )


@dataclasses.dataclass
class _Exploration(Rounds):
    """A round's plan is its two fits."""

    method: Method
    outcomes: Outcomes
    judge: Judge
    noise: Any

    def decide(self, state: State, memo: None, number: Array, keys: Array) -> tuple[Any, ...]:
        method, rule, posterior = self.method, self.method.question, None
        state, utility = _choices.fit_utility(method, state)
        if method.acquisition or method.outcome_model.noisy or (rule and rule.sampled):
            state, posterior = _choices.fit_outcomes(method, state)
        return (
            state,
            None,
            _choices.incumbent(method, state, posterior, utility),
            (posterior, utility),
        )

    def act(self, state: State, plan: Any, number: Array, keys: Array) -> State:
        method, rule, (posterior, utility) = self.method, self.method.question, plan
        if method.acquisition is None:
            x = _choices.sobol_designs(method, state)
        else:
            x = _choices.best_designs(keys[0], method, state, posterior, utility)
        state = self.experiment(keys[1], state, x)
        if rule is None:
            return state
        if not rule.sampled:
            return self.duel(keys[2], state, *_choices.observed_pair(method, state, utility))
        latest = _choices.fit_outcomes(method, evolve(state, _fitted=state.size))[1]
        return self.duel(
            keys[2], state, *_choices.sampled_pair(keys[3], method, state, latest, utility)
        )

    def experiment(self, key: Array, state: State, x: Array) -> State:
        y = evaluate(self.outcomes, x)
        error = jnp.sqrt(jnp.asarray(self.noise, y.dtype)) * jax.random.normal(
            key, y.shape, y.dtype
        )
        return _steps.measure(state, x, y + error, self.method.failures)

    def duel(self, key: Array, state: State, x: Array, y: Array) -> State:
        return _steps.record(state, x, y, *as_ranks(self.judge(key, y), 2))
