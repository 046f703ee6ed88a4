"""The prior of `default` against simulated people of that prior, and what `default` promises."""

import jax
import numpy as np
import pytest
from helpers import assert_mean
from scipy import stats

import jaxpbo as pbo
from jaxpbo.kernels import Peaked, RationalQuadratic
from jaxpbo.priors import Related
from jaxpbo.space import Choice, Float

BOUNDS = np.array([[0.0, 10.0], [2.0, 20.0]])


def test_its_mean_and_covariance_are_those_of_random_bowls_with_a_worth_for_each_category():
    rng, size = np.random.default_rng(0), 200_000
    x = np.column_stack([rng.uniform(*BOUNDS, (5, 2)), [0, 1, 1, 2, 0]])
    shares = np.array([0.3, 0.5, 0.4])
    w = shares**-2 * np.sqrt(28 / np.sum(shares**-4))
    t = (x[:, :2] - BOUNDS[0]) / np.diff(BOUNDS, axis=0) - 0.5
    bend = rng.normal(1, 0.7, (size, 1)) + rng.normal(0, 0.08**0.5, (size, 2))
    ideal = rng.normal(0, 0.3**0.5 / 2, (size, 2))
    f = (2 * w[:2] * ideal) @ t.T - (w[:2] * bend) @ (t**2 - 1 / 12).T
    f += w[2] * rng.normal(0, 0.06**0.5, (size, 3))[:, x[:, 2].astype(int)]
    squares = (((t[:, None] - t) / shares[:2]) ** 2).sum(-1) + (x[:, 2:] != x[:, 2]) * (
        0.5 / 0.4
    ) ** 2
    f += rng.multivariate_normal(np.zeros(5), 0.5 / (1 + squares / 2), size)
    f *= np.sqrt(3 / 1.5)

    space = {"a": Float(0, 2), "b": Float(10, 20), "c": Choice([0, 1, 2])}
    kernel = Peaked(shares, 3.0, 0.5, space)
    assert_mean(f, kernel.mean(x))
    off = f - f.mean(axis=0)
    assert_mean(off[:, :, None] * off[:, None], kernel.matrix(x, x))
    np.testing.assert_allclose(kernel.diagonal(x), np.diag(kernel.matrix(x, x)))
    assert kernel(x[0], x[1]) == pytest.approx(float(kernel.matrix(x, x)[0, 1]))


def test_in_a_box_its_lengthscale_is_in_the_users_units():
    unit, shares = np.random.default_rng(0).random((4, 2)), np.array([0.3, 0.5])
    width = BOUNDS[1] - BOUNDS[0]
    ours, cube, x = Peaked(shares * width, bounds=BOUNDS), Peaked(shares), BOUNDS[0] + unit * width
    np.testing.assert_allclose(ours.matrix(x, x), cube.matrix(unit, unit))
    np.testing.assert_allclose(ours.mean(x), cube.mean(unit))


def test_related_lengthscales_against_scipy():
    def expected(x):
        logs = np.log(x / 0.4)
        own = stats.t.logpdf(logs - logs.mean(), 3, scale=0.3).sum()
        return stats.norm.logpdf(logs.mean(), scale=0.5) + own - np.log(x).sum()

    a, b = np.random.default_rng(0).lognormal(size=(2, 4))
    ours = Related(0.4, 0.5, 0.3).log_prob
    assert ours(a).sum() - ours(b).sum() == pytest.approx(expected(a) - expected(b))


def test_default_keeps_the_meaning_of_its_released_options():
    def get(**options):
        return pbo.methods.get("default", BOUNDS, **options)

    assert (
        get(factor=4.0).inference.factor == 4
        and get(start=pbo.inference.EP(0.2)).inference.start.tolerance == 0.2
    )
    assert get(hedge_ratio=9.0).acquisition.hedge_ratio == 9
    assert type(get(kernel="rational-quadratic").model.kernel) is RationalQuadratic
    assert get(likelihood="logistic", inference="laplace").model.likelihood.pooled is False
    kernel = get(lengthscale=0.5, variance=3.0).model.kernel
    assert kernel.lengthscale.tolist() == [1, 5] and kernel.variance == 3


def test_anchors_are_doubted_only_with_no_weight_on_the_risk():
    averse, free = (pbo.methods.get("default", BOUNDS, [[1, 12]], **o) for o in ({}, {"rho": 0}))
    assert averse.rho == averse.acquisition.rho == 10 and "noise.trust" not in averse.model.priors
    assert free.rho == free.acquisition.rho == 0 and "noise.trust" in free.model.priors


@pytest.mark.slow
def test_default_needs_half_the_answers_of_the_released_one_and_finds_out_about_extremes():
    def regrets(name, family):
        method, rows = pbo.methods.get(name, np.outer([0, 1], np.ones(10))), []
        for seed in range(12):
            person = pbo.problems.person(family, 10, seed)
            trace = pbo.optimize(jax.random.key(seed), method, person.judge, 58, 2)
            rows.append(1 - person.utility(trace.recommendations) / person.optimum)
        return np.mean(rows, axis=0)

    assert regrets("default", "peak")[27] < regrets("sharpened-kg", "peak")[-1]
    assert regrets("default", "extremes")[-1] < 0.5  # the middle misses more than all of the gain


@pytest.mark.parametrize("flexibility", [0.1, 1.0])
def test_flexibility_scales_the_doubt_of_the_curvatures_and_not_the_mean(flexibility):
    x, w = np.random.default_rng(0).random((5, 2)), 14**0.5
    t, q = x - 0.5, (x - 0.5) ** 2 - 1 / 12
    curves = 0.08 * q @ q.T + 0.49 * np.outer(q.sum(axis=1), q.sum(axis=1))
    rough = 1 / (1 + ((t[:, None] - t) ** 2).sum(-1) / 2)
    kernel = Peaked(1.0, 2.0, 1.0, flexibility=flexibility)
    expected = w**2 * (0.3 * t @ t.T + flexibility * curves) + rough
    np.testing.assert_allclose(kernel.matrix(x, x), expected)
    np.testing.assert_allclose(kernel.mean(x), -w * q.sum(axis=1))


@pytest.mark.parametrize(("q", "answers"), [(2, 0), (2, 8), (2, 200), (4, 8)])
def test_the_chance_of_a_win_allows_for_a_person_who_guesses(q, answers):
    rng, cube = np.random.default_rng(0), np.outer([0.0, 1.0], np.ones(2))
    model, pair = pbo.methods.get("default", cube).model, np.array([[0.9, 0.5], [0.1, 0.5]])
    options = rng.random((answers, q, 2))
    state = pbo.init(jax.random.key(0), pbo.methods.get("default", cube, q=q), 200, initial=0)
    if answers:
        state = pbo.tell(state, options, options[..., 0].argmax(axis=1))
    sure = pbo.Model(model.kernel, pbo.likelihoods.Probit(0.1, lapse=0.02), cube)
    ours, plain = (pbo.condition(m, state.duels, pbo.inference.EP()) for m in (model, sure))
    odds = 2 * np.exp(plain.log_evidence + answers * np.log(q))
    expected = (odds * plain.win_probability(pair) + 0.5) / (odds + 1)
    slack = 1e-6 if q == 2 else 0.01  # EP's own error in the chance of a longer answer
    assert ours.win_probability(pair) == pytest.approx(float(expected), abs=slack)
    np.testing.assert_allclose(ours.mean(pair), plain.mean(pair), atol=1e-9)


def test_ties_are_no_sign_of_guessing():
    rng, cube = np.random.default_rng(0), np.outer([0.0, 1.0], np.ones(2))
    for q in (2, 4):
        method, options = pbo.methods.get("default", cube, q=q), rng.random((30, q, 2))
        grades = np.floor(3 * (1 - options[..., 0])).astype(int)
        duels = pbo.Duels.from_ranks(options, grades)
        posterior = pbo.condition(method.model, duels, pbo.inference.EP())
        assert posterior.win_probability([[0.9, 0.5], [0.1, 0.5]]) > 0.9
