"""jaxpbo against BoTorch and optuna-dashboard: the same work, on the same core, one after another.

The work is 8 + 150 duels in float64, 256 candidates, 8 restarts and a refit every 10 rounds;
`default` keeps its own schedule of refits, which has more.
Every row is a process of its own. Run it on an idle Linux machine, by `make bench`.
"""

import argparse
import collections
import csv
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

HERE = "experiments.benchmarks"
ROUNDS = 150
OUTCOMES = "dtlz2-linear"  # for preference exploration; peers/outcomes.py describes its work
CORES = sorted(os.sched_getaffinity(0))[:2]
STUDY = """
import jaxpbo as pbo
space = {{f"x{{j}}": pbo.space.Float(0, 1) for j in range(6)}}
pbo.Study.create("a.db", space, initial={}).ask()
"""
FIRST_USES = {
    "`jaxpbo run`: five methods, 20 seeds, 60 rounds": [
        *("-m", "jaxpbo", "run", "--seeds=20", "--rounds=60"),
        *(
            f"--method={n}"
            for n in ("default", "hb-ucb", "hb-rahbo", "laplace-eubo", "laplace-raeubo")
        ),
    ],
    "A study's first question": ["-c", STUDY.format(2)],
    "The same with `initial=0`, so that the model chooses it": ["-c", STUDY.format(0)],
}


def rounds(problem: str) -> int:
    return 30 if problem == OUTCOMES else ROUNDS


def pinned(command: list[Any], cores: list[int], **options: Any) -> subprocess.Popen:
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    return subprocess.Popen(
        [str(word) for word in command],
        env=os.environ | threads | options.pop("env", {}),
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
        text=True,
        **options,
    )


def peer(python: str, name: str, problem: str, seeds: int) -> dict[str, Any]:
    script = [f"{HERE}.peers.outcomes"] if problem == OUTCOMES else [HERE, "peer", name, problem]
    command = [python, "-W", "ignore", "-m", *script, "--seeds", *range(seeds)]
    process = pinned(command, CORES[:1], stdout=subprocess.PIPE)
    rows = [json.loads(line) for line in process.stdout]
    if process.wait():
        sys.exit(f"{name} failed on {problem}")
    regret = [row["regret"] for row in rows]
    return {
        "seeds": seeds,
        "round_ms": 1e3 * np.mean([row["run_seconds"] for row in rows]) / rounds(problem),
        "compile_seconds": 0.0,
        "megabytes": rows[-1]["peak_megabytes"],
        "regret_median": np.median(regret),
        "regret_mean": np.mean(regret),
    }


def ours(
    method: str,
    problem: str,
    seeds: int,
    cores: list[int],
    cache: str | None = None,
    code: str | None = None,
) -> dict[str, Any]:
    """One `jaxpbo run`, with an empty cache unless one is given. `code` is another checkout."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxpbo", "run", "--problem", problem, "--method", method]
        command += ["--seeds", seeds, "--rounds", rounds(problem), "--out", f"{folder}/out"]
        start, first = time.perf_counter(), None
        environment = {"XDG_CACHE_HOME": cache or folder}
        process = pinned(
            command,
            cores,
            env=environment,
            cwd=code,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        for line in process.stderr:
            if first is None and "running" in line:
                first = time.perf_counter() - start
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"{method} failed on {problem}: {line}")
        with open(f"{folder}/out/summary.csv") as file:
            (row,) = csv.DictReader(file)
    return {
        "seeds": seeds,
        "round_ms": 1e3 * float(row["run_seconds"]) / seeds / rounds(problem),
        "megabytes": usage.ru_maxrss / 1024,
        "process_seconds": seconds,
        "first_round_seconds": first,
    } | {name: float(row[name]) for name in ("compile_seconds", "regret_median", "regret_mean")}


def in_turns(methods: Any, problem: str, before: str | None, repeats: int) -> dict[str, Any]:
    """The medians of runs that take turns, since a shared machine's speed drifts."""
    codes = {"": None} | ({", before": before} if before else {})
    seeds, runs = 10 if problem == OUTCOMES else 30, collections.defaultdict(list)
    for _, method, (suffix, code) in itertools.product(range(repeats), methods, codes.items()):
        runs[f"`{method}`{suffix}"].append(ours(method, problem, seeds, CORES[:1], code=code))
    return {
        name: {key: statistics.median_low(run[key] for run in own) for key in own[0]}
        for name, own in runs.items()
    }


def show(*cells: Any) -> None:
    def text(cell: Any) -> Any:
        return format(cell, ".3g" if cell < 999 else ",.0f") if isinstance(cell, float) else cell

    print("|", " | ".join(str(text(cell)) for cell in cells), "|", flush=True)


def header(*titles: str) -> None:
    print()
    show(*titles)
    show(*["---"] * len(titles))


def per_core(args: argparse.Namespace) -> float | None:
    """Returns BoTorch's time per round on Hartmann3, if that was run."""
    header(
        "Problem",
        "Method",
        "Seeds",
        "ms a round",
        "Times BoTorch",
        "Compile s",
        "Peak MB",
        "Median regret",
        "Mean regret",
    )
    baselines = {}
    for problem in args.problems:
        rows = {"BoTorch": peer(args.peers, "botorch", problem, args.peer_seeds)}
        baselines[problem] = rows["BoTorch"]["round_ms"]
        plain = problem != OUTCOMES
        named = ("laplace-eubo", "default") if plain else ("bope-gp", "bope-monne")
        rows |= in_turns(named, problem, args.before if plain else None, args.repeats)
        if args.optuna_seeds and plain:
            rows["optuna-dashboard"] = peer(
                args.peers, "optuna-dashboard", problem, args.optuna_seeds
            )
        for name, row in rows.items():
            rest = (
                row[k] for k in ("compile_seconds", "megabytes", "regret_median", "regret_mean")
            )
            show(
                problem,
                name,
                row["seeds"],
                row["round_ms"],
                baselines[problem] / row["round_ms"],
                *rest,
            )
    return baselines.get("hartmann3")


def whole_process(baseline_ms: float, many: int) -> None:
    header(
        "`laplace-eubo` on Hartmann3",
        "Process s",
        "First round at s",
        "ms a seed and round",
        "Peak MB",
        "Times BoTorch",
    )
    with tempfile.TemporaryDirectory() as cache:
        cases = [
            ("30 seeds, two cores, empty cache", 30, CORES),
            ("the same, warm cache", 30, CORES),
        ]
        cases += [(f"{many:,} seeds, two cores", many, CORES)]
        for title, seeds, cores in cases:
            row = ours("laplace-eubo", "hartmann3", seeds, cores, cache)
            theirs = baseline_ms / 1e3 * ROUNDS * seeds / len(cores)  # if it scaled perfectly
            figures = (
                row[k] for k in ("process_seconds", "first_round_seconds", "round_ms", "megabytes")
            )
            show(title, *figures, theirs / row["process_seconds"])


def first_uses(before: str | None) -> None:
    """Whole processes with an empty cache, on two cores."""
    header("With an empty cache", "Seconds", *["Before"] * bool(before))
    for title, arguments in FIRST_USES.items():
        seconds = []
        for code in [os.getcwd(), *[before] * bool(before)]:
            with tempfile.TemporaryDirectory() as folder:
                settings, start = (
                    {"XDG_CACHE_HOME": folder, "PYTHONPATH": code},
                    time.perf_counter(),
                )
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                if pinned(
                    [sys.executable, *arguments], CORES, env=settings, cwd=folder, **quiet
                ).wait():
                    sys.exit(f"{title} failed")
                seconds.append(time.perf_counter() - start)
        show(title, *seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python of the peers' environment")
    parser.add_argument("--problems", nargs="+", default=["hartmann3", "hartmann6", OUTCOMES])
    parser.add_argument("--peer-seeds", type=int, default=2)
    parser.add_argument("--optuna-seeds", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each of our rows")
    parser.add_argument("--many-seeds", type=int, default=1000)
    parser.add_argument("--before", metavar="DIR", help="an earlier checkout, to time beside this")
    args = parser.parse_args()
    if baseline := per_core(args):
        whole_process(baseline, args.many_seeds)
        first_uses(args.before)
        for name in ("arithmetic", "kernels"):
            print(flush=True)
            if pinned([sys.executable, "-m", HERE, name], CORES[:1]).wait():
                sys.exit(f"{name} failed")


if __name__ == "__main__":
    main()
