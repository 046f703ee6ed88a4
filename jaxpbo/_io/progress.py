"""A progress bar on stderr."""

import sys
from collections.abc import Iterator


def counted(what: str, total: int, step: int) -> Iterator[int]:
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
