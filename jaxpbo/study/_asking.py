"""Questions and samples: chosen outside a transaction, and kept if the study is still the same."""

from collections.abc import Sequence
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.space._values import plain
from jaxpbo.study import _choosing
from jaxpbo.study._choosing import MOST_SAMPLES
from jaxpbo.study._history import History, stamp
from jaxpbo.study._records import Option, Question, Sample, identity
from jaxpbo.study._session import Session, bare, entry
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._transaction import Transaction


def ask(session: Session, new: bool, include: Any, rater: str | None) -> Question:
    with session.open() as (file, ledger):
        pinned = None if include is None else ledger.codec.checked(bare(include))
        if pinned in ledger.retired(file):
            raise ValueError(f"{ledger.codec.dump(pinned or {})!r} is retired, so it is not shown")
        if not new and (waiting := _pending(file, ledger, pinned, rater)):
            return waiting
        before = History(ledger, file) if rater else None
    ready = before.settings.learner.caught_up(before.record, rater) if before and rater else None
    with session.choosing:  # so that each question knows of those before it
        history = session.history()
        same = before and before.settings is history.settings
        learner = ready if ready and same else history.settings.learner
        options = _choosing.question(history, learner, pinned, rater)
        with session.open(write=True) as (file, ledger):
            fresh = stamp(file) == history.stamp and not _taken(file, ledger, history, options)
            if fresh and (new or not _pending(file, ledger, pinned, rater)):
                ledger.require_room(file, 0, [rater])
                id = ledger.add(file, options, file.last_id() + 1, rater)
                if pinned:
                    file.put_first(id)
                return ledger.question(entry(file, id))
    return ask(session, new, include, rater)  # meanwhile another process asked, or changed it


def suggest(session: Session, n: Any) -> list[Sample]:
    if checks.count("n", plain(n)) > MOST_SAMPLES:
        raise ValueError(f"a batch may have {MOST_SAMPLES} samples at most, got {n}")
    history = session.history()
    history.without(stale := history.stale())
    options = _choosing.samples(history, int(n))
    with session.open(write=True) as (file, ledger):
        if stamp(file) == history.stamp:
            for question in stale:
                file.withdraw(question.id)
            ids = file.add_samples([*map(ledger.codec.dump, options)])
            return [Sample(*pair) for pair in zip(ids, options, strict=True)]
    return suggest(session, n)


def retire(session: Session, option: Any, undo: bool) -> None:
    with session.open(write=True) as (file, ledger):
        set_retired(file, ledger, ledger.codec.checked(bare(option)), not checks.flag("undo", undo))


def set_retired(file: Transaction, ledger: Ledger, option: Option, wanted: bool) -> None:
    retired = ledger.retired(file)
    if not wanted:
        if option not in retired:
            raise ValueError(f"{ledger.codec.dump(option)!r} is not retired")
        file.restore(file.retired()[retired.index(option)])
    elif option not in retired:
        if len(retired) + ledger.settings.num_options >= ledger.codec.size:
            raise ValueError("too few options would be left for a question; widen the study first")
        file.retire(ledger.codec.dump(option))
        ids = {row.id for row, own in ledger.samples(file) if own == option}
        for question in map(ledger.question, file.pending()):
            if option in question.options or ids & {*question.samples}:
                file.withdraw(question.id)


def remove_batch(file: Transaction, ledger: Ledger, ids: Sequence[int]) -> None:
    """Take back what `suggest` gave, and withdraw the questions that need it."""
    used = {id for answer in ledger.answers(file) for id in answer.samples}
    if not {*used, *ledger.readings(file)}.isdisjoint(ids):
        raise ValueError("some of those samples have been judged or measured, so they all stay")
    if len(file.samples()) != ids[-1]:
        raise ValueError("later samples have been added, so those stay")
    for question in map(ledger.question, file.pending()):
        if not {*question.samples}.isdisjoint(ids):
            file.withdraw(question.id)
    file.remove_batch(ids[0])


def _pending(
    file: Transaction, ledger: Ledger, option: Option | None, rater: str | None
) -> Question | None:
    """The rater's first pending question, or their first that shows an option."""
    questions = map(ledger.question, file.pending_of(rater))
    return next((q for q in questions if option is None or option in q.options), None)


def _taken(file: Transaction, ledger: Ledger, history: History, options: list[Option]) -> bool:
    """Whether another process has asked this very question since the history was read."""
    known, own = {question.id for question in history.pending}, {*map(identity, options)}
    later = (ledger.question(row) for row in file.pending() if row.id not in known)
    return any({*map(identity, question.options)} == own for question in later)
