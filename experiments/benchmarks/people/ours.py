"""Running a method of this library on a case."""

from collections.abc import Iterable

import jax
import numpy as np

import jaxpbo as pbo
from experiments import process
from experiments.benchmarks.people.cases import INITIAL, Case


def configure() -> None:
    """float64, one thread, and compiled programs kept on disk. Call it before JAX computes."""
    process.configure()


def regrets(case: Case, method: pbo.Method, seeds: Iterable[int]) -> np.ndarray:
    """(seeds, answers): column n - 1 is the regret after n answers, and NaN for the initial ones.

    It compiles once for each shape of space and structure of method, whatever their numbers are.
    """
    if not jax.config.jax_enable_x64:
        raise RuntimeError("the benchmark runs in float64: call configure() first")
    method, rows = jax.tree.map(np.asarray, method), []
    for seed in seeds:
        person, key = case.person(seed), jax.random.key(seed)
        trace = pbo.optimize(key, method, person.judge, case.answers - INITIAL, INITIAL)
        rows.append([np.nan] * INITIAL + person.regret(trace.recommendations).tolist())
    return np.reshape(rows, (-1, case.answers))
