"""A study's rows as checked questions and answers. Each row is parsed once."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo.duels import _tally
from jaxpbo.study._records import Answer, Option, Question, Sample, identity, with_failures
from jaxpbo.study.storage._file import damaged
from jaxpbo.study.storage._settings import Settings
from jaxpbo.study.storage._transaction import Entry, Made, Transaction

_MOST_ANSWERS, _MOST_RATERS = 100_000, 10_000
_MOST_ABOUT_OUTCOMES = 2000
_MOST_PENDING = 1024  # questions that stay parsed while they wait

Readings = dict[str | None, list[float]]  # each outcome's values; under None, a 0 for each failure


class Ledger:
    """It holds for one revision of the settings."""

    def __init__(self, path: Path, file: Transaction) -> None:
        self._path, self.revision = path, file.revision()
        self._parsed: dict[Entry, tuple[Answer, _tally.Answer]] = {}
        with self._parsing():
            self.settings = Settings.load(json.loads(file.settings()))
        self.codec, self._compared = self.settings.codec, self.settings.compared
        self._options: dict[str, Option] = {}
        self._shown = functools.lru_cache(_MOST_PENDING)(self._shown_by)
        self._samples: dict[tuple[Any, ...], list[Made]] = {}

    def refresh(self, file: Transaction) -> None:
        """Learn of new samples, whose ids a question carries."""
        found: dict[tuple[Any, ...], list[Made]] = {}
        rows = self.samples(file)
        if outcomes := self.settings.outcomes:  # a question shows a sample's means at the time
            made, rows, readings = rows, [], dict[int, Readings]()
            for sample, values in self._measurements(file):
                own = readings.setdefault(sample, {})
                for name, value in values.items():
                    own.setdefault(name, []).append(value)
                means = {name: _mean(own[name]) for name in outcomes.names if name in own}
                rows.append((made[sample - 1][0], means))
        for row, option in rows:
            found.setdefault(identity(option), []).append(row)
        self._samples = found

    def readings(self, file: Transaction) -> dict[int, Readings]:
        """By the id of each sample that has any."""
        found: dict[int, Readings] = {}
        for sample, values in self._measurements(file):
            for name, value in values.items():
                found.setdefault(sample, {}).setdefault(name, []).append(value)
        return found

    def _measurements(self, file: Transaction) -> Iterator[tuple[int, Any]]:
        for sample, stored in file.measurements():
            with self._parsing():
                assert self.settings.outcomes is not None
                values = (
                    {None: 0.0}
                    if stored is None
                    else self.settings.outcomes.some(json.loads(stored))
                )
            yield sample, values

    def made(self, file: Transaction) -> list[Sample]:
        readings, samples = self.readings(file), []
        for row, option in self.samples(file):
            own = readings.get(row.id, {})
            means = {name: _mean(own[name]) for name in self._compared.names if name in own}
            samples.append(Sample(row.id, option, outcomes=means or None, failed=[*own] == [None]))
        return samples

    def samples(self, file: Transaction) -> list[tuple[Made, Option]]:
        return [(row, self.option(row.option)) for row in file.samples()]

    def retired(self, file: Transaction) -> list[Option]:
        return [*map(self.option, file.retired())]

    def option(self, stored: str) -> Option:
        if stored not in self._options:
            with self._parsing():
                self._options[stored] = self.codec.stored(json.loads(stored))
        return dict(self._options[stored])

    def question(self, entry: Entry) -> Question:
        options = [*map(dict, self._shown(entry.options)[0])]
        return Question(entry.id, options, samples=self._ids(entry.id, options), rater=entry.rater)

    def answer(self, entry: Entry) -> Answer:
        """The caller may change its options."""
        answer = self._parse(entry)[0]
        return dataclasses.replace(answer, options=[*map(dict, answer.options)])

    def answers(self, file: Transaction) -> list[Answer]:
        return [self.answer(entry) for entry in file.answered()]

    def encoded(self, entries: list[Entry]) -> list[tuple[Answer, _tally.Answer]]:
        """The answers, which the caller must not change; and each as the core takes it."""
        return [self._parsed.get(entry) or self._parse(entry) for entry in entries]

    def points(self, entry: Entry) -> np.ndarray:
        """Of a question's options. The caller must not change them."""
        return self._shown(entry.options)[1]

    def add(
        self,
        file: Transaction,
        options: list[Option],
        turn: int | None,
        rater: str | None = None,
        sorted: bool = False,
    ) -> int:
        return file.add([self._compared.dump(option) for option in options], turn, rater, sorted)

    def require_room(
        self, file: Transaction, answers: int = 0, raters: Iterable[str | None] = ()
    ) -> None:
        """For that many more answers, and for those raters."""
        most = _MOST_ABOUT_OUTCOMES if self.settings.outcomes else _MOST_ANSWERS
        if file.last_id() + answers > most and (count := file.latest(None)[0] + answers) > most:
            raise ValueError(
                f"a study holds at most {most:,} answers, and this would make {count:,}"
            )
        names = {*raters} - {None}
        if names and self.settings.outcomes:
            raise ValueError("a study with outcomes has one person, and so no raters")
        if (
            names
            and file.last_id() + len(names) > _MOST_RATERS
            and (count := len(names | {*file.raters()})) > _MOST_RATERS
        ):
            raise ValueError(
                f"a study holds at most {_MOST_RATERS:,} raters, and this would make {count:,}; an "
                "import can `ignore` their column"
            )

    def _ids(self, question: int, options: list[Option]) -> tuple[int | None, ...]:
        if not self._samples:
            return ()
        rows = (self._samples.get(identity(option), []) for option in options)
        ids = tuple(max((r.id for r in own if r.after < question), default=None) for own in rows)
        return ids if any(ids) else ()

    def _shown_by(self, stored: str) -> tuple[list[Option], np.ndarray]:
        with self._parsing():
            options = [*map(self._compared.stored, json.loads(stored))]
            return options, np.stack([*map(self._compared.encode, options)])

    def _parse(self, entry: Entry) -> tuple[Answer, _tally.Answer]:
        if entry not in self._parsed:
            question = self.question(entry)
            with self._parsing():
                stored, failed = json.loads(entry.ranks or ""), json.loads(entry.failed or "[]")
                ranks = with_failures(len(question.options), None, stored, False, False, failed)
                shown = tuple(max(rank, -1) for rank in ranks)
                answer = Answer(
                    **vars(question), ranks=shown, time=entry.time or "", failed=tuple(failed)
                )
                self._parsed[entry] = answer, (self.points(entry), ranks)
        return self._parsed[entry]

    @contextlib.contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._path, error) from None


def _mean(values: list[float]) -> float:
    return values[0] if len(values) == 1 else float(f"{sum(values) / len(values):.8g}")
