"""A progress bar on stderr."""

import contextlib
import sys
import time
from collections.abc import Callable, Generator, Iterator

_PATIENCE = 2.0  # seconds before work counts as long


def counted(what: str, total: int, step: int) -> Generator[int, None, None]:
    """`range(0, total, step)` under a bar. A log gets a line for each tenth."""
    from rich import console, progress  # slow to import

    screen = console.Console(stderr=True)
    columns = *progress.Progress.get_default_columns(), progress.MofNCompleteColumn()
    shown = screen.is_terminal or screen.is_jupyter
    with progress.Progress(*columns, console=screen, disable=not shown) as bar:
        task = bar.add_task(what, total=total)
        for first in range(0, total, step):
            yield first
            done = min(first + step, total)
            bar.update(task, completed=done, refresh=True)
            if not shown and 10 * done // total > 10 * first // total:
                print(f"{what}: {done}/{total}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def if_long(what: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the share that is done. Short work shows nothing."""
    start, shown = time.monotonic(), -1

    def reach(share: float) -> None:
        nonlocal shown
        elapsed = time.monotonic() - start
        if shown >= 0 or (elapsed > _PATIENCE and share < 0.8):
            while shown < min(int(100 * share), 100):
                shown = next(bar, 100)

    with contextlib.closing(counted(what, 100, 1)) as bar:
        yield reach
        if shown >= 0:
            reach(1)


@contextlib.contextmanager
def ongoing(what: str) -> Iterator[None]:
    """A moving bar and a clock, for work whose end is not known. A log gets one line."""
    from rich import console, progress

    screen = console.Console(stderr=True)
    if not (shown := screen.is_terminal):
        print(f"{what}...", file=sys.stderr, flush=True)
    columns = "{task.description}", progress.BarColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=screen, transient=True, disable=not shown) as bar:
        bar.add_task(what, total=None)
        yield
