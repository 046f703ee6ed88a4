"""All that a study holds at one moment, and which samples its next question must use."""

import collections
import copy
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxpbo.replay import Plan, Record
from jaxpbo.study import _widening
from jaxpbo.study._records import Answer, Option, Question, Sample, identity
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._transaction import Transaction

_SKIPS = 2  # after which a sample no longer has to be shown


class History:
    """Of the questions, `answers` and `waiting` are as the core takes them. Change none."""

    def __init__(self, ledger: Ledger, file: Transaction) -> None:
        self.settings, self.codec, self.stamp = ledger.settings, ledger.codec, stamp(file)
        self._entries, pending = file.answered(), file.pending()
        parsed = ledger.encoded(self._entries)
        self.answered, self.answers = [a for a, _ in parsed], [encoded for _, encoded in parsed]
        self.pending, self.waiting = (
            [*map(ledger.question, pending)],
            [*map(ledger.points, pending)],
        )
        self.retired, self._samples = ledger.retired(file), ledger.samples(file)
        self.samples, self.readings = ledger.made(file), ledger.readings(file)
        self._gone = {*map(identity, self.retired)}

    @functools.cached_property
    def record(self) -> Record:
        """If the first option won all of one's own comparisons, their order is that of merit."""
        pairs, encode = zip(self._entries, self.answered, strict=True), self.codec.encode
        shuffled = any(a.ranks[0] > 0 for e, a in pairs if e.turn is None and not e.sorted)
        sided = [not e.sorted and (shuffled or e.turn is not None) for e in self._entries]
        answers = self.answers, [e.rater for e in self._entries], sided, [1] * len(sided)
        means = [
            (encode(s.params), np.array([*(s.outcomes or {}).values()])) for s in self.measured
        ]
        retired, awaited = [*map(encode, self.retired)], [q.rater for q in self.pending]
        return Record(*answers, self.waiting, retired, self._runs(), means, awaited)

    @functools.cached_property
    def measured(self) -> list[Sample]:
        """The samples that have all their outcomes."""
        return [*filter(self.is_measured, self.samples)]

    def by_designs(self) -> Record:
        """The answers about measured samples, as if they had compared the designs."""
        answers = []
        for answer, (_, ranks) in zip(self.answered, self.answers, strict=True):
            known = [(id, rank) for id, rank in zip(answer.samples, ranks, strict=False) if id]
            if len(known) > 1:
                points = [self.codec.encode(self.samples[id - 1].params) for id, _ in known]
                answers.append((np.stack(points), [rank for _, rank in known]))
        return Record.of_one(answers)

    def _runs(self) -> list[Any]:
        """One for each repeat. An outcome that was measured fewer times stands at its mean."""
        runs: list[Any] = []
        for sample in self.samples if self.readings else ():
            x, own = self.codec.encode(sample.params), self.readings.get(sample.id, {})
            runs += [(x, None)] * len(own.get(None, ()))
            if sample.outcomes and self.is_measured(sample):
                size = max(len(own[name]) for name in sample.outcomes)
                columns = [[*own[n], *[mean] * size][:size] for n, mean in sample.outcomes.items()]
                runs += [(x, y) for y in np.transpose(columns)]
        return runs

    @functools.cached_property
    def shown(self) -> list[Option]:
        if self.settings.outcomes:
            return [sample.params for sample in self.samples]
        return [option for q in (*self.answered, *self.pending) for option in q.options]

    @property
    def first(self) -> list[Option]:
        """The start, until it has been shown."""
        start = self.settings.start
        return self._kept([start] if start and start not in self.shown else [])

    @functools.cached_property
    def untasted(self) -> list[Option]:
        """The samples that no question has yet shown, except for one skip; or that still run."""
        if self.settings.outcomes:
            return self._kept(
                s.params for s in self.samples if not (s.failed or self.is_measured(s))
            )
        return self._untasted([*self.answered, *self.pending])

    def is_measured(self, sample: Sample) -> bool:
        return len(sample.outcomes or ()) == len(self.settings.compared.names)

    def untried(self) -> list[_widening.Addition]:
        added = self.settings.added
        return _widening.untried(added, [*self.shown, *self.untasted]) if added else []

    def stale(self) -> list[Question]:
        """The pending questions with an option that was neither suggested nor shown before."""
        if self.settings.outcomes:
            return []
        known = [o for a in self.answered for o in a.options] + [o for _, o in self._samples]
        made = {*map(identity, known)} if self.settings.reuse else set()
        made |= {*map(identity, self._untasted(self.answered))}
        return [q for q in self.pending if not made >= {*map(identity, q.options)}]

    def without(self, questions: Sequence[Question]) -> None:
        """Go on as if these pending questions had not been asked."""
        kept = [i for i, question in enumerate(self.pending) if question not in questions]
        self.pending = [self.pending[i] for i in kept]
        self.waiting = [self.waiting[i] for i in kept]

    def settled(self) -> "History":
        """A copy with no pending questions."""
        other = copy.copy(self)
        for cached in ("record", "shown", "untasted"):
            vars(other).pop(cached, None)
        other.pending, other.waiting = [], []
        return other

    def plan(self, pinned: Option | None) -> Plan | None:
        """For the next question, or None if it may show anything."""
        settings, made, batch = self.settings, self.made(), self.batch_is_open()
        due = (
            [pinned]
            if pinned
            else [o for o in self.first if not batch or o in made] or self.untasted
        )
        if not (due or batch or settings.reuse):
            return None
        new = 0 if batch else 1 if settings.reuse and self.shown else settings.num_options
        fresh = any(option not in made and option != settings.start for option in due)
        return Plan(_distinct([*due, *made]), due, max(new - fresh, 0))

    def made(self) -> list[Option]:
        """The samples that can be shown. Without `reuse`, they last as long as their batch."""
        if self.settings.reuse:
            return self._kept([*self.shown, *(option for _, option in self._samples)])
        return self._of_open_batches() if self.batch_is_open() else []

    def batch_is_open(self) -> bool:
        """A batch of n lasts for n questions, and until each of its samples has been shown."""
        if not self._samples or self.untasted:
            return bool(self.untasted)
        made = self.made() if self.settings.reuse else self._of_open_batches()
        failed = {identity(a.options[i]) for a in self.answered for i in a.failed}
        usable = sum(identity(option) not in failed for option in made)
        return self._unasked() > 0 and usable >= self.settings.num_options

    def questions_left(self, waiting: Sequence[Question]) -> int:
        """The most that the open batch may yet take. Of those `waiting`, some may be older."""
        if not self.batch_is_open():
            return 0
        older = sum(question.id <= self._samples[-1][0].after for question in waiting)
        return max(self._unasked() + older, len(self.untasted))

    def option(self, point: np.ndarray, known: Iterable[Option]) -> Option:
        """A point as it is shown. A known option keeps all of its digits."""
        exact = [option for option in known if (self.codec.encode(option) == point).all()]
        return dict(exact[0]) if exact else self.codec.decode(point)

    def _unasked(self) -> int:
        """Of the n questions of the last batch."""
        last = self._samples[-1][0]
        since = sum(q.id > last.after and not _skipped(q) for q in (*self.answered, *self.pending))
        return last.id - last.batch + 1 - since

    def _of_open_batches(self) -> list[Option]:
        latest = {identity(option): row.batch for row, option in self._samples}
        batches = {latest[identity(option)] for option in self.untasted}
        batches.add(self._samples[-1][0].batch)
        return self._kept(option for row, option in self._samples if row.batch in batches)

    def _untasted(self, questions: Sequence[Question]) -> list[Option]:
        counts = collections.Counter[int | None]()
        for question in questions if self._samples else ():
            counts.update(dict.fromkeys(question.samples, 1 if _skipped(question) else _SKIPS))
        latest = {identity(option): (row.id, option) for row, option in self._samples}
        return self._kept(option for id, option in latest.values() if counts[id] < _SKIPS)

    def _kept(self, options: Iterable[Option]) -> list[Option]:
        return _distinct(option for option in options if identity(option) not in self._gone)


def stamp(file: Transaction) -> tuple[object, ...]:
    """It changes with whatever would make a question that is being chosen unfit to ask."""
    return file.revision(), len(file.samples()), file.retired(), file.measurements()


def _skipped(question: Question) -> bool:
    return isinstance(question, Answer) and max(question.ranks) < 0 and not question.failed


def _distinct(options: Iterable[Option]) -> list[Option]:
    return list({identity(option): option for option in options}.values())
