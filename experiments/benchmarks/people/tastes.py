"""The cases' utilities. Each has mean 0 and sd 1 over its space, and takes the core's points.

There is one pytree class for each kind of space, so that cases of one shape share a program.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

import jaxpbo as pbo
from experiments.benchmarks.people import spaces
from jaxpbo._tracing.pytree import evolve, part

# name: where the shipped problem has its optimum. In a box of more inputs the rest are idle.
FUNCTIONS = {
    "branin": [math.pi, 2.275],
    "hartmann4": [0.187395, 0.194152, 0.557918, 0.264780],
    "ackley4": [0.0] * 4,
    "hartmann6": [0.201690, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301],
    "levy6": [1.0] * 6,
}


class Taste(NamedTuple):
    utility: Any
    optimum: float


@part
class Box:
    """A person if `which` is 0, or else that test function at origin + span * x."""

    which: Any
    person: Any
    origin: Any
    span: Any
    mean: Any = 0.0
    sd: Any = 1.0

    def __call__(self, x: jax.Array) -> jax.Array:
        def function(name: str, x: jax.Array) -> jax.Array:
            moved = (self.origin + self.span * x)[: len(FUNCTIONS[name])]
            return pbo.problems.get(name).utility(moved)

        fitting = [functools.partial(function, name) for name in _fitting(len(x))]
        return (jax.lax.switch(self.which, [self.person, *fitting], x) - self.mean) / self.sd


@part
class Mixed:
    """A peak in the four numbers, which the first category moves; and a bonus for each category."""

    person: Any
    shifts: Any  # (3, 4)
    bonuses: Any  # (3, 4)
    mean: Any = 0.0
    sd: Any = 1.0

    def __call__(self, x: jax.Array) -> jax.Array:
        first, second = jnp.round(x[4:]).astype(int)
        numbers = spaces.numbers_in_cube(jnp, x) - jnp.asarray(self.shifts)[first]
        value = self.person(numbers) + jnp.asarray(self.bonuses)[first, second]
        return (value - self.mean) / self.sd


@part
class Table:
    """A value for each item."""

    values: Any

    def __call__(self, x: jax.Array) -> jax.Array:
        return jnp.asarray(self.values)[jnp.round(x[0]).astype(int)]


@jax.jit
def values(utility: Any, points: Any) -> jax.Array:  # (n, d) -> (n,)
    return jax.vmap(utility)(points)


def person(family: str, dim: int, seed: int) -> Taste:
    problem = pbo.problems.person(family, dim, seed)
    return Taste(Box(0, problem.utility, np.zeros(dim), np.ones(dim)), problem.optimum)


def reshaped(widths: tuple[float, float], dim: int, seed: int) -> Taste:
    """A "peak" with the same order of options, and a top whose width is drawn from `widths`."""
    box, rng = person("peak", dim, seed).utility, _random("shape", seed)
    taste = evolve(box.person, width=math.exp(rng.uniform(*np.log(widths))))
    top = float(taste.value(np, taste.first.ideal))
    return _standardised(evolve(box, person=taste), top, _sobol(dim))


def function(name: str, dim: int, seed: int) -> Taste:
    """The usual box, reflected at random and moved so that the optimum is anywhere inside it."""
    rng, problem, best = _random(name, seed), pbo.problems.get(name), FUNCTIONS[name]
    span = np.resize(problem.bounds[1] - problem.bounds[0], dim) * rng.choice([-1, 1], dim)
    origin = np.resize(best, dim) - span * rng.uniform(0.1, 0.9, dim)
    idle = person("peak", dim, 0).utility.person
    box = Box(1 + _fitting(dim).index(name), idle, origin, span)
    return _standardised(box, problem.optimum, _sobol(dim))


def mixed(seed: int) -> Taste:
    rng, problem = _random("mixed", seed), pbo.problems.person("peak", 4, seed)
    shifts, ideal = rng.uniform(-0.1, 0.1, (3, 4)), problem.peaks[0]
    whole = spaces.nearest(spaces.MIXED, np.resize(ideal, 6))
    shifts[:, 3] = spaces.numbers_in_cube(np, whole)[3] - ideal[3]  # so that it can be reached
    bonuses = rng.normal(0, 0.5, (3, 1)) + rng.normal(0, 0.5, 4)
    utility, optimum = Mixed(problem.utility, shifts, bonuses), problem.optimum + bonuses.max()
    return _standardised(utility, optimum, spaces.nearest(spaces.MIXED, _sobol(6)))


def catalogue(items: pbo.space.Catalogue, seed: int) -> Taste:
    """A peak in the features, if there are any, and a part that they do not explain."""
    table = _random("catalogue", seed).normal(0, 0.3, len(items.items))
    if items.features:
        peak = person("peak", len(items.features), seed).utility
        table += np.asarray(values(peak, spaces.features(items)))
    table = (table - table.mean()) / table.std()
    return Taste(Table(table), float(table.max()))


def _fitting(dim: int) -> list[str]:
    return [name for name, best in FUNCTIONS.items() if len(best) <= dim]


def _random(name: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, *name.encode()])


@functools.cache
def _sobol(dim: int) -> np.ndarray:
    return qmc.Sobol(dim, seed=0).random_base2(14)


def _standardised(utility: Any, optimum: float, points: np.ndarray) -> Taste:
    found = np.asarray(values(utility, points))
    mean, sd = float(found.mean()), float(found.std())
    return Taste(evolve(utility, mean=mean, sd=sd), float(optimum - mean) / sd)
