"""Votes that a side or a reply's length also decides: what `jaxpbo rank` recovers of both.

The answers are logistic, which the model is not. Worse items are more often at home and write
longer replies, so whoever ignores that gets the order wrong.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special, stats

from experiments.benchmarks.people import ours
from experiments.benchmarks.people.summary import estimate
from jaxpbo._io.tables import Saved
from jaxpbo.results._table import markdown
from jaxpbo.sheets._columns import Flags
from jaxpbo.study import _ranking

SIDE, WORD = 0.6, 0.005  # in sds of the items' utilities
SHARPNESS = 1.2  # log odds for each of those
# Items, votes, raters, and what the seeds are divided by
CASES = (
    (12, 300, 0, 1),
    (12, 3000, 0, 1),
    (40, 3000, 0, 1),
    (12, 1000, 8, 2),
    (1500, 30_000, 0, 10),
)


def votes(rng: np.random.Generator, items: int, count: int, raters: int) -> tuple[Any, Any]:
    """The items' true utilities, and a table."""
    worth = stats.zscore(rng.normal(size=items))
    first = rng.integers(items, size=count)
    pairs = np.stack([first, (first + rng.integers(1, items, count)) % items])
    hosting, wordy = -worth + rng.normal(size=(2, items))
    pairs = np.where(
        rng.random(count) < special.expit(np.subtract(*hosting[pairs])), pairs, pairs[::-1]
    )
    words = np.round(500 + 80 * wordy[pairs] + rng.normal(0, 100, pairs.shape))
    lead = np.subtract(*(worth[pairs] + WORD * words)) + SIDE
    won = rng.random(count) < special.expit(SHARPNESS * lead)
    columns = {"model_a": pairs[0], "model_b": pairs[1], "words_a": words[0], "words_b": words[1]}
    columns["winner"] = np.where(won, "model_a", "model_b")
    if raters:
        columns["judge"] = rng.integers(raters, size=count)
    return worth, {title: column.tolist() for title, column in columns.items()}


def measured(seed: int, items: int, count: int, raters: int) -> list[float]:
    """Tau of win rates and ours; the share of items covered; each effect's ratio and coverage."""
    worth, columns = votes(np.random.default_rng(seed), items, count, raters)
    found = _ranking.rank(columns, None, Saved(), Flags(control=["words"]), lambda _: None)
    truth = worth[[int(e.params["name"]) for e in found.ranking]]
    orders = [[e.wins / (e.wins + e.losses), e.utility] for e in found.ranking]
    figures = [stats.kendalltau(truth, own)[0] for own in np.transpose(orders)]
    low, high = np.transpose([e.interval for e in found.ranking])
    figures.append(np.mean((low < truth) & (truth < high)))
    for effect, true in ((found.side[1], SIDE), (found.controls["words"], WORD)):
        mean, low, high = effect.utilities()
        figures += [mean / (true * effect.lead), low < true * effect.lead < high]
    return figures


def rows(seeds: int) -> Iterator[list[str]]:
    for case in CASES:
        found = [measured(seed, *case[:3]) for seed in range(seeds // case[3])]
        yield [*(f"{size:,}" for size in case[:3]), *map(estimate, np.transpose(found))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    ours.configure()
    header = ["Items", "Votes", "Raters", "Tau, win rates", "Tau", "Items covered"]
    header += ["Side, over the truth", "Covered", "Length, over the truth", "Covered"]
    print(markdown(header, [*rows(parser.parse_args().seeds)]))


if __name__ == "__main__":
    main()
