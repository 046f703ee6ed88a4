"""A study's questions and results."""

import collections
import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import FIXTURES
from studies import SPACE, SWEETS, content, create, option, play, report, taste

import jaxpbo as pbo
from jaxpbo.replay import _person, _states
from jaxpbo.space import Catalogue, Choice, Float, Int


def posterior(study):
    return report(study)[1].posterior


def gap(study, a, b):
    return -np.diff(posterior(study).mean([*map(study._session.settings.codec.encode, [a, b])]))[0]


@pytest.mark.slow
def test_finds_the_best_of_a_mixed_space_with_options_that_differ(tmp_path):
    study = create(tmp_path)
    assert study.best().sd > 0.3
    questions = play(study, taste, 30)
    assert all(question.options[0] != question.options[1] for question in questions)
    shown = [shown for question in questions for shown in question.options]
    assert {s["dose"] for s in shown} == {1, 2, 3} and all(type(s["dose"]) is int for s in shown)
    assert 8 < sum(answer.winner for answer in study.answers) < 22  # the sides are shuffled
    best = study.best()
    assert (best.params["dose"], best.params["bean"]) == (3, "=1+1") and taste(best.params) > 3.5
    assert best.converged and best.utility > 2 * best.sd and not best.contradictions
    assert 0.2 < best.chance + sum(other.chance for other in best.runners_up) <= 1 + 1e-9


@pytest.mark.slow
def test_only_integers_and_categories_with_more_options_than_most_rules_would_find(tmp_path):
    study = create(
        tmp_path, {"a": Int(1, 2), "b": Int(0, 1), "c": Choice([True, None])}, num_options=3
    )
    for question in play(study, lambda shown: shown["a"] + 2 * shown["b"], 8):
        assert len({tuple(shown.values()) for shown in question.options}) == 3


@pytest.mark.slow
def test_ten_items_and_a_judge_who_never_errs(tmp_path):
    study, before = create(tmp_path, SWEETS), None
    for rounds in (5, 55):
        play(study, lambda item: int(item["name"][-1]), rounds)
        before, best = before or study.best(), study.best()
    assert best.params == {"name": "sweet 9", "sugar": 3.5} and best.chance > 0.8
    assert best.expected_gain < before.expected_gain / 4 and best.shortfall < before.shortfall / 4
    assert best.utility == pytest.approx(4.5 / np.std(range(10)), abs=2 * best.sd)
    asked = collections.Counter(frozenset(o["name"] for o in a.options) for a in study.answers)
    assert max(asked.values()) <= 3


@pytest.mark.slow
def test_the_same_questions_after_reopening_in_a_new_process(tmp_path):
    expected = play(create(tmp_path), taste, 8)
    for answered in (0, 1, 5):
        study = create(tmp_path, name=f"{answered}.db")
        play(study, taste, answered)
        study.ask()
    script = """
import jax, jaxpbo, studies, sys
for answered in (0, 1, 5):
    study = jaxpbo.Study.open(f"{sys.argv[1]}/{answered}.db")
    print(studies.play(study, studies.taste, 8 - answered))
assert not jax.config.jax_enable_x64
"""
    command = [sys.executable, "-c", script, tmp_path]
    result = subprocess.run(command, cwd=FIXTURES.parent, capture_output=True, text=True)
    assert result.stdout.splitlines() == [str(expected[n:]) for n in (0, 1, 5)], result.stderr


def test_large_seeds_give_distinct_streams_with_64_bit_mode_off(tmp_path):
    with jax.enable_x64(False):
        firsts = [
            create(tmp_path, name=str(s), seed=s).ask().options for s in (0, 2**31, 2**32, 2**70)
        ]
    assert all(a != b for a, b in itertools.combinations(firsts, 2))


def test_repeats_undo_and_answers_out_of_order(tmp_path):
    study = create(tmp_path)
    first, second = study.ask(), study.ask(new=True)
    assert (
        study.ask() == first
        and study.pending == [first, second]
        and first.options != second.options
    )
    study.tell(second.id, winner=1)
    assert study.tell(first.id, winner=np.int64(0)) == study.tell(first.id, ranks=[3, 7])
    assert content(study) == [(second.options, (1, 0)), (first.options, (0, 1))]
    with pytest.raises(ValueError, match="already has another answer"):
        study.tell(first.id, tie=True)
    third = study.ask()
    assert study.undo().id == first.id and len(study.answers) == 1
    with pytest.raises(ValueError, match="was undone"):
        study.tell(first.id, winner=0)
    assert [question.options for question in study.pending] == [first.options, third.options]
    for answer in ({}, {"winner": 2}, {"winner": True}, {"ranks": [0]}, {"winner": 0, "tie": True}):
        with pytest.raises((ValueError, TypeError), match=r"winner|ranks"):
            study.tell(third.id, **answer)
    with pytest.raises(ValueError, match="no question 99"):
        study.tell(99, winner=0)


def test_two_askers_get_one_question_even_if_the_space_changes_meanwhile(tmp_path, monkeypatch):
    study, choose = create(tmp_path), _person.PersonLearner.question

    def interrupted(other):
        def slow(*arguments):
            monkeypatch.setattr(_person.PersonLearner, "question", choose)
            other(pbo.Study.open(study.path))
            return choose(*arguments)

        monkeypatch.setattr(_person.PersonLearner, "question", slow)
        return study.ask()

    question = interrupted(lambda other: other.widen(SPACE | {"dose": Int(7, 9)}))
    assert all(shown["dose"] >= 7 for shown in question.options)
    study.tell(question.id, winner=0)
    assert [interrupted(pbo.Study.ask)] == study.pending


def test_ties_pull_together_and_skips_change_only_the_question(tmp_path):
    study, a, b = create(tmp_path, SWEETS, initial=0), *SWEETS.items[:2]
    study.compare([a, "sweet 5"], winner=0)
    study.compare(["sweet 5", b], winner=0)
    before, best, skipped = gap(study, a, b), study.best(), []
    for _ in range(5):
        skipped.append(study.tell(study.ask().id, skip=True).options)
    assert len({frozenset(item["name"] for item in options) for options in skipped}) == 5
    assert study.best() == best
    for _ in range(5):
        study.compare([a, b], tie=True)
    assert abs(gap(study, a, b)) < before / 4


@pytest.mark.slow
def test_a_slip_near_an_anchor_is_outweighed_and_listed(tmp_path):
    items = [item["name"] for item in SWEETS.items]
    study = create(tmp_path, SWEETS, anchors=[items[0], items[9]], rho=1.0)
    for other in items[:9]:
        study.compare([items[9], other], winner=0)
    for other in items[1:9]:
        study.compare([other, items[0]], winner=0)
    slip = study.compare([items[0], items[9]], winner=0)
    best = study.best()
    assert best.params["name"] == best.plain.params["name"] == items[9]
    assert [answer.id for answer in best.contradictions[0]] == [slip.id, 1]
    assert all(slip in circle for circle in best.contradictions)


@pytest.mark.parametrize(
    ("near", "far", "verdict"), [(0.1, 1, "supported"), (1, 0.1, "contradicted")]
)
@pytest.mark.slow
def test_evidence_for_the_anchors(tmp_path, near, far, verdict):
    study, rng = create(tmp_path, SWEETS, anchors=["sweet 3", "sweet 6"]), np.random.default_rng(0)
    sd, lines = np.where(np.isin(range(10), [3, 6]), near, far), ["winner,loser"]
    for pair in rng.permuted(np.tile(range(10), (3000, 1)), axis=1)[:, :2]:
        lines.append("sweet {},sweet {}".format(*pair[np.argsort(rng.normal(pair / 5, sd[pair]))]))
    (tmp_path / "a.csv").write_text("\n".join(lines))
    study.import_csv(tmp_path / "a.csv")
    assert study.best().anchor_verdict == verdict


@pytest.mark.slow
def test_anchors_drag_the_recommendation_only_with_a_rho(tmp_path):
    found = []
    for name, given in (("free.db", {}), ("averse.db", {"rho": 10.0})):
        study = create(tmp_path, SWEETS, name, anchors=["sweet 3", "sweet 6"], **given)
        for other in 2 * [*range(9)]:
            study.compare(["sweet 9", f"sweet {other}"], winner=0)
        found.append(pbo.Study.open(study.path).best())
    assert [best.plain.params["name"] for best in found] == ["sweet 9"] * 2
    assert found[0].params["name"] == "sweet 9" and found[1].params["name"] in (
        "sweet 3",
        "sweet 6",
    )


def test_thousands_of_answers_cost_only_their_distinct_pairs(tmp_path):
    study, rng = create(tmp_path, SWEETS), np.random.default_rng(0)
    pairs = [
        sorted(rng.choice(10, 2, replace=False), key=lambda i: rng.normal(-i, 3))
        for _ in range(5000)
    ]
    (tmp_path / "a.csv").write_text(
        "winner,loser\n" + "".join(f"sweet {a},sweet {b}\n" for a, b in pairs)
    )
    assert study.import_csv(tmp_path / "a.csv") == 5000
    best = study.best()
    assert len(posterior(study).factors.alpha) == _states.FIRST_CAPACITY and best.converged
    assert best.params["name"] == "sweet 9" and best.chance > 0.95


@pytest.mark.slow
def test_widening_keeps_the_answers_and_narrowing_is_refused(tmp_path):
    study = create(tmp_path)
    play(study, taste, 5)
    other, before = pbo.Study.open(study.path), content(study)
    wider = SPACE | {"dose": Int(1, 5), "bean": Choice(["peru", *SPACE["bean"].values])}
    study.widen(wider)
    assert content(other) == before and other.space == wider and other.ask()
    for space in (SPACE | {"dose": Int(4, 5)}, {"time": SPACE["time"]}, SWEETS):
        with pytest.raises(ValueError, match="new space must hold"):
            study.widen(space)
    assert study.space == wider


FAULTS = {
    "low must be below high": lambda _: Float(1, 1),
    "positive with log": lambda _: Float(0, 1, log=True),
    "low must be a finite number": lambda _: Float(np.nan, 1),
    "whole number": lambda _: Int(0, 1.5),
    "'a' appears twice": lambda _: Choice(["a", "a"]),
    "list of values": lambda _: Choice("ab"),
    "control character": lambda _: Choice(["a", "\x1b[2J"]),
    "'a' must be a Float, Int or Choice": lambda folder: create(folder, {"a": (0, 1)}),
    "1 to 100 parameters": lambda folder: create(folder, {f"p{i}": Int(0, 1) for i in range(101)}),
    "anchors: dose must be from 1 to 3": lambda folder: create(folder, anchors=[option(dose=4)]),
    "did you mean 'kenya'": lambda folder: create(folder, anchors=[option(bean="Kenya")]),
    "num_options must be at most 2": lambda folder: create(folder, {"a": Int(0, 1)}, num_options=3),
    "every item, or for none": lambda _: Catalogue([{"n": "a", "x": 1}, {"n": "b", "x": "?"}]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_errors_name_their_cause(message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message](tmp_path)
    assert not any(tmp_path.iterdir())
