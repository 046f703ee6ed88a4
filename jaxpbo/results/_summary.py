"""What `jaxpbo run` reports: a row of final figures for each problem and method, and verdicts."""

import csv
import io
from typing import Any

import numpy as np

from jaxpbo._io.files import write
from jaxpbo._io.tables import inert
from jaxpbo._io.text import printable
from jaxpbo.experiment.store import FORMAT, SUMMARY
from jaxpbo.results import _comparing
from jaxpbo.results._results import REGRETS, Results
from jaxpbo.results._statistics import final, labels, standard_error

_LEVEL = 0.05
_FEWEST = 6  # seeds with which a test can reach that level


def summarise(results: Results) -> list[dict[str, Any]]:
    """Write summary.csv, and return its rows."""
    rows = [_row(results, pair) for pair in results.cells("seed")]
    text = io.StringIO()
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(row | {key: inert(printable(row[key])) for key in ("problem", "method")})
    write(results.folder / SUMMARY, text.getvalue().encode())
    return rows


def verdicts(results: Results) -> dict[tuple[str, str], str]:
    """Each method against its problem's best, in risk regret where there is one.

    The best is picked after the fact, so every pair is tested and counts in the correction.
    """
    cells = final(results.cells("regret") | results.cells("risk_regret"))
    cells = results.paired({pair: v for pair, v in cells.items() if np.isfinite(v).all()})
    best = {
        problem: min((own.mean(), m) for (p, m), own in cells.items() if p == problem)[1]
        for problem in labels(cells, 0)
    }
    found = {}
    for row in _comparing.compared(cells, None, "mean", _LEVEL, intervals=False):
        problem, methods = row["problem"], {row["method"], row["against"]}
        if best[problem] in methods:
            word = _comparing.NOISE if row["verdict"] == _comparing.NOISE else "worse"
            text = f"{word}, p = {row['corrected_p']:.2g}"
            (other,) = methods - {best[problem]}
            found[problem, other] = text if row["seeds"] >= _FEWEST else "too few seeds to tell"
            found[problem, best[problem]] = "best"
    return found


def _row(results: Results, pair: tuple[str, str]) -> dict[str, Any]:
    def total(name: str) -> Any:
        return results.cells(name)[pair].sum()

    seeds, rounds = results.cells("value")[pair].shape
    row: dict[str, Any] = {"problem": pair[0], "method": pair[1], "seeds": seeds, "rounds": rounds}
    for name in REGRETS:
        if (regret := results.cells(name).get(pair)) is not None:
            row |= _statistics(name, regret[:, -1])
    if (noise := results.cells("query_noise").get(pair)) is not None:
        row["query_noise_mean"] = float(noise.mean())
    return row | {
        "unconverged_rounds": seeds * rounds - int(total("converged")),
        "dropped_answers": int(total("dropped")),
        "compile_seconds": round(float(total("compile_seconds")), 4),
        "run_seconds": round(float(total("run_seconds")), 4),
        "format": FORMAT,
    }


def _statistics(name: str, regret: np.ndarray) -> dict[str, float]:
    return {
        f"{name}_mean": float(regret.mean()),
        f"{name}_median": float(np.median(regret)),
        f"{name}_se": float(standard_error(regret)),
        f"{name}_max": float(regret.max()),
    }
