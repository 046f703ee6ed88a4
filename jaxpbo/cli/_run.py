"""`jaxpbo run`, from a checked config to its report."""

import sys
from pathlib import Path

from jaxpbo.cli import _report
from jaxpbo.experiment import jobs, runner, summary
from jaxpbo.experiment.config import Config
from jaxpbo.experiment.store import Store, default_folder, locked


def experiment(config: Config) -> None:
    folder = default_folder(config) if config.out is None else Path(config.out).expanduser()
    work, problems = jobs.build(config)
    methods = {f"{job.task.label}/{job.label}": jobs.describe(job.method) for job in work}
    with locked(folder):
        store = Store.create(folder, config, problems, methods)
        try:
            for job in work:
                _run(job, store)
        except KeyboardInterrupt:
            print(f"Interrupted. Run the same command to resume from {folder}.", file=sys.stderr)
            sys.exit(130)
        _report.table(summary.summarise(store))
        from jaxpbo.experiment.figure import draw  # slow to import

        print(f"Results are in {folder}; the figure is {draw(store)}.")


def _run(job: jobs.Job, store: Store) -> None:
    seeds = store.missing(job.task.label, job.label)
    with _report.progress(
        f"{job.label} on {job.task.label}", store.config.seeds, len(seeds)
    ) as saved:
        if seeds:
            runner.run(job, store, seeds, saved)
