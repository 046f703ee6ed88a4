"""Every kind of answer from a known truth: a slice of the grid, and files that once went wrong."""

import numpy as np
import pytest
from helpers import FIXTURES
from scipy import stats
from studies import create

from experiments.benchmarks.people import grid
from jaxpbo._io.tables import Saved
from jaxpbo.sheets._columns import Flags
from jaxpbo.space import Catalogue
from jaxpbo.study import _ranking

NAMES = [f"i{i}" for i in range(10)]
QUICK = ["ranking of 8 | 8 names | 1 | 10"]
SLOW = [
    "ties | 30 names | 1 | 180",
    "ranking of 8 | 8 names | 1 | 300",
    "ranking of 8 | 30 names | 5 | 45",
    "ranking of 8 with ties | 30 names | 1 | 45",
    "ranking of 30 | 30 names | 1 | 12",
    "top 3 of 10 | 30 names | 1 | 36",
    "counts | 30 names | 5 | 90",
    "ties | 30 names | 200 | 600",
    "best of 4 | 30 features | 1 | 60",
]


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
@pytest.mark.slow
def test_a_cell_is_no_worse_than_its_rival_and_its_intervals_hold(name):
    cell = grid.CELLS[name]
    runs = np.array([grid.run(cell, seed) for seed in range(12 if cell.raters > 5 else 40)])
    tau, rival, held = grid.compared(runs)
    assert np.mean(tau - rival) > -2.5 * stats.sem(tau - rival)
    assert grid.HOLDS[0] <= held.mean() <= grid.HOLDS[1]


def ranked(name):
    found = _ranking.rank(FIXTURES / "answers" / name, None, Saved(), Flags(), lambda _: None)
    assert found.converged
    return {estimate.params["name"]: estimate.utility for estimate in found.ranking}


@pytest.mark.slow
def test_one_ranking_comes_back_as_written():
    assert "".join(name[0] for name in ranked("one_ranking_of_eight.csv")) == "ABCDEFGH"
    found = ranked("tie_in_field.csv")
    steps = np.diff([found[f"P{i}"] for i in range(1, 9)])
    assert abs(steps[[1, 4]]).max() < 0.01 and np.delete(steps, [1, 4]).max() < -0.2


def test_ten_rankings_agree_with_their_mean_ranks():
    orders = [
        row.split(" > ")
        for row in (FIXTURES / "answers/ten_rankings_of_eight.csv").read_text().splitlines()[1:]
    ]
    found = ranked("ten_rankings_of_eight.csv")
    places = [np.mean([order.index(name) for order in orders]) for name in found]
    assert stats.pearsonr(places, [*found.values()])[0] < -0.99


@pytest.mark.slow
def test_456_rankings_of_ten():
    assert [*ranked("456_rankings.csv")] == NAMES[::-1]


def test_twins_that_always_tie_leave_the_other_items_as_they_were(tmp_path):
    rng, worth = np.random.default_rng(0), np.r_[0, np.linspace(-1.5, 1.5, 9) * 1.0]
    study = create(tmp_path, Catalogue(NAMES))
    pairs = np.argsort(rng.random((200, 10)))[:, :2]
    choice = np.where(rng.normal(worth[pairs] @ [1, -1]) > 0, "left", "right")
    study.import_csv(
        {
            "left": np.take(NAMES, pairs[:, 0]),
            "right": np.take(NAMES, pairs[:, 1]),
            "choice": choice,
        }
    )
    before = study.predict(NAMES)
    study.import_csv([{"left": "i0", "right": "i5", "choice": "tie"}] * 200)
    after = study.predict(NAMES)
    assert abs(after[0].utility - after[5].utility) < 0.1
    for old, new in (pair for i, pair in enumerate(zip(before, after, strict=True)) if i % 5):
        assert abs(new.utility - old.utility) < 0.5 * old.sd and new.sd == pytest.approx(
            old.sd, rel=0.1
        )
