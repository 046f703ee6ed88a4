"""A learner's questions and samples, with what later ones can need compiled in the meantime.

A scene is a dry run of the learner on the record as it may soon be. It changes no result.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxpbo._tracing import ahead
from jaxpbo._tracing.ahead import Scene
from jaxpbo.duels._packed import FAILED
from jaxpbo.duels._tally import padded
from jaxpbo.replay import _states
from jaxpbo.replay._learner import Learner, Plan
from jaxpbo.replay._outcomes import OutcomeLearner
from jaxpbo.replay._record import Record

T = TypeVar("T")

_MOST_ROWS = 2 * _states.FIRST_CAPACITY  # beyond which a program follows the answers themselves
_LONG_OPENING = 5  # questions, during which the model can be compiled


def next_question(
    learner: Learner,
    record: Record,
    plan: Plan | None = None,
    rater: str | None = None,
    new: int | None = None,
) -> np.ndarray:
    """`learner.question`. If the next one will have a plan, `new` is that plan's."""
    return _performed(learner, record, rater, new, lambda own: own.question(record, plan, rater))


def next_samples(learner: Learner, record: Record, plan: Plan, total: int) -> np.ndarray:
    return _performed(learner, record, None, 0, lambda own: own.samples(record, plan, total))


def side_by_side(learner: Learner, act: Callable[[Learner], T]) -> T:
    """`act(learner)`. If that has to compile, all of its programs are compiled at once."""

    @np.errstate(all="ignore")  # of the zeros that a dry run is answered with
    def scene() -> None:
        act(learner.understudy())

    learner.method  # noqa: B018 (a dry run would leave it empty)
    with ahead.together(scene):
        return act(learner)


def _performed(learner: Learner, record: Record, rater: Any, new: int | None, act: Any) -> Any:
    """The first wait of a study also covers what comes too soon for pauses to cover."""
    learner.method  # noqa: B018 (a dry run would leave it empty)
    needed, measured = [lambda: act(learner.understudy())], isinstance(learner, OutcomeLearner)
    if not (record.answers or record.pending or measured):
        soon = _answered(learner, record, rater)
        needed.append(_asking(learner, soon, new, rater))
        if learner.initial < _LONG_OPENING:
            needed.append(_asking(learner.understudy(initial=0), soon, new, rater))
    with ahead.together(*needed):
        found = act(learner)
    rows = len(record.packed.shown) - len(record.answers)
    if rows <= _MOST_ROWS:
        failed = FAILED in record.packed.ranks
        panel = bool(rater) or any(record.raters)
        sizes = padded(2 * rows, _states.FIRST_CAPACITY), padded(len(record.runs), 16)
        stage = failed, bool(record.retired), panel, new is None, sizes
        if stage not in learner.rehearsed:
            learner.rehearsed.add(stage)
            ahead.later(
                _of_outcomes(learner, record)
                if measured
                else _of_answers(learner, record, rater, new, min(sizes[0], _MOST_ROWS))
            )
    return found


def _of_answers(
    learner: Learner, record: Record, rater: str | None, new: int | None, capacity: int
) -> list[Scene]:
    """In the order in which a study is likely to need them."""
    soon, point = _answered(learner, record, rater), _states.filler_of(learner.method.domain)
    failed = _answered(learner, soon, rater, FAILED)
    retired = dataclasses.replace(soon, retired=soon.retired or [point])
    pending = dataclasses.replace(soon, pending=[soon.answers[-1][0]], awaited=[rater])
    modelled = learner.understudy(initial=0)
    return [
        _asking(learner, soon, new, rater),
        _asking(modelled, soon, new, rater),
        _asking(modelled.understudy(capacity=capacity, _fits={}), soon, new, rater),
        *[_asking(modelled, pending, new, rater)] * bool(record.pending),
        _asking(modelled, failed, new, rater),
        lambda: modelled.understudy().samples(soon, Plan([], [], 1), 2),
        _asking(modelled, soon, 0, rater),
        _asking(modelled, soon, None, rater),
        _asking(modelled, failed, None, rater),
        _asking(modelled, retired, None, rater),
        lambda: modelled.understudy().report(soon).leaders(),
        _asking(modelled, pending, None, rater),
        _asking(modelled, pending, 0, rater),
    ]


def _of_outcomes(learner: Learner, record: Record) -> list[Scene]:
    """With as many runs as the model waits for. They need only differ."""
    method = learner.method
    ones = np.ones(method.dim), np.ones(len(method.utility_model.directions))
    runs = [(n * ones[0], n * ones[1]) for n in range(len(record.measured), method.dim + 2)]
    soon = dataclasses.replace(
        record, runs=[*record.runs, *runs], measured=[*record.measured, *runs]
    )
    modelled = learner.understudy(initial=0)
    return [
        _asking(learner, soon, None, None),
        _asking(modelled, soon, None, None),
        lambda: modelled.understudy().samples(soon, Plan([], [], 1), 1),
        lambda: modelled.understudy().report(soon).leaders(),
    ]


def _asking(learner: Learner, record: Record, new: int | None, rater: str | None) -> Scene:
    plan = None if new is None else Plan([], [], new)
    return lambda: learner.understudy().question(record, plan, rater)


def _answered(learner: Learner, record: Record, rater: str | None, last: int = 1) -> Record:
    """With one more answer, whose options but the first have the rank `last`, and none pending."""
    count = learner.method.num_options
    points = np.tile(_states.filler_of(learner.method.domain), (count, 1))
    answers = [*record.answers, (points, (0, *[last] * (count - 1)))]
    lists = answers, [*record.raters, rater], [*record.sided, True], [*record.weights, 1]
    return Record(*lists, retired=record.retired)
