"""Loaders of the two human data sets. jaxpbo ships neither."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from jaxpbo._io.text import read_text
from jaxpbo.problems import _neighbours
from jaxpbo.problems._problem import Problem

# FiveThirtyEight's Candy Power Ranking, CC BY 4.0.
CANDY_URL = (
    "https://raw.githubusercontent.com/fivethirtyeight/data/"
    "fcf572c4fba05a42f1f34f415bd5e6dc389efd68/candy-power-ranking/candy-data.csv"
)
CANDY_SHA256 = "46c17cdb8c0212bc3e0cee2a9617a75d1ce642cd1559c332b1d9a2c4ed19b8cb"
_CANDY_FILE = "candy-data.csv"
_CANDY_COLUMNS = {
    "sugarpercent": 1,
    "pricepercent": 1,
    "winpercent": 100,
    "chocolate": 1,
    "peanutyalmondy": 1,
}  # and their highest values
_SUSHI_ITEMS, _SUSHI_SCORES = "sushi3.idata", "sushi3b.5000.10.score"


def candy(folder: Path | None) -> Problem:
    """Sugar and price against the share of wins. The anchors have chocolate and nuts."""
    path = _download_candy() if folder is None else folder / _CANDY_FILE
    lines = _text(path).splitlines()
    start = next((i for i, line in enumerate(lines) if "winpercent" in line.lower()), None)
    if start is None:
        raise ValueError(f"{path} has no header with the column winpercent")
    delimiter = max(",;\t|", key=lines[start].count)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True
    )
    header = [name.strip().lower() for name in next(reader)]
    for name in _CANDY_COLUMNS:
        if header.count(name) != 1:
            raise ValueError(f"{path} must have one column {name}, but has {header.count(name)}")
    rows = []
    for cells in reader:
        if not any(cell.strip() for cell in cells):
            continue
        where = f"{path}, line {start + reader.line_num}"
        if len(cells) < len(header) or any(cell.strip() for cell in cells[len(header) :]):
            raise ValueError(f"{where}: expected {len(header)} fields, got {len(cells)}")
        named = dict(zip(header, cells, strict=False))
        rows.append(
            [_number(named[c], f"{where}, {c}", 0, top) for c, top in _CANDY_COLUMNS.items()]
        )
    table = np.array(rows).reshape(-1, len(_CANDY_COLUMNS))
    return _problem(path, table[:, :2], table[:, 2], (table[:, 3:] == 1).all(axis=1))


def sushi(folder: Path | None) -> Problem:
    """Four traits of each item against the share that it beats. The anchors are the maki."""
    if folder is None:
        raise ValueError(
            f"sushi needs data_dir (--data-dir): a folder with {_SUSHI_ITEMS} and {_SUSHI_SCORES} "
            "from Kamishima's SUSHI3, which may not be redistributed"
        )
    path = folder / _SUSHI_ITEMS
    rows = _fields(path, 9, "\t")
    items = np.array([[_number(row[j], at) for j in (0, 2, 5, 6, 7, 8)] for at, row in rows])
    if not len(items) or (items[:, 0] != np.arange(len(items))).any():
        raise ValueError(f"{path} must list its items in order, with ids from 0")
    return _problem(path, items[:, 2:], sushi_scores(folder, len(items)), items[:, 1] == 0)


def sushi_scores(folder: Path, size: int) -> np.ndarray:
    """Item a beats b if more of those who rated both put a higher. A score is the share beaten."""
    valid, rows = {str(score): score for score in range(-1, 5)}, []
    for where, row in _fields(folder / _SUSHI_SCORES, size, None):
        if wrong := set(row) - valid.keys():
            raise ValueError(
                f"{where}: a score must be 0 to 4, or -1 for unrated, got {min(wrong)!r}"
            )
        rows.append([valid[cell] for cell in row])
    if not rows:
        raise ValueError(f"{folder / _SUSHI_SCORES} holds no ratings")
    ratings = np.array(rows)
    prefer = sum(
        (ratings == s).T.astype(float) @ ((ratings < s) & (ratings >= 0)) for s in range(5)
    )
    return np.mean(prefer > np.transpose(prefer), axis=1)


def _problem(path: Path, features: np.ndarray, scores: np.ndarray, anchors: np.ndarray) -> Problem:
    if not anchors.any():
        raise ValueError(f"{path} holds none of the items that serve as anchors")
    return _neighbours.problem(features, scores, anchors)


def _download_candy() -> Path:
    import pooch  # slow to import

    try:
        cache = pooch.os_cache("jaxpbo")
        return Path(pooch.retrieve(CANDY_URL, f"sha256:{CANDY_SHA256}", _CANDY_FILE, cache))
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if type(error) is ValueError else type(error).__name__
        raise OSError(
            f"could not download {CANDY_URL} ({cause}); save it in a folder, and give that as "
            "data_dir (--data-dir)"
        ) from error


def _text(path: Path) -> str:
    """Only numbers and column names are read, and those are ASCII in every code page."""
    return read_text(path, strict=False)


def _fields(path: Path, count: int, separator: str | None) -> list[tuple[str, list[str]]]:
    """Each line that is not blank, with its place."""
    lines = enumerate(_text(path).splitlines(), 1)
    rows = [
        (f"{path}, line {n}", line.strip().split(separator)) for n, line in lines if line.strip()
    ]
    for where, row in rows:
        if len(row) != count:
            raise ValueError(f"{where}: expected {count} fields, got {len(row)}")
    return rows


def _number(cell: str, where: str, lowest: float = -1e9, highest: float = 1e9) -> float:
    """No value in either data set reaches 1,000, so a comma can only be a decimal one."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = math.nan
    if not lowest <= value <= highest:
        raise ValueError(f"{where}: expected a number from {lowest:g} to {highest:g}, got {cell!r}")
    return value
