"""Answers from a table in any layout, with a report of what was understood."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxpbo._io import tables
from jaxpbo._io.tables import Saved, Table, listed
from jaxpbo._io.text import NotUnicodeError, require_file
from jaxpbo.space._codec import Codec, Listed
from jaxpbo.study._records import MOST_RANKED, Option, identity, rater_name, with_failures
from jaxpbo.study.sheets import _matrix, _options, _pairs, _preflib, _rankings
from jaxpbo.study.sheets._columns import Columns, Flags, Told, canonical

MOST_ROWS = 200_000
_MOST_SHOWN = 2_000_000  # options in all the rows of a table
_BY_TITLES = (_pairs.decided, _rankings.best_and_worst, _pairs.sided, _rankings.ordered)


class Comparison(NamedTuple):
    options: list[Option]
    ranks: tuple[int, ...]  # as `with_failures` gives them
    times: int = 1
    rater: str | None = None
    sorted: bool = False  # the options stand in order of merit, and not as they were shown


class Sheet(NamedTuple):
    codec: Codec
    comparisons: list[Comparison]
    table: Table
    understood: list[str]


def read(source: Any, codec: Codec | None, saved: Saved, flags: Flags) -> Sheet:
    """With no codec, the items are those that the answers name."""
    try:
        columns, layout, answers = _opened(source, codec, saved, flags)
    except NotUnicodeError:
        if saved.encoding is not None or codec is None:
            raise
        # Every option must match one of the study's own, so a wrong guess is an error.
        columns, layout, answers = _opened(source, codec, saved._replace(encoding="cp1252"), flags)
        columns.table.notes.append("It is not UTF-8, and was read as cp1252.")
    table, told, size = columns.table, list[Told](), 0
    for answer in answers:
        if (size := size + len(answer.options)) > _MOST_SHOWN:
            raise ValueError(
                f"{table.source} names options over the limit of {_MOST_SHOWN:,} times"
            )
        told.append(answer)
    if codec is None:
        if not any(answer.times for answer in told):
            raise ValueError(
                f"{table.source} has no answers" + "".join(f": {e}" for e in columns.faults[:1])
            )
        codec = Listed(_options.catalogue(table, told, columns.stems))
    found = list(_checked(columns, codec, told))
    if columns.faults:
        rows = "; ".join(str(e).removeprefix(f"{table.source}, ") for e in columns.faults[:3])
        table.notes.append(f"{len(columns.faults):,} invalid rows were left out, as in {rows}.")
    roles = [*columns.understood()]
    return Sheet(
        codec, found, table, [f"Read {table.source} as {layout}: {_totals(found, codec)}.", *roles]
    )


def comparison(codec: Codec, options: Any, *answer: Any) -> tuple[list[Option], tuple[int, ...]]:
    """Checked options, and the ranks of `with_failures`."""
    checked = [*map(codec.checked, options)] if isinstance(options, list | tuple) else []
    _require_distinct(codec, checked)
    return checked, with_failures(len(checked), *answer)


def _require_distinct(codec: Codec, options: Sequence[Option]) -> None:
    if not 2 <= len(options) <= MOST_RANKED:
        raise ValueError(f"a comparison needs a list of 2 to {MOST_RANKED} options")
    keys = [*map(identity, options)]
    if len({*keys}) < len(keys):
        twice = next(o for o, key in zip(options, keys, strict=True) if keys.count(key) > 1)
        raise ValueError(f"the option {codec.dump(twice)!r} is compared with itself")


def _opened(
    source: Any, codec: Codec | None, saved: Saved, flags: Flags
) -> tuple[Columns, str, Iterator[Told]]:
    def columns_of(table: Table) -> Columns:
        by_name = codec is None or isinstance(codec, Listed)
        columns = Columns(table, flags, codec.names if codec else (), by_name)
        titles = {*map(canonical, table.header)}
        if isinstance(codec, Listed) and "rank" in titles and "format" not in titles:
            columns.features = codec.space.features
        return columns

    def is_header(cells: list[str]) -> bool:
        with contextlib.suppress(ValueError):
            return _layout(columns_of, Table("", cells, []), ()) is not None
        return False

    if path := tables.path_of(source):
        require_file(path, tables.LARGEST_FILE)
        if _preflib.is_preflib(path):
            table, names = _preflib.table_of(path, tables.text_of(path, saved.encoding), MOST_ROWS)
            columns = columns_of(table)
            return columns, "PrefLib's orders", _preflib.orders(columns, names)
    table = tables.read(source, MOST_ROWS, saved, is_header)
    if found := _layout(columns_of, table, (_matrix.matrix, _rankings.by_item)):
        return found
    pair = (
        "winner and loser"
        if columns_of(table).by_name
        else f"such as winner_{codec and codec.names[0]} for each parameter"
    )
    raise ValueError(
        f"{table.source} needs the columns {pair}; or two options with a choice, scores or "
        f"tallies; or question and rank. Its header is {listed(table.header)}. `columns` gives a "
        f"column its role, such as winner={table.header[0][:40]}"
        + "".join(f". {n[:-1]}" for n in table.notes)
    )


def _layout(
    columns_of: Callable[[Table], Columns],
    table: Table,
    more: Sequence[Callable[[Columns], _pairs.Layout]],
) -> tuple[Columns, str, Iterator[Told]] | None:
    """An export's own titles come first, since its parameters may be called anything."""
    exported = {"question", "rank"} <= {*map(canonical, table.header)}
    finders = (_rankings.long, *_BY_TITLES) if exported else (*_BY_TITLES, _rankings.long)
    for find in (*finders, *more):
        if found := find(columns := columns_of(table)):
            return columns, *found
    return None


def _checked(columns: Columns, codec: Codec, answers: Sequence[Told]) -> Iterator[Comparison]:
    table, rater = columns.table, columns.take("rater")
    option = _options.reader(codec, table, {side for told in answers for _, side in told.options})
    exported = "format" in table.header  # by a study, which may have told two spellings apart
    spelt, known = dict[str, str | None](), dict[Any, tuple[int, ...]]()

    def checked(told: Told, options: list[Option]) -> Comparison:
        _require_distinct(codec, options)
        if (key := (tuple(told.ranks), tuple(told.failed))) not in known:
            known[key] = with_failures(
                len(options), None, list(told.ranks), False, False, told.failed
            )
        name = "" if rater is None else told.row.cells[rater]
        if name not in spelt:  # as it was first written, in whatever letter case
            own = rater_name(name or None)
            spelt[name] = own if exported else spelt.setdefault(f"\n{canonical(name)}", own)
            if spelt[name] != own:
                table.notes.append(f"The rater {own!r} is taken to be {spelt[name]!r}.")
        return Comparison(options, known[key], told.times, spelt[name], told.sorted)

    for told in (told for told in answers if told.times):
        try:
            options = [*map(option, told.options)]
            try:
                found = checked(told, options)
            except ValueError as error:
                raise table.error(told.row, error) from None
        except ValueError as error:
            columns.fault(error)
        else:
            yield found


def _totals(found: list[Comparison], codec: Codec) -> str:
    ties = sum(c.times for c in found if len({*c.ranks}) == 1 and c.ranks[0] == 0)
    options = len({identity(option) for c in found for option in c.options})
    raters = len({c.rater for c in found} - {None})
    kind = "items" if isinstance(codec, Listed) else "options"
    by = f", {raters:,} raters" * bool(raters)
    total = sum(c.times for c in found)
    return f"{total:,} answers, {ties:,} ties, {options:,} {kind}{by}"
