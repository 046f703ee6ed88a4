"""Ballots in the BLT format, with spaces or commas: a count and an order on each line."""

import csv
import re
from pathlib import Path

from jaxpbo._io.tables import Table

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*\d{1,3}[ ,]+\d{1,3}[ ,]*[\r\n]+[-\d(]")
_END = re.compile(rb'[\r\n]"[^\r\n]+[\r\n]+"?[^\d\s][^\r\n]*\s*$')
_BALLOT = re.compile(r"(?:\(.*\) *)?(\d[\d ,=]*)")


def is_blt(path: Path) -> bool:
    """Whether it starts with the numbers of candidates and seats, and ends with names."""
    with path.open("rb") as file:
        if not _START.match(file.read(100)):
            return False
        file.seek(max(path.stat().st_size - 1000, 0))
        return path.suffix.lower() == ".blt" or bool(_END.search(file.read()))


def table_of(path: Path, text: str, most_rows: int) -> tuple[Table, dict[str, str]]:
    """Its orders as PrefLib writes them, and the candidates' names by their numbers."""
    if text.count("\n") > most_rows:
        raise ValueError(f"{path} has more than the limit of {most_rows:,} rows")
    lines = [(n, own) for n, line in enumerate(text.split("\n"), 1) if (own := line.strip(" ,\t"))]
    size, withdrawn = int(re.split("[ ,]", lines[0][1])[0]), set[str]()
    orders, names = dict[int, str](), list[str]()
    for number, line in lines[1:]:
        if line.startswith("-") and not orders:
            withdrawn.update(re.findall(r"\d+", line))
        elif ballot := _BALLOT.fullmatch(line):
            count, *places = ballot[1].replace(",", " ").split()
            levels = ([n for n in own.split("=") if n not in {"0", *withdrawn}] for own in places)
            if order := ",".join(f"{{{','.join(level)}}}" for level in levels if level):
                orders[number] = f"{count}:{order}"
        elif line[0].isdecimal():
            orders[number] = line
        else:
            names.append(_name(line[:1000]))
    if len(names) not in (size, size + 1):
        raise ValueError(f"{path} must end with a line for each of its {size} candidates")
    named = {str(i): name for i, name in enumerate(names[:size], 1)}
    if len({*named.values()}) < size:
        named = {number: f"{name} ({number})" for number, name in named.items()}
    return Table.of_columns(path, ["order"], [[*orders.values()]], [*orders]), named


def _name(line: str) -> str:
    """Without the number before it, or the party after it."""
    cells = next(csv.reader([line], delimiter=" " if '" "' in line else ","))
    return " ".join(
        cells[len(cells) > 1 and bool(re.fullmatch(r"Candidate \d+", cells[0]))].split()
    )
