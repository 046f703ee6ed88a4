"""Networks in plain Bayesian optimization, which sees values: Appendix A.2 of Wang et al.

jaxpbo learns only from comparisons, so the regression networks are defined here.
"""

import functools
import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from scipy import stats

import jaxpbo as pbo
from experiments.papers import plots
from experiments.papers.lab import Lab
from experiments.papers.page import Page
from jaxpbo._math.tfp import nuts
from jaxpbo.results._statistics import final

_BATCH, _CANDIDATES, _NOISE_SD = 5, 1024, 0.1


def optimization(lab: Lab, page: Page) -> None:
    """Figure 5 of Wang et al., at a small size: 3 seeds of 4 rounds, and three hidden layers of 16
    units where the paper has 128. From 3d Sobol points, each round adds the 5 of 1,024 fresh ones
    that greedily maximise batch EI, under 8 trained networks or 50 draws by NUTS.
    """
    hidden, rounds = lab.size((16, 16, 16), (2,)), lab.size(4, 2)
    surrogates = {"ensemble": _ensemble, "NUTS": _sampled, "random": None}
    regret = {
        (name, label): lab.kept(
            f"plain {label} on {name}",
            lambda name=name, surrogate=surrogate: {
                "regret": [
                    _run(pbo.problems.get(name), surrogate, hidden, rounds, seed)
                    for seed in range(lab.size(3, 2))
                ]
            },
        )["regret"]
        for name in lab.size(["branin", "hartmann3"], ["branin"])
        for label, surrogate in surrogates.items()
    }
    page.figure("Regret against rounds", plots.regrets(regret, 2))
    page.table("Regret of the best point evaluated", final(regret))


def _run(
    problem: pbo.problems.Problem,
    surrogate: Callable | None,
    hidden: tuple[int, ...],
    rounds: int,
    seed: int,
) -> list[float]:
    dim = problem.bounds.shape[1]
    sobol, size = stats.qmc.Sobol(dim, seed=seed), 3 * dim
    x, regrets = sobol.random(_CANDIDATES)[: size + rounds * _BATCH], []

    def values() -> np.ndarray:
        return np.asarray(problem.utility(stats.qmc.scale(x, *problem.bounds)))

    for key in jax.random.split(jax.random.key(seed), rounds):
        if surrogate is not None:
            candidates, seen = sobol.random(_CANDIDATES), np.arange(len(x)) < size
            y = (values() - values()[seen].mean()) / values()[seen].std()
            data = 2 * x - 1, np.where(seen, y, 0), seen
            draws = np.asarray(surrogate((dim, *hidden, 1), key, data, 2 * candidates - 1))
            x[size : size + _BATCH] = candidates[_greedy(draws, y[seen].max())]
        size += _BATCH
        regrets.append(problem.optimum - values()[:size].max())
    return regrets


def _greedy(draws: np.ndarray, incumbent: float) -> list[int]:
    """Where no draw improves, the mean decides."""
    best, chosen = np.full((len(draws), 1), incumbent), []
    for _ in range(_BATCH):
        score = np.maximum(draws, best).mean(axis=0) + 1e-6 * draws.mean(axis=0)
        score[chosen] = -np.inf
        chosen.append(int(score.argmax()))
        best = np.maximum(best, draws[:, chosen[-1:]])
    return chosen


def _size(widths: tuple[int, ...]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(widths))


def _network(widths: tuple[int, ...], flat: Array, x: Array) -> Array:
    """Standard normal parameters give every layer about the same spread."""
    for depth, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
        layer, flat = jnp.split(flat, [(inputs + 1) * outputs])
        layer = layer.reshape(inputs + 1, outputs)
        x = (jax.nn.swish(x) if depth else x) @ layer[:-1] * math.sqrt(2 / inputs) + layer[-1:]
    return x[:, 0]


def _misfit(widths: tuple[int, ...], flat: Array, data: tuple[Array, ...]) -> Array:
    x, y, seen = data
    return jnp.sum(seen * (_network(widths, flat, x) - y) ** 2) / (2 * _NOISE_SD**2)


@functools.partial(jax.jit, static_argnums=0)
def _ensemble(widths: tuple[int, ...], key: Array, data: tuple[Array, ...], x: Array) -> Array:
    adam = optax.adam(0.03)

    def member(start: Array) -> Array:
        def step(_: Array, state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
            change, moments = adam.update(jax.grad(_misfit, 1)(widths, state[0], data), state[1])
            return state[0] + change, moments

        return _network(widths, lax.fori_loop(0, 1000, step, (start, adam.init(start)))[0], x)

    return lax.map(member, jax.random.normal(key, (8, _size(widths))))


@functools.partial(jax.jit, static_argnums=0)
def _sampled(widths: tuple[int, ...], key: Array, data: tuple[Array, ...], x: Array) -> Array:
    def log_density(flat: Array) -> Array:
        return -_misfit(widths, flat, data) - jnp.sum(flat**2) / 2

    start_key, chain_key = jax.random.split(key)
    start = jax.random.normal(start_key, (_size(widths),))
    draws = nuts(chain_key, log_density, start, 1e-3, warmup=50, size=50)
    return lax.map(lambda flat: _network(widths, flat, x), draws)
