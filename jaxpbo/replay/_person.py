"""One person's answers, run through the steps of the method `default`."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve
from jaxpbo._tracing.shapes import any_size
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import tallied
from jaxpbo.duels._tally import Tally, extended, padded, tally
from jaxpbo.loop import _batches, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._pending import MOST_PENDING, Pending
from jaxpbo.loop._rounds import keys_of, next_fit, shuffled
from jaxpbo.loop._samples import limits_of
from jaxpbo.loop._state import Belief, State, resumed
from jaxpbo.posterior import Posterior
from jaxpbo.replay import _states
from jaxpbo.replay._learner import Learner, Plan, Recipe
from jaxpbo.replay._record import Record
from jaxpbo.replay._report import PosteriorReport, Replayed
from jaxpbo.search._search import balances

_FIRST_ROWS = 16  # of a batch; it doubles as needed


class PersonLearner(Learner):
    name = "default"
    capacity = _states.FIRST_CAPACITY  # the fewest rows to make room for

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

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

    def duels(self, record: Record, first: int, seats: Any = None) -> tuple[Duels, Tally]:
        """With room for `first` rows at least. Given raters' `seats`, they and sides stay apart."""
        numbers = None if seats is None and record.effects is None else record.numbers
        keys = np.zeros(len(record.answers), int) if seats is None else seats
        keys = keys if _states.is_merged(record) else None
        answers = record.packed if len(record.answers) else []
        rows = tally(answers, self.method.dim, record.weights, keys, numbers)
        return tallied(rows, self._built[2], padded(len(rows.tie), first), record.effects), rows

    def replayed(self, record: Record, rater: str | None = None, asking: bool = False) -> Replayed:
        """A report goes by a fit to all the answers, and a question by the scan's latest."""
        told, method = record.told, self.method
        seen = self.last_fit(len(told.answers), self.initial) if asking else len(told.answers)
        duels = _states.for_solver(method, self.duels(told, self.capacity)[0])
        asked = _states.questions_of(record.answers, record.pending) if asking else []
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
        method, state, _ = replayed = self.replayed(record, rater, asking=True)
        available = None if plan is None else _states.samples_of(method, plan)
        # A skip teaches nothing. The opening questions need no model, and so little compiling.
        early = len(record.told.answers) + len(record.pending) < self.initial
        free = method.retired is None and method.failures is None and (plan is None or plan.new > 0)
        if early and free:
            return call(_opening, self.key, method, evolve(state, _available=available))
        method, state, posterior = _solved(replayed, planned=plan is not None)
        state, pending = evolve(state, _available=available), self.pending(record, rater)
        best, near = None, balances(method.search, method.acquisition, method.domain)
        if near and plan is None and method.failures is not None:
            best = call(_optimism, method, state, posterior)[0]  # a program that batches share
        return call(_question, self.key, method, state, Belief(posterior, pending=pending), best)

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
        solved = _solved(replayed, planned=True)
        best = batch[0] if needless else call(_optimism, *solved)[0]
        made = _states.samples_of(self.method, plan._replace(due=()))
        return call(_batch, self.key, *solved, best, made, batch, len(given), total)[:total]

    def optimism(self, record: Record, rater: str | None) -> tuple[np.ndarray, Any]:
        """The recommendation, and in a catalogue a high estimate of each item."""
        return call(_optimism, *_solved(self.replayed(record, rater, asking=True), planned=True))

    def report(self, record: Record, rater: str | None = None) -> PosteriorReport:
        own = record.of(rater) if rater else record
        return PosteriorReport(self.key, self.replayed(record, rater), own, self.rounded)

    def _fitted(self, record: Record, duels: Any) -> State:
        if duels is None:
            duels = _states.for_solver(self.method, self.duels(record, self.capacity)[0])
        return call(_fit, self.method, _states.state_of(self.method, duels))


def _solved(replayed: Replayed, planned: bool) -> tuple[Method, State, Posterior]:
    """The solver and the model of failures are programs of their own, which all searches share."""
    method, state, posterior = replayed[:3]
    if posterior is None:
        bare = evolve(method, failures=None, retired=None), evolve(state, _trials=None)
        posterior = call(_posterior, *bare)
    # A search among samples goes the same way whether or not options can fail. A free one does not.
    if planned or method.failures is not None:
        method, state = _states.with_all_limits(method, state)
    if method.failures is not None:
        posterior = evolve(posterior, limits=call(limits_of, method, state))
    return method, state, posterior


@any_size()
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


@any_size()
def _fit(method: Method, state: State) -> State:
    return _steps.refit_if_due(method, state)[0]


def _keyed(key: Array, method: Method, state: State) -> tuple[Array, State]:
    """The key that the scan would ask with, and the state with the scan's Sobol sequence."""
    start, now = keys_of(key, jnp.array([-1, _questions.count(state)]))[:, 0]
    return now, evolve(state, _scramble=_steps.scramble_of(start, method))


def _opening(key: Array, method: Method, state: State) -> Array:
    key, state = _keyed(key, method, state)
    return shuffled(key, _questions.opening(method, state))


def _posterior(method: Method, state: State) -> Posterior:
    return _steps.believe(method, state)[1]


def _limited(method: Method, state: State, posterior: Posterior) -> Posterior:
    """With the limits that need no model, if it has none yet."""
    return evolve(posterior, limits=posterior.limits or limits_of(method, state))


def _question(key: Array, method: Method, state: State, belief: Belief, best: Any) -> Array:
    key, state = _keyed(key, method, state)
    belief = belief._replace(posterior=_limited(method, state, belief.posterior))
    return shuffled(key, _questions.propose(key, method, state, belief, best))


def _optimism(method: Method, state: State, posterior: Posterior) -> tuple[Array, Array | None]:
    best = _questions.choose(method, state, _limited(method, state, posterior))
    if not isinstance(method.domain, domain.Items):
        return best, None
    at = posterior.moments(method.domain.points)
    return best, at.mean + 2 * at.variance**0.5


def _batch(key: Array, method: Method, state: State, posterior: Posterior, *batch: Any) -> Array:
    key, posterior = _keyed(key, method, state)[0], _limited(method, state, posterior)
    return _batches.choose_batch(key, method, posterior, *batch)
