"""`jaxpbo run`, from a checked config to its report."""

import sys
import time
from pathlib import Path
from typing import Any

import jax
from msgspec.structs import replace

from jaxpbo._io.text import printable
from jaxpbo.cli import _report
from jaxpbo.experiment import jobs, own, runner
from jaxpbo.experiment.config import Config
from jaxpbo.experiment.manifest import Manifest, key_of
from jaxpbo.experiment.store import FIGURE, MANIFEST, Store, default_folder, locked
from jaxpbo.results import Results, _summary

_SIDE_BY_SIDE = 8  # jobs that are compiled together, before any of them runs
_MANIFEST_SECONDS = 120  # that other processes wait for process 0 to start the folder


def experiment(config: Config) -> None:
    """Run this process's share of the seeds. Process 0 owns the folder and reports."""
    folder = default_folder(config) if config.out is None else Path(config.out).expanduser()
    work, problems = jobs.build(config)
    asked = _manifest(config, work, problems)
    if jax.process_index():
        _run_share(work, _joined(folder, asked), config)
        return
    with locked(folder):
        _require_same_methods(folder, config)
        store, warnings = Store.prepared(folder, asked)
        for warning in warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)
        _run_share(work, store, config)
        results = Results(folder)
        _report.table(_summary.summarise(results), _summary.verdicts(results))
        results.plot(folder / FIGURE)
        print(printable(f"Results are in {folder}; the figure is {folder / FIGURE}."))


def _require_same_methods(folder: Path, config: Config) -> None:
    """A user's method that comes only for new problems is traced on one that it has run."""
    if not (folder / MANIFEST).exists():
        return
    store, named = Store(folder), {entry.label for entry in config.problems}
    for method in (entry for entry in config.methods if own.is_own(entry.name)):
        held = store.manifest.config.problems
        begun = [entry for entry in held if store.saved((str(entry.label), str(method.label)))]
        if begun and named.isdisjoint(entry.label for entry in begun):
            again = replace(config, problems=begun[:1], methods=[method], seeds=1)
            store.joined(_manifest(again, *jobs.build(again)))


def _manifest(config: Config, work: list[jobs.Job], problems: dict[str, Any]) -> Manifest:
    return Manifest.of(config, problems, {key_of(job.pair): job.described for job in work})


def _joined(folder: Path, asked: Manifest) -> Store:
    """Once process 0 has entered this command's work."""
    deadline = time.monotonic() + _MANIFEST_SECONDS
    while time.monotonic() < deadline:
        if (folder / MANIFEST).exists():
            store = Store(folder)
            if store.joined(asked)[0].matches(store.manifest):
                return store
        time.sleep(0.1)
    raise OSError(f"{folder} must be on a file system that every process shares")


def _run_share(work: list[jobs.Job], store: Store, config: Config) -> None:
    share = config.seed_numbers[jax.process_index() :: jax.process_count()]
    try:
        for first in range(0, len(work), _SIDE_BY_SIDE):
            _run_jobs(work[first : first + _SIDE_BY_SIDE], store, share, config)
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


def _run_jobs(work: list[jobs.Job], store: Store, share: range, config: Config) -> None:
    missing = {job: store.missing(job.pair, share) for job in work}
    due = [job for job in work if missing[job]]
    with _report.compiling(len(due)):
        compiled = runner.compiled(due, config.seeds, config.batch_size)
    programs = dict(zip(due, compiled, strict=True))
    for job, seeds in missing.items():
        with _report.progress(f"{job.label} on {job.task.label}", len(share), len(seeds)) as saved:
            if seeds:
                runner.run(job, programs[job], store, seeds, saved)


def _interrupted(error: BaseException | None) -> bool:
    """Code that is interrupted may fail in its clean-up, as zipfile does, and so hide the cause."""
    if error is None:
        return False
    return isinstance(error, KeyboardInterrupt) or _interrupted(error.__context__)
