"""Answers about more than two options: slips, weights and the tie margin."""

import itertools

import jax
import numpy as np
import pytest
from helpers import KEY
from scipy import optimize, special, stats

import jaxpbo as pbo
from jaxpbo._tracing.pytree import evolve
from jaxpbo.inference import EP, Gibbs, Laplace, Variational
from jaxpbo.likelihoods import Probit

X = np.arange(8.0)[:, None]
KERNEL = pbo.kernels.RBF(0.01, 1.0)  # under which the options are independent


def believe(duels, lapse=0.02, inference=None):
    model = pbo.Model(KERNEL, Probit(0.3, lapse=lapse))
    posterior = pbo.condition(model, duels, inference or EP(1e-8), KEY)
    assert posterior.converged
    return posterior


def rankings(*orders):
    return pbo.Duels.from_ranks(np.stack([X[: len(order)] for order in orders]), np.array(orders))


@pytest.mark.parametrize(
    "inference", [EP(), Laplace(), Variational(), Gibbs(2000)], ids=lambda i: type(i).__name__
)
def test_one_ranking_comes_back_as_written(inference):
    assert (np.diff(believe(rankings(range(8)), inference=inference).mean(X)) < 0).all()


@pytest.mark.parametrize("against", [0, 1])
def test_a_slip_of_a_whole_ranking_matches_importance_sampling(against):
    """Twelve rankings of three agree, and perhaps one is upside down."""
    f, grid = (
        np.random.default_rng(0).normal(size=(100_000, 3)),
        np.polynomial.hermite_e.hermegauss(24),
    )

    def chance(order):
        """The middle option's noise is integrated out by quadrature."""
        high, middle, low = f[:, order].T[..., None] / 0.3**0.5
        felt = middle + grid[0]
        meant = special.ndtr(high - felt) * special.ndtr(felt - low) @ (grid[1] / grid[1].sum())
        return 0.96 * meant + 0.04 / 6

    weights = chance([0, 1, 2]) ** 12 * chance([2, 1, 0]) ** against
    posterior = believe(rankings(*[[0, 1, 2]] * 12, [2, 1, 0] if against else [-1] * 3))
    np.testing.assert_allclose(posterior.mean(X[:3]), np.average(f, 0, weights), atol=0.06)
    assert posterior.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.4)


def test_a_reversed_ranking_among_twenty_barely_counts():
    agreeing, against = [range(8)] * 20, range(7, -1, -1)
    kept = [
        np.std(believe(rankings(*agreeing, against), e).mean(X))
        / np.std(believe(rankings(*agreeing, [-1] * 8), e).mean(X))
        for e in (0.02, 0.0)
    ]
    assert kept[0] > 0.97 and kept[1] < 0.6


def weighted(weights, lapse=0.02):
    duels = pbo.Duels.from_ranks([X[:2], X[:2], X[1:5]], [[0, 1], [1, 0], range(4)])
    return believe(evolve(duels, counts=np.repeat(weights, [1, 1, 3]) * 1.0), lapse)


@pytest.mark.slow
def test_a_weight_is_a_count_that_may_be_a_fraction():
    options, ranks = [X[:2]] * 3 + [X[1:5]] * 3, [[0, 1], [0, 1], [1, 0]] + [range(4)] * 3
    stacked, counted = believe(pbo.Duels.from_ranks(options, ranks), 0), weighted([2, 1, 3], 0)
    np.testing.assert_allclose(counted.mean(X), stacked.mean(X), atol=1e-6)
    np.testing.assert_allclose(counted.covariance(X), stacked.covariance(X), atol=1e-6)
    assert counted.log_evidence == pytest.approx(float(stacked.log_evidence), abs=1e-5)
    gaps = [np.diff(weighted([1, 1, w]).mean(X[[4, 2]]))[0] for w in (0.01, 0.5, 0.999, 1, 2)]
    assert all(a < b for a, b in itertools.pairwise(gaps)) and gaps[0] < 0.05 * gaps[3]
    assert gaps[2] == pytest.approx(gaps[3], rel=2e-3)


def test_shares_of_a_win_match_quadrature():
    gap = np.linspace(-8, 8, 4001)
    chance = 0.02 + 0.96 * special.ndtr(gap / 0.6**0.5)
    density = stats.norm.pdf(gap, 0, 2**0.5) * chance**7.5 * (1 - chance) ** 2.5
    found = -np.diff(weighted([7.5, 2.5, 1e-6]).mean(X[:2]))[0]
    assert found == pytest.approx(np.average(gap, weights=density), rel=0.03)


def test_the_default_fits_the_margin_that_maximises_the_likelihood_and_none_without_ties():
    rng, items = np.random.default_rng(0), pbo.space.Catalogue(list(range(8)))
    pairs, worth = np.argsort(rng.random((3000, 8)))[:, :2], rng.normal(size=8)
    felt = rng.normal(worth[pairs] @ [1, -1])
    ranks = np.stack([felt < -0.6, felt > 0.6], axis=1).astype(int)

    def loss(x):
        win, lose = (special.ndtr(side * x[pairs] @ [1, -1] - x[8]) for side in (1, -1))
        return -np.log(
            np.select([ranks[:, 1], ranks[:, 0]] == np.ones((2, 1)), [win, lose], 1 - win - lose)
        ).sum()

    best = optimize.minimize(loss, np.r_[worth, 0.5], bounds=[(-4, 4)] * 8 + [(0.1, 2)]).x[8]
    model = pbo.methods.get("default", items, lapse=0.0).model
    margins = [
        pbo.fit(model, pbo.Duels.from_ranks(X[pairs], own), EP())[0].likelihood.tie_margin
        for own in (ranks, np.stack([felt < 0, felt > 0], axis=1).astype(int))
    ]
    assert margins[0] / 0.2**0.5 == pytest.approx(best, rel=0.02) and margins[1] == 0


def test_under_default_a_tie_may_be_a_slip_and_the_three_answers_have_all_the_chance():
    usual = pbo.methods.get("default", [[0.0], [7.0]], noise=0.3).model.likelihood
    model, pair = pbo.Model(KERNEL, evolve(usual, tie_margin=0.4)), np.tile(X[:2], (2, 1, 1))

    def posterior(last, times):
        duels = pbo.Duels.from_ranks(pair, [[0, 1], last], counts=times)
        return pbo.condition(model, duels, EP(1e-8))

    chances = [np.exp(posterior(last, [0, 1]).log_evidence) for last in ([0, 1], [0, 0], [1, 0])]
    tie = 2 * special.ndtr(0.4 / np.sqrt([2.6, 0.6])) - 1
    assert sum(chances) == pytest.approx(1) and chances[1] == pytest.approx(tie @ [0.96, 0.04])
    gaps = [np.diff(posterior([0, 0], [60, n]).mean(X[:2]))[0] for n in (0, 1)]
    assert gaps[1] / gaps[0] > 0.85


@pytest.mark.slow
def test_rankings_with_slips_run_in_float32_under_vmap():
    with jax.enable_x64(False):
        orders = np.array([[range(5)] * 6 + [range(4, -1, -1)], [range(4, -1, -1)] * 7])
        model, x = pbo.Model(KERNEL, Probit(0.3, lapse=0.02)), np.tile(X[:5], (7, 1, 1))
        found = jax.vmap(lambda ranks: pbo.condition(model, pbo.Duels.from_ranks(x, ranks), EP()))(
            orders
        )
        means = jax.vmap(lambda posterior: posterior.mean(X[:5]))(found)
    assert found.converged.all() and means.dtype == np.float32
    np.testing.assert_array_equal(np.argsort(-means), orders[:, 0])


@pytest.mark.slow
def test_in_float32_a_slip_settles_as_soon_as_in_float64():
    """Its rows weigh a thousandth, and so have a thousand times the rounding error."""
    rng, x = np.random.default_rng(0), np.tile(X[:5], (7, 1, 1))
    orders = np.array([[order] * 6 + [4 - order] for order in map(rng.permutation, [5] * 30)])

    def solved(ranks):
        model = pbo.Model(pbo.kernels.RBF(0.01, 1.0), Probit(0.3, lapse=0.02))
        posterior = pbo.condition(model, pbo.Duels.from_ranks(x, ranks), EP(max_steps=12))
        return posterior.converged, posterior.mean(X[:5])

    settled, exact = jax.jit(jax.vmap(solved))(orders)
    with jax.enable_x64(False):
        converged, means = jax.jit(jax.vmap(solved))(orders)
    assert settled.all() and converged.all() and means.dtype == np.float32
    np.testing.assert_allclose(means, exact, atol=1e-3)
