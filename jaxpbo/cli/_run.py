"""`jaxpbo run`, from a checked config to its report."""

import sys
import time
from pathlib import Path
from typing import Any

import jax

from jaxpbo._io.text import printable
from jaxpbo.cli import _report
from jaxpbo.experiment import jobs, runner, summary
from jaxpbo.experiment.config import Config
from jaxpbo.experiment.store import MANIFEST, Store, default_folder, locked

_SIDE_BY_SIDE = 8  # jobs that are compiled together, before any of them runs
_MANIFEST_SECONDS = 120  # that other processes wait for process 0 to start the folder


def experiment(config: Config) -> None:
    """Run this process's share of the seeds. Process 0 owns the folder and reports."""
    folder = default_folder(config) if config.out is None else Path(config.out).expanduser()
    work, problems = jobs.build(config)
    methods = {f"{job.task.label}/{job.label}": jobs.describe(job.method) for job in work}
    if jax.process_index():
        store = _joined(folder, config, problems)
        store.outdated(methods)
        _run_share(work, store, config.batch_size)
        return
    with locked(folder):
        store = Store.create(folder, config, problems, methods)
        if warning := store.outdated(methods):
            print(f"warning: {printable(warning)}", file=sys.stderr)
        _run_share(work, store, config.batch_size)
        _report.table(summary.summarise(store))
        from jaxpbo.experiment.figure import draw  # slow to import

        print(printable(f"Results are in {folder}; the figure is {draw(store)}."))


def _joined(folder: Path, config: Config, problems: dict[str, Any]) -> Store:
    deadline = time.monotonic() + _MANIFEST_SECONDS
    while not (folder / MANIFEST).exists():
        if time.monotonic() > deadline:
            raise OSError(f"{folder} must be on a file system that every process shares")
        time.sleep(0.1)
    store = Store(folder)
    store.require_same(config, problems)
    return store


def _run_share(work: list[jobs.Job], store: Store, batch_size: int | None) -> None:
    share = store.config.seed_numbers[jax.process_index() :: jax.process_count()]
    try:
        for first in range(0, len(work), _SIDE_BY_SIDE):
            _run_jobs(work[first : first + _SIDE_BY_SIDE], store, share, batch_size)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise OSError(
            "a device ran out of memory. Every finished seed is saved: run the same command with "
            "a lower --batch-size, which is 64 by default on an accelerator"
        ) from None
    except BaseException as error:
        if not _interrupted(error):
            raise
        print(f"Interrupted. Run the same command to resume from {store.folder}.", file=sys.stderr)
        raise KeyboardInterrupt from None
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()  # waits for every process


def _run_jobs(work: list[jobs.Job], store: Store, share: range, batch_size: int | None) -> None:
    missing = {job: store.missing(job.task.label, job.label, share) for job in work}
    due = [job for job in work if missing[job]]
    with _report.compiling(len(due)):
        programs = dict(zip(due, runner.compiled(due, store.config.seeds, batch_size), strict=True))
    for job, seeds in missing.items():
        with _report.progress(f"{job.label} on {job.task.label}", len(share), len(seeds)) as saved:
            if seeds:
                runner.run(job, programs[job], store, seeds, saved)


def _interrupted(error: BaseException | None) -> bool:
    """Code that is interrupted may fail in its clean-up, as zipfile does, and so hide the cause."""
    if error is None:
        return False
    return isinstance(error, KeyboardInterrupt) or _interrupted(error.__context__)
