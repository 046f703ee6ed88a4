"""Run whatever is missing from the benchmark of people, and print its report."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import jaxpbo as pbo
from experiments.benchmarks.people import ours, peers, records, report
from experiments.benchmarks.people.cases import CASES, TUNING_SEED, Case


def run_ours(name: str, cases: Sequence[Case], seeds: range, out: Path) -> None:
    done = records.read(out, name)
    for case in cases:
        if case.options > 2 and name != report.NEW:
            continue
        if missing := [seed for seed in seeds if (case.name, seed) not in done]:
            print(f"{name} on {case.name}: {len(missing)} to run", file=sys.stderr)
            more = {"q": case.options} if case.options > 2 else {}
            method = pbo.methods.get(name, case.space, **more)
            for seed in missing:
                start, (regret,) = time.process_time(), ours.regrets(case, method, [seed])
                kept = {n: regret[n - 1] for n in case.checkpoints}
                records.add(out, name, case.name, seed, kept, time.process_time() - start)


def run_peer(name: str, cases: Sequence[Case], seeds: range, args: argparse.Namespace) -> None:
    missing = peers.missing([name], cases, seeds, args.out, args.effort)
    if name not in peers.OUTSIDE:
        peers.complete(missing, args.out)
    elif missing and args.peers:
        command = [os.path.abspath(args.peers), "-m", peers.__name__, "--methods", name]
        command += ["--cases", *(case.name for case in cases), "--out", args.out.absolute()]
        command += [f"--seeds={len(seeds)}", f"--first-seed={seeds[0]}", f"--effort={args.effort}"]
        subprocess.run(command, check=True, cwd=Path(__file__).parents[3])


def runs_of(name: str, args: argparse.Namespace) -> records.Runs:
    """An outside peer that was never run into this folder has its recorded runs."""
    if name in peers.OUTSIDE and not records.path(args.out, name).exists():
        print(f"{name} is read from {records.RECORDED}. To run it, give --peers.\n")
        return records.read(records.RECORDED, name)
    return records.read(args.out, name)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [report.NEW, report.RELEASED, *peers.PEERS]
    known = [*pbo.methods.names(), *peers.PEERS]
    parser.add_argument("--methods", nargs="+", choices=known, default=usual, metavar="METHOD")
    parser.add_argument("--cases", nargs="+", choices=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=96, help="people in each case")
    parser.add_argument("--tuning", action="store_true", help="only what may be tuned on")
    parser.add_argument("--out", type=Path, default=Path("results/people"))
    parser.add_argument("--peers", metavar="PYTHON", help="of the peers' environment")
    parser.add_argument("--effort", type=int, default=1, help="multiplies the slow peers' seeds")
    parser.add_argument("--report-only", action="store_true", help="run nothing")
    args = parser.parse_args(argv)
    if not 0 < args.seeds <= TUNING_SEED:
        parser.error(f"--seeds must be from 1 to {TUNING_SEED}")
    names = args.cases or [n for n, case in CASES.items() if not (args.tuning and case.aside)]
    cases, first = [CASES[name] for name in names], TUNING_SEED * args.tuning
    if args.tuning and (aside := [case.name for case in cases if case.aside]):
        parser.error(f"set aside from tuning: {', '.join(aside)}")

    ours.configure()
    seeds, results = range(first, first + args.seeds), {}
    for name in args.methods:
        if not args.report_only and name in peers.PEERS:
            run_peer(name, cases, seeds, args)
        elif not args.report_only:
            run_ours(name, cases, seeds, args.out)
        runs = runs_of(name, args).items()
        if wanted := {key: run for key, run in runs if key[0] in names and key[1] in seeds}:
            results[name] = wanted
        else:
            print(f"{name} has no runs here, and is left out.\n")
    if not results:
        return
    print(report.text(results, cases))
    quick = [name for name in results if name not in peers.OUTSIDE]
    if 1 < len(quick) < len(results):
        print("\nWithout the slow peers. " + report.ranks(results, quick, cases))
    args.out.mkdir(parents=True, exist_ok=True)
    figure = args.out / ("tuning.png" if args.tuning else "regret.png")
    report.plot(results, cases, figure)
    print(f"\nThe figure is {figure}. To run a changed method again, delete its file there.")


if __name__ == "__main__":
    main()
