"""What the command prints: progress to standard error, results to standard output."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from jaxpbo import methods, problems
from jaxpbo._io.text import printable

_LOG_SECONDS = 10  # between progress lines when there is no terminal


@contextlib.contextmanager
def compiling(count: int) -> Iterator[None]:
    if not count:
        yield
        return
    console, start = Console(stderr=True), time.monotonic()
    text = f"Compiling {count} program{'s' * (count > 1)}"
    with console.status(text) if console.is_terminal else contextlib.nullcontext():
        yield
    print(f"{text} took {time.monotonic() - start:.1f} s", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(title: str, total: int, left: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of seeds just saved."""
    console, title = Console(stderr=True), printable(title)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bar = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    done, start = total - left, time.monotonic()
    logged = start

    def log(state: str) -> None:
        nonlocal logged
        logged = time.monotonic()
        print(f"{title}: {state}", file=sys.stderr, flush=True)

    def saved(count: int) -> None:
        nonlocal done
        done += count
        bar.update(task, completed=done)
        if bar.disable and (not count or time.monotonic() - logged > _LOG_SECONDS):
            log(f"running, {done}/{total} seeds")

    task = bar.add_task(title, total=total, completed=done)
    with contextlib.nullcontext() if bar.disable else bar:
        yield saved
    resumed = f", {total - left} found from an earlier run" if left < total else ""
    log(f"{done}/{total} seeds in {time.monotonic() - start:.1f} s{resumed}")


def table(rows: list[dict[str, Any]], verdicts: dict[tuple[str, str], str]) -> None:
    rows = [row | {"verdict": verdicts.get((row["problem"], row["method"]), "")} for row in rows]
    rows = [row | {key: printable(row[key]) for key in ("problem", "method")} for row in rows]

    def estimate(row: dict[str, Any], name: str) -> str:
        if f"{name}_mean" not in row:
            return ""
        error = f" ± {row[f'{name}_se']:.2g}" if row["seeds"] > 1 else ""
        return f"{row[f'{name}_mean']:.3g}{error}"

    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200
    )
    for problem in dict.fromkeys(row["problem"] for row in rows):
        own = [row for row in rows if row["problem"] == problem]
        risk = ["risk_regret"] if "risk_regret_mean" in own[0] else []
        tested = ["verdict"] * any(row["verdict"] for row in own)
        uneven = ["seeds"] * (len({row["seeds"] for row in own}) > 1)
        headers = ["method", *uneven, *["risk regret"] * len(risk), "regret", "median"]
        headers += [*["against the best"] * len(tested), "compile s", "run s"]
        grid = Table(*headers, box=box.SIMPLE_HEAD, pad_edge=False)
        for row in own:
            cells = [row["method"], *(str(row[name]) for name in uneven)]
            cells += [estimate(row, name) for name in (*risk, "regret")]
            cells += [f"{row['regret_median']:.3g}", *(row[name] for name in tested)]
            grid.add_row(*cells, *(f"{row[f'{name}_seconds']:.1f}" for name in ("compile", "run")))
        seeds = "" if uneven else f"{own[0]['seeds']} seeds, "
        console.print(f"\n{problem}: {seeds}{own[0]['rounds']} rounds, mean ± s.e.")
        console.print(grid)
    if verdicts:
        console.print("The tests pair the seeds, and p is corrected for all pairs of methods.")
    for row in rows:
        _warn(row)


def _warn(row: dict[str, Any]) -> None:
    where, total = f"warning: {row['method']} on {row['problem']}:", row["seeds"] * row["rounds"]
    if row["dropped_answers"]:
        print(
            where,
            f"the utility or noise was NaN in {row['dropped_answers']} duels, which were skipped",
            file=sys.stderr,
        )
    if row["unconverged_rounds"]:
        print(
            where,
            f"{row['unconverged_rounds']} of {total} rounds did not converge",
            file=sys.stderr,
        )


def names() -> None:
    for title, listed in (("Problems", problems.names()), ("Methods", methods.names())):
        print(f"{title}:", *listed, sep="\n  ")
