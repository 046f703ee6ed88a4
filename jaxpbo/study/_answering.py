"""Recording answers, one at a time or from a table, and taking them back."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpbo._io import tables
from jaxpbo.duels._tally import FAILED
from jaxpbo.sheets import _answers
from jaxpbo.sheets._columns import Flags
from jaxpbo.sheets._comparisons import Comparison, Comparisons
from jaxpbo.sheets._told import MOST_RANKED
from jaxpbo.space._codec import Codec
from jaxpbo.study._records import Answer, Option, identity, marked, with_failures
from jaxpbo.study._session import Session, bare, entry, spellings
from jaxpbo.study.storage._ledger import Ledger
from jaxpbo.study.storage._transaction import Entry, Transaction

_TELLING = 20  # distinct answers in a row, which no two files share by chance


def tell(session: Session, id: Any, rater: str | None, *given: Any) -> Answer:
    with session.open(write=True) as (file, ledger):
        return record(file, ledger, entry(file, id, rater), *given)


def record(file: Transaction, ledger: Ledger, row: Entry, *given: Any) -> Answer:
    """Answer a question, unless it has this very answer."""
    ranks = with_failures(len(ledger.question(row).options), *given)
    _require_working(ledger, ranks)
    if row.ranks is None:
        ledger.require_room(file, 1)
        file.answer(row.id, ranks)
    answer = ledger.answer(entry(file, row.id))
    if marked(answer) != ranks:
        raise ValueError(f"question {row.id} already has another answer; undo that first")
    return answer


def compare(session: Session, options: Any, rater: str | None, *given: Any) -> Answer:
    with session.open(write=True) as (file, ledger):
        options = [*map(bare, options)] if isinstance(options, list | tuple) else options
        checked = _checked(ledger.settings.compared, options)
        _add(file, ledger, [Comparison(checked, with_failures(len(checked), *given), 1, rater)])
        return ledger.answer(entry(file, file.last_id()))


def undo(session: Session, id: Any, rater: str | None) -> Answer:
    with session.open(write=True) as (file, ledger):
        if id is None and (id := file.latest(rater)[1]) is None:
            raise ValueError("there is no answer to undo")
        row = entry(file, id, rater)
        if row.ranks is None:
            raise ValueError(f"question {id} has no answer to undo")
        return take_back(file, ledger, row)


def take_back(file: Transaction, ledger: Ledger, row: Entry) -> Answer:
    """Close an answered question. If the study had asked it, its options come up again."""
    answer, retired = ledger.answer(row), ledger.retired(file)
    gone = {made.id for made, option in ledger.samples(file) if option in retired}
    file.undo(row.id)
    usable = gone.isdisjoint(answer.samples) and not any(o in retired for o in answer.options)
    if row.turn is not None and usable:
        ledger.add(file, answer.options, row.turn, row.rater)
    return answer


def imported(
    session: Session, source: Any, saved: tables.Saved, flags: Flags, report: tables.Report
) -> int:
    settings = session.settings
    _, read, table, understood = _answers.read(source, settings.compared, saved, flags, whole=True)
    count = int(read.weights.sum())
    with session.open(write=True) as (file, ledger):
        if ledger.settings is not settings:
            raise ValueError("the study's space was changed during the import; import it again")
        ledger.require_room(file, count)
        names, notes = spellings(read.raters, file.raters())
        found = [c._replace(rater=names[c.rater]) if c.rater else c for c in read]
        table.notes += notes
        if _known(ledger.answers(file), found):
            table.notes.append(
                "The study already had these answers, or the first of them, as if the file was "
                "imported before. They now count twice."
            )
        table.notes += _lopsided(read)
        _add(file, ledger, found)
        tables.tell(report, table, understood)  # if a warning is made an error, nothing is added
    return count


def _lopsided(read: Comparisons) -> list[str]:
    """A study learns the leans of raters only."""
    duels = read.sided & (read.rater < 0) & (np.diff(read.starts) == 2)
    first, second = (
        read.weights[duels & (read.ranks[read.starts[:-1] + i] > 0)].sum() for i in (1, 0)
    )
    if not second or abs(first - second) < max(4 * (first + second) ** 0.5, (first + second) / 20):
        return []
    return [
        f"The {read.first_side} side won {first / (first + second):.0%} of the decided duels. "
        "Without raters a study puts that down to the items; the command jaxpbo rank takes a "
        "side's advantage out."
    ]


def _checked(codec: Codec, options: Any) -> list[Option]:
    checked = [*map(codec.checked, options)] if isinstance(options, list | tuple) else []
    if not 2 <= len(checked) <= MOST_RANKED:
        raise ValueError(f"a comparison needs a list of 2 to {MOST_RANKED} options")
    keys = [*map(identity, checked)]
    if len({*keys}) < len(keys):
        twice = next(o for o, key in zip(checked, keys, strict=True) if keys.count(key) > 1)
        raise ValueError(f"the option {codec.dump(twice)!r} is compared with itself")
    return checked


def _add(file: Transaction, ledger: Ledger, found: Sequence[Comparison]) -> None:
    ledger.require_room(file, sum(int(c.times) for c in found), (c.rater for c in found))
    for options, ranks, times, rater, unsided in found:
        _require_working(ledger, ranks)
        for _ in range(int(times)):
            file.answer(ledger.add(file, options, None, rater, unsided), ranks)


def _require_working(ledger: Ledger, ranks: tuple[int, ...]) -> None:
    if ledger.settings.outcomes and FAILED in ranks:
        raise ValueError("outcomes cannot fail; a run that failed is told to observe")


def _known(answers: Sequence[Answer], found: Sequence[Comparison]) -> bool:
    """Whether the answers hold the start of what was found, in its order."""
    old = (((*map(identity, a.options),), marked(a), a.rater) for a in answers)
    new = (((*map(identity, c.options),), c.ranks, c.rater) for c in found)
    held, start = ([key for key, _ in itertools.groupby(keys)] for keys in (old, new))
    start = start[:_TELLING]
    return bool(start) and any(held[i : i + len(start)] == start for i in range(len(held)))
