"""Run the peers on the cases. BoTorch and GLISp need the peers' own environment.

A peer takes a space, a judge of pairs, a seed and the checkpoints, and yields its recommendation
at each checkpoint.
"""

import argparse
import functools
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from experiments.benchmarks.people import ours, records, spaces
from experiments.benchmarks.people.cases import CASES, Case

OUTSIDE = ("botorch", "botorch-qeubo", "glisp")
# Their seeds for each unit of effort, which takes about five hours of one core. Other cases get 2,
# or 1 from 10 inputs up.
_SEEDS = dict.fromkeys(("peak-4", "peak-10", "two-peaks-4", "mixed", "catalogue"), 24)
_SEEDS |= {"peak-2": 8, "branin-2-precise": 4, "names-only": 12}


def climber(space: Any, judge: Callable, seed: int, checkpoints: list[int]) -> Iterator[np.ndarray]:
    """From the middle, ask both ways along random signs, and step towards the winner."""
    rng, dim = np.random.default_rng(seed), spaces.inputs(space)
    x = np.full(dim, 0.5)
    for k in range(1, checkpoints[-1] + 1):
        v = rng.choice([-1, 1], dim)
        way = 2 * judge(spaces.nearest(space, np.stack([x - 0.3 * v, x + 0.3 * v]))) - 1
        x = np.clip(x + way * 0.45 * math.sqrt(dim) * v / (k + 2 * dim), 0, 1)
        if k in checkpoints:
            yield spaces.nearest(space, x)


def glisp(space: Any, judge: Callable, seed: int, checkpoints: list[int]) -> Iterator[np.ndarray]:
    """With its own defaults, but at most a third of the answers go to its initial design."""
    from glis.solvers import GLISp

    np.random.seed(seed)
    dim, answers = spaces.inputs(space), checkpoints[-1]
    solver = GLISp(
        bounds=tuple(spaces.cube(dim)),
        n_initial_random=min(2 * dim, answers // 3),
        expected_max_evals=answers + 1,
        display=0,
    )
    _, x = solver.initialize()
    for k in range(1, answers + 1):
        x = solver.update(2 * judge(spaces.nearest(space, np.stack([x, solver.xbest]))) - 1)
        if k in checkpoints:
            yield spaces.nearest(space, solver.xbest)


def botorch(*arguments: Any, qeubo: bool = False) -> Iterator[np.ndarray]:
    from experiments.benchmarks.people import botorch_peer

    return botorch_peer.run(*arguments, qeubo=qeubo)


PEERS: dict[str, Callable] = {"climber": climber, "botorch": botorch, "glisp": glisp}
PEERS["botorch-qeubo"] = functools.partial(botorch, qeubo=True)


def most_seeds(peer: str, case: Case, effort: int) -> float:
    """Only BoTorch can search items without features, and it is too slow beyond 10 inputs.

    GLISp is so beyond 50, and every peer asks about pairs.
    """
    library = peer.partition("-")[0]
    dim, most = spaces.inputs(case.space), {"botorch": 10, "glisp": 50}.get(library, math.inf)
    if case.options > 2 or dim > most or (dim == 0 and library != "botorch"):
        return 0
    return effort * _SEEDS.get(case.name, 2 if dim < 10 else 1) if peer in OUTSIDE else math.inf


@jax.jit
def _answer(judge: Any, seed: int, number: int, pair: np.ndarray) -> jax.Array:
    return judge(jax.random.fold_in(jax.random.key(seed), number), pair)


def regrets(peer: str, case: Case, seed: int) -> dict[int, float]:
    person, numbers = case.person(seed), itertools.count()

    def judge(pair: np.ndarray) -> int:
        return int(_answer(person.judge, seed, next(numbers), pair))

    advice = list(PEERS[peer](case.space, judge, seed, case.checkpoints))
    return dict(zip(case.checkpoints, person.regret(advice).tolist(), strict=True))


def missing(
    peers: Sequence[str], cases: Sequence[Case], seeds: Sequence[int], out: Path, effort: int
) -> list[tuple[str, Case, int]]:
    """The runs that are still to do, seed by seed, so that any first part of them is balanced."""
    done = {peer: records.read(out, peer) for peer in peers}
    return [
        (peer, case, seed)
        for (turn, seed), case, peer in itertools.product(enumerate(seeds), cases, peers)
        if turn < most_seeds(peer, case, effort) and (case.name, seed) not in done[peer]
    ]


def complete(runs: Sequence[tuple[str, Case, int]], out: Path, minutes: float = math.inf) -> None:
    deadline = time.process_time() + 60 * minutes
    for peer, case, seed in runs:
        start = time.process_time()
        if start > deadline:
            return
        try:
            regret = regrets(peer, case, seed)
        except RuntimeError as error:  # such as a matrix that BoTorch cannot factor
            print(f"{peer} failed on {case.name}, seed {seed}: {error}", file=sys.stderr)
            continue
        records.add(out, peer, case.name, seed, regret, time.process_time() - start)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--seeds", type=int, default=96)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results/people"))
    parser.add_argument("--effort", type=int, default=1, help="multiplies the slow peers' seeds")
    parser.add_argument("--minutes", type=float, default=math.inf, help="of CPU time, at most")
    args = parser.parse_args(argv)
    ours.configure()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    cases = [CASES[name] for name in args.cases]
    complete(missing(args.methods, cases, seeds, args.out, args.effort), args.out, args.minutes)


if __name__ == "__main__":
    main()
