"""Recording measurements: one at a time, or from a sheet of runs."""

import collections
import functools
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

from jaxpbo._io import tables
from jaxpbo._io.text import NotUnicodeError
from jaxpbo._tracing import checks
from jaxpbo.space._values import plain
from jaxpbo.study._records import Option, Sample, identity
from jaxpbo.study._session import Session, bare
from jaxpbo.study.sheets import _runs
from jaxpbo.study.storage._ledger import Ledger, Readings
from jaxpbo.study.storage._transaction import Transaction

_MOST, _MOST_ROWS = 2000, 5000  # measurements, and rows of a sheet


def observe(session: Session, sample: Any, outcomes: Any, failed: bool, replace: bool) -> Sample:
    with session.open(write=True) as (file, ledger):
        if ledger.settings.outcomes is None:
            raise ValueError("this study measures nothing; create one with `outcomes`")
        if checks.flag("failed", failed) != (outcomes is None):
            raise ValueError("give either outcomes, or `failed` for a run that has none")
        values: Any = {None: 0.0} if failed else ledger.settings.outcomes.some(outcomes)
        sample = sample.id if isinstance(sample, Sample) else plain(sample)
        if isinstance(sample, int):
            id = _known(file, sample)
        else:
            design = ledger.codec.checked(bare(sample))
            id = _ids(file, ledger, [design])[identity(design)]
        new = {name: [value] for name, value in values.items()}
        for note in _record(file, ledger, {id: new}, checks.flag("replace", replace)):
            warnings.warn(note, stacklevel=3)
        return ledger.made(file)[id - 1]


def sheet_of_runs(session: Session, source: Any, saved: tables.Saved) -> tables.Table | None:
    """The table, if it is one."""
    settings = session.settings
    if settings.outcomes is None:
        return None
    is_header = functools.partial(_runs.is_header, settings)
    try:
        table = tables.read(source, _MOST_ROWS, saved, is_header)
    except NotUnicodeError:
        if saved.encoding is not None:
            raise
        # Its text must match the study's own, so a wrong guess is an error.
        table = tables.read(source, _MOST_ROWS, saved._replace(encoding="cp1252"), is_header)
    return table if is_header(table.header) else None


def imported(
    session: Session, table: tables.Table, flags: Any, again: str | None, report: tables.Report
) -> int:
    """Values that the study has are not added again, unless they are a `repeat`."""
    with session.open(write=True) as (file, ledger):
        runs, understood = _runs.read(table, ledger.settings, ledger.made(file), flags)
        sheet, known = dict[int, Readings](), ledger.readings(file)
        ids = _ids(file, ledger, [run.params for run in runs if not run.id])
        for run in runs:
            own = sheet.setdefault(run.id or ids[identity(run.params)], {})
            for name, value in run.values.items():
                own.setdefault(name, []).append(value)
        if again is None:
            sheet = {id: _news(table, id, own, known.get(id, {})) for id, own in sheet.items()}
        elif again == "replace":
            sheet = {
                id: own for id, own in sheet.items() if not own.items() <= known.get(id, {}).items()
            }
        table.notes += _record(file, ledger, sheet, again == "replace")
        count = sum(len(_rows(own)) for own in sheet.values())
        had = [f"  {len(runs) - count:,} of them the study had already"] * (count < len(runs))
        tables.tell(report, table, [*understood, *had])
    return count


def _known(file: Transaction, id: Any) -> int:
    if not 0 < checks.count("a sample's id", id, 0) <= len(file.samples()):
        raise ValueError(f"there is no sample {id}")
    return id


def _ids(file: Transaction, ledger: Ledger, designs: list[Option]) -> dict[tuple[Any, ...], int]:
    """The latest sample of each design, which is added if there is none."""
    ids = {identity(option): row.id for row, option in ledger.samples(file)}
    new = {identity(d): ledger.codec.dump(d) for d in designs if identity(d) not in ids}
    return ids | dict(zip(new, file.add_samples([*new.values()]), strict=True))


def _news(table: tables.Table, id: int, own: Readings, known: Readings) -> Readings:
    news = {}
    for name, values in own.items():
        more, less = (
            collections.Counter(a) - collections.Counter(b)
            for a, b in itertools.permutations((values, known.get(name, [])))
        )
        overturned = known and not own.keys() & known.keys() and None in (*own, *known)
        if (more and less) or overturned:
            raise ValueError(
                f"{table.source}: sample {id} already has {_said(known)}, and the sheet has "
                f"{_said(own)}. Say whether that is a correction or not, with `replace` or `repeat`"
            )
        news[name] = list(more.elements())
    return news


def _said(readings: Mapping[str | None, list[float]]) -> str:
    return ", ".join(
        "a failure" if n is None else f"{n} {' and '.join(map(str, v))}"
        for n, v in readings.items()
    )


def _rows(readings: Readings) -> list[dict[str, float] | None]:
    named = {name: values for name, values in readings.items() if name is not None}
    size = max(map(len, named.values()), default=0)
    rows: list[Any] = [{n: v[i] for n, v in named.items() if i < len(v)} for i in range(size)]
    return rows + [None] * len(readings.get(None, ()))


def _record(
    file: Transaction, ledger: Ledger, new: Mapping[int, Readings], replace: bool
) -> list[str]:
    """Returns what the user should know. A pending question with old values is withdrawn."""
    known, before = ledger.readings(file), ledger.made(file)
    for id, own in new.items():
        if replace:  # the outcomes that it does not name stay
            file.unmeasure(id)
            own = own if None in own else {n: v for n, v in known.get(id, {}).items() if n} | own
        for row in _rows(own):
            file.measure(id, row)
    if (count := len(file.measurements())) > _MOST:
        raise ValueError(
            f"a study holds at most {_MOST:,} measurements, and this would make {count:,}"
        )
    now = [sample.outcomes for sample in ledger.made(file)]
    stale = [sample.outcomes for sample in before if sample.outcomes not in now]
    for question in map(ledger.question, file.pending()):
        if any(option in stale for option in question.options):
            file.withdraw(question.id)
    about = [a.id for a in ledger.answers(file) if replace and any(o in stale for o in a.options)]
    note = f"Questions {about} showed the old values. Their answers count until you undo them."
    return [note] * bool(about)
