"""Failures, a start, pinned and retired options, widening and batches, in a study."""

import numpy as np
import pytest
from regions import kept, random_region
from studies import SPACE, SWEETS, create, option, play, taste

import jaxpbo as pbo
from jaxpbo.space import Catalogue, Choice, Float, Int
from jaxpbo.study._records import with_failures


def number(item):
    return int(item["name"].split()[1])


def shown(questions):
    return [own for question in questions for own in question.options]


def new_in_each(questions):
    return [
        sum(own not in shown(questions[:i]) for own in question.options)
        for i, question in enumerate(questions)
    ]


@pytest.mark.parametrize(
    ("count", "answer", "failed", "ranks"),
    [
        (2, {}, [1], (0, -2)),
        (2, {"winner": 0}, [1], (0, -2)),
        (2, {}, [1, 0], (-2, -2)),
        (3, {}, [0], (-2, -1, -1)),
        (3, {"winner": 2}, [0], (-2, 1, 0)),
        (3, {"tie": True}, [0], (-2, 0, 0)),
        (3, {"ranks": [1, 2, 0]}, [1], (1, -2, 0)),
        (4, {"ranks": [5, -1, -1, -1]}, [1], (0, -2, -1, -1)),
    ],
)
def test_the_ranks_of_an_answer_with_failures(count, answer, failed, ranks):
    given = {"winner": None, "ranks": None, "tie": False, "skip": False} | answer
    assert with_failures(count, **given, failed=failed) == ranks


def test_a_failure_is_stored_checked_and_exported(tmp_path):
    study = create(tmp_path)
    id = study.ask().id
    for answer, cause in [
        ({"failed": [2]}, "indices from 0 to 1"),
        ({"failed": [1], "winner": 1}, "cannot win"),
        ({"failed": 1}, "must be a list"),
        ({"failed": []}, "exactly one"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            study.tell(id, **answer)
    answer = study.tell(id, failed=[1])
    assert (answer.failed, answer.winner) == ((1,), 0) and study.tell(id, failed=[1]) == answer
    with pytest.raises(ValueError, match="another answer"):
        study.tell(id, winner=0)
    study.compare([option(dose=dose) for dose in (1, 2, 3)], winner=2, failed=[0])
    study.export_csv(tmp_path / "a.csv")
    again = create(tmp_path, name="again.db")
    again.import_csv(tmp_path / "a.csv")
    assert again.answers == pbo.Study.open(study.path).answers
    assert [(a.ranks, a.failed) for a in again.answers] == [((0, -1), (1,)), ((-1, 1, 0), (0,))]


def test_a_users_own_column_called_failed_is_left_out_with_a_warning(tmp_path):
    (tmp_path / "a.csv").write_text("question,rank,name,failed\n1,1,sweet 1,twice\n1,2,sweet 2,1\n")
    study = create(tmp_path, SWEETS)
    with pytest.warns(UserWarning, match="Left out: 'failed'"):
        study.import_csv(tmp_path / "a.csv")
    assert (study.answers[0].ranks, study.answers[0].failed) == ((0, 1), ())


def test_a_parameter_may_have_the_name_of_a_column(tmp_path):
    space = {"failed": Int(0, 1), "sample": Int(0, 1)}
    options = [{"failed": 1, "sample": 0}, {"failed": 0, "sample": 1}]
    study, again = create(tmp_path, space), create(tmp_path, space, "again.db")
    study.compare(options, failed=[1])
    study.export_csv(tmp_path / "a.csv")
    again.import_csv(tmp_path / "a.csv")
    assert again.answers == study.answers


def test_the_start_comes_first_with_all_its_digits_and_any_option_can_be_pinned(tmp_path):
    start, pinned = option(123.456789), option(7.000001, 3)
    study = create(tmp_path, start=start, initial=3)
    first = study.ask()
    assert start in first.options and study.ask(include=start) == first
    second = study.ask(include=pinned)
    assert pinned in second.options and study.pending == [second, first]
    with pytest.raises(ValueError, match="dose must be"):
        study.ask(include=option(dose=9))


@pytest.mark.slow
def test_the_leading_item_sells_out(tmp_path):
    study = create(tmp_path, SWEETS)
    play(study, number, 20)
    leader, answers = study.best().params, study.answers
    waiting = study.ask(include=leader)
    study.retire(leader["name"])
    assert not study.pending and study.answers == answers and study.retired == [leader]
    best = study.best()
    assert leader not in [best.params, *(other.params for other in best.runners_up)]
    chances = {number(item.params): item.chance for item in study.ranking()}
    assert chances.pop(number(leader)) == 0 and sum(chances.values()) == pytest.approx(1)
    assert [own.chance for own in (best, *best.runners_up)] == sorted(chances.values())[:-6:-1]
    assert leader not in shown(play(pbo.Study.open(study.path), number, 8))
    with pytest.raises(ValueError, match="is retired"):
        study.ask(include=leader)

    study.tell(waiting.id, winner=waiting.options.index(leader))  # it had been tasted already
    study.undo()
    assert not study.pending
    study.retire(leader, undo=True)
    assert study.best().params == leader

    for item in SWEETS.items[2:]:
        study.retire(item)
    with pytest.raises(ValueError, match="too few options"):
        study.retire("sweet 0")
    assert {*map(number, shown(play(study, number, 3)))} == {0, 1}


@pytest.mark.slow
def test_a_category_that_is_added_late_is_tried(tmp_path):
    study = create(tmp_path, SPACE | {"bean": Choice(["kenya", "peru"])})
    play(study, taste, 15)
    study.widen(
        SPACE | {"time": Float(5, 2400, log=True), "bean": Choice(["kenya", "peru", "=1+1"])}
    )
    tried = shown(play(study, taste, 4))
    assert sum(own["bean"] == "=1+1" for own in tried) >= 2
    assert sum(own["time"] > 600 for own in tried) >= 2
    assert study.best().params["bean"] == "=1+1"


@pytest.mark.slow
def test_an_item_that_is_added_late_is_tried(tmp_path):
    study = create(tmp_path, Catalogue(SWEETS.items[:9]))
    play(study, number, 20)
    study.widen(SWEETS)
    assert all(9 in map(number, question.options) for question in play(study, number, 2))


@pytest.mark.slow
@pytest.mark.parametrize("reuse", [False, True])
def test_six_samples_for_tomorrow(tmp_path, reuse):
    study, made = create(tmp_path, start=option(), reuse=reuse), []
    for day in range(3):
        stale = study.ask()
        samples = pbo.Study.open(study.path).suggest(6)
        batch = [sample.params for sample in samples]
        assert [sample.id for sample in samples] == list(range(6 * day + 1, 6 * day + 7))
        assert len({str(own) for own in batch}) == 6 and (day or batch[0] == option())
        assert stale not in study.pending
        made = batch + made * reuse
        questions = play(study, taste, 6)
        assert all(own in made for own in shown(questions))
        assert all(own in shown(questions) for own in batch)
        labels = [id for question in questions for id in question.samples]
        assert [study.samples[id - 1].params for id in labels] == shown(questions)
    later = [sample.params for sample in study.suggest(3) + study.suggest(3)]
    assert len({str(own) for own in later}) == 6 and not (reuse and any(o in made for o in later))


@pytest.mark.slow
def test_a_batch_of_items_and_one_that_is_too_large(tmp_path):
    study = create(tmp_path, SWEETS, reuse=True, num_options=3)
    first = {number(sample.params) for sample in study.suggest(4)}
    assert {*map(number, shown(play(study, number, 4)))} == first and len(first) == 4
    assert {number(sample.params) for sample in study.suggest(6)} == {*range(10)} - first
    with pytest.raises(ValueError, match="only 4 more"):
        study.suggest(5)


@pytest.mark.slow
def test_every_question_of_a_batch_keeps_to_it_even_if_there_is_only_one_to_ask(tmp_path):
    study = create(tmp_path, SWEETS, num_options=3)
    batch = {number(sample.params) for sample in study.suggest(3)}
    assert {*map(number, shown(play(study, number, 3)))} == batch
    assert {*map(number, shown(play(study, number, 1)))} != batch


@pytest.mark.slow
def test_a_new_constraint_may_exclude_what_is_retired(tmp_path):
    space = {"a": pbo.space.Float(0, 1), "b": pbo.space.Float(0, 1)}
    study, good, bad = create(tmp_path, space), {"a": 0.2, "b": 0.3}, {"a": 0.9, "b": 0.8}
    study.compare([bad, good], winner=0)
    with pytest.raises(ValueError, match="retire it"):
        study.widen(space, constraints=["a + b <= 1"])
    study.retire(bad)
    study.widen(space, constraints=["a + b <= 1"])
    study = pbo.Study.open(study.path)
    assert study.retired == [bad] and study.answers[0].options == [bad, good]
    assert all(sum(option.values()) <= 1 for option in study.ask().options)
    study.export_csv(tmp_path / "a.csv")
    for call in (
        lambda: study.retire(bad, undo=True),
        lambda: study.compare([bad, good], winner=0),
    ):
        with pytest.raises(ValueError, match=r"a \+ b <= 1"):
            call()


@pytest.mark.slow
def test_with_reuse_a_question_needs_at_most_one_new_sample(tmp_path):
    study = create(tmp_path, reuse=True)
    questions = [*play(study, taste, 12), study.ask(include=option(11.0))]
    assert max(new_in_each(questions)[1:]) == 1 and sum(new_in_each(questions)) > 8


@pytest.mark.slow
def test_where_40_percent_crashes_few_are_shown_and_none_is_recommended(tmp_path):
    space, failures = {"x": Float(0, 1), "y": Float(0, 1)}, []
    for seed in range(4):
        study = create(tmp_path, space, f"{seed}.db", seed=seed)
        for asked in range(40):
            question = study.ask()
            failed = [i for i, own in enumerate(question.options) if own["x"] > 0.6]
            liked = [own["x"] - (own["y"] - 0.3) ** 2 for own in question.options]
            study.tell(question.id, None if failed else int(np.argmax(liked)), failed=failed)
            failures += [len(failed) / 2] * (asked >= 10)
        best = study.best()
        assert 0.5 < best.params["x"] <= 0.6 and not best.contradictions
    assert np.mean(failures) < 0.2


@pytest.mark.slow
def test_a_hue_of_330_degrees_is_found(tmp_path):
    def hue(own):
        return np.cos(np.radians(own["hue"] - 330))

    for seed in range(6):
        study = create(tmp_path, {"hue": Float(0, 360, periodic=True)}, f"{seed}.db", seed=seed)
        assert all(0 <= own["hue"] < 360 for own in shown(play(study, hue, 30)))
        assert abs(study.best().params["hue"] - 330) < 10


@pytest.mark.slow
def test_all_that_a_study_shows_keeps_random_constraints(tmp_path):
    space, texts, rows = random_region(7)
    study = create(tmp_path, space, constraints=texts)
    options = shown(play(study, lambda own: own["p0"] - own["p1"] + own["p2"] - own["p3"], 10))
    best = study.best()
    options += [own.params for own in (best, *best.runners_up, *study.suggest(3))]
    assert kept(space, rows, [study._session.settings.codec.encode(own) for own in options], 1e-12)
