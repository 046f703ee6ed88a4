"""`Study`: questions and answers in a file, and what the core makes of them."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo import _checks, _files, tally
from jaxpbo.space._values import plain
from jaxpbo.study import _asking, _file, _media, _sheets
from jaxpbo.study._contradictions import circles
from jaxpbo.study._file import Entry, Transaction
from jaxpbo.study._learner import MOST_ROWS, Learner
from jaxpbo.study._records import Answer, Best, Option, Question, as_ranks
from jaxpbo.study._results import Results
from jaxpbo.study._settings import Settings

PathLike = str | os.PathLike[str]

_MOST_ANSWERS = 100_000


class Study:
    """A search for what one person likes best. Get one from `create` or `open`.

    All its state is in the file at `path`, which other threads and processes may use at the same
    time. A call that returns has saved its change, and one that raises has changed nothing.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self._revision = -1
        with self._open(verify=True) as file:
            self._answers(file)

    @classmethod
    def create(
        cls,
        path: PathLike,
        space: Any,
        anchors: Sequence[Any] | None = None,
        seed: int = 0,
        *,
        num_options: int = 2,
        initial: int = 2,
        rho: float = 10.0,
    ) -> "Study":
        """Start a study in a new file.

        Args:
            space: a dict from names to `jaxpbo.space` parameters, or a `Catalogue`.
            anchors: options that the person knows well and judges reliably: dicts, or items' names.
            num_options: in each question, up to 10.
            initial: questions that are spread over the space before the model chooses any.
            rho: with anchors, how much unreliability counts against an option.
        """
        settings = Settings.checked(space, anchors, seed, num_options, initial, rho)
        _file.create(
            Path(path).expanduser().absolute(), settings.dump(), _media.of_catalogue(space)
        )
        return cls(path)

    @classmethod
    def open(cls, path: PathLike) -> "Study":
        return cls(path)

    @property
    def space(self) -> Any:
        with self._open():
            return Settings.load(self._settings.dump()).codec.space

    @property
    def answers(self) -> list[Answer]:
        """Oldest first, with skips and without those that were undone."""
        with self._open() as file:
            return self._answers(file)

    @property
    def pending(self) -> list[Question]:
        """The questions that await an answer, in the order that `ask` gives them."""
        with self._open() as file:
            return [self._question(entry) for entry in file.pending()]

    def ask(self, new: bool = False) -> Question:
        """The first pending question; or, if there is none or `new` is set, another."""
        with self._open() as file:
            pending = [self._question(entry) for entry in file.pending()]
            if pending and not new:
                return pending[0]
            learner, number, answers = self._learner, file.last_id(), self._answers(file)
        waiting = [_points(learner, question.options) for question in pending]
        options = _asking.choose(learner, number, _encoded(learner, answers), waiting)
        with self._open(write=True) as file:
            if not new and (meanwhile := file.pending()):
                return self._question(meanwhile[0])
            return Question(self._add(file, options, file.last_id() + 1), options)

    def tell(
        self,
        id: int,
        winner: int | None = None,
        *,
        ranks: Sequence[int] | None = None,
        tie: bool = False,
        skip: bool = False,
    ) -> Answer:
        """Answer a question in one of four ways. The same answer sent again is counted once.

        Args:
            winner: the index of the best option.
            ranks: one for each option: 0 is best, equal ranks tie, -1 is below all the ranked.
            tie: the options are equally good. This says something, and a skip does not.
            skip: ask something else.
        """
        with self._open(write=True) as file:
            entry = self._entry(file, id)
            given = as_ranks(len(self._question(entry).options), winner, ranks, tie, skip)
            if entry.ranks is None:
                file.answer(entry.id, given)
                self._require_room(file)
            answer = self._answer(self._entry(file, id))
            if answer.ranks != given:
                raise ValueError(f"question {id} already has another answer; undo that first")
            return answer

    def compare(
        self,
        options: Sequence[Any],
        winner: int | None = None,
        *,
        ranks: Sequence[int] | None = None,
        tie: bool = False,
    ) -> Answer:
        """Record a comparison of one's own, of 2 to 10 options: dicts, or the names of items."""
        with self._open(write=True) as file:
            checked = _sheets.comparison(self._settings.codec, options, winner, ranks, tie, False)
            return self._answer(self._entry(file, self._add_own(file, [checked])))

    def undo(self, id: int | None = None) -> Answer:
        """Take back the latest answer, or that to question `id`, and return it.

        If the study had asked the question, its options come up again under a new id.
        """
        with self._open(write=True) as file:
            if id is None and not file.answered():
                raise ValueError("there is no answer to undo")
            entry = file.answered()[-1] if id is None else self._entry(file, id)
            if entry.ranks is None:
                raise ValueError(f"question {id} has no answer to undo")
            answer = self._answer(entry)
            file.undo(entry.id)
            if entry.turn is not None:
                self._add(file, answer.options, entry.turn)
            return answer

    def best(self) -> Best:
        """The recommendation, with its uncertainty, its rivals and a signal to stop."""
        return self._report()[0]

    def widen(self, space: Any) -> None:
        """Replace the space, such as by wider bounds, a further category or more items.

        It is refused unless every question and anchor so far lies in the new space.
        """
        with self._open(write=True) as file:
            old = self._settings
            try:
                settings = Settings.checked(space, **old.arguments())
                for entry in file.pending() + file.answered():
                    for option in self._question(entry).options:
                        settings.codec.checked(old.codec.dump(option))
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"the new space must hold all the study has so far: {error}"
                ) from None
            file.add_settings(settings.dump(), _media.of_catalogue(space))

    def export_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the answers to a new file, with a row for each option."""
        target = Path(path).expanduser()
        if target.exists() and (not overwrite or target.samefile(self.path)):
            raise FileExistsError(f"{target} already exists; choose another name, or overwrite it")
        with self._open() as file:
            data = _sheets.write(self._settings.codec, self._answers(file))
        _files.write(target, data)

    def import_csv(
        self, path: PathLike, *, encoding: str | None = None, decimal: str | None = None
    ) -> int:
        """Add all the answers in a file, or none, and return how many there were.

        `encoding` and `decimal` ("." or ",") are only needed where the file is ambiguous.
        """
        with self._open(write=True) as file:
            found = _sheets.read(self._settings.codec, Path(path).expanduser(), encoding, decimal)
            self._add_own(file, found)
            return len(found)

    def serve(
        self,
        render: Callable[[Option], Any] | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 8765,
        token: str | None = None,
    ) -> None:
        """Serve the study's page until interrupted. It needs the extra `web`.

        Args:
            render: shows an option. It returns text or SVG; an array, a PIL image or a Matplotlib
                figure; a sound as (rate, samples); or the `Path` or bytes of a picture or a sound.
            token: a secret of 16 or more characters, which any `host` but loopback needs.
        """
        try:
            from jaxpbo.study._server import serve
        except ModuleNotFoundError as error:
            raise ImportError(
                f"the page needs {error.name}: install jaxpbo's extra `web`"
            ) from None
        serve(self, render, host, port, token)

    def __repr__(self) -> str:
        return f"Study.open({str(self.path)!r})"

    def _report(self) -> tuple[Best, Results]:
        with self._open() as file:
            learner, answers = self._learner, self._answers(file)
        results = Results(learner, _encoded(learner, answers))
        return results.best(circles(answers)), results

    @property
    def _settings(self) -> Settings:
        return self._learner.settings

    @contextlib.contextmanager
    def _open(self, **how: bool) -> Iterator[Transaction]:
        with _file.transaction(self.path, **how) as file:
            if (revision := file.revision()) != self._revision:
                with self._parsing():
                    self._learner = Learner(Settings.load(json.loads(file.settings())))
                self._revision = revision
            yield file

    @contextlib.contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError) as error:
            raise _file.damaged(self.path, error) from None

    def _entry(self, file: Transaction, id: Any) -> Entry:
        entry = file.entry(_checks.count("a question's id", plain(id), 0))
        if entry is None:
            raise ValueError(f"there is no question {id}")
        if entry.undone:
            raise ValueError(f"question {id} was undone, so it is closed; ask for the current one")
        return entry

    def _question(self, entry: Entry) -> Question:
        with self._parsing():
            return Question(
                entry.id, [*map(self._settings.codec.checked, json.loads(entry.options))]
            )

    def _answer(self, entry: Entry) -> Answer:
        options = self._question(entry).options
        with self._parsing():
            ranks = as_ranks(len(options), None, json.loads(entry.ranks or ""), False, False)
        return Answer(entry.id, options, ranks, entry.time or "")

    def _answers(self, file: Transaction) -> list[Answer]:
        return [self._answer(entry) for entry in file.answered()]

    def _add(self, file: Transaction, options: list[Option], turn: int | None) -> int:
        return file.add([self._settings.codec.dump(option) for option in options], turn)

    def _add_own(self, file: Transaction, comparisons: list[_sheets.Comparison]) -> int:
        """Returns the id of the last."""
        for options, ranks in comparisons:
            file.answer(self._add(file, options, None), ranks)
        self._require_room(file)
        return file.last_id()

    def _require_room(self, file: Transaction) -> None:
        if file.last_id() * (tally.MOST_OPTIONS - 1) <= MOST_ROWS:
            return
        answers = self._answers(file)
        rows = sum(map(len, tally.blocks(_encoded(self._learner, answers))))
        if len(answers) > _MOST_ANSWERS or rows > MOST_ROWS:
            raise ValueError(
                f"a study holds at most {_MOST_ANSWERS:,} answers and {MOST_ROWS:,} distinct "
                f"comparisons, and this would make {len(answers):,} and {rows:,}"
            )


def _points(learner: Learner, options: list[Option]) -> np.ndarray:
    return np.stack([learner.settings.codec.encode(option) for option in options])


def _encoded(learner: Learner, answers: list[Answer]) -> list[tally.Answer]:
    return [(_points(learner, answer.options), answer.ranks) for answer in answers]
