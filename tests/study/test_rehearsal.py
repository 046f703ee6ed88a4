"""What a study compiles ahead of need, and the programs that serve it in several ways."""

import jax
import numpy as np
import pytest
from studies import SPACE, SWEETS, create, play

from jaxpbo._tracing import ahead, programs
from jaxpbo.posterior._limits import Limits
from jaxpbo.replay import _states
from jaxpbo.space import Choice, Float, Int, Latent


def sweetness(item):
    return item["sugar"]


def names():
    return {key[0].rpartition(".")[2] for key in programs._programs}


@pytest.fixture
def rehearsing(monkeypatch):
    monkeypatch.setattr(ahead, "enabled", True)
    monkeypatch.setattr(programs, "_programs", {})
    yield
    ahead.stop()


def test_a_long_opening_needs_no_model(tmp_path, rehearsing, monkeypatch):
    monkeypatch.setattr(ahead, "PAUSE", np.inf)
    play(create(tmp_path, SWEETS, initial=5), sweetness, 5)
    assert names() == {"_methods", "_opening"}


@pytest.mark.slow
def test_after_the_rehearsal_nothing_compiles_and_empty_limits_change_nothing(
    tmp_path, rehearsing, monkeypatch
):
    study = create(tmp_path, SWEETS)
    monkeypatch.setattr(ahead, "PAUSE", np.inf)
    study.ask()
    assert names() == {"_methods", "_opening", "_fit", "_posterior", "_question"}
    monkeypatch.setattr(ahead, "PAUSE", 0)
    ahead.wait()
    monkeypatch.setattr(ahead, "enabled", False)
    known = set(programs._programs)
    assert all(program.executable for program in programs._programs.values())
    play(study, sweetness, 7)
    study.best(), study.ask(), study.ask(new=True)
    play(study, sweetness, 2)
    study.suggest(3), study.ask(), study.ask(new=True)
    play(study, sweetness, 4)
    study.retire("sweet 3")
    play(study, sweetness, 1)
    study.tell(study.ask().id, failed=[0])
    play(study, sweetness, 2)
    study.suggest(2), study.ask(include="sweet 5")
    assert set(programs._programs) == known

    def batch(name):
        study = create(tmp_path, SWEETS, name)
        play(study, sweetness, 3)
        return study.suggest(4), [q.options for q in play(study, sweetness, 5)]

    shared = batch("a.db")
    monkeypatch.setattr(_states, "with_all_limits", lambda *both: both)
    assert batch("b.db") == shared


@pytest.mark.slow
def test_room_for_more_answers_is_compiled_before_it_is_needed(tmp_path, monkeypatch):
    study, scenes = create(tmp_path), []
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(ahead, "later", scenes.extend)
    times = iter(np.linspace(6, 500, 260))

    def answer(count):
        for _, time in zip(range(count), times, strict=False):
            study.compare([{"time": time, "dose": d, "bean": "kenya"} for d in (1, 2)], winner=0)
        play(study, lambda shown: shown["dose"], 1)

    answer(130)
    for scene in scenes[:3]:
        scene()
    known = set(programs._programs)
    answer(130)
    assert set(programs._programs) == known


@pytest.mark.parametrize(
    "space",
    [
        SWEETS,
        SPACE,
        {"a": Choice(["x", "y"])},
        {"a": Int(0, 3)},
        {"a": Float(0, 360, periodic=True)},
        {"z": Latent(3)},
    ],
)
def test_an_empty_list_of_retired_options_bans_none(tmp_path, space):
    domain = create(tmp_path, space)._session.settings.learner.recipe.space

    def bans(domain):
        points = domain.spread(16)
        return Limits(domain, np.full(points.shape, np.nan)).bans(points)

    assert not jax.jit(bans)(domain).any()
