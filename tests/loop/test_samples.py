"""Failures, retired options, a start, reuse and batches, in the pure core."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY
from scipy import stats
from studies import SWEETS

import jaxpbo as pbo
from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._duels import FAILED
from jaxpbo.inference._failures import Failures, trials_of
from jaxpbo.posterior._limits import margin
from jaxpbo.posterior._planning import planned, with_room

CUBE = np.array([[0.0, 0.0], [1.0, 1.0]])
KEYS = jax.random.split(KEY, 4)
JUDGE = pbo.judges.Probit(lambda x: -10 * jnp.sum((x - jnp.array([0.7, 0.3])) ** 2), 0.02)


def new_options(questions):
    seen, counts = set(), []
    for question in np.asarray(questions):
        counts.append(len(own := {*map(bytes, question)} - seen))
        seen |= own
    return counts


def test_the_options_that_worked_are_still_ranked():
    method = pbo.methods.get("ep-qeubo", CUBE, q=4, failures=True)
    x = np.random.default_rng(0).random((2, 4, 2))
    state = pbo.tell(pbo.init(KEY, method, 2), x[0], [1, FAILED, 0, -1])
    state = pbo.tell(state, x[1], [FAILED, FAILED, -1, FAILED])
    alone = pbo.Duels.from_ranks(x[:1, [0, 2, 3]], [[1, 0, -1]])
    found, wanted = (
        pbo.condition(method.model, d, pbo.inference.EP(1e-9)) for d in (state.duels, alone)
    )
    np.testing.assert_allclose(found.mean(x[0]), wanted.mean(x[0]), atol=1e-7)
    np.testing.assert_allclose(found.log_evidence, wanted.log_evidence, atol=1e-7)


def test_a_failure_needs_a_method_that_expects_it():
    method = pbo.methods.get("default", CUBE)
    state = pbo.init(KEY, method, 2)
    with pytest.raises(ValueError, match="failures=True"):
        pbo.tell(state, CUBE, [0, FAILED])
    with pytest.raises(ValueError, match="other failures"):
        pbo.ask(KEY, pbo.methods.get("default", CUBE, failures=True), state)


def test_the_chance_of_working_is_that_of_rejection_sampling():
    x = np.array([[[0.1], [0.3]], [[0.5], [0.9]], [[0.7], [0.0]]])
    ranks = jnp.array([[0, 1], [0, FAILED], [-1, -1]])  # the skip says nothing
    trials = trials_of(pbo.Duels(jnp.asarray(x), ranks, jnp.int32(3)))
    works = Failures().learn(trials, CUBE[:, :1])
    points, kernel = jnp.asarray(x.reshape(-1, 1)), works.model.kernel
    prior = stats.multivariate_normal(
        kernel.mean(points), kernel.matrix(points, points) + np.eye(6)
    )
    felt = prior.rvs(400_000, random_state=0) > 0
    exact = felt[(felt[:, :4] == [True, True, True, False]).all(axis=1), 4:].mean(axis=0)
    at = works.moments(points[4:])
    np.testing.assert_allclose(stats.norm.cdf(at.mean / np.sqrt(1 + at.variance)), exact, atol=0.03)


def test_failures_without_a_pattern_are_taken_to_be_scattered():
    rng = np.random.default_rng(0)
    x, learn = rng.random((60, 1, 2)), jax.jit(Failures().learn)
    for failed, scattered in ((x[:, :, 0] > 0.7, False), (rng.random((60, 1)) < 0.3, True)):
        works = learn(pbo.Duels(x, FAILED * failed.astype(np.int32), np.int32(60)), CUBE)
        chances = stats.norm.cdf(margin(works, jnp.array([[0.2, 0.5], [0.95, 0.5]])))
        np.testing.assert_allclose(chances, 1 - failed.mean() if scattered else [1, 0], atol=0.1)


@pytest.mark.parametrize("inference", [pbo.inference.EP(), pbo.inference.Variational()])
def test_a_planned_duel_keeps_the_mean_and_narrows_the_covariance(inference):
    x = jnp.asarray(np.random.default_rng(0).random((12, 2)))
    model = pbo.Model(pbo.kernels.RBF(0.4), pbo.likelihoods.Probit(0.1))
    posterior = pbo.condition(model, pbo.Duels.from_pairs(x[:3], x[3:6]), inference)
    ahead, covariance = with_room(posterior, 3), np.asarray(posterior.covariance(x))
    for number, (i, j) in enumerate([(6, 7), (8, 6)]):
        ahead, shared = planned(ahead, number, x[np.array([i, j])]), covariance[i] - covariance[j]
        covariance = covariance - 2 / np.pi * np.outer(shared, shared) / (
            shared[i] - shared[j] + 0.2
        )
    np.testing.assert_allclose(ahead.mean(x), posterior.mean(x), atol=1e-9)
    np.testing.assert_allclose(ahead.covariance(x), covariance, atol=1e-7)


def test_a_start_moves_the_priors_peak_towards_it():
    start, grid = np.array([0.9, 0.2]), jnp.asarray(np.mgrid[0:1:101j, 0:1:101j].reshape(2, -1).T)
    kernel = pbo.methods.get("default", CUBE, start=start).model.kernel
    np.testing.assert_allclose(
        grid[kernel.mean(grid).argmax()], 0.5 + 0.4 * (start - 0.5), atol=0.01
    )
    few = grid[::500]
    np.testing.assert_allclose(kernel.diagonal(few), np.diag(kernel.matrix(few, few)))
    sampler = pbo.methods.get("hb-ei", CUBE, start=pbo.inference.EP(0.3))  # as it always was
    assert sampler.start is None and sampler.inference.start.tolerance == 0.3


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("default", {"start": [2.0, 0.0]}, "not an option"),
        ("default", {"start": [0.5]}, r"shape \(2,\)"),
        ("default", {"batch": 1}, "batch must be at least 2"),
        ("random", {"batch": 4}, "needs an acquisition"),
        ("hb-ei", {"reuse": True}, "cannot go with first"),
    ],
)
def test_refusals(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        pbo.methods.get(name, CUBE, **options)


@pytest.mark.slow
def test_runs_keep_clear_of_an_edge_on_which_the_best_lies():
    def judge(key, options):
        ranks = (jnp.arange(2) != JUDGE(key, options)).astype(int)
        return jnp.where(options[:, 0] > 0.6, FAILED, ranks)

    method = pbo.methods.get("default", CUBE, failures=True)
    trace = pbo.optimize_seeds(jax.random.split(KEY, 12), method, judge, 38, 2)
    best = np.asarray(trace.recommendations[:, -1])
    assert np.mean(trace.ranks[:, 8:] == FAILED) < 0.2 and (best[:, 0] <= 0.6).all()
    assert np.median(np.linalg.norm(best - [0.6, 0.3], axis=1)) < 0.1


@pytest.mark.slow
def test_runs_show_the_start_and_then_one_new_sample_a_question():
    method = pbo.methods.get("default", CUBE, start=[0.123, 0.456], reuse=True)
    trace = pbo.optimize_seeds(KEYS, method, JUDGE, 20, 3)
    for questions in trace.state.duels.options[:, :23]:
        assert questions[0, 0].tolist() == [0.123, 0.456] and max(new_options(questions)[1:]) == 1
    assert np.median(abs(trace.recommendations[:, -1] - np.array([[0.7, 0.3]]))) < 0.1

    state = jax.tree.map(lambda leaf: leaf[0], trace.state)
    question, _ = pbo.ask(KEY, method, state, include=[0.9, 0.9])
    assert question[0].tolist() == [0.9, 0.9]
    assert new_options([*state.duels.options[:23], question])[-1] == 1


@pytest.mark.slow
@pytest.mark.parametrize("reuse", [False, True])
def test_the_questions_of_a_batch_use_all_its_samples_and_no_new_ones(reuse):
    method = pbo.methods.get("default", CUBE, batch=4, reuse=reuse)
    state, made = pbo.init(KEY, method, 12, initial=0), set()
    for number, key in enumerate(jax.random.split(KEY, 12)):
        question, state = pbo.ask(key, method, state)
        if number % 4 == 0:
            batch = {*map(bytes, np.asarray(state.samples))}
            made, waiting = batch | (made if reuse else set()), set(batch)
        shown = {*map(bytes, np.asarray(question))}
        waiting -= shown
        assert len(batch) == 4 and len(shown) == 2 and shown <= made
        assert number % 4 < 3 or not waiting
        state = pbo.tell(state, question, JUDGE(key, question))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "hb-ei"])
def test_retired_items_are_never_shown_or_recommended(name):
    retired = [f"sweet {i}" for i in range(3, 10)]
    method = pbo.methods.get(name, SWEETS, retired=retired)
    trace = pbo.optimize_seeds(KEYS, method, pbo.judges.NoiseFree(lambda x: x[0]), 8, 2)
    assert trace.state.duels.options[:, :10].max() == 2 and trace.recommendations.max() == 2
    assert (trace.queries[:, :, 0] != trace.queries[:, :, 1]).all()
    back = evolve(method, retired=np.array([[2.0]]))
    assert pbo.recommend(KEY, back, jax.tree.map(lambda leaf: leaf[0], trace.state))[0] != 2
