"""One cell: its text, and the number or date that it holds."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

_FORMULA = ("=", "+", "-", "@", "'")  # what a spreadsheet does not take as the start of text
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_ERRORS = {
    *("#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"),
    *("#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA"),
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.{0,20})?", re.ASCII)
_UNIT = re.compile(r"^([-+]?)[$€£¥] ?| ?[$€£¥%]$")
_PLAIN = re.compile(r"-?(?:\d{1,20}\.\d{4,30}|0\.\d{1,30})(?:e-?\d{1,2})?", re.ASCII)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # noqa: RUF001
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Exact(str):
    """The text of a number that its file stored as a number, so that it has one reading."""


def missing(cell: str) -> bool:
    return len(cell) < 5 and cell.casefold() in _MISSING


def is_error(cell: str) -> bool:
    """Whether it is what a spreadsheet shows for a formula that failed. #N/A is only missing."""
    return cell in _ERRORS


def no_error(what: str, cell: str) -> str:
    if is_error(cell):
        raise ValueError(f"{what} is the spreadsheet error {cell}")
    return cell


def listed(texts: Sequence[Any], most: int = 12) -> str:
    """For a message, which must stay short. A survey's long titles differ only at their ends."""
    whole = map(str, texts[:most])
    shown = ", ".join(repr(t if len(t) <= 60 else f"{t[:29]}…{t[-30:]}") for t in whole)
    return shown + f" and {len(texts) - most:,} more" * (len(texts) > most)


def inert(value: Any) -> Any:
    """A cell to write. Text that could run as a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA) else value


def trimmed(value: Any) -> str:
    """A value of any type as a cell."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return Exact(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    if isinstance(value, int) and not isinstance(value, bool):
        return Exact(value)
    text = " ".join(str(value).replace("\ufeff", "").replace("\x1a", "").split())
    guarded = text.startswith("'") and text[1:].lstrip().startswith(_FORMULA)
    return text[1:].lstrip() if guarded else text


def readings(cell: str) -> dict[str, int | float]:
    """The number that a cell is under each decimal mark. A currency or percent sign is dropped."""
    if isinstance(cell, Exact) and "n" not in cell and len(cell) < 300:  # it is not inf
        return dict.fromkeys(_NUMBERS, int(cell) if cell.lstrip("-").isdigit() else float(cell))
    if _PLAIN.fullmatch(cell):  # quickly, for millions of embeddings
        return {".": float(cell)}
    bare, found = _UNIT.sub(r"\1", cell.replace("−", "-")), {}
    for mark, pattern in _NUMBERS.items():
        if len(bare) < 400 and pattern.fullmatch(bare):
            digits = re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", ".")
            found[mark] = int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    return found


def year_of(cell: str) -> float | None:
    """A date such as 2024-07-02, with any time, as a year and its fraction."""
    if not _DATE.fullmatch(cell):
        return None
    try:
        moment = datetime.datetime.fromisoformat(cell)
        start = datetime.datetime(moment.year, 1, 1, tzinfo=moment.tzinfo and datetime.UTC)
    except ValueError:
        return None
    days = (moment - start) / datetime.timedelta(1)
    length = datetime.date(moment.year, 12, 31).timetuple().tm_yday
    return round(moment.year + days / length, 3 if days.is_integer() else 8)
