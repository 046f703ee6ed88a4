"""A warm start from other people's answers."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_mean

import jaxpbo as pbo
from jaxpbo.kernels._earlier import AGREEMENTS

SQUARE = np.outer([0.0, 1], np.ones(2))


def answers(ideal, count, seed):
    rng = np.random.default_rng(seed)
    pairs = rng.random((count, 2, 2))
    felt = np.sum((pairs - ideal) ** 2, axis=-1) + rng.normal(0, 0.02, (count, 2))
    return pairs, felt.argmin(axis=1)


def duels(ideal, seed):
    pairs, winners = answers(ideal, 40, seed)
    return pbo.Duels.from_ranks(pairs, np.c_[winners, 1 - winners])


@pytest.fixture(scope="module")
def method():
    return pbo.methods.get("default", SQUARE, earlier=[duels([0.8, 0.2], 0), duels([0.2, 0.8], 1)])


@pytest.mark.slow
def test_the_prior_has_the_moments_of_the_mixture_of_relations(method):
    """Draw a relation, the earlier person's utility, and the newcomer's own part."""
    kernel, rng, draws = method.model.kernel, np.random.default_rng(0), 200_000
    x, basis = jnp.asarray(rng.random((3, 2))), kernel.basis
    features = np.asarray(kernel.base.matrix(x, basis) @ kernel.root.T)
    prior, mean = np.asarray(kernel.base.matrix(x, x)), np.asarray(kernel.base.mean(x))
    unit = float(kernel.own.variance / kernel.base.variance) ** 0.5
    relation = rng.choice(len(kernel.chances), draws, p=kernel.chances / kernel.chances.sum())
    found = rng.multivariate_normal(kernel.own.mean(x), kernel.own.matrix(x, x), draws)
    for number in range(1, len(kernel.chances)):
        person, a = (number - 1) // len(AGREEMENTS), AGREEMENTS[(number - 1) % len(AGREEMENTS)]
        left = features @ (kernel.covariances[person] - np.eye(len(basis))) @ features.T
        theirs = rng.multivariate_normal(features @ kernel.tastes[person], prior + left, draws)
        own = rng.multivariate_normal(np.zeros(3), kernel.own.matrix(x, x), draws)
        usual = abs(a) * mean + (a - abs(a)) * features @ np.asarray(kernel.bowl)
        drawn = unit * (usual + a * theirs) + (1 - abs(a)) * np.asarray(kernel.own.mean(x))
        found = np.where(relation[:, None] == number, drawn + (1 - a * a) ** 0.5 * own, found)
    assert_mean(found, kernel.mean(x))
    apart = found - np.asarray(kernel.mean(x))
    assert_mean(apart[:, :, None] * apart[:, None], kernel.matrix(x, x), slack=0.01)
    np.testing.assert_allclose(kernel.diagonal(x), np.diag(kernel.matrix(x, x)))


@pytest.mark.parametrize("ideal, like", [([0.8, 0.25], 0), ([0.2, 0.8], 1), ([0.85, 0.9], None)])
@pytest.mark.slow
def test_trust_goes_to_whoever_the_answers_bear_out(method, ideal, like):
    state = pbo.tell(pbo.init(KEY, method, 40, 0), *answers(ideal, 30, 2))
    trust = np.asarray(pbo.ask(KEY, method, state)[1].model.kernel.trust)
    assert (trust > 0.5).tolist() == [like == 0, like == 1]
    np.testing.assert_allclose(pbo.recommend(KEY, method, state), ideal, atol=0.15)


REFUSED = {
    "earlier must be a list": {"earlier": 3},
    r"earlier\[1\] must be a jaxpbo.Duels": {"earlier": [duels(0.5, 0), "a.csv"]},
    r"earlier\[0\] must hold one person's": {"earlier": [pbo.Duels.from_pairs([[0]], [[1]])]},
    r"earlier\[0\] has no answer": {"earlier": [pbo.Duels.from_ranks([SQUARE], [[-1, -1]])]},
    "needs the probit": {
        "earlier": duels(0.5, 0),
        "likelihood": "logistic",
        "inference": "laplace",
    },
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message):
    with pytest.raises((TypeError, ValueError), match=message):
        pbo.methods.get("default", SQUARE, **REFUSED[message])


def test_nobody_earlier_is_a_cold_start():
    assert type(pbo.methods.get("default", SQUARE, earlier=[]).model.kernel) is pbo.kernels.Peaked
