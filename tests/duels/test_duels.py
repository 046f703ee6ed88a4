"""One type of data: repeats as counts, and questions of mixed sizes."""

import jax
import numpy as np
import pytest
from helpers import KEY, assert_mean

import jaxpbo as pbo
from jaxpbo.duels import _tally
from jaxpbo.inference import EP, Gibbs, Laplace, Variational
from jaxpbo.likelihoods import Logistic, Probit

X = np.array([[0.1], [0.4], [0.6], [0.9]])
PRIOR = 1.5 * np.exp(-((X - X.T) ** 2) / 0.32)


def noise(x):
    return 0.1 + x[..., 0]


def believe(duels, inference=None, likelihood=None):
    model = pbo.Model(pbo.kernels.RBF(0.4, 1.5), likelihood or Probit(noise, 0.3))
    return pbo.condition(model, duels, inference or EP(1e-8), KEY)


def assert_same(a, b):
    np.testing.assert_allclose(a.mean(X), b.mean(X), atol=1e-6)
    np.testing.assert_allclose(a.covariance(X), b.covariance(X), atol=1e-6)
    assert a.log_evidence == pytest.approx(float(b.log_evidence))


def test_a_tie_a_best_of_three_and_a_ranking_together_match_rejection_sampling():
    rng = np.random.default_rng(0)
    f = rng.multivariate_normal(np.zeros(4), PRIOR, 2_000_000)
    tie, best, order = f + np.sqrt(noise(X)) * rng.normal(size=(3, *f.shape))
    kept = np.abs(tie[:, 0] - tie[:, 1]) < 0.3
    kept &= best[:, 1] > best[:, 2:].max(axis=1) + 0.3
    kept &= (np.diff(order) < -0.3).all(axis=1)
    options, ranks = [X[:2], X[[2, 1, 3]], X[::-1]], [[0, 0], [-1, 0, -1], [3, 2, 1, 0]]
    duels = pbo.Duels.from_ranks(options, ranks, capacity=16)
    posterior = believe(duels)
    assert duels.size == 1 + 2 + 3
    assert_mean(f[kept], posterior.mean(X), slack=0.005)
    assert_mean((f[kept] - f[kept].mean(axis=0)) ** 2, posterior.variance(X), slack=0.005)
    assert posterior.log_evidence == pytest.approx(np.log(kept.mean()), abs=0.04)
    assert_mean(f[kept], believe(duels, Gibbs(4000)).mean(X), slack=0.05)


@pytest.mark.parametrize(
    ("inference", "likelihood"),
    [(EP(1e-8), None), (Laplace(1e-8), Logistic(noise)), (Variational(1e-8), None)],
    ids=["ep", "laplace", "variational"],
)
def test_counted_repeats_equal_stacked_ones(inference, likelihood):
    options, ranks = np.stack([X[:2], X[1::-1], X[2:], X[1:3]]), [[0, 1], [0, 1], [0, 0], [1, 0]]
    counts = [7, 2, 2, 0]
    counted = pbo.Duels.from_ranks(options, ranks, 6, counts=counts)
    stacked = pbo.Duels.from_ranks(options.repeat(counts, 0), np.repeat(ranks, counts, 0))
    assert_same(believe(counted, inference, likelihood), believe(stacked, inference, likelihood))


def test_each_repeat_of_a_ranking_has_noise_of_its_own():
    options, ranks = np.stack([X[:3], X[1:]]), np.array([[0, 1, 2], [-1, 0, -1]])
    counted = pbo.Duels.from_ranks(options, ranks, counts=[3, 1])
    assert_same(
        believe(counted), believe(pbo.Duels.from_ranks(options[[0, 0, 0, 1]], ranks[[0, 0, 0, 1]]))
    )


def test_equal_answers_about_a_pair_share_a_row():
    answers = [(X[:2], [0, 1])] * 7 + [(X[1::-1], [0, 1])] * 2
    answers += [(X[2:], [0, 0]), (X[:1:-1], [0, 0]), (X[2:], [-1, -1])]
    assert _tally.tally(answers, 1, keys=[0] * 12).weight.tolist() == [7, 2, 2]


PAIR = X[:1], X[1:2]
FAULTS = {
    r"counts must have shape \(1,\)": lambda: pbo.Duels.from_pairs(*PAIR, counts=[1, 2]),
    "counts must hold integers": lambda: pbo.Duels.from_pairs(*PAIR, counts=[0.5]),
    "counts must be from 0": lambda: pbo.Duels.from_pairs(*PAIR, counts=[-1]),
    "ranks must have shape": lambda: pbo.Duels.from_ranks([X[:2], X], [[0, 1], [0, 1]]),
    "2 questions, but ranks for 1": lambda: pbo.Duels.from_ranks([X[:2], X], [[0, 1]]),
    "question 1 must have shape": lambda: pbo.Duels.from_ranks(
        [X, [[0, 1]] * 2], [[0] * 4, [0, 1]]
    ),
    "cannot be traced": lambda: jax.jit(
        lambda x: pbo.Duels.from_ranks([x, X[:2]], [[0] * 4, [0, 1]])
    )(X),
    "cannot take counts": lambda: believe(pbo.Duels.from_pairs(*PAIR, counts=[2]), Gibbs()),
}


@pytest.mark.parametrize("message", FAULTS)
def test_errors_name_their_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message]()
