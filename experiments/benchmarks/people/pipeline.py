"""The loop in a pipeline: many questions at once, a context, and a warm start.

Each figure is the share of the gain missed. Tune only on seeds from 1000 up.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.cases import INITIAL
from experiments.benchmarks.people.spaces import cube
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.results._table import markdown

NOISE, LAPSE = 0.125, 0.02  # of the sloppy judge of docs/choosing.md
_USUAL = np.random.default_rng(0).random((20_000, 10))


def judge(utility: Any) -> pbo.judges.Probit:
    return pbo.judges.Probit(utility, NOISE, LAPSE)


def at_once(seeds: range, family: str) -> Iterator[list[str]]:
    """48 answers: one at a time; eight at a time; and eight from plain `ask`s of one state."""

    @jax.jit
    def naive(key: jax.Array, method: pbo.Method, answer: Any) -> jax.Array:
        def batch(state: pbo.State, keys: jax.Array) -> tuple[pbo.State, None]:
            options, states = jax.lax.map(lambda key: pbo.ask(key, method, state), keys[0])
            state = jax.tree.map(lambda leaf: leaf[0], states)
            return pbo.tell(state, options, jax.vmap(answer)(keys[1], options)), None

        state = pbo.init(key, method, 48, 0)
        state = jax.lax.scan(batch, state, jax.random.split(key, (6, 2, 8)))[0]
        return pbo.recommend(key, method, state)

    for dim in (4, 10):
        method, found = pbo.methods.get("default", cube(dim)), []
        for seed in seeds:
            person, key = pbo.problems.person(family, dim, seed), jax.random.key(seed)
            run = key, method, judge(person.utility)
            traces = (pbo.optimize(*run, 48 - INITIAL, INITIAL, at_once=n) for n in (1, 8))
            best = np.array([*(trace.recommendations[-1] for trace in traces), naive(*run)])
            found.append(1 - person.utility.value(np, best) / person.optimum)
        one, many, plain = np.transpose(found)
        yield [str(dim), *map(estimate, (one, many, plain)), ratio(many, one)]


@part
class Moving:
    """A taste whose ideal point moves by `shift` as its last input goes from 0 to 1."""

    taste: Any
    shift: Any
    bend: Any  # 0 for a straight path, and 1 for one that goes there and back

    def __call__(self, x: jax.Array) -> jax.Array:
        way = (1 - self.bend) * x[-1] + self.bend * jnp.sin(jnp.pi * x[-1])
        return self.taste(x[:-1] - way * self.shift)


@part
class Hidden:
    """A judge in a context that the method does not see, which is uniform between two `ends`."""

    taste: Moving
    ends: Any

    def __call__(self, key: jax.Array, options: jax.Array) -> jax.Array:
        given = jax.random.uniform(jax.random.fold_in(key, 1), (), options.dtype, *self.ends)
        return judge(self.taste)(key, jnp.c_[options, jnp.full(2, given)])


@jax.jit
def _missed(taste: Moving, best: jax.Array, contexts: jax.Array) -> jax.Array:
    def one(x: jax.Array, context: jax.Array) -> jax.Array:
        points = jnp.concatenate([x[None], _USUAL[:2000, : len(x)]])
        values = jax.vmap(lambda x: taste(jnp.append(x, context)))(points)
        top = taste.taste(taste.taste.first.ideal)
        return (top - values[0]) / (top - values[1:].mean())

    return jax.vmap(one)(best, contexts).mean()


def contexts(seeds: range, family: str) -> Iterator[list[str]]:
    """80 answers in uniform contexts. The ideal moves between two independent places."""
    grid = (np.arange(12) + 0.5) / 12
    for dim, path in ((3, "straight"), (3, "there and back"), (3, "still"), (6, "straight")):
        plain = pbo.methods.get("default", cube(dim))
        method, found = pbo.methods.get("default", cube(dim + 1), context=[dim]), []
        for seed in seeds:
            rng, key = np.random.default_rng(seed), jax.random.key(seed)
            own = pbo.problems.person(family, dim, seed).utility
            shift = (rng.uniform(0.1, 0.9, dim) - own.first.ideal) * (path != "still")
            taste = Moving(own, shift, float(path == "there and back"))
            state = pbo.optimize(key, method, judge(taste), 78, 2, contexts=rng.random(80)).state
            known = [pbo.recommend(key, method, state, context=c)[:dim] for c in grid]
            runs = [(np.array([0.0, 1]), 80), *((np.array([i, i + 1]) / 3, 27) for i in range(3))]
            keys = jax.random.split(key, 4)
            ignored, *thirds = (
                pbo.optimize(key, plain, Hidden(taste, ends), n - 2, 2).recommendations[-1]
                for key, (ends, n) in zip(keys, runs, strict=True)
            )
            bests = known, np.tile(ignored, (12, 1)), np.repeat(thirds, 4, axis=0)
            found.append([_missed(taste, np.array(best), grid) for best in bests])
        ours_, ignored, apart = np.transpose(found)
        yield [str(dim), path, estimate(ours_), ratio(ours_, ignored), ratio(ours_, apart)]


@part
class Blend:
    """A weighted sum of two tastes, which may see the cube mirrored."""

    first: Any
    second: Any
    weights: Any
    mirrored: Any = False

    def __call__(self, x: jax.Array) -> jax.Array:
        x = jnp.where(self.mirrored, 1 - x, x)
        return self.weights[0] * self.first(x) + self.weights[1] * self.second(x)


def _relatives(family: str, dim: int, seed: int) -> dict[str, Blend]:
    own, other = (pbo.problems.person(family, dim, seed + n).utility for n in (0, 10**6))
    ideal = own.first.ideal + np.random.default_rng(seed).normal(0, 0.07, dim)
    near = evolve(
        own, first=own.first._replace(ideal=ideal), second=own.second._replace(ideal=ideal)
    )
    return {
        "an ideal 0.07 away": Blend(near, other, np.array([1.0, 0])),
        "80% of the variance shared": Blend(own, other, np.sqrt([0.8, 0.2])),
        "unrelated": Blend(own, other, np.array([0.0, 1])),
        "upside down": Blend(own, other, np.array([-1.0, 0])),
        "the opposite ideal": Blend(own, other, np.array([1.0, 0]), True),
    }


def earlier(seeds: range, family: str, dims: tuple[int, ...] = (4,)) -> Iterator[list[str]]:
    """Each earlier person gave 40 answers to `default`. The newcomer gives 15, and then 40."""
    for dim in dims:
        cold, found = pbo.methods.get("default", cube(dim)), dict[str, list[Any]]()
        for seed in seeds:
            person, key = pbo.problems.person(family, dim, seed), jax.random.key(seed)
            past = {
                name: pbo.optimize(
                    jax.random.fold_in(key, 1), cold, judge(taste), 38, 2
                ).state.duels
                for name, taste in _relatives(family, dim, seed).items()
            }
            lists = {"nobody": [], **{name: [duels] for name, duels in past.items()}}
            lists["the first, third and fifth"] = [*past.values()][::2]
            for name, duels in lists.items():
                method = pbo.methods.get("default", cube(dim), earlier=duels)
                trace = pbo.optimize(key, method, judge(person.utility), 38, 2)
                best = np.asarray(trace.recommendations)[[12, 37]]
                found.setdefault(name, []).append(
                    1 - person.utility.value(np, best) / person.optimum
                )
        alone = np.transpose(found["nobody"])
        for name, own in found.items():
            early, late = np.transpose(own)
            yield [str(dim), name, estimate(early), ratio(early, alone[0]), ratio(late, alone[1])]


MEASURES: dict[str, Any] = {
    "many": (at_once, ["Inputs", "One at a time", "ask_many", "Eight asks", "ask_many / one"]),
    "context": (contexts, ["Inputs", "Path", "Regret", "Over ignoring it", "Over three runs"]),
    "earlier": (earlier, ["Inputs", "Earlier", "Regret at 15", "Over cold, at 15", "At 40"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=MEASURES)
    parser.add_argument("--family", default="peak", help="of jaxpbo.problems.person")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    ours.configure()
    measure, header = MEASURES[args.measure]
    print(markdown(header, []), flush=True)
    for row in measure(range(args.first_seed, args.first_seed + args.seeds), args.family):
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
