"""A study's file, with what has been parsed and computed of it so far."""

import contextlib
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.sheets._sample import canonical
from jaxpbo.space._values import plain
from jaxpbo.study._history import History
from jaxpbo.study._records import Estimate, Option, Sample, rater_name
from jaxpbo.study._results import Results
from jaxpbo.study.storage import _file
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._settings import Settings
from jaxpbo.study.storage._transaction import Entry, Transaction


class Session:
    """Threads take turns here, since SQLite would have them sleep and try again."""

    def __init__(self, path: Path) -> None:
        self.path, self.choosing, self._turn = path, threading.RLock(), threading.Lock()
        self._ledger: Ledger | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, (self.path,)

    @contextlib.contextmanager
    def open(self, **how: bool) -> Iterator[tuple[Transaction, Ledger]]:
        with self._turn, _file.transaction(self.path, **how) as file:
            if self._ledger is None or self._ledger.revision != file.revision():
                earlier, self._ledger = self._ledger, Ledger(self.path, file)
                if earlier is not None:
                    self._ledger.settings.keep_fits(earlier.settings)
            self._ledger.refresh(file)
            yield file, self._ledger

    @property
    def settings(self) -> Settings:
        with self.open() as (_, ledger):
            return ledger.settings

    def history(self) -> History:
        with self.open() as (file, ledger):
            return History(ledger, file)

    def rater(self, given: Any) -> str | None:
        """A rater's checked name, as the study already spells it."""
        if (name := rater_name(given)) is None:
            return None
        with self.open() as (file, _):
            known, notes = spellings([name], file.raters())
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return known[name]

    def results(self, rater: Any = None) -> Results:
        """A rater must be known."""
        name = self.rater(rater)
        with self.open() as (file, ledger):
            history = History(ledger, file)
            if name is not None:
                checks.choice("rater", name, file.raters())
        return Results(history.settings, history.record, name, history)


def spellings(names: Sequence[str], known: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Letter case does not tell raters apart. Gives each name as it is known, and what to say."""
    first, exact = {canonical(name): name for name in reversed(known)}, {*known}
    found = {name: name if name in exact else first.get(canonical(name), name) for name in names}
    changed = (pair for pair in found.items() if pair[0] != pair[1])
    return found, ["The rater {!r} is taken to be {!r}.".format(*pair) for pair in changed]


def entry(file: Transaction, id: Any, rater: str | None = None) -> Entry:
    """An open question, which must be the rater's if one is named."""
    found = file.entry(checks.count("a question's id", plain(id), 0))
    if found is None or rater not in (None, found.rater):
        raise ValueError(f"there is no question {id}" + f" for {rater!r}" * (rater is not None))
    if found.undone:
        raise ValueError(f"question {id} was undone, so it is closed; ask for the current one")
    return found


def bare(option: Any) -> Option:
    return option.params if isinstance(option, Sample | Estimate) else option
