"""The chance of being best, the expected gain and the shortfall, against their definitions."""

import itertools

import jax
import numpy as np
import pytest
from helpers import KEY
from scipy import special, stats

import jaxpbo as pbo
from jaxpbo.loop import _diagnostics
from jaxpbo.loop._diagnostics import standardised

POINTS = np.array([[0.1], [0.35], [0.6], [0.9]])


@pytest.fixture(scope="module", params=[None, [[0.4], [0.5]]], ids=["plain", "anchors"])
def case(request):
    method = pbo.methods.get(
        "ep-kg", pbo.Candidates(POINTS), request.param, rho=0.5, refit_every=None
    )
    state = pbo.init(KEY, method, 4, 0)
    for pair in ([1, 0], [2, 3]):
        state = pbo.tell(state, POINTS[pair], 0)
    posterior = pbo.condition(state.model, state.duels, pbo.inference.EP())
    risk = 0 if method.risk is None else 0.5 * method.risk(POINTS)
    return method, state, posterior.mean(POINTS), posterior.covariance(POINTS), risk


def test_chances_match_the_normal_orthants(case):
    method, state, mean, covariance, risk = case
    expected = []
    for i in range(4):
        behind = np.delete(np.eye(4) - np.eye(4)[i], i, axis=0)
        normal = stats.multivariate_normal(behind @ (mean - risk), behind @ covariance @ behind.T)
        expected.append(normal.cdf(np.zeros(3)))
    got = pbo.chance_of_best(KEY, method, state, POINTS[[0, 1, 2, 3, 1]])
    np.testing.assert_allclose(got, [*expected, 0], atol=0.03)  # four standard errors
    assert got.sum() == pytest.approx(1)


def test_the_gain_matches_simulated_answers(case):
    method, state, mean, covariance, risk = case
    f = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    value, after = f - np.asarray(risk), []
    for i, j in itertools.combinations(range(4), 2):
        win = special.ndtr((f[:, i] - f[:, j]) / np.sqrt(0.2))
        after.append(((win @ value).max() + ((1 - win) @ value).max()) / len(f))
    expected = (max(after) - value.mean(axis=0).max()) / f.std(axis=1).mean()
    assert pbo.expected_gain(KEY, method, state) == pytest.approx(expected, rel=0.06)
    assert expected > 0.1


def test_the_shortfall_and_the_standing_in_a_set_match_simulation(case):
    method, state, mean, covariance, risk = case
    f = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    value, unit = f - np.asarray(risk), f.std(axis=1)
    short = (value.max(axis=1) - value[:, np.argmax(mean - risk)]) / unit
    assert pbo.shortfall(KEY, method, state) == pytest.approx(
        short.mean(), abs=4 * short.std() / 32
    )

    posterior = pbo.condition(state.model, state.duels, pbo.inference.EP())
    skew = np.random.default_rng(1).normal(0.05, 0.25, (len(f), 1))
    z = stats.zscore(np.expm1(skew * stats.zscore(f, axis=1)) / skew, axis=1)
    got = jax.jit(_diagnostics.standing)(KEY, method, posterior, POINTS)
    np.testing.assert_allclose(got, [z.mean(axis=0), z.std(axis=0)], atol=0.08)


@pytest.mark.parametrize("finite", [False, True], ids=["box", "more items than are drawn jointly"])
@pytest.mark.slow
def test_the_shortfall_matches_draws_on_a_fine_grid(finite):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 30)] * 2), axis=-1).reshape(-1, 2)
    method = pbo.methods.get(
        "default", pbo.Candidates(grid) if finite else grid[[0, -1]], refit_every=None
    )
    state = pbo.init(KEY, method, 12, 0)
    for pair in np.random.default_rng(0).choice(grid, (12, 2)):
        state = pbo.tell(state, pair, int(np.abs(pair - 0.3).sum(axis=1).argmin()))
    posterior = pbo.condition(state.model, state.duels, pbo.inference.EP())
    f = np.asarray(
        posterior.sample(KEY, np.vstack([grid, pbo.recommend(KEY, method, state)]), 4000)
    )
    expected = np.mean((f.max(axis=1) - f[:, -1]) / f.std(axis=1))
    got = np.mean([pbo.shortfall(key, method, state) for key in jax.random.split(KEY, 12)])
    assert got == pytest.approx(expected, rel=0.15)


def test_the_doubt_of_a_lead_grows_only_in_proportion_far_above_the_average():
    usual = np.tile(np.random.default_rng(0).normal(size=(256, 1)), (1, 2000))
    values = np.tile(np.linspace(-8, 8, 33)[:, None], (1, 2000))
    leads = np.asarray(standardised(jax.random.key(0), values, usual))
    assert (np.diff(leads, axis=0) > 0).all()
    assert leads[-1].std() / leads[-9].std() == pytest.approx(2, rel=0.1)  # at 8 and at 4
