"""What raters are asked and how often: in Python, in TOML and in the study's file."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from helpers import FIXTURES
from studies import SWEETS, content, create

import jaxpbo as pbo
from jaxpbo.space import Catalogue
from jaxpbo.study._study import progress_of
from jaxpbo.study.storage._settings import read_space

PAIR = ["sweet 1", "sweet 2"]


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_they_are_kept_changed_and_cleared(tmp_path):
    study = create(tmp_path, SWEETS, prompt="Which is <b>sweeter</b>?\r\nTaste both.", quota=20)
    other = pbo.Study.open(study.path)
    assert (other.prompt, other.quota) == ("Which is <b>sweeter</b>?\nTaste both.", 20)
    study.configure(prompt="Which?")
    assert (other.prompt, other.quota) == ("Which?", 20)
    study.configure(quota=np.int64(5))
    study.widen(Catalogue([*SWEETS.items, {"name": "new", "sugar": 1}]))
    assert (other.prompt, other.quota, len(other.space.items)) == ("Which?", 5, 11)
    before = study.path.read_bytes()
    study.configure()
    study.configure(quota=5)
    assert study.path.read_bytes() == before
    study.configure(prompt=None)
    assert (other.prompt, other.quota) == (None, 5)
    study.configure(quota=None)
    assert other.quota is None


def test_only_a_study_that_has_one_takes_format_3(tmp_path):
    settings = {}, {"prompt": "Which?"}, {"quota": 1}
    studies = [create(tmp_path, name=f"{i}.db", **own) for i, own in enumerate(settings)]
    assert [version_of(study.path) for study in studies] == [2, 3, 3]
    assert (studies[0].prompt, studies[0].quota) == (None, None)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"prompt": " "}, "prompt must be text that is not empty"),
        ({"prompt": 3}, "prompt must be text"),
        ({"prompt": "a" * 10_001}, "10,001 characters, and the limit is 10,000"),
        ({"prompt": "a\ud800"}, "no character of a text"),
        ({"quota": 0}, "quota must be"),
        ({"quota": 2.5}, "quota must be"),
        ({"quota": True}, "quota must be"),
        ({"prompt": "Fine", "quota": 100_001}, "quota must be at most 100,000"),
    ],
)
def test_bad_values_change_nothing(tmp_path, given, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        create(tmp_path, **given)
    study = create(tmp_path, prompt="a" * 10_000, quota=100_000)
    with pytest.raises((TypeError, ValueError), match=cause):
        study.configure(**given)
    assert (study.prompt, study.quota) == ("a" * 10_000, 100_000)


def test_a_change_keeps_the_fits_and_a_widening_does_not(tmp_path):
    study = create(tmp_path, SWEETS)
    learner = study._session.settings.learner
    pbo.Study.open(study.path).configure(prompt="Which?", quota=3)
    assert study._session.settings.learner is learner and study.quota == 3
    study.widen(Catalogue([*SWEETS.items, {"name": "new", "sugar": 1}]))
    assert study._session.settings.learner is not learner


def test_what_counts_towards_a_quota(tmp_path):
    study = create(tmp_path, SWEETS, quota=2)
    assert progress_of(study) == {None: 0}
    study.invite("r3")
    study.compare(PAIR, winner=0)
    for how in ({"winner": 1}, {"tie": True}, {"failed": [0, 1]}, {"ranks": [-1, -1]}):
        study.compare(PAIR, **how, rater="r1")
    study.undo(study.compare(PAIR, winner=0, rater="r2").id)
    assert progress_of(study) == {"r1": 3, "r2": 0, "r3": 0}


@pytest.mark.parametrize(
    "name", ["1/coffee", "1/sweets", "2/loaf", "2/panel", "2/reaction", "3/face"]
)
def test_an_older_file_can_be_given_them(tmp_path, name):
    study = pbo.Study.open(shutil.copy(FIXTURES / f"study-format-{name}.db", tmp_path))

    def whole(study):
        return study.space, study.answers, study.pending, study.samples, study.retired

    before, settings = whole(study), study._session.settings.dump()
    assert (study.prompt, study.quota) == (None, None) and progress_of(study)
    study.configure(prompt="Which?", quota=7)
    again = pbo.Study.open(study.path)
    assert whole(again) == before and version_of(study.path) == 3
    assert again._session.settings.dump() == settings | {"prompt": "Which?", "quota": 7}


def test_format_3_with_a_prompt_and_texts_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-3", tmp_path / "stored")
    study = pbo.Study.open(folder / "replies.db")
    assert (study.prompt, study.quota) == ("Which is clearer?", 3)
    assert study.space == Catalogue.from_csv(folder / "replies.csv")
    assert study.space.items[0]["reply"] == "Two steps:\n\n  1. Boil water.\n  2. Pour it."
    assert [(a.rater, a.winner) for a in study.answers] == [("r1", 0), ("r2", None)]
    assert content(study)[0][0] == [*study.space.items[:2]]


def test_a_toml_space_has_them(tmp_path):
    text = 'prompt = """\nWhich?\nLook twice."""\nquota = 4\n[parameters]\n'
    (tmp_path / "a.toml").write_text(text + 'x = { type = "int", low = 1, high = 3 }')
    space, arguments = read_space(tmp_path / "a.toml")
    study = create(tmp_path, space, **arguments)
    assert (study.prompt, study.quota) == ("Which?\nLook twice.", 4)
