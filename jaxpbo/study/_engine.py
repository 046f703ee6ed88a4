"""A study's answers, run through the steps of the method `default`.

Every result is a function of the settings and the answers alone. Nothing learned is stored, so a
study goes on the same way in any process, and an undone answer leaves no trace.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jax import Array

from jaxpbo import domain, methods
from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve, part, static
from jaxpbo.duels import _tally
from jaxpbo.loop import _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._restore import restored
from jaxpbo.loop._state import State
from jaxpbo.model import fitted_values, with_values
from jaxpbo.study._records import MOST_OPTIONS, Option
from jaxpbo.study.storage._settings import Settings

FIRST_CAPACITY = 256  # distinct comparisons; it doubles as they grow
_FIT_ROWS = 512
_TIE_MARGIN = 0.15  # once the person has used a tie

_background = ThreadPoolExecutor(1, "jaxpbo-compile")

Answers = Sequence[_tally.Answer]


class Engine:
    """With `even_noise` the anchors' map is flat, which is what they are tested against."""

    def __init__(self, settings: Settings, even_noise: bool = False) -> None:
        self.settings, self._even_noise = settings, even_noise
        self._method: Method | None = None
        self._fit: tuple[Any, State] | None = None
        self._outgrown: set[int] = set()
        self._asked = 0

    @property
    def method(self) -> Method:
        if self._method is None:
            settings, codec = self.settings, self.settings.codec
            anchors = np.stack([*map(codec.encode, settings.anchors)]) if settings.anchors else None
            wanted = (
                domain.of(codec.counted),
                anchors,
                (settings.anchors and settings.rho) or None,
                settings.num_options,
            )
            self._method = call(_recipe, _Request(*wanted))[self._even_noise]
        return self._method

    def question(self, answers: Answers, pending: list[np.ndarray]) -> list[Option]:
        """The options to show next, shuffled."""
        self._prepare(sum(map(len, _tally.blocks(answers))))
        rng = np.random.default_rng([len(answers) + len(pending), self.settings.seed])
        options = call(_question, words(rng), *self.resume(answers, pending))
        return [self.settings.codec.decode(point) for point in rng.permutation(options)]

    def resume(self, answers: Answers, pending: Sequence[np.ndarray] = ()) -> tuple[Method, State]:
        """The method, which fits no more, and the state that it would have reached.

        The model is fitted afresh to the answers up to the last multiple of `refit_every`. The
        state has converged if that fit did not fail.
        """
        told = [answer for answer in answers if max(answer[1]) >= 0]
        fitted = self._fitted(told[: len(told) - len(told) % int(self.method.refit_every)])
        waiting = [(points, (-1,) * len(points)) for points in pending]
        initial = self.settings.initial + len(answers) - len(told)  # a skip teaches nothing
        state = self._state(_tally.blocks(told), [*answers, *waiting], initial)
        if fitted is not None:
            model = with_values(state.model, fitted_values(fitted.model))
            state = evolve(state, model=model, converged=fitted.converged)
        return evolve(self.method, refit_every=None), state

    def _fitted(self, answers: Answers) -> State | None:
        if not answers:
            return None
        key, known = [(points.tobytes(), ranks) for points, ranks in answers], self._fit
        if known is None or known[0] != key:
            blocks = _tally.blocks(answers)
            within = np.cumsum([len(pairs) for pairs in reversed(blocks)]) <= _FIT_ROWS
            known = self._fit = key, call(_fit, self.method, self._state(blocks[-within.sum() :]))
        return known[1]

    def _state(
        self, blocks: Any, questions: Answers = (), initial: int = 0, capacity: int = 0
    ) -> State:
        method, rng = self.method, np.random.default_rng(self.settings.seed)
        capacity = capacity or _capacity(sum(map(len, blocks)))
        scramble = words(rng, method.num_options * method.dim)
        state = restored(method, blocks, questions, scramble, initial, capacity, MOST_OPTIONS - 1)
        if not any(pair.tie for pairs in blocks for pair in pairs):
            return state
        likelihood = evolve(state.model.likelihood, tie_margin=_TIE_MARGIN)
        return evolve(state, model=evolve(state.model, likelihood=likelihood))

    def _prepare(self, rows: int) -> None:
        """Compile what asking needs now. From half full, also start on the next size in a thread,
        unless this may be a script that asks once and ends."""
        capacity, self._asked = _capacity(rows), self._asked + 1
        if self._asked == 1 and capacity == FIRST_CAPACITY:
            self._rehearse(capacity)
        due = capacity < 2 * rows and capacity < 4 * FIRST_CAPACITY and self._asked > 2
        if due and capacity not in self._outgrown:
            self._outgrown.add(capacity)
            _background.submit(self._rehearse, 2 * capacity)

    def _rehearse(self, capacity: int) -> None:
        brief = evolve(self.method, fit_steps=np.ones_like(self.method.fit_steps))
        call(_fit, brief, self._state([], capacity=min(capacity, _FIT_ROWS)))
        settled, state = evolve(brief, refit_every=None), self._state([], (), 1, capacity)
        call(_question, np.zeros(2, np.uint32), settled, state)


def words(rng: np.random.Generator, size: int = 2) -> np.ndarray:
    """Random bits. Two words are a key."""
    return rng.integers(2**32, size=size, dtype=np.uint32)


def _capacity(rows: int) -> int:
    return FIRST_CAPACITY * 2 ** math.ceil(math.log2(max(rows / FIRST_CAPACITY, 1)))


@part
class _Request:
    space: Any
    anchors: Any
    rho: Any  # None for 0, which is another model
    q: int = static()


def _recipe(request: _Request) -> tuple[Method, Method]:
    """The method, and its twin of the same shape with the noise and priors of no anchors."""
    rho = 0.0 if request.rho is None else request.rho
    method = methods.get("default", request.space, request.anchors, rho=rho, q=request.q)
    if request.anchors is None:
        return method, method
    plain, model = methods.get("default", request.space).model, method.model
    flat = evolve(model.likelihood.noise, floor=1.0, scale=plain.likelihood.noise.level)
    model = evolve(model, kernel=plain.kernel, priors=model.priors | plain.priors)
    return method, evolve(
        method, model=evolve(model, likelihood=evolve(model.likelihood, noise=flat))
    )


def _fit(method: Method, state: State) -> State:
    return _steps.refit_if_due(method, state)[0]


def _question(key: Array, method: Method, state: State) -> Array:
    return _steps.ask(key, method, state)[0]
