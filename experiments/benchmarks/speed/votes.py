"""`jaxpbo rank` beside evalica's Bradley-Terry fit, as whole processes on files of votes.

Each repeat has an empty cache and two new files. The second is timed once the first was ranked.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo.results._table import markdown

SIZES = ((150, 12), (190_000, 100))  # votes and items
LARGE = ((100_000, 2_000), (1_000_000, 20_000))


def written(path: Path, votes: int, items: int, rng: np.random.Generator) -> Path:
    """Random pairs, of which about a tenth tie, under the titles that evalica needs."""
    worth, left = rng.normal(size=items), rng.integers(items, size=votes)
    right = (left + rng.integers(1, items, votes)) % items
    felt = rng.normal(worth[left] - worth[right], 1.5)
    winner = np.select([felt > 0.25, felt < -0.25], ["left", "right"], "tie")
    lines = (f"model {a},model {b},{w}\n" for a, b, w in zip(left, right, winner, strict=True))
    path.write_text("left,right,winner\n" + "".join(lines))
    return path


def timed(command: list[Any], cache: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start, settings = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": str(cache)}
    process = subprocess.Popen([*map(str, command)], env=settings, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def rows(sizes: Any, peers: str | None, repeats: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for votes, items in sizes:
        found = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                files = [written(folder / f"{i}.csv", votes - i, items - i, rng) for i in (0, 1)]
                ours = [timed([sys.executable, "-m", "jaxpbo", "rank", f], folder) for f in files]
                theirs = [peers, "-m", "evalica", "-i", files[1], "pairwise", "bradley-terry"]
                found.append([*ours[0], *ours[1], timed(theirs, folder)[0] if peers else np.nan])
        cold, cold_memory, warm, memory, evalica = np.median(found, axis=0)
        times = (f"{s:.1f}" + f" ({s / evalica:.1f} times)" * bool(peers) for s in (warm, cold))
        beside = [f"{evalica:.1f}"] * bool(peers)
        yield [f"{votes:,}", f"{items:,}", *beside, *times, f"{max(memory, cold_memory):,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="a Python that has evalica; without it, the large sizes")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    header = ["Votes", "Items", *["evalica, s"] * bool(args.peers), "A new file, s"]
    found = rows(SIZES if args.peers else LARGE, args.peers, args.repeats)
    print(markdown([*header, "With an empty cache, s", "Peak MB"], [*found]))


if __name__ == "__main__":
    main()
