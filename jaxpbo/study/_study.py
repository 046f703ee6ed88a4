"""`Study`: questions and answers in a file, and what the core makes of them."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxpbo._io import files
from jaxpbo._tracing import checks
from jaxpbo.space._values import plain
from jaxpbo.study._contradictions import circles
from jaxpbo.study._engine import Engine
from jaxpbo.study._records import Answer, Best, Option, Question, as_ranks
from jaxpbo.study._results import Results
from jaxpbo.study.page import _media
from jaxpbo.study.page._display import Display
from jaxpbo.study.sheets import _answers
from jaxpbo.study.storage import _file
from jaxpbo.study.storage._file import Entry, Transaction
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._settings import Settings

PathLike = str | os.PathLike[str]


class Study:
    """A search for what one person likes best. Get one from `create` or `open`.

    All its state is in the file at `path`, which other threads and processes may use at the same
    time. A call that returns has saved its change, and one that raises has changed nothing.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self._ledger: Ledger | None = None
        self._running: tuple[Engine, Engine] | None = None
        with self._open(verify=True) as (file, ledger):
            ledger.answers(file)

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
        rho: float = 0.0,
    ) -> "Study":
        """Start a study in a new file.

        Args:
            space: a dict from names to `jaxpbo.space` parameters, or a `Catalogue`.
            anchors: options that the person knows well and judges reliably: dicts, or items' names.
            num_options: in each question, up to 10.
            initial: questions that are spread over the space before the model chooses any.
            rho: how much unreliability counts against an option; 10 keeps close to the anchors. At
                0 they only shape the noise, as far as the answers bear them out.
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
        with self._open() as (_, ledger):
            return Settings.load(ledger.settings.dump()).codec.space

    @property
    def answers(self) -> list[Answer]:
        """Oldest first, with skips and without those that were undone."""
        with self._open() as (file, ledger):
            return ledger.answers(file)

    @property
    def pending(self) -> list[Question]:
        """The questions that await an answer, in the order that `ask` gives them."""
        with self._open() as (file, ledger):
            return [ledger.question(entry) for entry in file.pending()]

    def ask(self, new: bool = False) -> Question:
        """The first pending question; or, if there is none or `new` is set, another."""
        with self._open() as (file, ledger):
            pending = [ledger.question(entry) for entry in file.pending()]
            if pending and not new:
                return pending[0]
            answers = ledger.encoded(file)
        waiting = [ledger.points(question.options) for question in pending]
        options = self._engines(ledger)[0].question(answers, waiting)
        with self._open(write=True) as (file, latest):
            if latest.revision == ledger.revision and (new or not file.pending()):
                return Question(ledger.add(file, options, file.last_id() + 1), options)
        return self.ask(new)  # meanwhile another process asked, or changed the space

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
        with self._open(write=True) as (file, ledger):
            entry = _entry(file, id)
            given = as_ranks(len(ledger.question(entry).options), winner, ranks, tie, skip)
            if entry.ranks is None:
                file.answer(entry.id, given)
                ledger.require_room(file)
            answer = ledger.answer(_entry(file, id))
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
        with self._open(write=True) as (file, ledger):
            checked = _answers.comparison(ledger.codec, options, winner, ranks, tie, False)
            return ledger.answer(_entry(file, _add_own(file, ledger, [checked])))

    def undo(self, id: int | None = None) -> Answer:
        """Take back the latest answer, or that to question `id`, and return it.

        If the study had asked the question, its options come up again under a new id.
        """
        with self._open(write=True) as (file, ledger):
            if id is None and not file.answered():
                raise ValueError("there is no answer to undo")
            entry = file.answered()[-1] if id is None else _entry(file, id)
            if entry.ranks is None:
                raise ValueError(f"question {id} has no answer to undo")
            answer = ledger.answer(entry)
            file.undo(entry.id)
            if entry.turn is not None:
                ledger.add(file, answer.options, entry.turn)
            return answer

    def best(self) -> Best:
        """The recommendation, with its uncertainty, its rivals and a signal to stop."""
        return self._report()[0]

    def widen(self, space: Any) -> None:
        """Replace the space, such as by wider bounds, a further category or more items.

        It is refused unless every question and anchor so far lies in the new space.
        """
        with self._open(write=True) as (file, ledger):
            old = ledger.settings
            try:
                settings = Settings.checked(space, **old.arguments())
                for entry in file.pending() + file.answered():
                    for option in ledger.question(entry).options:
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
        with self._open() as (file, ledger):
            data = _answers.write(ledger.codec, ledger.answers(file))
        files.write(target, data)

    def import_csv(
        self, path: PathLike, *, encoding: str | None = None, decimal: str | None = None
    ) -> int:
        """Add all the answers in a file, or none, and return how many there were.

        `encoding` and `decimal` ("." or ",") are only needed where the file is ambiguous.
        """
        with self._open(write=True) as (file, ledger):
            found = _answers.read(ledger.codec, Path(path).expanduser(), encoding, decimal)
            _add_own(file, ledger, found)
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
            from jaxpbo.study.page._server import serve
        except ModuleNotFoundError as error:
            raise ImportError(
                f"the page needs {error.name}: install jaxpbo's extra `web`"
            ) from None
        serve(self._display(render), host, port, token)

    def __repr__(self) -> str:
        return f"Study.open({str(self.path)!r})"

    def _report(self) -> tuple[Best, Results]:
        with self._open() as (file, ledger):
            answers, encoded = ledger.answers(file), ledger.encoded(file)
        engine, rival = self._engines(ledger)
        results, even = Results(engine, encoded), None
        if ledger.settings.anchors:
            even = Results(rival, encoded)
        return results.best(circles(answers), even), results

    def _engines(self, ledger: Ledger) -> tuple[Engine, Engine]:
        engines = self._running
        if engines is None or engines[0].settings is not ledger.settings:
            engines = self._running = Engine(ledger.settings), Engine(ledger.settings, True)
        return engines

    def _display(self, render: Callable[[Option], Any] | None) -> Display:
        return Display(self, self._report, self._media_of, render)

    def _media_of(self, item: str) -> bytes | None:
        with self._open() as (file, _):
            return file.media(item)

    @contextlib.contextmanager
    def _open(self, **how: bool) -> Iterator[tuple[Transaction, Ledger]]:
        with _file.transaction(self.path, **how) as file:
            ledger = self._ledger
            if ledger is None or ledger.revision != file.revision():
                ledger = self._ledger = Ledger(self.path, file)
            yield file, ledger


def _entry(file: Transaction, id: Any) -> Entry:
    entry = file.entry(checks.count("a question's id", plain(id), 0))
    if entry is None:
        raise ValueError(f"there is no question {id}")
    if entry.undone:
        raise ValueError(f"question {id} was undone, so it is closed; ask for the current one")
    return entry


def _add_own(file: Transaction, ledger: Ledger, comparisons: list[_answers.Comparison]) -> int:
    """Returns the id of the last."""
    for options, ranks in comparisons:
        file.answer(ledger.add(file, options, None), ranks)
    ledger.require_room(file)
    return file.last_id()
