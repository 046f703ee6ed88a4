"""From a config to the things that run: every problem with its judge, and every method on each."""

import dataclasses
import importlib
import os
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpbo import _sobol, judges, methods, problems
from jaxpbo._numerics import each
from jaxpbo.experiment.config import Config, MethodEntry, ProblemEntry
from jaxpbo.likelihoods import levels
from jaxpbo.loop._method import Method
from jaxpbo.loop._scan import prepare
from jaxpbo.problems import Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """A problem as an experiment poses it."""

    label: str
    problem: Problem
    judge: Any
    rounds: int
    initial: int

    def measure(self, queries: jax.Array, best: jax.Array) -> dict[str, jax.Array]:
        """Each round's metrics, from its question and its recommendation."""
        metrics = {
            "value": each("utility", self.problem.utility, best),
            "query_noise": self._noise(queries).mean(axis=-1),
        }
        if self.problem.anchors is not None:
            metrics["risk_value"] = self.problem.risk_adjusted(best)
        return metrics

    def describe(self) -> dict[str, Any]:
        """The problem's constants, and its values at a few points, which tell if it has changed."""
        problem, (lower, upper) = self.problem, np.asarray(self.problem.bounds)
        x = jnp.asarray(lower + (upper - lower) * _sobol.fixed(16, len(lower)))
        values, noise = jax.jit(lambda x: (each("utility", problem.utility, x), self._noise(x)))(x)
        if not np.isfinite([values, noise]).all():
            raise ValueError("its utility must be finite and its noise positive within the bounds")
        anchored = problem.anchors is not None
        return {
            "rounds": self.rounds,
            "initial": self.initial,
            "bounds": np.asarray(problem.bounds).tolist(),
            "optimum": problem.optimum,
            "anchors": np.asarray(problem.anchors).tolist() if anchored else None,
            "risk_optimum": problem.risk_optimum if anchored else None,
            "probe_utility": values.tolist(),
            "probe_noise": noise.tolist(),
        }

    def _noise(self, x: jax.Array) -> jax.Array:
        if isinstance(self.judge, judges.NoiseFree):
            return jnp.zeros(x.shape[:-1], x.dtype)
        return levels(self.judge.noise, x)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    task: Task
    label: str
    method: Method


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
        jobs += [_job(task, method, config) for method in config.methods]
    return jobs, described


def _task(entry: ProblemEntry, config: Config) -> Task:
    problem = (
        _imported(entry.name) if ":" in entry.name else problems.get(entry.name, config.data_dir)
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
    return Task(str(entry.label), problem, judge, entry.rounds or config.rounds, initial)


def _job(task: Task, entry: MethodEntry, config: Config) -> Job:
    try:
        options = config.options | entry.options
        method = methods.get(entry.name, task.problem.bounds, task.problem.anchors, **options)
        prepare(method, task.judge, task.rounds, task.initial, 1, jax.local_device_count())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{entry.label} on {task.label}: {error}") from None
    return Job(task, str(entry.label), method)


def _imported(name: str) -> Problem:
    """`module:name`: a Problem, anything with its attributes, or a function that returns either."""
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
    if isinstance(found, Problem):
        return found
    if not (hasattr(found, "utility") and hasattr(found, "bounds")):
        raise TypeError(f"it must be a jaxpbo.problems.Problem, got {type(found).__name__}")
    fields = (field.name for field in dataclasses.fields(Problem))
    return Problem(**{name: getattr(found, name) for name in fields if hasattr(found, name)})


def describe(part: Any) -> Any:
    """A method's every setting, as plain data."""
    if dataclasses.is_dataclass(part):
        fields = {
            field.name: describe(getattr(part, field.name)) for field in dataclasses.fields(part)
        }
        return {"type": type(part).__name__, **fields}
    if isinstance(part, dict):
        return {name: describe(value) for name, value in part.items()}
    if part is None or isinstance(part, str):
        return part
    return repr(part) if callable(part) else np.asarray(part).tolist()
