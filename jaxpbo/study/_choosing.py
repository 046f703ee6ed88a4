"""A study's next question and next samples: its options as the core's points, and back."""

import contextlib
from collections.abc import Iterator

from jaxpbo.replay import Learner, PanelLearner, Plan, next_question, next_samples
from jaxpbo.space._codec import Listed
from jaxpbo.study._history import History
from jaxpbo.study._records import Option, identity

MOST_SAMPLES = 100  # in one batch
_TOO_FEW = "too few options are left that are not retired; widen the study, or bring some back"


def question(
    history: History, learner: Learner, include: Option | None, rater: str | None
) -> list[Option]:
    """The options to show next, shuffled."""
    if history.settings.outcomes:
        if include is not None or rater is not None:
            raise ValueError("a study with outcomes takes neither include nor a rater")
        return [*map(history.settings.outcomes.exact, next_question(learner, history.record))]
    if include is None and not (history.first or history.batch_is_open()):
        include = next(_trials(history, rater), None)
    plan = history.plan(include)
    new = 0 if history.batch_is_open() else 1 if history.settings.reuse else None
    points = next_question(learner, history.record, plan and _encoded(history, plan), rater, new)
    options = [history.option(point, plan.made if plan else ()) for point in points]
    if any(option in history.retired for option in options):
        raise ValueError(_TOO_FEW)
    return options


def samples(history: History, count: int) -> list[Option]:
    """Distinct options to make next. They allow for the samples that are still to be tasted."""
    waiting, settings = history.untasted, history.settings
    given = [option for option in history.first if option not in waiting]
    trials = zip(_trials(history, None), range(-(-count // 2)), strict=False)
    given += [option for option, _ in trials]
    given = [*waiting, *{identity(option): option for option in given[:count]}.values()]
    total = len(waiting) + count
    if total + len(history.retired) > history.codec.size:
        left = history.codec.size - len(history.retired) - len(waiting)
        raise ValueError(f"only {max(left, 0)} more options can be suggested, not {count}")
    made = (
        [*history.shown, *given[len(waiting) :]]
        if settings.outcomes
        else history.made() * settings.reuse
    )
    points = next_samples(
        settings.learner, history.record, _encoded(history, Plan(made, given, 1)), total
    )
    options = [history.option(point, [*given, *made]) for point in points]
    if len({*map(identity, options)}) < total or any(o in history.retired for o in options):
        raise ValueError(f"{count} more options that differ could not be found; ask for fewer")
    return options[len(waiting) :]


def _encoded(history: History, plan: Plan) -> Plan:
    encode = history.codec.encode
    return Plan([*map(encode, plan.made)], [*map(encode, plan.due)], plan.new)


def _trials(history: History, rater: str | None) -> Iterator[Option]:
    """What a widening added and is to be tried: the most hopeful items, or the best option so."""
    learner = history.settings.learner
    if not (isinstance(learner, PanelLearner) and (untried := history.untried())):
        return
    codec, (point, hopes) = history.codec, learner.optimism(history.record, rater)
    best, options = codec.decode(point), list[Option]()
    for addition in untried:
        with contextlib.suppress(ValueError):  # a later space may have lost it
            options += filter(addition.is_in, [codec.changed(best, addition.name, addition.value)])
    if isinstance(codec, Listed):
        shown = {*map(identity, history.shown)}
        options.sort(key=lambda o: (identity(o) in shown, -hopes[int(codec.encode(o)[0])]))
    yield from (option for option in options if option not in history.retired)
