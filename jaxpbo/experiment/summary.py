"""A row of final figures for each problem and method."""

import csv
import io
from typing import Any

import numpy as np

from jaxpbo._io.files import write
from jaxpbo._io.tables import inert
from jaxpbo._io.text import printable
from jaxpbo.experiment.store import FORMAT, SUMMARY, Store

_NEEDED = (
    "value",
    "risk_value",
    "recommended_value",
    "query_noise",
    "converged",
    "dropped",
    "compile_seconds",
    "run_seconds",
)


def standard_error(values: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis. One seed gives NaN."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def summarise(store: Store) -> list[dict[str, Any]]:
    """Write summary.csv, and return its rows."""
    rows = [_row(store, *pair) for pair in store.pairs()]
    text = io.StringIO()
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(row | {key: inert(printable(row[key])) for key in ("problem", "method")})
    write(store.folder / SUMMARY, text.getvalue().encode())
    return rows


def _row(store: Store, problem: str, method: str) -> dict[str, Any]:
    facts, traces = store.problems[problem], store.column(problem, method, *_NEEDED)
    if len(traces.get("value", ())) < store.config.seeds:
        raise ValueError(
            f"{store.folder} lacks seeds of {method} on {problem}; run again to add them"
        )
    seeds, rounds = traces["value"].shape
    row = {"problem": problem, "method": method, "seeds": seeds, "rounds": rounds}
    row |= _statistics("regret", facts["optimum"] - traces["value"][:, -1])
    if "risk_value" in traces:
        row |= _statistics("risk_regret", facts["risk_optimum"] - traces["risk_value"][:, -1])
    if "recommended_value" in traces:
        regret = facts["optimum"] - traces["recommended_value"][:, -1]
        row |= _statistics("recommended_regret", regret)
    if "query_noise" in traces:
        row["query_noise_mean"] = float(traces["query_noise"].mean())
    return row | {
        "unconverged_rounds": int((~traces["converged"]).sum()),
        "dropped_answers": int(traces["dropped"].sum()),
        "compile_seconds": round(float(traces["compile_seconds"].sum()), 4),
        "run_seconds": round(float(traces["run_seconds"].sum()), 4),
        "format": FORMAT,
    }


def _statistics(name: str, regret: np.ndarray) -> dict[str, float]:
    return {
        f"{name}_mean": float(regret.mean()),
        f"{name}_median": float(np.median(regret)),
        f"{name}_se": float(standard_error(regret)),
        f"{name}_max": float(regret.max()),
    }
