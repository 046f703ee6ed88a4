"""From a config to the things that run: every problem with its judge, and every method on each."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxpbo import judges, problems
from jaxpbo._tracing.pytree import Function, as_part
from jaxpbo.experiment import own
from jaxpbo.experiment.config import Config, MethodEntry, ProblemEntry
from jaxpbo.experiment.tasks import OutcomeTask, Task
from jaxpbo.problems import OutcomeProblem


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    task: Task
    label: str
    method: Any
    code: dict[str, Any] | None = None  # what a method of the user's own computes

    @property
    def pair(self) -> tuple[str, str]:
        return self.task.label, self.label

    @functools.cached_property
    def described(self) -> dict[str, Any]:
        return describe(self.method) | ({"code": self.code} if self.code else {})

    @property
    def identity(self) -> Any:
        """What its compiled run depends on, besides the arguments; or None if that is unknown."""
        method = self.code["program"] if self.code else jax.tree.structure(self.method)
        task = self.task.identity(self.method)
        return None if method is None or None in task else (method, task)


def build(config: Config) -> tuple[list[Job], dict[str, Any]]:
    """Every job, and each problem's description. Whatever is wrong raises before anything runs."""
    jobs, described = [], {}
    for entry in config.problems:
        try:
            task = _task(entry, config)
            described[task.label] = _described(task, entry)
        except (TypeError, ValueError) as error:
            raise ValueError(f"problem {entry.label}: {error}") from None
        jobs += [_job(task, method, config.options | entry.options) for method in config.methods]
    return jobs, described


def _task(entry: ProblemEntry, config: Config) -> Task:
    problem, judge = (
        own.problem(entry.name)
        if own.is_own(entry.name)
        else (problems.get(entry.name, config.data_dir), None)
    )
    measured = isinstance(problem, OutcomeProblem)
    for key in ("anchors", "error_rate") if measured else ("initial_designs", "outcome_noise"):
        if getattr(entry, key) is not None:
            raise ValueError(
                f"{key} is only for a problem {'without' if measured else 'with'} outcomes"
            )
    changes: dict[str, Any] = {"noise": entry.noise, "anchors": entry.anchors}
    problem = dataclasses.replace(problem, **{k: v for k, v in changes.items() if v is not None})
    judge = own.as_judge(_judge(entry, problem, judge))
    initial = config.initial if entry.initial is None else entry.initial
    posed = str(entry.label), problem, judge, entry.rounds or config.rounds, initial
    if measured:
        return OutcomeTask(*posed, entry.initial_designs, entry.outcome_noise or 0.0)
    return Task(*posed)


def _judge(entry: ProblemEntry, problem: Any, its_own: Any) -> Any:
    if own.is_own(entry.judge):
        return own.judge(entry.judge, problem, entry.judge_options)
    if entry.error_rate is not None:
        key = jax.random.key(0)
        return judges.calibrate(key, problem.utility, problem.bounds, entry.error_rate)
    if entry.judge == "logistic":
        return judges.Logistic(problem.utility, problem.noise)
    if entry.judge == "noise-free":
        return judges.NoiseFree(problem.utility)
    if its_own is not None and entry.noise is not None:
        raise ValueError("it has a judge of its own, whose noise a config cannot set")
    return problem.judge if its_own is None else its_own


def _described(task: Task, entry: ProblemEntry) -> dict[str, Any]:
    if not (names := [*filter(own.is_own, (entry.judge, entry.name))]):
        return task.describe()
    with own.explained():
        facts = task.describe()
    outcomes = getattr(task.problem, "outcomes", None)
    parts = task.judge, as_part("utility", task.problem.utility)

    def computed(example: Any, judge: Any, utility: Any, outcomes: Any) -> Any:
        key, design, options = example
        answer = judge(jax.random.wrap_key_data(key), options)
        return answer, utility(options[0]), outcomes and outcomes(design)

    measured = outcomes and as_part("outcomes", outcomes)
    return facts | {"code": own.code(names, computed, task.example(), *parts, measured)}


def _job(task: Task, entry: MethodEntry, shared: dict[str, Any]) -> Job:
    options = (shared if entry.inherit else {}) | entry.options
    try:
        if not own.is_own(entry.name):
            return Job(task, str(entry.label), task.checked(task.method(entry.name, options)))
        method = task.checked(own.method(entry.name, task.problem, options))

        def run(seeds: jax.Array, method: Any, judge: Any) -> Any:
            return task.run(jax.vmap(jax.random.key)(seeds), method, judge, 1)

        code = own.code([entry.name], run, np.zeros(1, np.int32), method, task.judge)
    except (TypeError, ValueError) as error:
        inherited = (
            own.is_own(entry.name) and entry.inherit and shared and "called as" in str(error)
        )
        advice = "; with inherit = false it gets only its own options" * bool(inherited)
        raise ValueError(f"{entry.label} on {task.label}: {error}{advice}") from None
    return Job(task, str(entry.label), method, code)


def describe(part: Any) -> Any:
    """A method's every setting, as plain data."""
    if dataclasses.is_dataclass(part):
        fields = {
            field.name: describe(getattr(part, field.name))
            for field in dataclasses.fields(part)
            if not field.name.startswith("_")
        }
        kind = "balancing " * getattr(part, "_balanced", False) + type(part).__name__
        return {"type": kind, **fields}
    if isinstance(part, dict):
        return {str(name): describe(value) for name, value in part.items()}
    if isinstance(part, list | tuple):
        return [*map(describe, part)]
    if part is None or isinstance(part, str):
        return part
    if isinstance(part, np.ndarray | np.generic | int | float):
        return np.asarray(part).tolist()
    if isinstance(part, jax.Array) and not jax.dtypes.issubdtype(part.dtype, jax.dtypes.prng_key):
        return part.tolist()
    part = part.function if isinstance(part, Function) else part
    return getattr(part, "__qualname__", type(part).__name__)
