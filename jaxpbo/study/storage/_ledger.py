"""A study's rows as checked questions and answers. Each row is parsed once."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxpbo.duels import _tally
from jaxpbo.study._records import Answer, Option, Question, as_ranks
from jaxpbo.study.storage._file import Entry, Transaction, damaged
from jaxpbo.study.storage._settings import Settings

_MOST_ANSWERS = 100_000


class Ledger:
    """It holds for one revision of the settings."""

    def __init__(self, path: Path, file: Transaction) -> None:
        self._path, self.revision = path, file.revision()
        self._parsed: dict[Entry, tuple[Answer, np.ndarray]] = {}
        with self._parsing():
            self.settings = Settings.load(json.loads(file.settings()))
        self.codec = self.settings.codec

    def question(self, entry: Entry) -> Question:
        with self._parsing():
            return Question(entry.id, [*map(self.codec.checked, json.loads(entry.options))])

    def answer(self, entry: Entry) -> Answer:
        """The caller may change its options."""
        answer = self._parse(entry)[0]
        return dataclasses.replace(answer, options=[*map(dict, answer.options)])

    def answers(self, file: Transaction) -> list[Answer]:
        return [self.answer(entry) for entry in file.answered()]

    def encoded(self, file: Transaction) -> list[_tally.Answer]:
        return [(points, answer.ranks) for answer, points in map(self._parse, file.answered())]

    def points(self, options: list[Option]) -> np.ndarray:
        return np.stack([self.codec.encode(option) for option in options])

    def add(self, file: Transaction, options: list[Option], turn: int | None) -> int:
        return file.add([self.codec.dump(option) for option in options], turn)

    def require_room(self, file: Transaction) -> None:
        if file.last_id() > _MOST_ANSWERS and (count := len(file.answered())) > _MOST_ANSWERS:
            raise ValueError(
                f"a study holds at most {_MOST_ANSWERS:,} answers, and this would make {count:,}"
            )

    def _parse(self, entry: Entry) -> tuple[Answer, np.ndarray]:
        if entry not in self._parsed:
            options = self.question(entry).options
            with self._parsing():
                ranks = as_ranks(len(options), None, json.loads(entry.ranks or ""), False, False)
                answer = Answer(entry.id, options, ranks, entry.time or "")
                self._parsed[entry] = answer, self.points(options)
        return self._parsed[entry]

    @contextlib.contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._path, error) from None
