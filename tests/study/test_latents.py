"""A study of a generator's input: its values, files, terminal and page."""

import contextlib
import io
import json
import runpy
import shutil
import sqlite3
from pathlib import Path

import command
import jax
import numpy as np
import pytest
from helpers import FIXTURES
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from pages import request, serving
from studies import content, create, play

import jaxpbo as pbo
from jaxpbo._io.tables import _workbook
from jaxpbo.space import Choice, Float, Latent
from jaxpbo.space._latent import turned
from jaxpbo.study.storage._settings import read_space

EXAMPLES = Path(__file__).parents[2] / "examples"
SPACE = {"z": Latent(64)}
MIXED = {"tone": Choice(["warm", "cold"]), "z": Latent(6), "size": Float(0, 1)}


def taste(option):
    return -np.sum((np.reshape(option["z"], (2, -1)).sum(axis=1) / 32**0.5 - 1) ** 2)


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@given(st.lists(st.floats(-7, 7), min_size=5, max_size=5))
def test_a_value_is_written_and_read_exactly_and_prints_short(numbers):
    value = Latent(5).checked("z", np.array(numbers))
    assert list(value) == numbers and Latent(5).checked("z", value.written()) == value
    assert len(repr(value)) == len(f"{value}") == len("<5 numbers, 0123ab>")
    assert json.loads(json.dumps(value)) == numbers


@pytest.mark.parametrize(
    "value", [[1, 2], 1.0, None, "a b c", [1, 2, "3"], [1, 2, np.nan], [[1, 2, 3]] * 3, [0, 0, 9]]
)
def test_a_bad_value_names_its_parameter(tmp_path, value):
    study = create(tmp_path, {"noise": Latent(3)})
    with pytest.raises((TypeError, ValueError), match="noise"):
        study.compare([{"noise": value}, {"noise": [0, 0, 1]}], winner=0)
    assert not study.answers


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("space", [MIXED, {"z": Latent(1)}, {"z": Latent(2048)}], ids=len)
def test_answers_go_out_and_come_back(tmp_path, name, space):
    study, rng = create(tmp_path, space), np.random.default_rng(0)
    others = {"tone": "warm", "size": 0.5} if space is MIXED else {}
    for winner in (0, 1):
        vectors = rng.normal(size=(2, space["z"].n)).round(3)
        study.compare([{"z": z} | others for z in vectors], winner=winner)
    study.export_csv(tmp_path / name)
    again = create(tmp_path, space, "again.db")
    assert again.import_csv(tmp_path / name) == 2 and content(again) == content(study)


def test_a_turn_keeps_the_length_and_has_the_angle():
    own = np.random.default_rng(1).normal(size=9)
    found = turned(tuple(own), np.array([0, 60, 90, 180]))
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), np.linalg.norm(own))
    np.testing.assert_allclose(found @ own / (own @ own), [1, 0.5, 0, -1], atol=1e-12)


def test_a_workbook_cuts_no_cell_short():
    assert _workbook.write([["a" * 32_767]])
    with pytest.raises(ValueError, match=r"32,767 characters.*\.csv"):
        _workbook.write([["a" * 32_768]])


def test_only_a_latent_takes_a_file_to_format_3(tmp_path):
    plain = create(tmp_path, {"size": Float(0, 1)}, "plain.db")
    assert version_of(plain.path) == 2
    plain.widen({"size": Float(0, 1), "z": Latent(3)})  # it has no options yet
    assert version_of(plain.path) == version_of(create(tmp_path, SPACE).path) == 3


def test_format_3_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-3", tmp_path / "stored")
    study, (space, arguments) = pbo.Study.open(folder / "face.db"), read_space(folder / "face.toml")
    assert study.space == space == MIXED and len(study.pending) == 1
    assert study.answers[0].options[0]["z"] == (0, 0.5, -1, 2, 0.25, 1)
    assert [answer.ranks for answer in study.answers] == [(0, 1), (0, 0)]
    again = pbo.Study.create(tmp_path / "again.db", space, **arguments)
    again.import_csv(folder / "answers.csv")
    assert content(again) == content(study)


def test_what_a_study_of_a_latent_refuses(tmp_path):
    with pytest.raises(ValueError, match="outcomes takes no Latent"):
        create(tmp_path, SPACE, outcomes={"yield": "higher"})
    study = create(tmp_path, MIXED)
    study.compare([{"tone": t, "z": np.ones(6), "size": 0} for t in ("warm", "cold")], winner=0)
    with pytest.raises(ValueError, match="z must be a list of 7 numbers"):
        study.widen(MIXED | {"z": Latent(7)})
    with pytest.raises(ValueError, match="needs a `render`"), serving(study):
        pass


@pytest.mark.slow
def test_a_person_steers_the_flower_on_the_page(tmp_path):
    space, arguments = read_space(EXAMPLES / "flower.toml")
    study, seen = pbo.Study.create(tmp_path / "a.db", space, **arguments), []
    draw = runpy.run_path(str(EXAMPLES / "flower.py"))["render"]

    def render(option):
        seen.append(option["z"])
        with jax.numpy_rank_promotion("allow"):
            return draw(option)

    def redness(picture):
        return np.mean(picture[..., 0] - picture[..., 2])

    with serving(study, render) as port:
        found = []
        for _ in range(14):
            status, body, _ = request(port, "/api/question", "{}")
            question = json.loads(body)
            assert status == 200 and b"64 numbers" in body
            files = [request(port, "/" + o["image"])[1] for o in question["options"]]
            found.append([redness(imread(io.BytesIO(file))) for file in files])
            ranks = [0 if own == max(found[-1]) else -1 for own in found[-1]]
            told = json.dumps({"id": question["id"], "ranks": ranks})
            assert request(port, "/api/tell", told)[0] == 200
        assert b"turned away from the best" in request(port, "/api/best", "{}")[1]
    assert all(type(z) is np.ndarray and abs(np.linalg.norm(z) - 8) < 1.01 for z in seen)
    assert redness(render({"z": np.array(study.best().params["z"])})) > np.max(found[:2])


@pytest.mark.slow
def test_the_terminal_prints_no_numbers_and_json_prints_them_all(tmp_path):
    study = create(tmp_path, SPACE)
    play(study, taste, 30)
    best = study.best()
    assert taste(best.params) > -1.5  # an average option has -4
    for verb in ("ask", "answers", "best"):
        printed = command.run(tmp_path, "study", verb, study.path).stdout
        assert "<64 numbers, " in printed and max(map(len, printed.splitlines())) < 200
    printed = command.run(tmp_path, "study", "best", study.path, "--json").stdout
    assert json.loads(printed)["params"]["z"] == list(best.params["z"])


@pytest.mark.slow
def test_a_latent_with_anchors_batches_failures_and_raters(tmp_path):
    own = {"tone": "warm", "z": np.full(6, 0.1), "size": 0.5}
    study = create(tmp_path, MIXED, anchors=[own], start=own, reuse=True)
    for _ in range(3):
        assert len({sample.params["z"] for sample in study.suggest(3)}) == 3
        play(study, taste, 3)
    failed = study.tell(study.ask().id, failed=[0]).options[0]
    study.retire(study.samples[1].params)
    assert failed not in study.ask().options and study.best().params not in study.retired

    panel = create(tmp_path, MIXED, "panel.db")
    for rater in ["ann", "bo", "cy"] * 8:
        question = panel.ask(rater=rater)
        panel.tell(question.id, winner=int(np.argmax([o["z"][0] for o in question.options])))
    assert panel.best().params["z"][0] > 0.5 and len(panel.raters) == 3
