"""Run the papers' experiments, and write a page of tables and figures for each.

An interrupted command resumes, and a finished one only redraws.
"""

import argparse
from pathlib import Path

from experiments.papers.index import EXPERIMENTS, named, reproduce
from experiments.papers.lab import Lab
from experiments.process import configure
from jaxpbo._tracing.compiler import cores


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.papers", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that all runs")
    parser.add_argument("--data-dir", help="the Candy and Sushi files; without it, no Sushi")
    parser.add_argument("--runs", type=Path, default=Path("results/runs"), help="for the traces")
    parser.add_argument("--out", type=Path, help="for the pages; by default results/papers")
    args = parser.parse_args()
    configure(cores())
    out = args.out or Path("results/papers-quick" if args.quick else "results/papers")
    lab = Lab(args.runs, args.quick, args.data_dir)
    try:
        for name in named(args.names):
            print(f"{name} is in {reproduce(name, lab, out)}.", flush=True)
    except (OSError, ValueError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")


main()
