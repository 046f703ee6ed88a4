"""Studies as people meet them: the wait for a question, kills, and finding a favourite sweet.

`waits` and `kills` time or stress the machine, so run them on an idle one.
"""

import argparse
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxpbo as pbo
from jaxpbo._tracing import ahead
from jaxpbo.space import Catalogue, Float, Int


def catalogue(items: int, features: int) -> Catalogue:
    rows = np.random.default_rng(0).random((items, features)).tolist()
    named = ({f"x{j}": value for j, value in enumerate(row)} for row in rows)
    return Catalogue([{"name": f"item {i}", **item} for i, item in enumerate(named)])


SPACES = {
    "6 floats": {f"x{j}": Float(0, 1) for j in range(6)},
    "100 floats": {f"x{j}": Float(0, 1) for j in range(100)},
    "50 items": catalogue(50, 3),
    "10,000 items": catalogue(10_000, 20),
    "mixture": {f"x{j}": Float(0, 100) for j in range(5)},
    "3 integers 0..255 and a float": {f"x{j}": Int(0, 255) for j in range(3)} | {"y": Float(0, 1)},
    "10 integers 0..255": {f"x{j}": Int(0, 255) for j in range(10)},
    "20 ingredients": {f"x{j}": Float(0, 100) for j in range(20)},
    "20 whole ingredients": {f"x{j}": Int(0, 100) for j in range(20)},
}
USUAL = "6 floats", "50 items", "mixture"
REOPEN = "import sys, jaxpbo; jaxpbo.Study.open(sys.argv[1]).ask()"
WRITER = """
import sys, jaxpbo
study = jaxpbo.Study.open(sys.argv[1])
while True:
    print(study.tell(study.ask().id, winner=0).id, flush=True)
"""


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def waits(folder: Path, args: argparse.Namespace) -> None:
    """The waits of a person who takes `--think` seconds. Each study starts with an empty cache."""
    if args.space is None:
        names = "questions", "think", "failure", "batch"
        flags = [f"--{name}={getattr(args, name)}" for name in names]
        for space in USUAL:
            command = "-m", "experiments.benchmarks", "studies", "waits", "--space", space
            subprocess.run([sys.executable, *command, *flags], check=True)
        return
    os.environ["XDG_CACHE_HOME"] = str(folder)
    space, rng, seconds = SPACES[args.space], np.random.default_rng(0), []
    mixture, start = args.space == "mixture", time.perf_counter()
    total = [" + ".join(space) + " == 100"] if mixture or "ingredients" in args.space else []
    study = pbo.Study.create(folder / "a.db", space, constraints=total)
    for number in range(1, args.questions + 1):
        if mixture and number >= args.batch and (number - args.batch) % 8 == 0:
            study.suggest(4)
        question = study.ask()
        seconds.append(time.perf_counter() - start)
        time.sleep(args.think)
        felt = [liking(space, shown) + rng.normal(0, 0.1) for shown in question.options]
        fails = mixture and number >= args.failure and (number - args.failure) % 5 == 0
        start = time.perf_counter()  # a wait includes saving the answer before it, and any batch
        study.tell(question.id, **{"failed": [0]} if fails else {"winner": int(np.argmax(felt))})
    ahead.stop()
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", REOPEN, study.path], check=True)
    reopening, later = time.perf_counter() - start, np.array(seconds[1:])
    print(
        f"{args.space}: the first question waits {seconds[0]:.1f} s. The longest later wait is "
        f"{later.max():.2f} s, for question {later.argmax() + 2}; the median is "
        f"{1e3 * np.median(later):.0f} ms"
    )
    print("  The first twelve, s:", *(f"{wait:.1f}" for wait in seconds[:12]))
    print(f"  Peak: {megabytes():.0f} MB. Reopening and asking: {reopening:.1f} s", flush=True)


def liking(space: Any, shown: dict[str, Any]) -> float:
    """One peak. It is plain NumPy, so that the person compiles nothing."""
    if isinstance(space, Catalogue):
        unit = [value for name, value in shown.items() if name != "name"]
    else:
        unit = [shown[name] / space[name].high for name in space]
    return -4 * float(np.mean((np.array(unit) - 0.3) ** 2))


def kills(folder: Path, args: argparse.Namespace) -> None:
    """Kill a process that asks and answers, at random moments. A fresh study every ten kills."""
    acknowledged = lost = hot = 0
    for kill in range(args.kills):
        path = folder / f"{kill // 10}.db"
        if not path.exists():
            pbo.Study.create(
                path, SPACES["6 floats"], initial=10**6
            )  # so that most time goes on saving
        with subprocess.Popen(
            [sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE
        ) as writer:
            first = writer.stdout.readline()
            time.sleep(random.uniform(0, 0.03))
            writer.kill()
            ids = set(map(int, (first + writer.stdout.read()).split(b"\n")[:-1]))
        hot += Path(f"{path}-journal").exists()
        acknowledged += len(ids)
        lost += len(ids - {answer.id for answer in pbo.Study.open(path).answers})
    print(f"{args.kills} kills, {hot} inside a write: {lost} of {acknowledged} answers lost")


def candy(folder: Path, args: argparse.Namespace) -> None:
    """A person who follows `winpercent` but flips a tenth of 40 answers."""
    scores = {
        item["competitorname"]: item["winpercent"] for item in Catalogue.from_csv(args.csv).items
    }
    sweets, places = Catalogue.from_csv(args.csv, ignore=["winpercent"]), []
    for seed in range(args.first_seed, args.first_seed + args.seeds):
        study, rng = (
            pbo.Study.create(folder / f"{seed}.db", sweets, seed=seed),
            np.random.default_rng(seed),
        )
        for _ in range(40):
            question = study.ask()
            a, b = (scores[item["competitorname"]] for item in question.options)
            study.tell(question.id, winner=int((b > a) != (rng.random() < 0.1)))
        found = scores[study.best().params["competitorname"]]
        places.append(1 + sum(score > found for score in scores.values()))
    print(
        f"Top five: {sum(place <= 5 for place in places)} of {args.seeds} seeds. Places: {places}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    for part in (waits, kills, candy):
        parts.add_parser(part.__name__, help=part.__doc__).set_defaults(part=part)
    option = parts.choices["waits"].add_argument
    option("--space", choices=SPACES, help=f"by default each of: {', '.join(USUAL)}")
    option("--questions", type=int, default=20)
    option("--think", type=float, default=3.0, help="seconds for each answer")
    option("--failure", type=int, default=4, help="the mixture's first question with one")
    option("--batch", type=int, default=9, help="the mixture's first question from one")
    parts.choices["kills"].add_argument("--kills", type=int, default=100)
    parts.choices["candy"].add_argument("csv", help="FiveThirtyEight's candy-data.csv")
    parts.choices["candy"].add_argument("--seeds", type=int, default=30)
    parts.choices["candy"].add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        args.part(Path(folder), args)


if __name__ == "__main__":
    main()
