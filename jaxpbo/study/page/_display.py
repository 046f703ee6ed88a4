"""A study as its page shows it: to its owner, to a rater, or blind."""

import hmac
import secrets
import threading
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.space._codec import Listed
from jaxpbo.study import _asking
from jaxpbo.study._records import Question
from jaxpbo.study._session import Session
from jaxpbo.study.page import _laboratory
from jaxpbo.study.page._actions import Actions, require_quota_open
from jaxpbo.study.page._cards import Cards, is_empty
from jaxpbo.study.page._findings import Findings
from jaxpbo.study.page._gallery import Render
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._transaction import Entry, Transaction

View = dict[str, Any]


class Display:
    def __init__(
        self, session: Session, render: Render, blind: bool = False, shared: bool = False
    ) -> None:
        self.blind, self.shared = checks.flag("blind", blind), checks.flag("share", shared)
        self.session, self.cards = session, Cards(session, render, blind)
        if blind and shared:
            raise ValueError("a blind page shows no results, so it cannot share them")
        if render and session.settings.outcomes:
            raise ValueError("a study with outcomes shows their values, and takes no render")
        if render is None and session.settings.codec.latents:
            raise ValueError("nobody can judge a Latent by its numbers: the page needs a `render`")
        self.cards.require_something_to_show()
        self.findings = Findings(session, self.cards, self.version)
        self._secret, self._lock = secrets.token_bytes(32), threading.Lock()
        self._actions: dict[str | None, Actions] = {}

    def steers(self, rater: str | None) -> bool:
        return rater is None and not self.blind

    def sees_results(self, file: Transaction, rater: str | None) -> bool:
        """Where raters have links, a blind test is theirs, and the owner has a token."""
        return self.shared or (rater is None and (not self.blind or bool(file.links())))

    def actions(self, rater: str | None) -> Actions:
        with self._lock:
            if rater not in self._actions:
                self._actions[rater] = Actions(self.session, self.cards, rater)
            return self._actions[rater]

    def version(self, file: Transaction) -> str:
        """It changes with anything that the results depend on."""
        done = sum(actions.count for actions in [*self._actions.values()])
        return self._digest(_supplies(file), file.latest(None), done)

    def status(self, rater: str | None) -> View:
        """All that costs no choosing. Its `mark` changes whenever the person's view does."""
        with (actions := self.actions(rater)).lock, self.session.open() as (file, ledger):
            return self._status(file, ledger, rater, actions)

    def view(self, rater: str | None, answering: bool, onward: bool) -> View:
        """The status, with a question or else the `stage` that stands in its place.

        Args:
            answering: a panel's owner wants a question.
            onward: the owner goes on past the end of a batch.
        """
        actions, trouble = self.actions(rater), None
        while True:
            with actions.lock, self.session.open() as (file, ledger):
                if onward:
                    actions.went_past = len(file.samples())
                status, settings = self._status(file, ledger, rater, actions), ledger.settings
                row, unfinished = _awaited(file, rater, actions), actions.unfinished(file)
                question = row and ledger.question(row)
                failed = ledger.answer(unfinished).failed if unfinished else ()
                made = _laboratory.is_one(file, settings, self.cards.rendered)
            history = self.session.history() if self.steers(rater) else None
            if status["panel"] is not None and not answering:
                stage = "panel"
            elif status["answers"] >= (settings.quota or float("inf")) and not unfinished:
                stage = "done"
            elif question:
                stage = "question"
            elif trouble or (settings.outcomes and not _laboratory.can_compare(self.session)):
                stage = "stuck" if trouble else "measuring"
            elif history and _laboratory.ends_batch(history, actions.went_past):
                stage = "batch"
            else:
                try:
                    _asking.ask(self.session, False, None, rater)
                except ValueError as error:  # such as that too many options are retired
                    trouble = str(error)
                continue
            break
        view = status | {"stage": stage, "trouble": trouble if history else None, "question": None}
        view["lab"] = history and _laboratory.lists(history, self.cards, made)
        if question and stage == "question":
            options = self.cards.of_question(settings, question)
            if self.blind and any(map(is_empty, options)):
                return view | {"stage": "waiting"}
            if history:
                _laboratory.annotate(history, question, options)
            failing = _laboratory.failing(settings, made, history is not None)
            shown = {"id": question.id, "options": options, "failed": failed, "failing": failing}
            view["question"] = shown
        return view

    def question(self, rater: str | None) -> View:
        """For the route `question`."""
        with self.session.open() as (file, ledger):
            require_quota_open(file, ledger, rater)
        question = _asking.ask(self.session, False, None, rater)
        with self.session.open() as (file, ledger):
            settings, (answers, last) = ledger.settings, file.latest(rater)
            if rater is None and file.raters():  # the owner's undo is for the owner's answers
                last = next((row.id for row in file.answered()[::-1] if row.rater is None), None)
        options = self.cards.of_question(settings, question)
        return {
            "title": "" if self.blind else self.session.path.stem,
            "rater": rater,
            "id": question.id,
            "options": options,
            "answers": answers,
            "last": last,
            "measured": settings.outcomes is not None,
            "results": self.steers(rater) or self.shared,
            "supply": self._supply(question, options) if self.steers(rater) else None,
        }

    def _status(
        self, file: Transaction, ledger: Ledger, rater: str | None, actions: Actions
    ) -> View:
        settings, progress, last = ledger.settings, file.progress(), actions.last(file, ledger)
        results, row = self.sees_results(file, rater), _awaited(file, rater, actions)
        owner = results and rater is None
        version, panel = self.version(file) if results else None, None
        if owner and (names := file.raters()):
            links = {*file.links().values()}
            panel = [
                {"name": name, "answers": progress.get(name, 0), "linked": name in links}
                for name in [*names, *[None] * (None in progress)]
            ]
        own = actions.count, last and last.key, row and row.id, progress.get(rater)
        return {
            "mark": self._digest(_supplies(file), own, panel, owner and version),
            "version": version,
            "title": self.session.path.stem if owner or not self.blind else "",
            "file": self.session.path.name if owner else None,
            "rater": rater,
            "steers": self.steers(rater),
            "listed": isinstance(settings.codec, Listed),
            "measured": settings.outcomes is not None,
            "prompt": settings.prompt,
            "quota": settings.quota,
            "answers": progress.get(rater, 0),
            "last": last and {"key": last.key, "text": last.text},
            "said": actions.said,
            "actions": actions.count,
            "panel": panel,
        }

    def _supply(self, question: Question, shown: list[dict[str, Any]]) -> dict[str, Any]:
        history = self.session.history()
        settings, card = history.settings, self.cards.of_option
        _laboratory.annotate(history, question, shown)
        wanted = (
            s
            for s in history.samples
            if (s.id in question.samples and not s.outcomes) or s.params in history.untasted
        )
        return {
            "constraints": settings.codec.constraints,
            "samples": [card(settings, s.params, False) | {"id": s.id} for s in wanted],
            "retired": [card(settings, option, False) for option in history.retired],
        }

    def _digest(self, *parts: object) -> str:
        """It gives nothing away, and differs after a restart, as the addresses of media do."""
        return hmac.digest(self._secret, ascii(parts).encode(), "sha256").hex()[:16]


def _supplies(file: Transaction) -> tuple[object, ...]:
    return file.revision(), file.samples()[-1:], file.retired(), file.measurements()


def _awaited(file: Transaction, rater: str | None, actions: Actions) -> Entry | None:
    return actions.unfinished(file) or next(iter(file.pending_of(rater)), None)
