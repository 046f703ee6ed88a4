"""Panels: raters together and alone, raters who guess, and real panels' unseen answers.

Tune only on seeds from 1000 up, and never on the real answers.
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxpbo as pbo
from experiments.benchmarks.people import ours
from experiments.benchmarks.people.summary import estimate, ratio
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.results._table import markdown

RATERS, EACH, ITEMS = 10, 20, 40
# The share of each utility's variance that is common, and how many raters have it upside down,
# or else mirrored, so that their ideal point lies opposite.
KINDS: dict[str, Any] = {
    "related": (0.8, 0),
    "unrelated": (0.0, 0),
    "camps of 5 and 5": (0.8, 5),
    "camps of 7 and 3": (0.8, 3),
    "mirrored camps": (0.8, 4, True),
}


@part
class Tastes:
    """Each rater's utility mixes some people's, which are "peak"s in 3 inputs or items' worths."""

    people: Any
    weights: Any  # (raters, people)
    guesses: Any  # (raters,) 0 for an honest rater, 1 for one who guesses, 2 for a left-clicker
    camp: Any  # (raters,) whether each is of the second
    mirrored: Any

    def utility(self, rater: Any, x: jax.Array) -> jax.Array:
        x = jnp.where(
            jnp.asarray(self.camp)[rater] & self.mirrored, 1 - x + (ITEMS - 2) * (len(x) == 1), x
        )
        if x.shape == (1,):
            return jnp.asarray(self.weights)[rater] @ jnp.asarray(self.people)[:, x[0].astype(int)]
        return jnp.asarray(self.weights)[rater] @ jax.vmap(lambda person: person(x))(self.people)

    def __call__(self, key: jax.Array, options: jax.Array, rater: Any = 0) -> jax.Array:
        honest = pbo.judges.Probit(lambda x: self.utility(rater, x), 0.125, 0.02)(key, options)
        return jnp.stack([honest, jax.random.bernoulli(key).astype(int), 0])[
            jnp.asarray(self.guesses)[rater]
        ]


def tastes(listed: bool, seed: int, common: float, opposed: int, mirrored: bool = False) -> Tastes:
    rng = np.random.default_rng(seed)
    people: Any = rng.normal(size=(RATERS + 1, ITEMS))
    if not listed:
        own = (pbo.problems.person("peak", 3, 20 * seed + i).utility for i in range(RATERS + 1))
        people = jax.tree.map(lambda *leaves: np.stack(leaves), *own)
    signs = np.where(rng.permutation(RATERS) < opposed, -1, 1)
    weights = np.c_[signs * common**0.5, np.eye(RATERS) * (1 - common) ** 0.5]
    weights = abs(weights) if mirrored else weights
    return Tastes(people, weights, np.zeros(RATERS, int), signs < 0, mirrored)


def method_of(listed: bool, **options: Any) -> pbo.Method:
    space = pbo.space.Catalogue(list(range(ITEMS))) if listed else np.outer([0.0, 1], np.ones(3))
    return pbo.methods.get("default", space, **options)


@jax.jit
def regrets(panel: Tastes, rater: Any, x: jax.Array, usual: jax.Array) -> jax.Array:
    own, values = (jax.vmap(lambda x: panel.utility(rater, x))(points) for points in (x, usual))
    return jnp.maximum(values.max() - own, 0) / (values.max() - values.mean())


def together(listed: bool, seeds: range, kinds: list[str]) -> Iterator[list[str]]:
    """The raters come one after another, and each has a last turn that gives their result."""
    method, turns = method_of(listed), np.repeat(np.arange(RATERS), EACH + 1)
    usual = method.domain.points if listed else np.random.default_rng(0).random((50_000, 3))
    for kind in kinds:
        found: list[Any] = []
        for seed in seeds:
            panel, key = tastes(listed, seed, *KINDS[kind]), jax.random.key(seed)
            best = pbo.panel.optimize(key, method, panel, turns, RATERS).recommendations
            for rater, own in enumerate(best.reshape(RATERS, EACH + 1, -1)):
                single = evolve(panel, weights=panel.weights[[rater]], camp=panel.camp[[rater]])
                alone = pbo.optimize(
                    jax.random.fold_in(key, rater), method, single, 2 * EACH - 2, 2
                )
                x = np.r_[
                    own[np.array([EACH // 2, EACH])],
                    alone.recommendations[np.array([EACH // 2, EACH, 2 * EACH]) - 3],
                ]
                found.append([*regrets(panel, rater, x, usual), panel.camp[rater]])
        rows = np.reshape(found, (len(seeds), RATERS, -1))
        groups = {
            "the tenth": rows[:, -1],
            "the last five": rows[:, 5:].mean(1),
            "all": rows.mean(1),
        }
        if KINDS[kind][1]:
            groups["the second camp"] = np.array([own[own[:, -1] > 0].mean(axis=0) for own in rows])
        for who, own in groups.items():
            ten, twenty, *alone, _ = own.T
            ratios = (
                ratio(ten, alone[0]),
                ratio(twenty, alone[1]),
                ratio(ten, alone[1]),
                ratio(twenty, alone[2]),
            )
            yield [kind, who, estimate(twenty), estimate(alone[1]), *ratios]


def guessers(seeds: range, questions: list[str]) -> Iterator[list[str]]:
    """Of ten related raters with 40 answers each, two guess and one always clicks left."""
    items, turns = np.arange(float(ITEMS))[:, None], np.tile(np.arange(RATERS), 40)
    rules = {"random": {"acquisition": None}, "best": {}, "order": {"aim": "order"}}
    for aim in questions:
        method, found = method_of(True, **rules[aim]), []
        for seed in seeds:
            panel = tastes(True, seed, *KINDS["related"])
            panel = evolve(panel, guesses=np.r_[[0] * 7, 2, 1, 1])
            trace = pbo.panel.optimize(jax.random.key(seed), method, panel, turns, RATERS)
            honest = pbo.Duels.from_ranks(
                trace.queries, np.where(turns[:, None] < 7, trace.ranks, -1)
            )
            everyone = pbo.Duels.from_ranks(trace.queries, trace.ranks)
            pooled = pbo.fit(method.model, everyone, method.inference)[0]
            beliefs = (
                trace.panel.overall,
                pbo.panel.fit(method.model, honest, turns, RATERS, sides=True).overall,
                pbo.condition(pooled, everyone, method.inference),
            )
            truth = (panel.weights @ panel.people)[:7].mean(axis=0)
            caught = np.argsort(trace.panel.consistency)[:3].min() >= 7
            found.append([caught, *(stats.kendalltau(b.mean(items), truth)[0] for b in beliefs)])
        yield [aim, *map(estimate, np.transpose(found))]


def light_fields(path: Path) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """The space, the options (n, 2, d) as they were shown, who won, and the raters."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    shown = [[(row[f"dist_type{i}"], int(row[f"dist_level{i}"])) for i in "12"] for row in rows]
    items = sorted({item for pair in shown for item in pair})
    space = pbo.space.Catalogue([{"name": f"{k} {n}", "type": k, "level": n} for k, n in items])
    options = np.array([[[items.index(item)] for item in pair] for pair in shown], float)
    raters = np.unique([row["observer"] for row in rows], return_inverse=True)[1]
    return space, options, np.array([int(row["selected"]) - 1 for row in rows]), raters


def tickets(path: Path) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    import rdata  # in the peers' environment

    rows, traits = rdata.read_rda(path)["Train"], ("price", "time", "change", "comfort")
    options = np.stack([rows[[f"{t}_{s}" for t in traits]].to_numpy(float) for s in "AB"], axis=1)
    bounds = np.stack([options.min(axis=(0, 1)), options.max(axis=(0, 1))])
    return (
        bounds,
        options,
        (rows["choice"] != "A").to_numpy(int),
        np.unique(rows["id"], return_inverse=True)[1],
    )


@jax.jit
def chances(posterior: pbo.Posterior, pairs: jax.Array) -> jax.Array:
    return jax.vmap(posterior.win_probability)(pairs)


def unseen(name: str, data: Any, known: int, splits: int) -> list[str]:
    """Log loss on up to 100 other answers of each rater, after `known` random ones."""
    space, options, won, raters = data
    method, count = pbo.methods.get("default", space), raters.max() + 1
    pairs = np.where(won[:, None, None], options[:, ::-1], options)

    def single(rows: np.ndarray, capacity: int) -> pbo.Posterior:
        duels = pbo.Duels.from_pairs(pairs[rows, 0], pairs[rows, 1], capacity)
        model = pbo.fit(method.model, duels, method.inference, max_steps=20, tolerance=0.03)[0]
        return pbo.condition(model, duels, method.inference)

    losses = np.zeros((splits, count, 3))
    for split, rng in enumerate(map(np.random.default_rng, range(splits))):
        own = [rng.permutation(np.flatnonzero(raters == r)) for r in range(count)]
        sizes = [min(known, len(rows) - 1) for rows in own]
        seen = np.concatenate([rows[:size] for rows, size in zip(own, sizes, strict=True)])
        duels = pbo.Duels.from_pairs(pairs[seen, 0], pairs[seen, 1])
        panel, pooled = (
            pbo.panel.fit(method.model, duels, raters[seen], count),
            single(seen, len(seen)),
        )
        for r, (rows, size) in enumerate(zip(own, sizes, strict=True)):
            asked, beliefs = (
                pairs[np.resize(rows[size:], 100)],
                (panel.of(r), pooled, single(rows[:size], known)),
            )
            losses[split, r] = [
                -np.log(chances(b, asked)[: len(rows) - size]).mean() for b in beliefs
            ]
    ours_, *others = losses.mean(axis=0).T
    return [
        name,
        str(known),
        *map(estimate, (ours_, *others)),
        estimate(ours_ - min(others, key=np.mean)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["items", "inputs", "guessers", "real"])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--questions", nargs="+", default=["random", "best", "order"])
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--light-fields", type=Path, help="lf_quality_pwcmps.csv of mantiuk/pwcmp")
    parser.add_argument("--tickets", type=Path, help="Train.rda of cran/mlogit")
    args = parser.parse_args()
    ours.configure()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.measure == "guessers":
        header, rows = (
            ["Questions", "Caught", "Tau", "Tau without them", "Tau, pooled"],
            list(guessers(seeds, args.questions)),
        )
    elif args.measure == "real":
        header, rows = (
            ["Set", "Answers each", "Panel", "Pooled", "Alone", "Panel less the better"],
            [],
        )
        if args.light_fields:
            rows += [
                unseen("Light fields", light_fields(args.light_fields), n, args.seeds)
                for n in (10, 100)
            ]
        if args.tickets:
            rows += [unseen("Train tickets", tickets(args.tickets), n, args.seeds) for n in (3, 6)]
    else:
        header = [
            "Tastes",
            "Who",
            "Panel, 20",
            "Alone, 20",
            "10 / 10",
            "20 / 20",
            "10 / 20",
            "20 / 40",
        ]
        rows = list(together(args.measure == "items", seeds, args.kinds))
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
