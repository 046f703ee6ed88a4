"""From what a layout found to checked comparisons, with their options, raters and sides."""

import re
from collections.abc import Sequence

import numpy as np

from jaxpbo._io.tables import is_error, no_error
from jaxpbo.sheets import _checks, _items, _options
from jaxpbo.sheets._columns import Columns, UnsureError
from jaxpbo.sheets._comparisons import Comparisons
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import MOST_RANKED, Told, appearing, firsts, require_places
from jaxpbo.space import _values
from jaxpbo.space._codec import Codec, Listed, Option

_TELLING = 10  # answers, from which a study takes the order of their options to be no chance


def checked(columns: Columns, told: Told, whole: bool) -> tuple[Codec, Comparisons, np.ndarray]:
    """With the row of each answer. What is wrong is left out, and joins `columns.faults`."""
    table = columns.table
    require_places(table.source, len(told.shown))
    numbers = {
        name: np.column_stack([_control(columns, told, j, i) for i, j in enumerate(own)])
        for name, own in columns.controls.items()
    }
    rater = None if columns.judges else columns.take("rater")
    table.require_computed(columns.roles)
    columns.answers = told
    told = told.take(~told.any(columns.dropped[told.at]))
    if columns.codec is None and not told.weights.any():
        raise UnsureError(f"{table.source} has no answers")
    if whole:
        told = _whole(columns, told)
    codec, options, told = _with_options(columns, told)
    shown, sizes = told.shown, told.sizes
    twice = _checks.repeated(told, shown)
    twins = told.any(twice)
    if len(columns.stems) > 1 and 0 < twins.sum() < 0.25 * len(twins):  # as random designs draw
        columns.notes.append(f"{twins.sum():,} questions show one option twice, and were left out.")
        twice[:] = False
    again = dict(zip(told.at[twice].tolist(), shown[twice].tolist(), strict=True))
    columns.fault(
        told.at[twice],
        lambda row: f"the option {codec.dump(options[again[row]])!r} is compared with itself",
    )
    unfit = (sizes < 2) | (sizes > MOST_RANKED)
    why = f"a comparison needs a list of 2 to {MOST_RANKED} options"
    columns.fault(told.rows[unfit], lambda _: why)
    told = told.take(~(unfit | twins))
    raters, by = _raters(columns, told, rater)
    told, by = told.take(by > -2), by[by > -2]
    told = told._replace(ranks=_checks.dense(told))
    controls = {name: own[told.at, told.side] for name, own in numbers.items()}
    sided = told.sided & _are_shuffled(columns, told, options, whole)
    found = (told.starts, told.shown, told.ranks, told.weights, raters, by, sided)
    return codec, Comparisons(options, *found, columns.first_side, controls), told.rows


def _control(columns: Columns, told: Told, column: int, side: int) -> np.ndarray:
    needed = np.zeros(len(columns.table), bool)
    needed[told.at[told.side == side]] = True
    columns.table.settle_decimal([column])
    return columns.floats(column, needed & ~columns.dropped)


def _whole(columns: Columns, told: Told) -> Told:
    """A study stores each answer once or not at all."""
    if columns.graded:
        rows, weights = told.rows, told.weights
        second = np.flatnonzero(np.diff(rows) == 0) + 1
        kept = np.ones(len(rows), bool)
        kept[second - (weights[second] > weights[second - 1])] = False
        told = told._replace(weights=np.bincount(rows, weights)[rows].round(9)).take(kept)
        columns.notes.append("A study keeps no grades, so each counts as a plain win.")
    if len(split := np.flatnonzero(told.weights % 1)):
        error = columns.table.error(
            int(told.rows[split[0]]),
            f"it counts as {told.weights[split[0]]:g} answers, and a study stores only whole ones; "
            "the command jaxpbo rank takes weights and shares of a win",
        )
        titles = [columns.table.header[j] for j, role in columns.roles.items() if role == "weight"]
        raise UnsureError(str(error), [{"ignore": [*columns.flags.ignore, *titles]}], firm=True)
    return told


def _with_options(columns: Columns, told: Told) -> tuple[Codec, Sequence[Option], Told]:
    """The answers that count, with indices into the distinct options."""
    table, codec, wrong = columns.table, columns.codec, dict[int, ValueError]()
    keys, origins = _items.keys_of(columns), columns.names.origins
    options: Sequence[Option]
    if codec is None:
        catalogue, index = _items.catalogue(columns, told)
        codec, options, told = Listed(catalogue), catalogue.items, told.take(told.weights > 0)
    else:
        told = told.take(told.weights > 0)
        option = _options.reader(codec, table, {side for _, side in origins})
        index, first = np.full(len(keys), -1, np.int32), firsts(told.shown)
        known: dict[tuple[object, ...], tuple[int, Option]] = {}
        for i in appearing(told.shown).tolist():
            row = int(told.at[first[i]]) if columns.by_name else origins[i][0]
            try:
                own = option(keys[i], row, origins[i][1])
            except ValueError as error:
                wrong[i] = error
            else:
                index[i] = known.setdefault(tuple(own.values()), (len(known), own))[0]
        options = [own for _, own in known.values()]
    shown = index[told.shown]
    lost = shown < 0
    names = dict(zip(told.at[lost][::-1].tolist(), told.shown[lost][::-1].tolist(), strict=True))

    def why(row: int) -> str:
        if errors := [*filter(is_error, keys[names[row]])]:
            return f"an option is the spreadsheet error {errors[0]}"
        text = str(wrong.get(names[row], _options.MISSING))
        return re.sub(rf"^{re.escape(str(table.source))}, row \d+: ", "", text)

    columns.fault(told.at[lost], why)
    return codec, options, told._replace(shown=shown).take(~told.any(lost))


def _raters(columns: Columns, told: Told, column: int | None) -> tuple[list[str], np.ndarray]:
    """Each as it was first written, in whatever letter case. -1 is nobody, and -2 is a fault."""
    table = columns.table
    if columns.judges:
        texts, codes = table.header, told.side[told.starts[:-1]]
    elif column is None:
        return [], np.full(len(told.weights), -1, np.int32)
    else:
        texts, codes = table.cells(column).texts, table.cells(column).codes[told.rows]
    exported = "format" in table.header  # by a study, which may have told two spellings apart
    index, known = np.full(len(texts), -1, np.int32), dict[str, tuple[int, str]]()
    for i in (i for i in appearing(codes).tolist() if texts[i]):
        try:
            own = " ".join(
                _values.text("a rater's name", no_error("a rater", texts[i]), 200).split()
            )
        except ValueError as error:
            index[i] = -2
            columns.fault(told.rows[codes == i], lambda _, text=str(error): text)  # type: ignore[misc]
            continue
        index[i], name = known.setdefault(own if exported else canonical(own), (len(known), own))
        if name != own:
            columns.notes.append(f"The rater {own!r} is taken to be {name!r}.")
    return [name for _, name in known.values()], index[codes]


def _are_shuffled(columns: Columns, told: Told, options: Sequence[Option], whole: bool) -> bool:
    """Whether a side's advantage can be told from the merit of what stands there."""
    first = told.starts[:-1][told.sided]
    if not len(first) or (whole and (len(first) < _TELLING or "format" in columns.table.header)):
        return True
    leads, follows = told.ranks[first], told.ranks[first + 1]
    if not (leads != 0).any() or not ((leads == 0) & (follows != 0)).any():
        return False
    a, b = told.shown[first], told.shown[first + 1]
    if len(columns.stems) > 1 or not columns.by_name:
        return True
    sides = [np.bincount(own, minlength=len(options)) > 0 for own in (a, b)]
    if not (sides[0] & sides[1]).any():
        return False
    if columns.first_side != "first" or len(first) < _TELLING:
        return True
    names = [str(next(iter(option.values()))) for option in options]
    orders = (np.argsort(np.argsort(names)), np.arange(len(names)))
    return not any((order[a] < order[b]).all() for order in orders)
