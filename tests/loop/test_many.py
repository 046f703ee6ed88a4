"""Many questions at once."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, X, reference_posterior
from scipy import stats

import jaxpbo as pbo
from jaxpbo.loop._pending import MOST_PENDING
from jaxpbo.posterior._planning import allowing_for

CUBE = np.outer([0.0, 1], np.ones(3))
PEAK = np.array([0.7, 0.3, 0.6])


def winners(questions):
    return np.sum((np.asarray(questions) - PEAK) ** 2, axis=-1).argmin(axis=-1)


def twins(questions):
    """How many pairs of questions show nearly the same options, in either order."""
    return sum(
        min(np.abs(a - b).max(), np.abs(a - b[::-1]).max()) < 0.05
        for a, b in itertools.combinations(np.asarray(questions), 2)
    )


@pytest.fixture(scope="module")
def begun():
    method, questions = pbo.methods.get("default", CUBE), np.random.default_rng(0).random((8, 2, 3))
    return method, pbo.tell(pbo.init(KEY, method, 32, 0), questions, winners(questions))


@pytest.mark.parametrize("inference", [pbo.inference.EP(), pbo.inference.Variational()], ids=repr)
def test_a_planned_duel_shrinks_the_covariance_as_an_even_duel_would(inference):
    posterior, pair = reference_posterior(inference), X[:2]
    covariance = np.asarray(posterior.covariance(X))
    noise = np.sum(posterior.model.likelihood.variance(pair))
    along = covariance[:, 0] - covariance[:, 1]
    felt = along[0] - along[1] + noise
    kept = stats.truncnorm(0, np.inf).var()  # of the felt difference, once its sign is known
    ahead = allowing_for(posterior, jnp.stack([X[1:3], pair]), jnp.array([0.0, 1]))
    expected = covariance - (1 - kept) * np.outer(along, along) / felt
    np.testing.assert_allclose(ahead.covariance(X), expected, atol=1e-7)
    np.testing.assert_allclose(ahead.mean(X), posterior.mean(X), atol=1e-9)


def test_answers_are_told_together_or_one_by_one(begun):
    state, questions = begun[1], np.random.default_rng(1).random((3, 2, 3))
    answers, apart = [[1, 0], [0, 0], [-1, -1]], begun[1]
    for question, answer in zip(questions, answers, strict=True):
        apart = pbo.tell(apart, question, answer)
    assert jax.tree.all(jax.tree.map(np.array_equal, pbo.tell(state, questions, answers), apart))
    with pytest.raises(ValueError, match="3"):
        pbo.tell(state, questions, [0, 1])
    with pytest.raises(ValueError, match="room for 24 of these 30"):
        pbo.tell(state, np.tile(questions, (10, 1, 1)), np.zeros(30, int))
    assert jax.jit(pbo.tell)(state, questions, np.array([0, 2, 1])).dropped == 1


def test_scores_in_place_of_ranks_are_warned_of(begun):
    with pytest.warns(UserWarning, match="read as ranks"):
        pbo.tell(begun[1], CUBE, [9, 2])


@pytest.mark.parametrize("option", [{"reuse": True}, {"batch": 4}], ids=str)
def test_samples_that_are_made_once_are_refused(option):
    method = pbo.methods.get("default", CUBE, **option)
    with pytest.raises(ValueError, match="at_once cannot go with reuse or batch"):
        pbo.optimize(KEY, method, lambda *_: 0, at_once=2)
    with pytest.raises(ValueError, match="ask_many cannot go with reuse or batch"):
        pbo.ask_many(KEY, method, pbo.init(KEY, method, 4), 2)


@pytest.mark.slow
def test_questions_allow_for_each_other_and_for_those_still_out(begun):
    method, state = begun
    plain = [pbo.ask(key, method, state)[0] for key in jax.random.split(KEY, 8)]
    first, out = pbo.ask_many(KEY, method, state, 4)
    second, out = pbo.ask_many(KEY, method, out, 4)
    questions = np.concatenate([first, second])
    assert twins(plain) > 8 and twins([*questions, pbo.ask(KEY, method, out)[0]]) == 0

    late = questions[[6, 0, 3], ::-1].round(3)  # turned round, and rounded as they were shown
    out = pbo.tell(out, late, winners(late))
    assert np.flatnonzero(out._pending.weights).tolist() == [1, 2, 4, 5, 7]
    for _ in range(MOST_PENDING // 4):  # those that never come back are forgotten
        more, out = pbo.ask_many(KEY, method, out, 4)
    assert out._pending.weights.sum() == MOST_PENDING and np.isfinite(more).all()


@pytest.mark.slow
def test_a_run_chooses_its_questions_before_their_answers(begun):
    method, key = begun[0], jax.random.key(0)

    def run(turned):
        def judge(key, options):
            worth = jnp.sum((options - PEAK[None]) ** 2, axis=1)
            return worth.argmin() ^ (options == turned).all()

        return pbo.optimize(key, method, judge, rounds=21, initial=2, at_once=4)

    run = jax.jit(run)
    one = run(np.zeros((2, 3)))
    other = run(one.state.duels.options[8])
    asked, changed = (np.asarray(trace.state.duels.options[:23]) for trace in (one, other))
    assert (asked == changed).all(axis=(1, 2))[:13].tolist() == [True] * 12 + [False]
    assert one.converged.all() and one.state._pending.size == 0
    np.testing.assert_allclose(one.recommendations[-1], PEAK, atol=0.2)


@pytest.mark.slow
def test_no_pair_of_a_catalogue_is_out_twice():
    method = pbo.methods.get("default", pbo.space.Catalogue(list("abcde")))
    questions, _ = pbo.ask_many(KEY, method, pbo.init(KEY, method, 16, 3), 10)
    pairs = {frozenset(pair) for pair in np.asarray(questions)[..., 0].tolist()}
    assert pairs == {*map(frozenset, itertools.combinations(range(5), 2))}


@pytest.mark.parametrize("raters", [[None] * 6, ["a", "b", "c", "a", "b", "c"]], ids=["one", "3"])
@pytest.mark.slow
def test_a_study_allows_for_its_pending_questions(tmp_path, raters):
    space = {name: pbo.space.Float(0, 1) for name in "xyz"}
    study = pbo.Study.create(tmp_path / "a.db", space, seed=0)
    for number, pair in enumerate(np.random.default_rng(0).random((24, 2, 3)).round(3)):
        options = [dict(zip("xyz", row, strict=True)) for row in pair.tolist()]
        study.compare(options, winner=int(winners(pair)), rater=raters[number % 6])
    asked = [study.ask(new=True, rater=rater).options for rater in raters]
    assert twins([[[*option.values()] for option in pair] for pair in asked]) == 0
    history = study._session.history()
    weights = history.settings.learner.pending(history.record, raters[0]).weights
    assert np.count_nonzero(weights) == 6 and np.sum(weights == 1) == raters.count(raters[0])
