"""PrefLib's files of orders and of categories: .soc, .soi, .toc, .toi and .cat."""

import io
import re
from pathlib import Path

import numpy as np

from jaxpbo._io.tables import Table
from jaxpbo.sheets import _ballots
from jaxpbo.sheets._columns import Columns, Layout

_KINDS = ("soc", "soi", "toc", "toi", "cat")
_NAME = re.compile(r"#\s*ALTERNATIVE NAME (\d{1,9}):(.*)", re.IGNORECASE)
_ORDER = re.compile(r"(\d{1,12})[:,]((?:(?:\d{1,9}+|\{[\d,]*+\})(?:,|$))++)", re.ASCII)


def is_preflib(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(400).replace(b"\0", b"").upper()
    return path.suffix.lower()[1:] in _KINDS or bool(re.search(rb"# (FILE NAME|DATA TYPE):", start))


def table_of(path: Path, text: str, most_rows: int) -> tuple[Table, dict[str, str]]:
    """A row for each order, and the items' names by their numbers."""
    names, rows = dict[str, str](), dict[int, str]()
    kind = re.search(r"# DATA TYPE: *(\w+)", text[:2000], re.IGNORECASE)
    if kind and kind[1].lower() not in _KINDS:
        raise ValueError(f"{path} is PrefLib's {kind[1]}, which holds no orders")
    for number, line in enumerate(io.StringIO(text), 1):
        if name := _NAME.match(line := " ".join(line.split())):
            names[name[1]] = " ".join(name[2].split())
        elif line and not line.startswith("#"):
            rows[number] = line
        if len(rows) + len(names) > most_rows or number > 10 * most_rows:
            raise ValueError(f"{path} has more than the limit of {most_rows:,} rows")
    numbers, lines, start = [*rows], [*rows.values()], 0
    if lines and lines[0].isdecimal() and not names:  # the form before 2022
        size = int(lines[0][:9])
        pairs = (line.partition(",") for line in lines[1 : size + 1])
        names, start = {a.strip(): " ".join(b.split()) for a, _, b in pairs}, size + 2
    if len({*names.values()}) < len(names):
        names = {number: f"{name} ({number})" for number, name in names.items()}
    return Table.of_columns(path, ["order"], [lines[start:]], numbers[start:]), names


def orders(names: dict[str, str], ballots: bool, columns: Columns) -> Layout:
    columns.mark("count and order", [0])
    cells, found, counts = columns.table.cells(0), list[list[list[str]]](), list[int]()
    wrong: dict[int, str] = {}
    for i, text in enumerate(cells.texts):
        order = _ORDER.fullmatch("".join(text.split()))
        parts = re.findall(r"\{.*?\}|\d+", order[2]) if order else []
        levels = [re.findall(r"\d+", part) for part in parts]
        if not order:
            wrong[i] = "an order is written as 4: 1,2,{3,4}"
        elif unknown := [n for level in levels for n in level if names and n not in names]:
            wrong[i] = f"alternative {unknown[0][:20]} has no name"
        found.append([[names.get(n, n) for n in level] for level in levels if level])
        counts.append(int(order[1]) if order else 0)
    columns.fault(np.isin(cells.codes, [*wrong]), lambda row: wrong[cells.codes[row]])
    columns.leave(np.array([not own for own in found], bool)[cells.codes], "that rank nothing")
    told = _ballots.of_levels(columns, found, cells.codes, np.array(counts, float)[cells.codes])
    layout = "BLT ballots" if ballots else "PrefLib's orders"
    return layout, _ballots.completed(columns, told, ballots or None)
