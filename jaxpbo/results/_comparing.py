"""Paired tests between methods, as rows."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpbo.results import _statistics
from jaxpbo.results._statistics import AVERAGES, Cells, labels

BY_RANK = "all, by rank"
NOISE = "within noise"


def compared(
    cells: Cells, baseline: str | None, kind: str, level: float, intervals: bool = True
) -> list[dict[str, Any]]:
    """Within a problem, the cells must have the same seeds. Ranks are always averaged."""
    rows = [
        row
        for problem in labels(cells, 0)
        for row in _rows(cells, problem, baseline, kind, 1 - level if intervals else None)
    ]
    for row, p in zip(rows, _statistics.corrected([row["p"] for row in rows]), strict=True):
        side = "better" if row.pop("sign") < 0 else "worse"
        row |= {"corrected_p": p, "verdict": side if p <= level else NOISE}
    return rows


def _rows(
    cells: Cells, problem: str, baseline: str | None, kind: str, confidence: float | None
) -> Iterator[dict[str, Any]]:
    methods = [method for own, method in cells if own == problem]
    contests = [(b, a) for a, b in itertools.combinations(methods, 2)]
    if baseline is not None:
        contests = [(own, baseline) for own in methods if own != baseline and baseline in methods]
    if not contests:
        return
    gaps = np.array([cells[problem, a] - cells[problem, b] for a, b in contests], float)
    kind = "mean" if problem == BY_RANK else kind
    p, signs = _statistics.paired_test(gaps, kind)
    ends = None if confidence is None else _statistics.interval(gaps, kind, confidence)
    for i, (method, other) in enumerate(contests):
        row = {"problem": problem, "method": method, "against": other, "seeds": gaps.shape[1]}
        row["difference"] = AVERAGES[kind](gaps[i])
        row |= {} if ends is None else {"low": ends[0, i], "high": ends[1, i]}
        yield row | {"won": _statistics.won(gaps[i]).mean(), "p": p[i], "sign": signs[i]}
