"""Which samples to make and to keep, and when a batch is finished."""

import shutil

import pytest
from helpers import FIXTURES
from studies import SWEETS, create

import jaxpbo as pbo


def with_batch(study, *numbers):
    with study._session.open(write=True) as (file, _):
        file.add_samples([f"sweet {n}" for n in numbers])
    return study


def asked(study, *numbers):
    with study._session.open(write=True) as (file, _):
        return file.add([f"sweet {n}" for n in numbers], file.last_id() + 1, None, False)


def state(study):
    needs = study.needs
    make, keep = ([int(n.params["name"][6:]) for n in own] for own in (needs.make, needs.keep))
    return make, keep, needs.questions, needs.finished


@pytest.mark.parametrize("reuse", [False, True])
def test_through_two_batches(tmp_path, reuse):
    study = create(tmp_path, SWEETS, reuse=reuse)
    assert state(study) == ([], [], 0, False)
    assert state(with_batch(study, 1, 2, 3)) == ([1, 2, 3], [], 3, False)
    id = asked(study, 1, 2)
    assert state(study) == ([1, 2, 3], [], 3, False)
    study.tell(id, winner=0)
    assert state(study) == ([3], [1, 2], 2, False)
    study.tell(asked(study, 3, 1), winner=0)
    study.tell(asked(study, 2, 1), skip=True)
    id = asked(study, 3, 2)
    assert state(study) == ([], [1, 2, 3], 1, False)
    study.tell(id, winner=0)
    assert state(study) == ([], [1, 2, 3] * reuse, 0, True)
    study.undo()
    assert state(study) == ([], [1, 2, 3], 1, False)
    study.tell(study.pending[0].id, tie=True)
    study.retire("sweet 2")
    assert state(with_batch(study, 4, 5)) == ([4, 5], [1, 3] * reuse, 2, False)
    assert [need.id for need in study.needs.make] == [4, 5]


def test_an_option_that_is_suggested_again_does_not_bring_its_old_batch_back(tmp_path):
    study = with_batch(create(tmp_path, SWEETS), 1, 2)
    for _ in range(2):
        study.tell(asked(study, 1, 2), winner=0)
    assert state(with_batch(study, 1, 3)) == ([1, 3], [], 2, False)


def test_options_that_are_no_samples(tmp_path):
    study = create(tmp_path, SWEETS, reuse=True, start="sweet 7")
    assert state(study) == ([7], [], 0, False)
    study.tell(asked(study, 7, 1), winner=0)
    asked(study, 7, 2)
    assert state(study) == ([2], [7, 1], 0, False)
    assert {need.id for need in (*study.needs.make, *study.needs.keep)} == {None}


def test_with_outcomes_they_are_the_runs(tmp_path):
    study = with_batch(create(tmp_path, SWEETS, outcomes={"a": "higher", "b": "lower"}), 1, 2)
    study.observe(1, failed=True)
    study.observe(2, {"a": 1})
    assert state(study) == ([2], [], 0, False)
    study.observe(2, {"b": 1})
    assert state(study) == ([], [], 0, True)


def test_those_of_a_stored_study(tmp_path):
    study = pbo.Study.open(shutil.copy(FIXTURES / "study-format-2/loaf.db", tmp_path))
    listed = [need.params for need in (*study.needs.make, *study.needs.keep)]
    assert all(option in listed for option in study.pending[0].options)
    assert study.retired[0] not in listed


@pytest.mark.slow
@pytest.mark.parametrize("reuse", [False, True])
def test_no_question_of_a_batch_needs_anything_else(tmp_path, reuse):
    study, older = create(tmp_path, SWEETS, reuse=reuse), 0
    for size in (3, 3, 2):
        batch = [sample.params for sample in study.suggest(size)]
        answers, promised, lists = 0, study.needs.questions, []
        while not (needs := study.needs).finished:
            lists.append([need.params for need in (*needs.make, *needs.keep)])
            question = study.ask()
            assert all(option in own for option in question.options for own in lists)
            older += any(option not in batch for option in question.options)
            if len(lists) == 2:
                study.tell(question.id, skip=True)
                continue
            first, second = (option["sugar"] for option in question.options)
            answers += bool(study.tell(question.id, winner=int(second > first)))
        assert answers == promised == size
    assert bool(older) == reuse
