"""A whole ranking, from a study and from `jaxpbo rank`."""

import io
import json
import sys

import numpy as np
import pytest
from scipy import optimize, stats
from studies import create, option, play, taste

import jaxpbo as pbo
from jaxpbo import cli
from jaxpbo.space import Catalogue
from jaxpbo.study import _plots

NAMES = [f"i{i}" for i in range(10)]


def duels(rng, worth, size):
    """The winners' and the losers' indices."""
    pairs = rng.permuted(np.tile(range(len(worth)), (size, 1)), axis=1)[:, :2]
    return np.take_along_axis(pairs, np.argsort(-rng.normal(worth[pairs], 0.7)), axis=1).T


def judged(folder, winners, losers, name="study.db"):
    study = create(folder, Catalogue(NAMES), name)
    study.import_csv({"winner": np.take(NAMES, winners), "loser": np.take(NAMES, losers)})
    return study


def test_the_ranking_is_thurstones_and_only_surprises_are_contradictions(tmp_path):
    rng = np.random.default_rng(0)
    winners, losers = duels(rng, np.linspace(-1.5, 1.5, 10), 600)
    fit = optimize.minimize(
        lambda f: 1e-4 * f @ f - stats.norm.logcdf(f[winners] - f[losers]).sum(), np.zeros(10)
    ).x
    study = judged(tmp_path, winners, losers)
    ranking, best, found = study.ranking(), study.best(), study.predict(NAMES)
    np.testing.assert_allclose([e.utility for e in found], stats.zscore(fit), atol=0.08)
    assert ranking == sorted(found, key=lambda e: -e.utility) and sum(
        e.chance for e in found
    ) == pytest.approx(1)
    assert [(e.wins, e.losses) for e in found] == list(
        zip(np.bincount(winners), np.bincount(losers), strict=True)
    )
    assert vars(ranking[0]).items() <= vars(best).items() and len(repr(best)) < 200
    for surprise, *_ in best.contradictions:
        winner, loser = (fit[NAMES.index(o["name"])] for o in surprise.options)
        assert stats.norm.cdf(winner - loser) < 0.08
    assert 0 < len(best.contradictions) < 20
    assert [label.get_text() for label in study.plot().axes[0].get_yticklabels()] == [
        e.params["name"] for e in ranking
    ]


def test_the_intervals_cover_as_often_as_they_say(tmp_path):
    held = []
    for seed, rng in enumerate(map(np.random.default_rng, range(30))):
        worth = stats.zscore(rng.normal(size=10))
        found = judged(tmp_path, *duels(rng, worth, 120), f"{seed}.db").predict(NAMES)
        held += [e.interval[0] < own < e.interval[1] for e, own in zip(found, worth, strict=True)]
    assert np.mean(held) == pytest.approx(0.95, abs=0.04)


def test_the_command_prints_and_writes_it(tmp_path, monkeypatch, capsys):
    def rank(*flags):
        monkeypatch.setattr(sys, "argv", ["jaxpbo", "rank", "a.csv", *flags])
        with pytest.raises(SystemExit):
            cli.main()
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    rows = [
        "=A$1$,i1,20",
        "i1,=A$1$,1",
        "i1,i2,2",
        "i2,i3,2",
        "i3,i4,2",
        "i4,i5,1",
        "i6,i7,1",
        "i8,i9,0",
        "i9,i9,1",
    ]
    (tmp_path / "a.csv").write_text("\n".join(["winner,loser,count", *rows]))
    assert "row 10" in rank().err and "--skip-invalid" in rank().err
    assert "being read" in rank("--out", "a.csv").err
    text = rank("--skip-invalid", "--figure", "a.png", "--out", "b.csv").out
    assert "2 groups" in text and "2 were never compared" in text and "Reliability: 0." in text
    first, *rest = json.loads(rank("--skip-invalid", "--json").out)
    assert (first["params"], first["wins"], first["losses"], len(rest)) == (
        {"name": "=A$1$"},
        20,
        1,
        9,
    )
    assert (tmp_path / "b.csv").read_text().splitlines()[1].startswith("1,'=A$1$,")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_long_rankings_give_the_right_order_and_honest_intervals(tmp_path):
    rng, errors = np.random.default_rng(0), []
    for size, count in ((30, 1), (30, 40), (10, 5000)):
        worth = stats.zscore(rng.normal(size=size))
        study = create(tmp_path, Catalogue(list(range(size))), f"{count}.db")
        orders = np.argsort(-rng.normal(worth, 1.5, (count, size)))
        assert study.import_csv({f"rank {j + 1}": own for j, own in enumerate(orders.T)}) == count
        found = study.predict(list(range(size)))
        if count == 1:
            assert [int(e.params["name"]) for e in study.ranking()] == orders[0].tolist()
        else:
            errors += [(e.utility - own) / e.sd for e, own in zip(found, worth, strict=True)]
    assert 0.65 < np.std(errors) < 1.35


@pytest.mark.slow
def test_parameters_are_ranked_predicted_and_drawn(tmp_path):
    study = create(tmp_path)
    assert study.ranking() == study.predict([]) == []
    study.compare([option(60.123456789), option(9.0, 1)], winner=0)
    play(study, taste, 15)
    ranking = study.ranking()
    assert {str(e.params) for e in ranking} == {str(o) for a in study.answers for o in a.options}
    assert (
        stats.spearmanr([e.utility for e in ranking], [taste(e.params) for e in ranking])[0] > 0.7
    )
    good, poor = study.predict([option(100.0, 3, "=1+1"), option(600.0, 1)])
    assert good.utility > poor.utility and good.chance + poor.chance == pytest.approx(1)
    study.plot().savefig(io.BytesIO())


@pytest.mark.slow
def test_a_study_that_aims_at_the_order_finds_it(tmp_path):
    study = create(tmp_path, Catalogue(NAMES), aim="order")
    play(study, lambda item: item["name"], 32)
    assert [e.params["name"] for e in pbo.Study.open(study.path).ranking()] == NAMES[::-1]
    batch = [sample.params for sample in study.suggest(3)]
    assert all(option in batch for option in study.ask().options)


def test_labels_keep_the_part_that_differs():
    names = [f"holiday_in_the_mountains_2026_img_{n}_final_edit.png" for n in (101, 102, 115)]
    assert _plots.shortened(names, 18) == ["…101…", "…102…", "…115…"]
    assert _plots.shortened(["Ale", "Alt"], 18) == ["Ale", "Alt"]
