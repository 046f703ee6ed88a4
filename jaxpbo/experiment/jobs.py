"""From a config to the things that run: every problem with its judge, and every method on each."""

import dataclasses
import importlib
import os
import sys
from typing import Any

import jax
import numpy as np

from jaxpbo import judges, problems
from jaxpbo.experiment.config import Config, MethodEntry, ProblemEntry
from jaxpbo.experiment.tasks import OutcomeTask, Task
from jaxpbo.problems import OutcomeProblem, Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    task: Task
    label: str
    method: Any


def build(config: Config) -> tuple[list[Job], dict[str, Any]]:
    """Every job, and each problem's description. Whatever is wrong raises before anything runs."""
    jobs, described = [], {}
    for entry in config.problems:
        try:
            task = _task(entry, config)
            described[task.label] = task.describe()
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                f"problem {entry.label}: its functions must be written with jax.numpy, so "
                f"that they can be compiled ({type(error).__name__})"
            ) from None
        except (TypeError, ValueError) as error:
            raise ValueError(f"problem {entry.label}: {error}") from None
        jobs += [_job(task, method, config.options | entry.options) for method in config.methods]
    return jobs, described


def _task(entry: ProblemEntry, config: Config) -> Task:
    problem = (
        _imported(entry.name) if ":" in entry.name else problems.get(entry.name, config.data_dir)
    )
    measured = isinstance(problem, OutcomeProblem)
    for key in ("anchors", "error_rate") if measured else ("initial_designs", "outcome_noise"):
        if getattr(entry, key) is not None:
            raise ValueError(
                f"{key} is only for a problem {'without' if measured else 'with'} outcomes"
            )
    changes: dict[str, Any] = {"noise": entry.noise, "anchors": entry.anchors}
    problem = dataclasses.replace(problem, **{k: v for k, v in changes.items() if v is not None})
    judge: Any = problem.judge
    if entry.error_rate is not None:
        judge = judges.calibrate(
            jax.random.key(0), problem.utility, problem.bounds, entry.error_rate
        )
    elif entry.judge == "logistic":
        judge = judges.Logistic(problem.utility, problem.noise)
    elif entry.judge == "noise-free":
        judge = judges.NoiseFree(problem.utility)
    initial = config.initial if entry.initial is None else entry.initial
    posed = str(entry.label), problem, judge, entry.rounds or config.rounds, initial
    if measured:
        return OutcomeTask(*posed, entry.initial_designs, entry.outcome_noise or 0.0)
    return Task(*posed)


def _job(task: Task, entry: MethodEntry, shared: dict[str, Any]) -> Job:
    try:
        method = task.method(entry.name, (shared if entry.inherit else {}) | entry.options)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{entry.label} on {task.label}: {error}") from None
    return Job(task, str(entry.label), method)


def _imported(name: str) -> Any:
    """`module:name`: a problem, anything with its attributes, or a function that returns either."""
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute)
        found = found() if callable(found) and not hasattr(found, "utility") else found
    except jax.errors.JAXTypeError:
        raise
    except Exception as error:  # the user's own code, so it can be anything
        raise ValueError(f"could not be loaded: {type(error).__name__}: {error}") from None
    if isinstance(found, Problem | OutcomeProblem):
        return found
    if not (hasattr(found, "utility") and hasattr(found, "bounds")):
        raise TypeError(f"it must be a jaxpbo.problems.Problem, got {type(found).__name__}")
    kind = OutcomeProblem if hasattr(found, "outcomes") else Problem
    fields = (field.name for field in dataclasses.fields(kind))
    return kind(**{name: getattr(found, name) for name in fields if hasattr(found, name)})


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
        return {name: describe(value) for name, value in part.items()}
    if part is None or isinstance(part, str):
        return part
    return repr(part) if callable(part) else np.asarray(part).tolist()
