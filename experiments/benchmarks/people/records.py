"""Results as JSON lines: a file for each method, and a line for each run."""

import json
from collections.abc import Mapping
from pathlib import Path

Runs = dict[tuple[str, int], dict[int, float]]  # (case, seed): the regret after so many answers

# The outside peers take hours, so their runs in the plotted cases are kept here.
RECORDED = Path(__file__).with_name("recorded")


def path(folder: Path, method: str) -> Path:
    return folder / f"{method}.jsonl"


def read(folder: Path, method: str) -> Runs:
    file = path(folder, method)
    rows = map(json.loads, file.read_text().splitlines() if file.exists() else [])
    return {(r["case"], r["seed"]): {int(n): v for n, v in r["regret"].items()} for r in rows}


def add(
    folder: Path, method: str, case: str, seed: int, regret: Mapping[int, float], seconds: float
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    row = {"case": case, "seed": seed, "regret": regret, "seconds": round(seconds, 2)}
    with path(folder, method).open("a") as file:
        file.write(json.dumps(row) + "\n")
