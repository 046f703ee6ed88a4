"""A sheet of runs: a row for each, with its sample's number, its design and its outcomes."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxpbo._io.tables import Row, Table, missing
from jaxpbo._io.text import folded
from jaxpbo.sheets import _options
from jaxpbo.sheets._columns import NO, YES, Columns, Flags
from jaxpbo.space._latent import cell
from jaxpbo.study._records import Option, Sample
from jaxpbo.study.storage._ledger import Readings
from jaxpbo.study.storage._settings import Settings

FORMAT = 1
_FAILED = ("failed", "fail")  # in the place of an outcome


class Run(NamedTuple):
    id: int | None  # None for a design of one's own
    params: Option
    values: dict[str | None, float]  # as `Readings` has them


def rows(
    settings: Settings, samples: Sequence[Sample], readings: Mapping[int, Readings]
) -> list[list[Any]]:
    """A row for each measurement, and an empty one for a sample that has none."""
    names, outcomes = settings.codec.names, settings.outcomes
    titles = [*map(outcomes.title, outcomes.names), "failed", "format"] if outcomes else []
    table: list[list[Any]] = [["sample", *names, *titles]]
    for sample in samples:
        own = readings.get(sample.id, {})
        design = [cell(sample.params[name]) for name in names]
        if outcomes is None:
            table.append([sample.id, *design])
            continue
        columns = [own.get(name, []) for name in outcomes.names]
        for i in range(max(*map(len, columns), not own)):
            table.append([sample.id, *design, *([*c[i:], ""][0] for c in columns), "", FORMAT])
        table += [[sample.id, *design, *[""] * len(columns), "yes", FORMAT]] * len(
            own.get(None, ())
        )
    return table


def is_header(settings: Settings, cells: list[str]) -> bool:
    """Whether it names some outcome and no answer."""
    titles = {*map(folded, cells)}
    named = settings.outcomes and any(_place(cells, n) is not None for n in settings.outcomes.names)
    return bool(named) and not {"question", "rank"} <= titles


def read(
    table: Table, settings: Settings, samples: Sequence[Sample], flags: Flags
) -> tuple[list[Run], list[str]]:
    outcomes, codec = settings.outcomes, settings.codec
    assert outcomes is not None
    if flags.where:
        raise ValueError("`where` is for answers, and this is a sheet of runs")
    columns, faults = Columns(table, flags), list[ValueError]()

    def places(role: str, names: Sequence[str]) -> dict[str, int]:
        header = [title * (j in columns.free()) for j, title in enumerate(table.header)]
        found = {name: j for name in names if (j := _place(header, name)) is not None}
        columns.mark(role, found.values())
        return found

    inputs, measured = places("design", codec.names), places("outcomes", outcomes.names)
    number, failed, version = (columns.take(role) for role in ("sample", "failed", "format"))
    if (lacking := [n for n in codec.names if n not in inputs]) and (inputs or number is None):
        raise ValueError(
            f"{table.source} lacks {lacking[0]!r}: it needs all parameters, or only sample"
        )
    for name, j in measured.items():
        unit = (
            re.search(r"[(\[](.*)[)\]]$", table.header[j])
            if folded(table.header[j]) != folded(name)
            else None
        )
        if unit and folded(unit[1]) != folded(outcomes.units.get(name, unit[1])):
            raise ValueError(
                f"{table.source} has {name} in {unit[1]}, and the study in {outcomes.units[name]}"
            )
    table.require_computed(columns.roles)
    table.settle_decimal(measured.values())
    design, runs, waiting = _options.reader(codec, table, [[*inputs.values()]]), [], 0

    def run(row: Row) -> Run | None:
        if version is not None and row.cells[version] and table.number(row, version) > FORMAT:
            raise table.error(row, "its format is from a newer jaxpbo; upgrade to read it")
        filled = {n: j for n, j in measured.items() if not missing(row.cells[j])}
        numbers = {
            n: table.number(row, j)
            for n, j in filled.items()
            if folded(row.cells[j]) not in _FAILED
        }
        mark = "" if failed is None else folded(row.cells[failed])
        if mark not in YES + NO:
            raise table.error(row, f"failed must be yes, no or empty, got {mark!r}")
        lost = mark in YES or len(numbers) < len(filled)
        if lost and numbers:
            raise table.error(row, "a run that failed cannot have outcomes too")
        if not (lost or numbers):
            return None
        values: Any = {None: 0.0} if lost else outcomes.some(numbers)
        id = table.number(row, number) if number is not None and row.cells[number] else None
        if id is None and not inputs:
            raise table.error(row, "it needs a sample's number")
        if id is not None and id not in range(1, len(samples) + 1):
            raise table.error(
                row, f"there is no sample {id}; for a run of your own, leave that empty"
            )
        planned = None if id is None else samples[int(id) - 1]
        if planned and not any(row.cells[j] for j in inputs.values()):
            return Run(planned.id, planned.params, values)
        params = design([row.cells[j] for j in inputs.values()], row, (*inputs.values(),))
        if planned and not all(map(_same, params.values(), planned.params.values())):
            table.notes.append(
                f"Row {row.number} differs from sample {id}, so it is a sample of its own. "
                f"Retire sample {id} if that will not be run."
            )
            planned = None
        return Run(planned.id if planned else None, params, values)

    for row in table.rows:
        try:
            found = run(row)
        except ValueError as error:
            if not flags.skip_invalid:
                raise ValueError(f"{error}. To leave such rows out, use `skip_invalid`") from None
            faults.append(error)
        else:
            runs += [found] if found else []
            waiting += found is None
    if unused := columns.unused():
        raise ValueError(unused)
    table.notes += [f"Left out: {error}." for error in faults]
    summary = (
        f"Read {table.source} as runs: {len(runs):,} with a result, {waiting:,} with none yet."
    )
    return runs, [summary, *columns.understood()]


def _place(header: list[str], name: str) -> int | None:
    """A title may end in a unit, as in "yield (%)"."""
    exact = [*map(folded, header)]
    for titles in (exact, [re.sub(r" ?[(\[].*[)\]]$", "", title[:1200]) for title in exact]):
        if titles.count(folded(name)) > 1:
            raise ValueError(
                f"a sheet of runs has the column {name!r} twice; a repeat is a row of its own"
            )
        if folded(name) in titles:
            return titles.index(folded(name))
    return None


def _same(a: Any, b: Any) -> bool:
    """A spreadsheet keeps 15 digits, and may save fewer."""
    return a == b or (isinstance(a, float) and math.isclose(a, b, rel_tol=1e-8))
