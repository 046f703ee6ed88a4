"""Many answers about the items of a catalogue: a study's `best()` beside choix's EP."""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import jaxpbo as pbo

NEW = 5  # answers before each timed `best()`, which therefore fits again
CHOIX = """
import sys, time, choix, numpy
pairs, start = numpy.load(sys.argv[1]).tolist(), time.perf_counter()
mean, _ = choix.ep_pairwise(int(sys.argv[2]), pairs, 0.1, model="probit")
print(time.perf_counter() - start, *mean)
"""


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def answers(items: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal worths, and noisy answers about distinct pairs: the winner, then the loser."""
    rng = np.random.default_rng(0)
    worth, pairs = rng.normal(size=items), np.transpose(np.triu_indices(items, 1))
    pairs = rng.choice(pairs, count, replace=False)
    felt = worth[pairs] + rng.normal(0, 0.5**0.5, pairs.shape)
    return worth, np.take_along_axis(pairs, np.argsort(-felt), axis=1)


def choix(python: str, folder: Path, items: int, pairs: np.ndarray) -> tuple[float, list[float]]:
    """The seconds of its EP alone, and its means."""
    np.save(folder / "a.npy", pairs)
    printed = subprocess.check_output([python, "-c", CHOIX, folder / "a.npy", str(items)])
    seconds, *mean = map(float, printed.split())
    return seconds, mean


def summary(seconds: list[float]) -> str:
    return f"{np.median(seconds):.2f} s, from {min(seconds):.2f} to {max(seconds):.2f}"


def measure(folder: Path, args: argparse.Namespace) -> None:
    os.environ["XDG_CACHE_HOME"] = str(folder)
    repeats = max(args.repeats, 1)
    worth, pairs = answers(args.items, args.answers + NEW * repeats)
    catalogue = pbo.space.Catalogue([{"name": f"i{i}"} for i in range(args.items)])
    study, sheet = pbo.Study.create(folder / "a.db", catalogue), folder / "a.csv"
    sheet.write_text("winner,loser\n" + "".join(f"i{a},i{b}\n" for a, b in pairs[: args.answers]))
    print(f"import: {timed(lambda: study.import_csv(sheet)):.2f} s", flush=True)
    print(f"first best(), which compiles: {timed(study.best):.2f} s", flush=True)
    if args.repeats:
        anew = [timed(pbo.Study.open(study.path).best) for _ in range(args.repeats)]
        print(f"compiled, reading and fitting afresh: {summary(anew)}")
    print(f"compiled, with no new answer: {summary([timed(study.best) for _ in range(repeats)])}")
    ours, theirs = [], []
    if len(pairs) > 100_000:  # the study is full
        return
    for end in range(args.answers + NEW, len(pairs) + 1, NEW):  # in turn, on the same answers
        for pair in pairs[end - NEW : end]:
            study.compare([f"i{i}" for i in pair], winner=0)
        ours.append(timed(study.best))
        if args.peers:
            theirs.append(choix(args.peers, folder, args.items, pairs[:end]))
    print(f"compiled, after {NEW} new answers: {summary(ours)}")
    print(f"peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    place = np.sum(worth >= worth[int(study.best().params["name"][1:])])
    print(f"the recommendation's true place: {place}")
    if theirs:
        seconds, utility = [own for own, _ in theirs], {}
        for estimate in study.ranking():
            utility[int(estimate.params["name"][1:])] = estimate.utility
        tau = stats.kendalltau(theirs[-1][1], [utility[i] for i in range(args.items)])[0]
        print(f"choix: {summary(seconds)}; Kendall's tau with ours {tau:.3f}")
        print(
            f"choix over ours after new answers: {np.median(seconds) / np.median(ours):.1f} times"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=200)
    parser.add_argument("--answers", type=int, default=4000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--peers", metavar="PYTHON", help="of the peers' environment")
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), parser.parse_args())


if __name__ == "__main__":
    main()
