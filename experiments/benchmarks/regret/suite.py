"""The problem set on which `default` is chosen and all methods are ranked.

It is every plain problem that ships, and two in ten dimensions. Problems of one dimension share
one compiled loop: they are moved to the unit cube, and a traced index picks the utility.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxpbo as pbo
from experiments import process

ERROR_RATES = (0.0, 0.1, 0.3)


def configure() -> None:
    process.configure()


def _bowl(x: jax.Array) -> jax.Array:
    """One smooth peak off the centre, along which some inputs matter much more than others."""
    return -jnp.sum(np.geomspace(1, 0.05, 10) * (x - np.linspace(0.15, 0.85, 10)) ** 2, axis=-1)


@functools.cache
def problems() -> dict[str, pbo.problems.Problem]:
    names = [n for n in pbo.problems.names() if "-" not in n and n not in ("candy", "sushi")]
    shipped = {name: pbo.problems.get(name) for name in names}
    return shipped | {
        "levy10": pbo.problems.Problem(
            shipped["levy6"].utility, np.outer([-10, 10], np.ones(10)), 0
        ),
        "bowl10": pbo.problems.Problem(_bowl, np.outer([0, 1], np.ones(10)), 0),
    }


def dimension(name: str) -> int:
    return problems()[name].bounds.shape[1]


def cube(name: str) -> np.ndarray:
    return np.outer([0.0, 1.0], np.ones(dimension(name)))


def _in_cube(problem: pbo.problems.Problem, unit: Any) -> jax.Array:
    return problem.utility(problem.bounds[0] + unit * (problem.bounds[1] - problem.bounds[0]))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Utility:
    index: int
    names: tuple = dataclasses.field(metadata={"static": True})

    def __call__(self, unit: jax.Array) -> jax.Array:
        branches = [functools.partial(_in_cube, problems()[name]) for name in self.names]
        return jax.lax.switch(self.index, branches, unit)


@functools.cache
def judge(name: str, error_rate: float) -> pbo.judges.Probit:
    problem, variance = problems()[name], 1e-100
    if error_rate:
        calibrated = pbo.judges.calibrate(
            jax.random.key(0), problem.utility, problem.bounds, error_rate
        )
        variance = float(calibrated.noise.level)
    peers = tuple(other for other in problems() if dimension(other) == dimension(name))
    return pbo.judges.Probit(Utility(peers.index(name), peers), variance)


def regret(name: str, error_rate: float, method: pbo.Method, seed: int) -> float:
    """The final regret of one run of 8 + 100 duels."""
    method = jax.tree.map(np.asarray, method)  # one dtype for each number, and so one program
    trace = pbo.optimize(jax.random.key(seed), method, judge(name, error_rate), rounds=100)
    problem = problems()[name]
    return float(problem.optimum - _in_cube(problem, np.asarray(trace.recommendations)[-1]))
