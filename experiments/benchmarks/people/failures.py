"""People whose favourite fails: our second model, beside CrashPBO's rule and beside skipping.

40% of the cube fails, and the best option that works lies on the edge of that. The edge is a plane,
or a sphere within which or beyond which options fail. With --flaky there is no edge, and any option
may fail by chance. Tune only on seeds from 1000 up.
"""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.cases import CASES, INITIAL, Case
from experiments.benchmarks.people.summary import estimate
from jaxpbo._math import sobol
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve, part
from jaxpbo.duels._duels import FAILED
from jaxpbo.duels._options import Distinct
from jaxpbo.loop import _questions, _steps
from jaxpbo.results._table import markdown
from jaxpbo.search._asked import Asked

QUESTIONS, SETTLED, FAILING, FLAKY = 40, 10, 0.4, 0.15
SHAPES = ("plane", "inside", "outside")
_POINTS = 2**16


@part
class Fragile:
    """A judge of two options, of which those with a positive `excess` fail."""

    judge: Any
    slope: Any
    bend: Any
    level: Any
    flaky: Any = 0.0  # the chance that an option fails all the same
    mark: Any = FAILED  # or -1, for someone who can only skip

    def excess(self, x: Any) -> Any:
        return x @ self.slope + self.bend * (x**2).sum(-1) - self.level

    def __call__(self, key: Array, options: Array) -> Array:
        unlucky = jax.random.uniform(jax.random.fold_in(key, 1), (2,)) < self.flaky
        failed = (self.excess(options) > 0) | unlucky
        ranks = (jnp.arange(2) != self.judge(key, options)).astype(jnp.int32)
        return jnp.where(failed.any(), jnp.where(failed, self.mark, -1), ranks)


def fragile(case: Case, shape: str, seed: int) -> tuple[Fragile, Any]:
    """The judge, and the regret of points, against the best and the average that work."""
    person, dim = case.person(seed), case.space.shape[1]
    rng, x = np.random.default_rng([seed, SHAPES.index(shape)]), sobol.fixed(_POINTS, dim)
    utility = person.utility(x)
    for _ in range(10_000):
        bend = {"plane": 0.0, "inside": -1.0, "outside": 1.0}[shape]
        slope = -2 * bend * rng.random(dim) if bend else rng.normal(size=dim)
        judge = Fragile(person.judge, slope, bend, 0.0)
        judge = evolve(judge, level=np.quantile(judge.excess(x), 1 - FAILING))
        works = judge.excess(x) <= 0
        if not works[utility.argmax()]:
            break
    best, usual = utility[works].max(), utility[works].mean()
    for radius in (0.1, 0.03, 0.01):
        centre = x[works][utility[works].argmax()]
        x = np.clip(centre + radius * rng.normal(size=x.shape), 0, 1)
        utility, works = person.utility(x), judge.excess(x) <= 0
        best = max(best, utility[works].max())
    return judge, lambda points: (best - person.utility(points)) / (best - usual)


@compiled()
def crash_rule(key: Array, method: pbo.Method, judge: Fragile) -> tuple[Array, Array]:
    """Each failure loses to every option that worked (Menn et al.). Otherwise it is `default`."""
    method, size = cast(method, method.dtype), 2 * QUESTIONS
    pairs = np.stack(np.triu_indices(size, 1), axis=1)
    state = _steps.begin(key, method, len(pairs), INITIAL)

    def step(known: Any, number: Array) -> tuple[Any, Array]:
        state, past = known
        points, own = past.options.reshape(size, -1), past.ranks.reshape(size)[pairs]
        crash = (pairs < 2 * number).all(axis=1) & ((own == FAILED).sum(axis=1) == 1)
        real = (own >= 0).all(axis=1) & (pairs[:, 0] // 2 == pairs[:, 1] // 2)
        ranks = jnp.where(crash[:, None], own == FAILED, jnp.where(real[:, None], own, -1))
        duels = pbo.Duels(
            points[pairs], ranks, jnp.int32(len(pairs)), _distinct=Distinct(points, pairs)
        )
        due = (number > 0) & (number % 5 == 0)
        state = evolve(state, duels=duels, _asked=Asked.of(past))
        state = evolve(state, _fitted=jnp.where(due, 0, len(pairs)).astype(jnp.int32))
        state, belief = _steps.update(method, state)
        keys = jax.random.split(jax.random.fold_in(key, number))
        best = _questions.choose(method, state, belief.posterior)
        question = _questions.propose(keys[0], method, state, belief, best)
        question = jnp.where(number < INITIAL, _questions.opening(method, state), question)
        past = pbo.duels.appended(past, question, judge(keys[1], question), jnp.array(True))[0]
        return (evolve(state, duels=known[0].duels, _asked=None), past), best

    past = _steps.begin(key, method, QUESTIONS, INITIAL).duels
    (_, past), best = lax.scan(step, (state, past), jnp.arange(QUESTIONS + 1))
    return past.options, best[-1]


def run(way: str, method: pbo.Method, judge: Fragile, seed: int) -> tuple[Any, Any]:
    """The questions, and the last recommendation."""
    if way == "CrashPBO's rule":
        return crash_rule(jax.random.key(seed), method, judge)
    judge = judge if method.failures else evolve(judge, mark=-1)
    trace = pbo.optimize(jax.random.key(seed), method, judge, QUESTIONS - INITIAL, INITIAL)
    return trace.state.duels.options[:QUESTIONS], trace.recommendations[-1]


def measure(way: str, method: pbo.Method, people: dict[int, tuple[Fragile, Any]]) -> list[str]:
    rows = []
    for seed, (judge, regret) in people.items():
        shown, best = map(np.asarray, run(way, method, judge, seed))
        fails = judge.excess(best) > 0
        rows.append([np.mean(judge.excess(shown[SETTLED:]) > 0), fails, regret(best[None])[0]])
    shares, fails, regrets = np.transpose(rows)
    working = regrets[fails == 0]
    return [
        estimate(shares),
        f"{shares.max():.2f}",
        f"{fails.sum():.0f} of {len(rows)}",
        estimate(working) if len(working) > 1 else "",
    ]


def flaky(case: Case, seed: int) -> tuple[Fragile, Any]:
    person = case.person(seed)
    return Fragile(person.judge, np.zeros(case.space.shape[1]), 0.0, 1.0, FLAKY), person.regret


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["peak-2", "peak-4"])
    parser.add_argument("--seeds", type=int, default=32, help="people for each shape of edge")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--flaky", action="store_true")
    args = parser.parse_args(argv)
    ours.configure()
    rows = []
    for case in map(CASES.__getitem__, args.cases):
        seeds = range(args.first_seed, args.first_seed + len(SHAPES) * args.seeds)
        people = {
            s: flaky(case, s) if args.flaky else fragile(case, SHAPES[s % len(SHAPES)], s)
            for s in seeds
        }
        for way in ("The second model", "CrashPBO's rule", "Skipping"):
            method = pbo.methods.get("default", case.space, failures=way == "The second model")
            rows.append([case.name, way, *measure(way, method, people)])
    header = ["Case", "Way", "Share that fails", "In the worst run", "Recommendation fails"]
    header.append("Regret of the others")
    if args.flaky:
        header, rows = [*header[:2], "Regret"], [[*row[:2], row[-1]] for row in rows]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
