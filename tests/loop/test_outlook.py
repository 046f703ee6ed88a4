"""The chance of being best and the expected gain, against their definitions."""

import itertools

import numpy as np
import pytest
from helpers import KEY
from scipy import special, stats

import jaxpbo as pbo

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
    value, after = np.asarray(f - risk), []
    for i, j in itertools.combinations(range(4), 2):
        win = special.ndtr((f[:, i] - f[:, j]) / np.sqrt(0.2))
        after.append(((win @ value).max() + ((1 - win) @ value).max()) / len(f))
    expected = max(after) - value.mean(axis=0).max()
    assert pbo.expected_gain(KEY, method, state) == pytest.approx(expected, abs=0.01)
    assert expected > 0.1
