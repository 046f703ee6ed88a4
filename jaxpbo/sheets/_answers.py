"""Answers from a table in any layout, with a report of what was understood."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._io import tables
from jaxpbo._io.tables import Saved, Table, listed
from jaxpbo._io.text import NotUnicodeError, require_file
from jaxpbo.sheets import (
    _advice,
    _ballots,
    _best_worst,
    _blt,
    _conjoint,
    _evidence,
    _forms,
    _headers,
    _long,
    _matrix,
    _maxdiff,
    _pairs,
    _preflib,
    _reading,
    _repeats,
    _soundness,
    _unfolding,
    _versus,
)
from jaxpbo.sheets._columns import Columns, Flags, Layout, UnsureError
from jaxpbo.sheets._comparisons import Comparisons
from jaxpbo.sheets._sample import Sample, canonical
from jaxpbo.space._codec import Codec, Listed

Finder = Callable[[Columns], Layout]

MOST_ROWS = 5_000_000
_MOST_SHEETS = 10  # that are tried in the place of the first
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac-roman")
# Those that titles show come before those that only values do.
_FINDERS: tuple[Finder, ...] = (
    *(
        _matrix.named,
        _conjoint.chosen,
        _pairs.decided,
        _best_worst.in_columns,
        _repeats.numbered,
        _pairs.sided,
    ),
    *(
        _ballots.in_marks,
        _ballots.in_columns,
        _long.ranked,
        _pairs.listed,
        _matrix.bare,
        _maxdiff.in_sets,
        _forms.by_item,
        _ballots.in_one_cell,
    ),
    *(_forms.by_ends, _versus.by_pair, _forms.by_judge, _pairs.untitled),
)


class Sheet(NamedTuple):
    codec: Codec
    comparisons: Comparisons
    table: Table
    understood: list[str]


class _Source(NamedTuple):
    table: Table
    labels: Sequence[str]
    finders: Sequence[Finder]
    codec: Codec | None
    whole: bool


class _Reading(NamedTuple):
    layout: str
    columns: Columns
    codec: Codec
    comparisons: Comparisons
    rows: np.ndarray


def read(
    source: Any, codec: Codec | None, saved: Saved, flags: Flags, whole: bool = False
) -> Sheet:
    """With no codec, the items are those that the answers name. `whole` rules out fractions."""
    try:
        opened = _opened(source, codec, saved, flags, whole)
    except NotUnicodeError as error:
        if saved.encoding is not None:
            raise
        if codec is None:
            return _in_a_code_page(source, saved, flags, whole, error)
        # Every option must match one of the study's own, so a wrong guess is an error.
        saved = saved._replace(encoding="cp1252")
        opened = _opened(source, codec, saved, flags, whole)
        opened.table.notes.append("It is not UTF-8, and was read as cp1252.")
    doubts = list[UnsureError]()
    if not (reading := _best(opened, flags, doubts)):
        text, advice = _explained(opened, flags, doubts)
        if not advice and saved.header is None and _lacks_header(opened.table):
            bare = _opened(source, codec, saved._replace(header=False), flags, whole)
            advice = _bare_advice(bare, flags)
        if not advice and opened.table.others:
            advice = _sheet_advice(source, opened, saved, flags)
        raise ValueError(text + advice)
    layout, columns, codec, found, rows = reading
    _soundness.review(columns, found, rows)
    summary = f"Read {columns.table.source} as {layout}: {_totals(found, codec)}."
    return Sheet(codec, found, columns.table, [summary, *columns.understood()])


def _in_a_code_page(
    source: Any, saved: Saved, flags: Flags, whole: bool, error: NotUnicodeError
) -> Sheet:
    """It is read if the usual code pages spell its names alike. Otherwise the user picks one."""
    spellings = dict[str, list[str]]()
    for page in _CODE_PAGES:
        try:
            sheet = read(source, None, saved._replace(encoding=page), flags, whole)
        except NotUnicodeError:
            continue
        except ValueError as other:
            if not spellings:
                raise ValueError(f"{error}. As {page}: {other}") from None
            continue
        found = sheet.comparisons
        cells = (str(value) for option in found.options for value in option.values())
        words = (word[:30] for cell in (*cells, *found.raters) for word in cell.split())
        odd = [word for word in words if not word.isascii()]
        if not odd or (page == "cp1250" and odd == spellings.get("cp1252")):
            spelling = f"{listed(odd, 2)}; `encoding` changes that" if odd else "ASCII"
            sheet.table.notes.append(f"It is not UTF-8, and its names are read as {spelling}.")
            return sheet
        spellings[page] = odd
    telling = max(zip(*spellings.values(), strict=False), key=lambda own: len({*own}), default=())
    ways = zip(spellings, telling, strict=False)
    advice = "; ".join(f"{_advice.spelt(encoding=page)} gives {word!r}" for page, word in ways)
    raise NotUnicodeError(f"{error}" + f". Take the one that spells right: {advice}" * bool(advice))


def _opened(source: Any, codec: Codec | None, saved: Saved, flags: Flags, whole: bool) -> _Source:
    if path := tables.path_of(source):
        require_file(path, tables.LARGEST_FILE)
        if (ballots := _blt.is_blt(path)) or _preflib.is_preflib(path):
            table_of = _blt.table_of if ballots else _preflib.table_of
            table, names = table_of(path, tables.text_of(path, saved.encoding), MOST_ROWS)
            finder = functools.partial(_preflib.orders, names, ballots)
            return _Source(table, (), [finder], codec, whole)
    table, labels = _headers.opened(source, MOST_ROWS, saved, flags)
    # An export's own titles come first, since its parameters may be called anything.
    exported = {"question", "rank"} <= {*map(canonical, table.header)}
    return _Source(table, labels, (_long.ranked,) * exported + _FINDERS, codec, whole)


def _explained(source: _Source, flags: Flags, doubts: list[UnsureError]) -> tuple[str, str]:
    """Why there is no reading, and any flags that give one."""
    for doubt in doubts:
        if advice := _advice.advised(doubt, flags, functools.partial(_attempt, source)):
            return str(doubt), advice
    return str(doubts[0]) if doubts else _unknown(source), ""


def _attempt(source: _Source, flags: Flags) -> None:
    """Raise unless these flags give a sound reading."""
    table = source.table.take(np.arange(len(source.table)))
    table.notes = []
    found = _best(source._replace(table=table), flags, doubts := list[UnsureError]())
    if found is None or not _soundness.few(found.columns) or not len(found.rows):
        raise doubts[0] if doubts else ValueError("no layout fits")
    if found.columns.scattered:
        raise ValueError("its items appear once each")


def _lacks_header(table: Table) -> bool:
    """Whether most of its titles come again below, or one is a ranking."""
    sample, width = Sample(table), range(min(len(table.header), 50))
    values = sample.values(*width)
    again = sum(canonical(table.header[j]) in values for j in width)
    return 2 * again > len(width) > 1 or any(title.count(">") > 1 for title in table.header)


def _bare_advice(source: _Source, flags: Flags) -> str:
    text = ". Its first row looks like an answer"
    try:
        _attempt(source, flags)
    except UnsureError as doubt:
        advice = _advice.advised(doubt, flags, functools.partial(_attempt, source))
        return text + f", which `header`=False keeps as one{advice}" * bool(advice)
    except ValueError:
        return text
    return f"{text}. This reads it: `header`=False"


def _sheet_advice(source: Any, opened: _Source, saved: Saved, flags: Flags) -> str:
    found = []
    for sheet in opened.table.others[:_MOST_SHEETS]:
        with contextlib.suppress(ValueError):
            own = _opened(source, opened.codec, saved._replace(sheet=sheet), flags, opened.whole)
            _attempt(own, flags)
            found.append(_advice.spelt(sheet=sheet))
    return f". Other sheets hold answers: {'; or '.join(found)}" * bool(found)


def _best(source: _Source, flags: Flags, doubts: list[UnsureError]) -> _Reading | None:
    """The first layout that fits well. What spoke against the others joins the `doubts`."""
    table = _headers.kept(source.table, flags.where)
    if found := _first(source, table, flags, doubts):
        return found
    for shape in _unfolding.shapes(table, flags):
        plain = source._replace(labels=(), finders=(_pairs.decided, _pairs.sided))
        found = _first(plain, *shape, more := list[UnsureError]())
        if found and not found.columns.scattered:
            return found
        doubts[:0] = [doubt for doubt in more if doubt.firm]
    return None


def _first(
    source: _Source, table: Table, flags: Flags, doubts: list[UnsureError]
) -> _Reading | None:
    sample, poor = Sample(table), None
    for find in source.finders:
        columns = Columns(table, flags, source.codec, source.labels, sample)
        try:
            if (layout := find(columns)) is None:
                continue
            _evidence.require_items(columns)
            found = _Reading(
                layout[0], columns, *_reading.checked(columns, layout[1], source.whole)
            )
            if unused := columns.unused():
                raise UnsureError(unused, firm=not flags.columns)
            if not columns.faults or (flags.skip_invalid and _soundness.few(columns)):
                return found
            poor = poor or (found if flags.skip_invalid else None)
            raise _soundness.refusal(columns)
        except UnsureError as doubt:
            hidden = columns.faults and not doubt.tries and not columns.unused()
            doubts.append(_soundness.refusal(columns) if hidden else doubt)
            if doubts[-1].firm:
                break
    return poor


def _unknown(source: _Source) -> str:
    table, codec = source.table, source.codec
    pair = "winner and loser"
    if codec is not None and not isinstance(codec, Listed):
        pair = f"such as winner_{codec.names[0]} for each parameter"
    return (
        f"{table.source} needs the columns {pair}; or options with a choice, scores or tallies; "
        f"or ranks. Ratings of single items are not read. Its header is {listed(table.header)}, "
        "and `columns` gives a column its role" + "".join(f". {note[:-1]}" for note in table.notes)
    )


def _totals(found: Comparisons, codec: Codec) -> str:
    first = found.starts[:-1]
    even = ~np.logical_or.reduceat(found.ranks != 0, first) if len(first) else first
    total, ties = (
        f"{n:,.1f}".removesuffix(".0") for n in (found.weights.sum(), found.weights[even].sum())
    )
    options = np.count_nonzero(np.bincount(found.shown))
    kind = "items" if isinstance(codec, Listed) else "options"
    by = f", {len(found.raters):,} raters" * bool(found.raters)
    return f"{total} answers, {ties} ties, {options:,} {kind}{by}"
