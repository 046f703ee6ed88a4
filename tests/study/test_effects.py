"""What else decides a vote, and the odds of a win."""

import csv
import sys

import numpy as np
import pytest
from helpers import FIXTURES
from scipy import stats
from studies import create

from experiments.benchmarks.people import effects
from jaxpbo import cli
from jaxpbo._io.tables import Saved
from jaxpbo._tracing import programs
from jaxpbo.sheets._columns import Flags
from jaxpbo.space import Catalogue
from jaxpbo.study import _ranking


@pytest.fixture
def rank(tmp_path, monkeypatch, capsys):
    def command(name, *flags):
        path = FIXTURES / "answers" / name
        monkeypatch.setattr(sys, "argv", ["jaxpbo", "rank", str(path), *flags])
        with pytest.raises(SystemExit):
            cli.main()
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return command


def sheet(path):
    with open(path, encoding="utf-8-sig") as file:
        return [*csv.DictReader(file)]


@pytest.mark.slow
def test_playing_at_home_is_taken_out_and_reported(rank):
    text = rank("home_advantage.csv", "--out", "a.csv", "--odds", "odds.csv").out
    ranking, odds = sheet("a.csv"), sheet("odds.csv")
    assert ranking[0]["name"] == "Birch" and "The home side is worth" in text
    assert "The home side" in rank("home_advantage.csv", "--json").err
    assert [row[""] for row in odds] == [row["name"] for row in ranking]
    for row, own, next in zip(ranking, odds, odds[1:], strict=False):
        assert row["beats_next"] == own[next[""]] and own[own[""]] == ""
        assert 1 - float(next[own[""]]) == pytest.approx(float(row["beats_next"]))
    assert float(ranking[0]["beats_next"]) > 0.6 and ranking[-1]["beats_next"] == ""
    assert "its own" in rank("home_advantage.csv", "--out", "a.csv", "--odds", "a.csv").err


@pytest.mark.slow
def test_a_replys_length_is_taken_out_only_if_that_is_asked_for(rank):
    text = rank("length_bias.csv", "--control", "words", "--out", "a.csv").out
    assert sheet("a.csv")[0]["name"] == "Alder" and " in words is worth" in text
    assert "in words" not in rank("length_bias.csv", "--out", "a.csv").out
    assert sheet("a.csv")[0]["name"] != "Alder"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("items", "votes", "raters", "seeds"),
    [(12, 600, 0, 60), (12, 1000, 6, 12), (1100, 30_000, 0, 2)],
)
def test_the_order_and_both_effects_are_recovered(items, votes, raters, seeds):
    found = [effects.measured(1000 + seed, items, votes, raters) for seed in range(seeds)]
    plain, tau, covered, side, side_covered, length, length_covered = np.mean(found, axis=0)
    assert tau > 0.75 and tau > plain + 0.1 and covered == pytest.approx(0.95, abs=0.04)
    assert side == pytest.approx(1, abs=0.12) and length == pytest.approx(1, abs=0.12)
    least = stats.binom.ppf(0.002, seeds, 0.95) / seeds
    assert side_covered >= least and length_covered >= least


def test_weights_count_as_so_many_answers():
    def utilities(weights):
        table = {"winner": [*"ABBCA"], "loser": [*"BACBC"], "weight": weights}
        found = _ranking.rank(table, None, Saved(), Flags(), lambda _: None).ranking
        return {e.params["name"]: (e.utility, e.sd) for e in found}

    halves = {"winner": [*"AABBCA"], "loser": [*"BBACBC"], "weight": [4.5, 4.5, 2, 8, 3, 5]}
    found = _ranking.rank(halves, None, Saved(), Flags(), lambda _: None).ranking
    for e in found:
        assert (e.utility, e.sd) == pytest.approx(
            utilities([9, 2, 8, 3, 5])[e.params["name"]], abs=0.03
        )
    assert utilities([0.2, 9.5, 8, 3, 0.5])["B"][0] > 1


@pytest.mark.parametrize("raters", [0, pytest.param(12, marks=pytest.mark.slow)])
def test_the_odds_are_the_share_of_decided_duels_that_an_item_wins(tmp_path, raters):
    """The raters differ in taste, and a fifth of the duels tie."""
    rng, names = np.random.default_rng(0), np.array([*"ABCDEF"])
    tastes = np.linspace(1.2, -1.2, 6) + rng.normal(0, 0.8 * bool(raters), (max(raters, 1), 6))
    pairs = rng.permuted(np.tile(range(6), (3000, 1)), axis=1)[:, :2]
    judge = rng.integers(len(tastes), size=3000)
    felt = rng.normal(np.subtract(*tastes[judge, pairs.T]))
    table = {"left": names[pairs[:, 0]], "right": names[pairs[:, 1]]}
    table["choice"] = np.select([felt > 0.4, felt < -0.4], ["left", "right"], "tie")
    study = create(tmp_path, Catalogue(names.tolist()))
    study.import_csv(table | {"judge": judge} if raters else table, report=lambda _: None)
    for i, j in ((0, 1), (3, 1), (0, 5), (2, 2)):
        win, loss = (
            stats.norm.cdf(s * (tastes[:, i] - tastes[:, j]) - 0.4).mean() for s in (1, -1)
        )
        found = study.win_probability(str(names[i]), str(names[j]))
        assert found == pytest.approx(win / (win + loss), abs=0.04)
    with pytest.raises(ValueError, match="item"):
        study.win_probability("A", "Z")


def test_a_long_fit_is_announced_and_gives_the_same_ranking(rank, monkeypatch):
    flags = "length_bias.csv", "--control", "words"
    monkeypatch.setattr(_ranking, "_MANY_ANSWERS", 33)
    short = rank(*flags)
    monkeypatch.setattr(_ranking, "_MANY_ANSWERS", 32)
    long = rank(*flags)
    assert long.out == short.out and (short.err, long.err) == ("", "Fitting 32 answers...\n")


@pytest.mark.slow
def test_few_items_skip_the_optimiser_and_get_the_same_ranking(rank, monkeypatch):
    found, briefly = [], programs.briefly
    monkeypatch.setattr(programs, "briefly", lambda wanted: found.append(wanted) or briefly(wanted))
    for most in (4, 3):
        monkeypatch.setattr(_ranking, "_BRIEF_ITEMS", most)
        found.append(rank("home_advantage.csv").out)
    assert found[::2] == [True, False] and found[1] == found[3] and "Birch" in found[1]


def test_an_import_warns_of_a_side_that_a_study_cannot_take_out(tmp_path):
    study = create(tmp_path, Catalogue(["Alder", "Birch", "Cedar", "Dogwood"]))
    said = []
    study.import_csv(FIXTURES / "answers/home_advantage.csv", report=said.append)
    even = {"left": ["Alder", "Birch"] * 50, "right": ["Birch", "Alder"] * 50}
    study.import_csv(even | {"choice": ["Alder"] * 100}, report=said.append)
    assert ["side won" in text for text in said] == [True, False]
