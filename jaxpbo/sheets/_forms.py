"""Wide tables as forms and surveys save them: a column for each item or judge."""

import collections
import itertools
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from jaxpbo._io.tables import Table, listed, missing
from jaxpbo.sheets import _ballots, _best_worst
from jaxpbo.sheets._advice import spelt
from jaxpbo.sheets._columns import Columns, Layout, UnsureError
from jaxpbo.sheets._sample import canonical
from jaxpbo.sheets._told import joined, rectangle, require_places
from jaxpbo.space._codec import Listed

_RANK = re.compile(
    rf"(?:(?:rank|choice|no\.?|#) ?)?(?:(\d{{1,3}}(?:[.,]5)?)(?:st|nd|rd|th|\.)?|"
    rf"({'|'.join(_ballots.ORDINALS)}))(?: ?(?:choice|place|preference|rank|[-(=:] ?[^\W\d]).*)?"
)
_UNRANKED = ("0", "-99", "-1", "unranked", "not ranked", "no opinion", "abstain")
_ENDS = re.compile(r"\b(?:(best|most)|worst|least)\b")
SHOWN = re.compile(r"_DO(_|$)|^DO-|display order", re.IGNORECASE)  # Qualtrics's
_OTHER = re.compile(r"others?\b|write.?in|none\b|something else")
_TELLING = 10  # rows with one 0 each, which is then a rank
_WIDEST = 60  # columns, among which every stretch is tried as a ranking


def by_item(columns: Columns) -> Layout:
    """A column for each item, and in each row their ranks."""
    table, asked = columns.table, columns.look("rank") if columns.asked("rank") else None
    blocks = [own for own in _blocks(columns, asked) if asked in (None, *own)]
    if not blocks or not columns.by_name:
        return None
    # Points that are given out look like ranks, and run the other way.
    worded = [own for own in blocks if re.search("(?i)rank", columns.labels[own[0]])]
    if worded and (unsure := [own for own in blocks if own not in worded and _listed(table, own)]):
        blocks = [own for own in blocks if own not in unsure]
        titles = listed([table.header[own[0]] for own in unsure])
        columns.notes.append(f"The numbers from {titles} on may be ranks too, and are not read.")
    names = [items_of(columns, own) for own in blocks]
    if names[0] != sorted(names[0], key=_rank) and _strict(np.array([[*map(_rank, names[0])]])):
        raise UnsureError(f"{table.source} has ranks where its titles should be")
    pools = [frozenset(map(canonical, own)) for own in names]
    if len(blocks) > 1 and (len({*pools}) == 1 or not _linked(pools)):
        raise _ballots.several(columns, blocks, "rank")
    if len(blocks) > 1 and not _linked([{*itertools.filterfalse(_OTHER.match, p)} for p in pools]):
        flags = (spelt(columns={"rank": table.header[own[0]]}) for own in blocks[:4])
        columns.notes.append(
            f"Warning: {len(blocks)} questions rank different sets of items, so the order between "
            f"the sets means nothing. To read one, use {'; or '.join(flags)}."
        )
    columns.mark("ranks of items", itertools.chain(*blocks))
    weights, parts = columns.weights(False), []
    turned = columns.reverse(
        "Each number is its item's rank, and 1 is best", "The highest rank is best"
    )
    for own, items in zip(blocks, names, strict=True):
        ranks = _checked_ranks(columns, own, turned)
        codes = np.array([*map(columns.names.of_text, items)])
        parts.append(rectangle(np.where(ranks >= 0, codes, -1), ranks, weights))
    told = joined(parts)
    columns.leave(np.bincount(told.rows, minlength=len(table)) == 0, "that rank nothing")
    return "a column of ranks for each item", _ballots.completed(columns, told)


def by_judge(columns: Columns) -> Layout:
    """A row for each item, and a column of ranks for each judge."""
    table, sample, free = columns.table, columns.sample, columns.free()
    names = [j for j in free if len(sample.values(j)) == len(table)]
    name = columns.look("item")
    name = next((j for j in names if not sample.numeric(j)), None) if name is None else name
    if name not in names or name is None or not 3 <= len(table) <= 300 or not columns.by_name:
        return None
    others = [j for j in free if j != name and table.header[j] and sample.values(j)]
    judges = [j for j in others if _are_rankings(_ranks(table, [j]).T)]
    if len(judges) < 2 or len(judges) < 0.7 * len(others):
        return None
    columns.mark("items", [name])
    columns.mark("ranks by each rater", judges)
    columns.judges = True
    turned = columns.reverse("Each column is a rater's, and 1 is best", "The highest rank is best")
    ranks = _checked_ranks(columns, judges, turned).T
    shown = np.where(ranks >= 0, columns.names.of_cells((name,)), -1)
    told = rectangle(shown, ranks, 1.0)
    told = told._replace(at=told.side, side=np.array(judges)[told.at])
    return "a column of ranks for each rater", _ballots.completed(columns, told)


def by_ends(columns: Columns) -> Layout:
    """A column for each item of a question, in which one is marked best and one worst."""
    table, sample = columns.table, columns.sample

    def end(cell: str) -> int:
        """1 for the best, -1 for the worst, 0 for any other and 2 for an empty cell."""
        if found := _ENDS.search(text := canonical(cell[:60])):
            return 1 if found[1] else -1
        return 2 if missing(cell) else {"1": 1, "-1": -1, "0": 0}.get(text, 3)

    def fits(own: list[int]) -> bool:
        marks = np.column_stack([sample.table.cells(j).map(end, int) for j in own])
        marks = marks[(marks != 2).any(axis=1)]
        good = ((marks == 1).sum(axis=1) == 1) & ((marks == -1).sum(axis=1) == 1)
        return len(own) > 2 and good.sum() > 0.8 * len(good)

    free = [j for j in columns.free() if len(sample.values(j)) < 4 and columns.by_name]
    free = [j for j in free if all(end(value) < 2 for value in sample.values(j))]
    blocks = [own for own in questions(columns, free) if fits(own)]
    blocks = blocks or ([free] if free and fits(free) else [])
    if not blocks:
        return None
    columns.mark("options", itertools.chain(*blocks))
    weights, parts = columns.weights(False), []
    for own in blocks:
        marks = np.column_stack([table.cells(j).map(end, int) for j in own])
        codes = np.array([*map(columns.names.of_text, items_of(columns, own))])
        good = ((marks == 1).sum(axis=1) == 1) & ((marks == -1).sum(axis=1) == 1)
        why = f"the question of {table.header[own[0]]!r} needs one best and one worst"
        columns.fault(~good & (marks != 2).any(axis=1), lambda _, why=why: why, drop=False)  # type: ignore[misc]
        between = marks[good] == (0 if (marks == 0).any() else 2)
        ends = codes[np.column_stack([(marks[good] == e).argmax(axis=1) for e in (1, -1)])]
        middle, rows = np.where(between, codes, -1), np.flatnonzero(good)
        parts.append(_best_worst.answers(columns, ends, middle, weights[rows], rows))
    return "a column for each option, with the best and the worst", joined(parts)


def _listed(table: Table, own: Sequence[int]) -> bool:
    """Whether these columns are the places of one list of numbers, which names no items."""
    return all(table.header[j].endswith(f"_{i}") for i, j in enumerate(own))


def _rank(cell: str) -> float:
    """NaN if it is unranked, and infinite if it is no rank."""
    if missing(cell) or (text := canonical(cell[:60])) in _UNRANKED:
        return np.nan
    if not (found := _RANK.fullmatch(text)):
        return np.inf
    return float(found[1].replace(",", ".")) if found[1] else _ballots.ORDINALS.index(found[2]) + 1


def _ranks(table: Table, own: Sequence[int]) -> np.ndarray:
    return np.column_stack([table.cells(j).map(_rank, float) for j in own])


def _checked_ranks(columns: Columns, own: list[int], turned: bool) -> np.ndarray:
    """(n, columns), with -1 where there is none."""
    table = columns.table
    require_places(table.source, len(table) * len(own))
    places = _ranks(table, own)
    wrong = np.isinf(places) | (places < 1)
    zeros = np.column_stack([table.cells(j).map(lambda c: canonical(c) == "0", bool) for j in own])
    if zeros.any():
        filled = ~np.isnan(places)
        each = (zeros.sum(axis=1) == 1) & (zeros | filled).all(axis=1)
        from_zero = each.sum() >= max(_TELLING, 0.95 * filled.any(axis=1).sum())
        places = np.where(zeros, 0, places) + 1 if from_zero else places
        said = "Each row has one 0, so ranks count from 0" if from_zero else "0 is no rank"
        columns.notes.append(f"{said}.")

    def why(row: int) -> str:
        cell = table.cells(own[wrong[row].argmax()])[row]
        return f"rank must be 1 for the best, 2 for the next or empty, got {cell!r}"

    columns.fault(wrong.any(axis=1), why)
    places = np.where(wrong, np.nan, places)
    return np.nan_to_num(2 * (1000 - places if turned else places), nan=-1).astype(np.int32)


def _strict(ranks: np.ndarray) -> float:
    """Of the rows with two or more ranks, the share that count from 1 without a tie."""
    ranks = np.sort(ranks[(~np.isnan(ranks)).sum(axis=1) > 1], axis=1)
    counted = np.isnan(ranks) | (ranks == np.arange(1, ranks.shape[1] + 1))
    return float(counted.all(axis=1).sum() / max(len(ranks), 1))


def _are_rankings(ranks: np.ndarray) -> bool:
    """Ratings also have ties, but seldom start at 1 and leave only the gaps that ties leave."""
    if _strict(ranks) > 0.5:
        return True
    ranks = np.sort(np.minimum(ranks[(~np.isnan(ranks)).sum(axis=1) > 1], 1e6), axis=1)
    if not len(ranks):
        return False
    gap, steps = np.isnan(ranks), np.diff(ranks, axis=1, prepend=0)
    counted, sizes = gap | (ranks == np.arange(1, ranks.shape[1] + 1)), (~gap).sum(axis=1)
    # A ballot may allow any ties and gaps. But ratings would hardly ever use each place just once.
    whole = np.sum(counted.all(axis=1) & (sizes > 4))
    if whole >= max(0.2 * len(ranks), 5) and np.nanmax(ranks) <= ranks.shape[1]:
        return True
    averaged = (np.nansum(ranks, axis=1) == sizes * (sizes + 1) / 2) & (ranks % 1 > 0).any(axis=1)
    tied = (counted | (steps == 0)).all(axis=1) | (gap | (steps <= 1)).all(axis=1) | averaged
    return bool(
        tied.mean() >= 0.9 and np.nanmax(ranks) > 2 and (steps > 0).sum() > 0.6 * sizes.sum()
    )


def _blocks(columns: Columns, asked: int | None) -> list[list[int]]:
    """The sets of columns in which each row is a ranking."""
    table, header = columns.sample.table, columns.table.header
    others = {columns.look(role) for role in ("rater", "count", "question", "id")}
    free = sorted({*columns.free(), *([] if asked is None else [asked])} - others)
    ranks = {}
    for j in free:
        shown = SHOWN.search(header[j]) or SHOWN.search(columns.labels[j])
        if header[j] and not shown and 0 < len(columns.sample.values(j)) <= 2 * len(free) + 5:
            found = _ranks(table, [j])[:, 0]
            if np.sum(found <= len(free)) >= 0.8 * max(np.sum(~np.isnan(found)), 1):
                ranks[j] = found

    def of(own: Sequence[int]) -> np.ndarray:
        return np.column_stack([ranks[j] for j in own])

    rest = [*ranks]
    if len(rest) < 3:
        return []
    share = _strict(of(rest))
    if share > 0.98:
        return [rest]
    blocks = [own for own in questions(columns, rest) if len(own) > 2 and _are_rankings(of(own))]
    if blocks:
        return blocks
    for own in _parts(rest) if len(rest) <= _WIDEST and len(table) > 2 else ():
        fresh = not any(j in block for block in blocks for j in own)
        if fresh and _strict(of(own)) > max(share + 0.02, 0.8) and np.nanmax(of(own)) > 2:
            blocks.append(own)
    varied = [j for j in rest if len(table) < 10 or not (ranks[j] == 1).all() or share > 0.5]
    return sorted(blocks) or [varied] * (len(varied) > 2 and _are_rankings(of(varied)))


def _parts(columns: list[int]) -> Iterator[list[int]]:
    """All but one, and then each stretch from the longest down."""
    if len(columns) > 3:
        yield from ([j for j in columns if j != but] for but in columns)
    for size in range(len(columns) - 2, 2, -1):
        yield from (columns[start : start + size] for start in range(len(columns) - size + 1))


def questions(columns: Columns, among: Sequence[int]) -> list[list[int]]:
    """Columns by what their titles start with, as in Q1_2 or "Order these [Ale]"."""
    found: dict[str, list[int]] = {}
    for j in among:
        title = columns.table.header[j]
        stem = re.match(r"(.+?) ?\[.*\]$|(.+?) - |(.+)[_.:#][^_.]+$", title[:1000])
        if stem:
            found.setdefault(stem[1] or stem[2] or stem[3], []).append(j)
    return [*found.values()]


def items_of(columns: Columns, own: Sequence[int]) -> list[str]:
    """The titles, without the question that they share."""
    labels, codec = [columns.labels[j] for j in own], columns.codec
    if isinstance(codec, Listed):
        known = {canonical(codec.dump(item)) for item in codec.space.items}
        if known.issuperset(map(canonical, labels)):
            return labels
    same = itertools.takewhile(lambda own: len({*own}) == 1, zip(*labels, strict=False))
    start = re.match(r"(?i).*(\[| - |[:?][ -]|rank(ing)?[_. ])", "".join(own[0] for own in same))
    names = [label[start.end() if start else 0 :] for label in labels]
    end = r"\]$" if start and start[1] == "[" else r"(?i)( - |[_. ])rank$"
    if all(re.search(end, name) for name in names):
        names = [re.sub(end, "", name) for name in names]
    names = [name.strip() for name in names]
    return names if all(names) else labels


def _linked(pools: Sequence[Collection[str]]) -> bool:
    """Whether each set shares an item with another, as the tasks of one design do."""
    seen = collections.Counter(itertools.chain(*pools))
    return all(any(seen[item] > 1 for item in pool) for pool in pools)
