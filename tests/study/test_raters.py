"""A study with many raters."""

import contextlib
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import FIXTURES
from scipy import stats
from studies import create

import jaxpbo as pbo
from jaxpbo.panel import _basis
from jaxpbo.replay._panel import PanelLearner
from jaxpbo.space import Catalogue, Float

NAMES = [f"i{i}" for i in range(10)]
WORTH = np.linspace(-1.5, 1.5, 10)


def panel(folder, answers=60):
    """Five related raters, one who is opposed, one who guesses and one who always clicks left."""
    rng, rows = np.random.default_rng(0), []
    for name in [*"abcde", "opposed", "guesses", "<left>"]:
        own = (
            (WORTH + rng.normal(0, 0.3, 10))
            * (-1 if name == "opposed" else 1)
            * (name != "guesses")
        )
        for pair in rng.permuted(np.tile(range(10), (answers, 1)), axis=1)[:, :2]:
            side = (
                "left"
                if name == "<left>" or rng.normal(np.diff(own[pair])[0], 0.5) < 0
                else "right"
            )
            rows.append(
                {"judge": name, "left": NAMES[pair[0]], "right": NAMES[pair[1]], "choice": side}
            )
    study = create(folder, Catalogue(NAMES))
    study.import_csv(rows)
    return study


def tau(study, **who):
    return stats.kendalltau([e.utility for e in study.predict(NAMES, **who)], WORTH)[0]


@pytest.mark.slow
def test_an_unusual_taste_is_not_guessing(tmp_path):
    study = panel(tmp_path)
    raters = {rater.name: rater for rater in study.raters}
    assert {*sorted(raters, key=lambda name: raters[name].consistency)[:2]} == {"guesses", "<left>"}
    assert (
        raters["opposed"].consistency > 0.6
        and raters["opposed"].agreement < -0.5 < 0.5 < raters["a"].agreement
    )
    assert raters["<left>"].lean > 1 and raters["a"].answers == 60
    assert raters["opposed"].infit > raters["guesses"].infit > 1 > raters["a"].infit
    assert tau(study) > 0.85 and tau(study, rater="opposed") < -0.75
    ranking = study.ranking()
    assert ranking[0].disagreement > 2 * min(e.disagreement for e in ranking)
    assert sum(e.wins for e in study.ranking(rater="a")) == 60
    with pytest.raises(ValueError, match="unknown rater 'oposed'; did you mean 'opposed'"):
        study.ranking(rater="oposed")

    study.export_csv(tmp_path / "a.csv")
    copy = create(tmp_path, study.space, "copy.db")
    copy.import_csv(tmp_path / "a.csv")
    assert copy.answers == study.answers and copy.raters == study.raters


@pytest.mark.slow
def test_winners_that_are_given_first_are_no_lean(tmp_path):
    study = create(tmp_path, Catalogue(NAMES))
    for worse in range(9):
        for rater in "ab":
            study.compare([NAMES[9], NAMES[worse]], winner=0, rater=rater)
    assert [rater.lean for rater in study.raters] == [0, 0] and study.ranking()[0].params[
        "name"
    ] == "i9"


@pytest.mark.slow
def test_each_has_their_own_question_and_undo_and_a_newcomer_knows_the_panel(tmp_path):
    study = panel(tmp_path)
    questions = [study.ask(rater=f"new {i}") for i in range(8)]
    assert len({frozenset(o["name"] for o in q.options) for q in questions}) == 8
    assert study.ask(rater="new 3") == questions[3] and tau(study, rater="new 3") > 0.8
    first, second = (study.tell(q.id, winner=0) for q in questions[:2])
    assert first.rater == "new 0"
    for call in (
        lambda: study.undo(second.id, rater="new 0"),
        lambda: study.tell(questions[2].id, 0, rater="new 0"),
    ):
        with pytest.raises(ValueError, match=r"no question \d+ for 'new 0'"):
            call()
    assert study.undo(rater="new 0") == first and study.answers[-1] == second
    assert pbo.Study.open(study.path).ask(rater="new 0").options == first.options
    assert (
        study.best(rater="opposed").params["name"] in NAMES[:2]
        and study.best().params["name"] in NAMES[-2:]
    )
    assert study.raters[-1].answers == 0


@pytest.mark.slow
def test_a_panel_too_large_for_personal_tastes_still_knows_its_raters(tmp_path, monkeypatch):
    monkeypatch.setattr(_basis, "MOST_WORK", 0)
    study = panel(tmp_path)
    raters = study.raters
    assert tau(study) > 0.85 and tau(study, rater="opposed") < -0.75
    assert min(r.consistency for r in raters[:6]) > 0.5 > max(r.consistency for r in raters[6:])
    assert raters[7].lean > 1 and raters[5].agreement < -0.5
    assert study.ranking()[0].disagreement > 0.3 and study.ask(rater="new").rater == "new"


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(2, 385), (23, 564)])
def test_hundreds_of_items_keep_each_raters_noise_and_lean(tmp_path, count, size):
    rng, worth = np.random.default_rng(0), np.random.default_rng(1).normal(size=size)
    pairs, raters = np.argsort(rng.random((5000, size)))[:, :2], np.arange(5000) % count
    felt = rng.normal(-np.diff(worth[pairs])[:, 0], np.where(raters == 0, 2.0, 0.6)) + 0.6 * (
        raters == 1
    )
    study = create(tmp_path, Catalogue(list(range(size))))
    choice = np.where(felt > 0, "left", "right")
    study.import_csv({"judge": raters, "left": pairs[:, 0], "right": pairs[:, 1], "choice": choice})
    noisy, leaning, *_ = found = study.raters
    assert noisy.consistency < min(r.consistency for r in found[1:]) - 0.1
    assert leaning.lean > 0.4 and leaning.lean == max(r.lean for r in found)


def test_raters_who_tie_are_not_guessers(tmp_path):
    study = create(tmp_path, Catalogue([f"i{i}" for i in range(12)]))
    study.import_csv(FIXTURES / "answers/raters_who_tie.csv")
    *honest, guesser = study.raters
    # An ordinal probit fit of the honest raters, by SciPy, gives a consistency of 0.26.
    assert np.mean([r.consistency for r in honest]) == pytest.approx(0.26, abs=0.05)
    assert min(r.consistency for r in honest) > 0.15 and guesser.consistency < 0.02
    assert all(0.8 < r.infit < 1.1 and abs(r.lean) < 0.15 for r in honest) and guesser.infit > 1.25


def test_letter_case_does_not_tell_raters_apart_and_that_is_said(tmp_path):
    study, row = create(tmp_path, Catalogue(NAMES)), {"winner": "i0", "loser": "i1"}
    study.compare(NAMES[:2], winner=0, rater="Ann")
    with pytest.warns(UserWarning, match="'ANN' is taken to be 'Ann'"):
        study.compare(NAMES[1:3], winner=0, rater="ANN")
    with pytest.warns(UserWarning, match="'ann' is taken to be 'Ann'"):
        study.import_csv([row | {"judge": "ann"}])
    with pytest.warns(UserWarning, match="'Al' is taken to be 'AL'"):
        study.import_csv([row | {"judge": "AL"}, row | {"judge": "Al"}])
    assert [answer.rater for answer in study.answers] == ["Ann"] * 3 + ["AL"] * 2
    with contextlib.closing(sqlite3.connect(study.path)) as file, file:  # as 1bbfc4b could store
        file.execute("UPDATE questions SET rater = 'Al' WHERE id = 5")
    study.export_csv(tmp_path / "a.csv")
    copy = create(tmp_path, study.space, "copy.db")
    copy.import_csv(tmp_path / "a.csv")
    assert [answer.rater for answer in copy.answers][3:] == ["AL", "Al"]
    assert copy.undo(rater="AL").id == 4


@pytest.mark.slow
def test_a_panel_with_anchors_three_options_failures_and_a_batch(tmp_path):
    study = create(tmp_path, {"x": Float(0, 1)}, anchors=[{"x": 0.2}, {"x": 0.4}], num_options=3)
    for rater, ideal in [("a", 0.3), ("b", 0.4), (None, 0.35)] * 5:
        question = study.ask(rater=rater)
        x = np.array([option["x"] for option in question.options])
        ranks = np.where(x > 0.8, -1, abs(x - ideal).argsort().argsort())
        study.tell(question.id, ranks=ranks, failed=np.flatnonzero(x > 0.8))
    best = study.best()
    assert abs(best.params["x"] - 0.35) < 0.12 and best.anchor_verdict and best.disagreement < 0.7
    assert len({sample.params["x"] for sample in study.suggest(3)}) == 3


@pytest.mark.slow
def test_no_rater_waits_for_the_fit_that_another_is_making(tmp_path, monkeypatch):
    def held(self, record):
        fitting.set()
        assert resume.wait(120)
        return usual(self, record)

    study, usual = panel(tmp_path, 5), PanelLearner._fitted_panel
    fitting, resume = threading.Event(), threading.Event()
    study.ask(rater="a")
    for _ in range(20):
        study.compare(NAMES[:2], winner=1, rater="c")
    shutil.copy(study.path, tmp_path / "copy.db")
    alone = pbo.Study.open(tmp_path / "copy.db").ask(rater="b")
    shutil.copy(study.path, tmp_path / "twin.db")
    monkeypatch.setattr(PanelLearner, "_fitted_panel", held)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(study.ask, rater="d")
        assert fitting.wait(120)
        second = study.ask(rater="e")
        assert not first.done()
        resume.set()
        assert first.result().id == second.id + 1

    # One at a time, a question is still that of a study that has kept nothing.
    twin = pbo.Study.open(tmp_path / "twin.db")
    twin._session.settings.learner._fits.update(study._session.settings.learner._fits)
    assert twin.ask(rater="b").options == alone.options
