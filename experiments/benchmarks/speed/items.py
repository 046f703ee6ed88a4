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

import jax
import numpy as np
from scipy import stats

import jaxpbo as pbo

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


def measure(folder: Path, args: argparse.Namespace) -> None:
    os.environ["XDG_CACHE_HOME"] = str(folder)
    worth, pairs = answers(args.items, args.answers)
    catalogue = pbo.space.Catalogue([{"name": f"i{i}"} for i in range(args.items)])
    study, sheet = pbo.Study.create(folder / "a.db", catalogue), folder / "a.csv"
    sheet.write_text("winner,loser\n" + "".join(f"i{a},i{b}\n" for a, b in pairs))
    print(f"import: {timed(lambda: study.import_csv(sheet)):.2f} s", flush=True)
    print(f"first best(), which compiles: {timed(study.best):.2f} s", flush=True)
    if args.repeats:
        anew = [timed(pbo.Study.open(study.path).best) for _ in range(args.repeats)]
        print(f"compiled, reading and fitting afresh: {np.median(anew):.2f} s")
    again = [timed(study.best) for _ in range(max(args.repeats, 1))]
    print(f"compiled, between fits: {np.median(again):.2f} s")
    print(f"peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    place = np.sum(worth >= worth[int(study.best().params["name"][1:])])
    print(f"the recommendation's true place: {place}")
    if args.peers:
        jax.config.update("jax_enable_x64", True)
        np.save(folder / "a.npy", pairs)
        command = [args.peers, "-c", CHOIX, folder / "a.npy", str(args.items)]
        seconds, *mean = map(float, subprocess.check_output(command).split())
        ours = study._session.results().report.posterior.mean(
            np.arange(args.items, dtype=float)[:, None]
        )
        print(
            f"choix: {seconds:.2f} s; Kendall's tau with ours {stats.kendalltau(mean, ours)[0]:.3f}"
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
