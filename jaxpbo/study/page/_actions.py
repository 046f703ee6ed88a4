"""What one person does on the page, and taking back the last of it.

Every action names what its page showed. If that is no longer so, it is refused and changes nothing.
The file holds the answers in order. Whatever else Undo can reach is kept here, while the server
runs.
"""

import functools
import itertools
import secrets
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxpbo._tracing import checks
from jaxpbo.study import _answering, _asking
from jaxpbo.study._records import Answer, Option, marked, with_failures
from jaxpbo.study._session import Session
from jaxpbo.study.page._cards import Cards
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._transaction import Entry, Transaction

Revert = Callable[[Transaction, Ledger], object]


class StaleError(ValueError):
    """The page that sent an action was out of date."""


class Action(NamedTuple):
    key: str
    text: str  # such as "you retired Twix"
    revert: Revert
    position: int  # of the person's latest answer, once it was done
    unfinished: int | None = None  # as it was before


class Actions:
    """Hold `lock` to use it.

    Attributes:
        said: the confirmation of the latest action, which a reload or another tab shows too.
        count: how many there have been.
        went_past: the last sample of the batch after which the person chose to go on.
    """

    def __init__(self, session: Session, cards: Cards, rater: str | None) -> None:
        self.lock, self.said, self.count, self.went_past = threading.RLock(), "", 0, 0
        self._session, self._cards, self._rater = session, cards, rater
        self._done: list[Action] = []
        self._unfinished: int | None = None
        with session.open() as (file, _):
            self._start = self._position(file), "" if rater else file.last_steered()

    def unfinished(self, file: Transaction) -> Entry | None:
        """A question whose failures are saved, and whose other options are still to be judged."""
        row = file.entry(self._unfinished or 0)
        return None if row is None or row.undone else row

    def last(self, file: Transaction, ledger: Ledger) -> Action | None:
        """What Undo would take back."""
        row = file.last_answer(self._rater)
        position = (row and row.position) or 0
        if self._done and self._done[-1].position >= position:
            return self._done[-1]
        if row is None or (position <= self._start[0] and (row.time or "") <= self._start[1]):
            return None  # what came after that answer was done before this server started
        revert = functools.partial(_take_back, row.id)
        return Action(f"answer {row.id}", self._told(file, ledger, row), revert, position)

    def answer(self, id: Any, ranks: Any, failed: Any) -> None:
        """`failed` are the options that the page showed as such."""
        with self._session.open(write=True) as (file, ledger):
            row = self._shown(file, ledger, id, failed)
            revert = _save(file, ledger, row, ranks, failed)
            text, position = self._told(file, ledger, row, True), self._position(file)
        self._confirm(text, position, revert if failed else None)

    def fail(self, id: Any, index: Any, failed: Any) -> None:
        """Save that one more option did not work. The question stays until all are dealt with."""
        with self._session.open(write=True) as (file, ledger):
            row = self._shown(file, ledger, id, failed)
            if checks.count("a failed option's index", index, 0) in failed:
                raise ValueError(f"option {index} is already marked")
            revert = _save(file, ledger, row, None, [*failed, index])
            question, position = ledger.question(row), self._position(file)
            text = f"{self._cards.label(ledger.settings, question, index)} did not work"
        self._confirm(text, position, revert)
        self._unfinished = row.id if len(failed) + 1 < len(question.options) else None

    def retire(self, last: Any, given: Any, wanted: bool) -> None:
        """Retire an option, or else bring it back."""
        with self._session.open(write=True) as (file, ledger):
            self._require_current(file, ledger, last)
            option, restore = ledger.codec.checked(given), self._questions_as_now(file)
            if (option in ledger.retired(file)) == wanted:
                raise StaleError(f"That option is already {'retired' if wanted else 'back'}.")
            _asking.set_retired(file, ledger, option, wanted)
            name, position = self._name(file, ledger, option), self._position(file)

        def revert(file: Transaction, ledger: Ledger) -> None:
            if (option in ledger.retired(file)) == wanted:
                _asking.set_retired(file, ledger, option, not wanted)
            restore(file, ledger)

        self._confirm(f"you {'retired' if wanted else 'brought back'} {name}", position, revert)

    def suggest(self, last: Any, count: Any) -> None:
        with self._session.open() as (file, ledger):
            self._require_current(file, ledger, last)
            restore, position = self._questions_as_now(file), self._position(file)
        ids = [sample.id for sample in _asking.suggest(self._session, count)]

        def revert(file: Transaction, ledger: Ledger) -> None:
            _asking.remove_batch(file, ledger, ids)
            restore(file, ledger)

        numbers = f"samples {ids[0]} to {ids[-1]}" if ids[1:] else f"sample {ids[0]}"
        self._confirm(f"you asked for {numbers}", position, revert)

    def include(self, last: Any, given: Any) -> None:
        """Put a question that shows an option first in line."""
        with self._session.open() as (file, ledger):
            self._require_current(file, ledger, last)
            restore, position = self._questions_as_now(file), self._position(file)
            name = self._name(file, ledger, option := ledger.codec.checked(given))
        question = _asking.ask(self._session, False, option, self._rater)
        with self._session.open(write=True) as (file, _):
            file.put_first(question.id)
        self._confirm(f"you asked about {name}", position, restore)

    def undo(self, last: Any) -> None:
        with self._session.open(write=True) as (file, ledger):
            if (action := self._require_current(file, ledger, last)) is None:
                raise ValueError("there is nothing to undo")
            action.revert(file, ledger)
        if self._done and self._done[-1] is action:
            self._done.pop()
        self._unfinished, self.said = action.unfinished, f"Undone: {action.text}."
        self.count += 1

    def _confirm(self, text: str, position: int, revert: Revert | None) -> None:
        """A plain answer needs no `revert`, since the file has it."""
        if revert is not None:
            self._done.append(
                Action(secrets.token_hex(8), text, revert, position, self._unfinished)
            )
        self._unfinished, self.said = None, f"Saved: {text}."
        self.count += 1

    def _require_current(self, file: Transaction, ledger: Ledger, key: Any) -> Action | None:
        action = self.last(file, ledger)
        if key != (action and action.key):
            raise StaleError(
                "This tab was out of date, so that changed nothing. It is up to date now."
            )
        return action

    def _shown(self, file: Transaction, ledger: Ledger, id: Any, failed: Any) -> Entry:
        """The question that a page showed, if it still awaits this person's answer."""
        row = file.entry(checks.count("a question's id", id, 0))
        if row is None or row.rater != self._rater:
            raise ValueError(f"you have no question {id}")
        unfinished = row == self.unfinished(file)
        marks = [*ledger.answer(row).failed] if unfinished else []
        if (row.ranks is not None and not unfinished) or failed != marks:
            raise StaleError(
                "That was not saved: the question was already answered, perhaps in another tab."
            )
        if not unfinished:
            require_quota_open(file, ledger, self._rater)
        return row

    def _position(self, file: Transaction) -> int:
        row = file.last_answer(self._rater)
        return (row and row.position) or 0

    def _questions_as_now(self, file: Transaction) -> Revert:
        """It gives the person back the questions that await them now, and no later ones."""
        newest, own = file.last_id(), file.pending_of(self._rater)

        def restore(file: Transaction, ledger: Ledger) -> None:
            retired, kept = ledger.retired(file), {row.turn for row in own}
            for row in file.pending_of(self._rater):  # one that an undo reopened keeps its turn
                if row.id > newest and row.turn not in kept:
                    file.withdraw(row.id)
            for question in map(ledger.question, own):
                if not any(option in retired for option in question.options):
                    file.reinstate(question.id)

        return restore

    def _name(self, file: Transaction, ledger: Ledger, option: Option) -> str:
        ids = [row.id for row, own in ledger.samples(file) if own == option]
        return self._cards.name(ledger.settings, option, max(ids, default=None))

    def _told(self, file: Transaction, ledger: Ledger, row: Entry, closed: bool = False) -> str:
        answer = ledger.answer(file.entry(row.id) or row)
        if max(answer.ranks) < 0 and not answer.failed:
            return "you skipped a question"
        label = functools.partial(self._cards.label, ledger.settings, answer)
        return f"answer {file.progress()[self._rater]}, {_described(answer, label, closed)}"


def require_quota_open(file: Transaction, ledger: Ledger, rater: str | None) -> None:
    quota = ledger.settings.quota
    if quota is not None and file.progress().get(rater, 0) >= quota:
        raise StaleError("You have given all your answers, so no more are taken.")


def _save(file: Transaction, ledger: Ledger, row: Entry, ranks: Any, failed: Any) -> Revert:
    """Answer a question, or add to the failures that it has."""
    given = None, ranks, False, False, failed
    if row.ranks is None:
        _answering.record(file, ledger, row, *given)
        return functools.partial(_take_back, row.id)
    before = marked(ledger.answer(row))
    file.amend(row.id, with_failures(len(before), *given))
    return lambda file, _: file.amend(row.id, before)


def _take_back(id: int, file: Transaction, ledger: Ledger) -> None:
    if (row := file.entry(id)) and not row.undone:
        _answering.take_back(file, ledger, row)


def _described(answer: Answer, label: Callable[[int], str], closed: bool) -> str:
    """With `closed`, the person has also said that the options which are not marked worked."""
    worked = [i for i in range(len(answer.ranks)) if i not in answer.failed]
    ranked = sorted((i for i in worked if answer.ranks[i] >= 0), key=answer.ranks.__getitem__)
    levels = [[*map(label, own)] for _, own in itertools.groupby(ranked, answer.ranks.__getitem__)]
    parts = [f"{' and '.join(map(label, answer.failed))} did not work"] * bool(answer.failed)
    if len(worked) < 2 or not levels:
        parts += [f"{' and '.join(map(label, worked))} did"] * (closed and bool(worked))
    elif len(levels[0]) == len(worked):
        parts.append("you found them about the same")
    elif len(levels[0]) == 1 and len(ranked) == (2 if len(worked) == 2 else 1):
        parts.append(f"you chose {levels[0][0]}")
    else:
        parts.append(f"you ranked {', then '.join(map(' = '.join, levels))}")
    return ", and ".join(parts)
