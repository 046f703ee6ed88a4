"""One person's answers, run through the steps of the method `default`."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing.programs import call, prepare
from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import tallied
from jaxpbo.duels._tally import extended, padded, tally
from jaxpbo.loop import _batches, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._pending import MOST_PENDING, Pending
from jaxpbo.loop._rounds import keys_of, next_fit, shuffled
from jaxpbo.loop._state import State, resumed
from jaxpbo.replay import _states
from jaxpbo.replay._learner import Learner, Plan, Recipe
from jaxpbo.replay._record import Record
from jaxpbo.replay._report import PosteriorReport, Replayed

_FIRST_ROWS = 16  # of a batch; it doubles as needed

_background = ThreadPoolExecutor(1, "jaxpbo-compile")


class PersonLearner(Learner):
    name = "default"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments, self._rehearsed, self._asked = arguments, set[int](), 0

    @functools.cached_property
    def method(self) -> Method:
        return self._built[0]

    @functools.cached_property
    def even(self) -> "PersonLearner":
        """Its twin with a flat map of noise, which is what anchors are tested against."""
        twin = type(self)(*self._arguments)
        twin.method = self._built[1]
        return twin

    @functools.cached_property
    def _built(self) -> tuple[Method, Method, np.ndarray]:
        return call(_methods, self.recipe)

    def duels(self, record: Record, first: int, keys: Any = None) -> tuple[Duels, np.ndarray]:
        """With room for `first` rows at least; and the answer behind each row.

        Only answers with equal `keys` may share rows.
        """
        keys = (keys or [None] * len(record.answers)) if _states.is_merged(record) else None
        rows = tally(record.answers, self.method.dim, record.weights, keys)
        return tallied(rows, self._built[2], padded(len(rows.tie), first)), rows.source

    def replayed(self, record: Record, rater: str | None = None, asking: bool = False) -> Replayed:
        """A report goes by a fit to all the answers, and a question by the scan's latest."""
        told, method = record.told, self.method
        seen = self.last_fit(len(told.answers), self.initial) if asking else len(told.answers)
        duels = _states.for_solver(method, self.duels(told, _states.FIRST_CAPACITY)[0])
        asked = _states.questions_of(record.answers, record.pending) * asking
        state = _states.state_of(method, duels, asked, len(asked))
        if seen is not None and (seen or asking):
            first = told.only(range(seen))
            same = duels if seen == len(told.answers) else None
            fitted = self.remembered(f"person {asking}", first, lambda own: self._fitted(own, same))
            state = resumed(state, fitted, _states.is_merged(first) == _states.is_merged(told))
        return Replayed(*_states.limited(method, state, record))

    def last_fit(self, count: int, first: int) -> int | None:
        """How many of the answers the latest fit has seen, if the `first` is past."""
        last, every, growth = None, int(self.method.refit_every), float(self.method.refit_growth)
        while first <= count:
            last, first = first, int(next_fit(first, every, growth))
        return last

    def question(self, record: Record, plan: Plan | None, rater: str | None) -> np.ndarray:
        method, state, posterior = self.replayed(record, rater, asking=True)
        if plan is not None:
            state = evolve(state, _available=_states.samples_of(method, plan))
        # A skip teaches nothing. The opening questions need no model, and so little compiling.
        early = len(record.told.answers) + len(record.pending) < self.initial
        free = method.retired is None and method.failures is None and (plan is None or plan.new > 0)
        if early and free:
            options = call(_opening, self.key, method, state)
        else:
            pending = self.pending(record, rater)
            options = call(_question, self.key, method, state, posterior, pending)
        self._asked += 1
        if self._asked > 1 and posterior is None:  # so this is no script that asks once
            self._look_ahead(int(state.duels.size), plan is not None and plan.new == 1)
        return options

    def pending(self, record: Record, rater: str | None) -> Pending | None:
        """The questions that are out, whose answers the next one allows for."""
        if not record.pending:
            return None
        return _states.pending_of(self.method, record.pending, 1.0, MOST_PENDING)

    def samples(self, record: Record, plan: Plan, total: int) -> np.ndarray:
        replayed = self.replayed(record, asking=True)
        given = np.reshape(plan.due, (-1, self.method.dim))
        batch = extended(given, padded(total, _FIRST_ROWS), _states.filler_of(self.method.domain))
        # The recommendation is only needed if there is no sample to compare the first with.
        needless = len(given) or (len(plan.made) and replayed.method.failures is None)
        best = batch[0] if needless else call(_optimism, replayed)[0]
        made = _states.samples_of(self.method, plan._replace(due=()))
        return call(_batch, self.key, replayed, best, made, batch, len(given), total)[:total]

    def optimism(self, record: Record, rater: str | None) -> tuple[np.ndarray, Any]:
        """The recommendation, and in a catalogue a high estimate of each item."""
        return call(_optimism, self.replayed(record, rater, asking=True))

    def report(self, record: Record, rater: str | None = None) -> PosteriorReport:
        own = record.of(rater) if rater else record
        return PosteriorReport(self.key, self.replayed(record, rater), own, self.rounded)

    def _fitted(self, record: Record, duels: Any) -> State:
        if duels is None:
            duels = _states.for_solver(self.method, self.duels(record, _states.FIRST_CAPACITY)[0])
        return call(_fit, self.method, _states.state_of(self.method, duels))

    def _look_ahead(self, rows: int, planned: bool) -> None:
        """While the person thinks, compile in a thread what later questions will need."""
        capacities = {padded(n * rows, _states.FIRST_CAPACITY) for n in (1, 2)}
        for capacity in capacities - self._rehearsed:
            if capacity <= 2 * _states.FIRST_CAPACITY:
                self._rehearsed.add(capacity)
                _background.submit(self._rehearse, capacity, planned)

    def _rehearse(self, capacity: int, planned: bool) -> None:
        method, count = self.method, self.method.num_options
        answer = np.tile(_states.filler_of(method.domain), (count, 1)), tuple(range(count))
        duels = self.duels(Record.of_one([answer]), capacity)[0]
        state = _states.state_of(method, duels)
        made = _states.samples_of(method, Plan([], [], 1)) if planned else None
        asking = evolve(method, refit_every=None), evolve(state, _available=made)
        prepare(_question, self.key, *asking, None, None)
        prepare(_fit, method, state)


def _methods(recipe: Recipe) -> tuple[Method, Method, Array]:
    """The method; its twin with the noise and priors of no anchors; and the filler of rows."""
    method = twin = evolve(recipe.method(), start=None)  # the prior keeps it, and a plan pins it
    if "anchors" in recipe.arrays:
        arrays = {name: value for name, value in recipe.arrays.items() if name == "start"}
        plain, model = evolve(recipe, arrays=arrays, options=()).method().model, method.model
        flat = evolve(model.likelihood.noise, floor=1.0, scale=plain.likelihood.noise.level)
        even = {"kernel": plain.kernel, "likelihood": evolve(model.likelihood, noise=flat)}
        twin = evolve(method, model=evolve(model, priors=model.priors | plain.priors, **even))
    return method, twin, _steps.middle(method)[0]


def _fit(method: Method, state: State) -> State:
    return _steps.refit_if_due(method, state)[0]


def _keyed(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The key that the scan would ask with, and the state with the scan's Sobol sequence."""
    start, now = keys_of(key, jnp.array([-1, _questions.count(state)]))[:, 0]
    return now, evolve(state, _scramble=_steps.scramble_of(start, method))


def _opening(key: Array, method: Method, state: State) -> Array:
    key, state = _keyed(key, method, state)
    return shuffled(key, _questions.opening(method, state))


def _question(key: Array, method: Method, state: State, posterior: Any, pending: Any) -> Array:
    key, state = _keyed(key, method, state)
    state, belief = Replayed(method, state, posterior).updated()
    return shuffled(key, _questions.propose(key, method, state, belief._replace(pending=pending)))


def _optimism(replayed: Replayed) -> tuple[Array, Array | None]:
    (method, state, _), posterior = replayed, replayed.updated()[1].posterior
    best = _questions.choose(method, state, posterior)
    if not isinstance(method.domain, domain.Items):
        return best, None
    at = posterior.moments(method.domain.points)
    return best, at.mean + 2 * at.variance**0.5


def _batch(key: Array, replayed: Replayed, *batch: Any) -> Array:
    key, posterior = _keyed(key, *replayed[:2])[0], replayed.updated()[1].posterior
    return _batches.choose_batch(key, replayed.method, posterior, *batch)
