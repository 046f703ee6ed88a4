"""Our search against SciPy's L-BFGS-B, on the posteriors that real runs meet.

SciPy climbs to convergence from the best 8 of 256 random queries, with exact gradients. A value's
gain is how far it lies above the best posterior mean, which is what asking nothing would give. The
shortfall is the share of SciPy's gain that ours misses; it is negative where ours is higher.
"""

import argparse
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from scipy.optimize import minimize

import jaxpbo as pbo
from jaxpbo.search import best_point, finalists


def posteriors(
    method: pbo.Method, problem: pbo.problems.Problem, seeds: int, sizes: tuple[int, ...]
) -> Iterator[pbo.Posterior]:
    """The posterior after each number of duels, in each of several runs."""
    keys = jax.random.split(jax.random.key(0), seeds)
    duels = pbo.optimize_seeds(keys, method, problem.judge, rounds=max(sizes) - 8).state.duels
    for options, ranks in zip(np.asarray(duels.options), np.asarray(duels.ranks), strict=True):
        for size in sizes:
            seen = pbo.Duels.from_ranks(options[:size], ranks[:size], capacity=max(sizes))
            model, _ = pbo.fit(method.model, seen, method.inference)
            yield pbo.condition(model, seen, method.inference)


def scipy_best(
    rng: np.random.Generator, acquisition: Any, posterior: pbo.Posterior, bounds: np.ndarray
) -> float:
    shape = (acquisition.num_points, bounds.shape[1])
    queries = rng.uniform(*bounds, (256, *shape))
    starts = queries[np.argsort(-_values(acquisition, posterior, queries))[:8]]

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _value_and_gradient(acquisition, posterior, x.reshape(shape))
        return -float(value), -np.asarray(gradient).ravel()

    limits = np.tile(bounds.T, (shape[0], 1))
    return max(-minimize(loss, x.ravel(), jac=True, bounds=limits).fun for x in starts)


_value_and_gradient = jax.jit(jax.value_and_grad(lambda a, p, query: a(p, query), argnums=2))
_values = jax.jit(jax.vmap(lambda a, p, query: a(p, query), (None, None, 0)))


@jax.jit
def ours(
    key: jax.Array, method: pbo.Method, posterior: pbo.Posterior
) -> tuple[jax.Array, jax.Array]:
    best = best_point(posterior, method.domain, method.search, None, 0.0)
    values = finalists(key, method.acquisition, posterior, method.domain, method.search, peak=best)[
        1
    ]
    return values.max(), posterior.mean(best[None])[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["hartmann3", "hartmann6"])
    parser.add_argument("--methods", nargs="+", default=["laplace-eubo", "default"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--steps", type=int, nargs="+", help="try these in place of the default")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("| Problem | Method | Steps | Median shortfall | Mean | Within 1% | Worst |")
    print("|---|---|---|---|---|---|---|")
    for name in args.problems:
        problem = pbo.problems.get(name)
        for recipe in args.methods:
            method, rng = pbo.methods.get(recipe, problem.bounds), np.random.default_rng(0)
            cases = list(posteriors(method, problem, args.seeds, (10, 30, 60, 100, 158)))
            theirs = np.array(
                [scipy_best(rng, method.acquisition, p, problem.bounds) for p in cases]
            )
            for steps in args.steps or [method.search.steps]:
                tried = dataclasses.replace(method, search=pbo.Search(steps=steps))
                found = [ours(jax.random.key(i), tried, p) for i, p in enumerate(cases)]
                value, base = np.array(found).T
                short = (theirs - value) / (np.maximum(theirs, value) - base)
                print(
                    f"| {name} | {recipe} | {steps or 'usual'} "
                    f"| {np.median(short):.2%} | {short.mean():.1%} "
                    f"| {np.mean(short < 0.01):.0%} | {short.max():.0%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
