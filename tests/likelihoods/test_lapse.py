"""Slips of the hand: the posterior against quadrature, and that EP settles."""

import dataclasses

import chex
import jax
import numpy as np
import pytest
from helpers import KEY, uneven_duels
from scipy import integrate, optimize, special, stats

import jaxpbo as pbo
from jaxpbo.inference import EP, Gibbs, Laplace, LinESS, Variational
from jaxpbo.likelihoods import Probit

X = np.array([[0.1], [0.9]])
KERNEL, NOISE = pbo.kernels.RBF(0.1, 1.5), 0.1
GAP_SD, FELT_SD = np.sqrt(3), np.sqrt(2 * NOISE)


def log_density(gap, wins, losses, lapse):
    win, loss = (lapse + (1 - 2 * lapse) * special.ndtr(s * gap / FELT_SD) for s in (1, -1))
    return stats.norm.logpdf(gap, 0, GAP_SD) + wins * np.log(win) + losses * np.log(loss)


def exact(*answers):
    """The mean and sd of the gap between the two options, and the log evidence."""
    gaps = np.linspace(-20, 20, 40_001)
    weights = np.exp(log_density(gaps, *answers))
    mean = np.average(gaps, weights=weights)
    sd = np.sqrt(np.average((gaps - mean) ** 2, weights=weights))
    return mean, sd, np.log(np.trapezoid(weights, gaps))


def ours(wins, losses, lapse, inference=None):
    duels = pbo.Duels.from_pairs(X, X[::-1], counts=[wins, losses])
    posterior = pbo.condition(
        pbo.Model(KERNEL, Probit(NOISE, lapse=lapse)), duels, inference or EP()
    )
    assert posterior.converged
    gap = np.array([1, -1])
    sd = np.sqrt(gap @ posterior.covariance(X) @ gap)
    return gap @ posterior.mean(X), sd, posterior.log_evidence


def test_one_answer_gives_the_exact_moments_and_evidence():
    np.testing.assert_allclose(ours(1, 0, 0.02), exact(1, 0, 0.02), rtol=1e-4)


def test_one_answer_against_twenty_barely_moves_the_posterior():
    """Exactly, it takes a seventh off the gap. With no lapse it takes more than half."""
    lost, truth = (1 - f(20, 1, 0.02)[0] / f(20, 0, 0.02)[0] for f in (ours, exact))
    assert lost == pytest.approx(truth, abs=0.05) and lost < 0.2
    assert 1 - ours(20, 1, 0.0)[0] / ours(20, 0, 0.0)[0] > 0.5


@pytest.mark.parametrize("answers", [(20, 0), (20, 1), (3, 1), (1, 1), (12, 8), (60, 40)], ids=str)
def test_moments_match_quadrature(answers):
    """After lopsided repeats the exact posterior is skewed, and EP's is known to be too narrow."""
    (mean, sd, evidence), truth = ours(*answers, 0.02), exact(*answers, 0.02)
    lopsided = answers[0] > 2 * answers[1]
    assert mean == pytest.approx(truth[0], abs=(0.15 if lopsided else 0.01) * truth[1])
    assert sd == pytest.approx(truth[1], rel=0.5 if lopsided else 0.03)
    assert evidence == pytest.approx(truth[2], abs=0.5)


@pytest.mark.parametrize("sampler", [Gibbs(4000), LinESS(4000)], ids=["gibbs", "liness"])
def test_the_samplers_match_quadrature(sampler):
    duels = pbo.Duels.from_pairs(X[[0, 0, 0, 1]], X[[1, 1, 1, 0]])
    posterior = pbo.condition(pbo.Model(KERNEL, Probit(NOISE, lapse=0.1)), duels, sampler, KEY)
    gap, (mean, sd, _) = np.array([1, -1]), exact(3, 1, 0.1)
    assert gap @ posterior.mean(X) == pytest.approx(mean, abs=0.1 * sd)
    assert np.sqrt(gap @ posterior.covariance(X) @ gap) == pytest.approx(sd, rel=0.08)


def test_laplace_finds_the_mode_and_the_variational_gp_discounts_the_slip():
    mode = optimize.minimize_scalar(lambda g: -log_density(g, 20, 1, 0.02), bounds=(0, 5)).x
    assert ours(20, 1, 0.02, Laplace())[0] == pytest.approx(mode, abs=2e-3)
    kept = [ours(20, 1, e, Variational())[0] / ours(20, 0, e, Variational())[0] for e in (0.02, 0)]
    assert kept[0] > 0.6 and kept[1] < 0.45  # exactly, 0.86 and 0.41


@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.01), (-2.0, 1.5), (40.0, 100.0)])
def test_what_acquisitions_see_matches_quadrature(mean, sd):
    def expect(function):
        def weighted(z):
            return function(0.1 + 0.8 * special.ndtr(z)) * stats.norm.pdf(z, mean, sd)

        ends = mean - 9 * sd, mean + 9 * sd
        return integrate.quad(weighted, *ends, points=np.clip([-5, 0, 5], *ends))[0]

    slipping, z = Probit(1.0, lapse=0.1), jax.numpy.array([mean, sd**2])
    got = slipping.win(*z)[0], slipping.doubt(*z), slipping.entropy(*z)
    functions = lambda p: p, lambda p: p * (1 - p), lambda p: special.entr([p, 1 - p]).sum()
    np.testing.assert_allclose(got, [expect(f) for f in functions], atol=3e-4)


@pytest.mark.slow
def test_ep_settles_on_200_data_sets_from_balanced_to_very_uneven(dtype):
    items = pbo.space.Catalogue([{"name": str(i)} for i in range(30)])
    model = pbo.Model(pbo.kernels.RationalQuadratic(0.2), Probit(NOISE, lapse=0.02), items)
    for seed, skew in enumerate(np.linspace(0, 2, 200)):
        pairs, counts = uneven_duels(seed, 30, 150, skew)
        duels = pbo.Duels.from_pairs(pairs[:, :1], pairs[:, 1:], 150, counts=counts)
        kernel = dataclasses.replace(model.kernel, variance=(2.0, 6.0, 20.0)[seed % 3])
        patient = EP(max_steps=400)  # the median set takes about 35 sweeps, and one over 200
        posterior = pbo.condition(dataclasses.replace(model, kernel=kernel), duels, patient)
        assert posterior.converged and posterior.log_evidence.dtype == dtype, seed


def test_the_lapse_can_be_traced_and_differentiated():
    duels = pbo.Duels.from_pairs(X[:1], X[1:])

    def evidence(lapse):
        model = pbo.Model(KERNEL, Probit(NOISE, 1.0, lapse))
        return pbo.condition(model, duels, EP(1e-9)).log_evidence

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(evidence)))(np.array([0.0, 0.1]))
    meant = special.ndtr(-1 / np.hypot(GAP_SD, FELT_SD))
    np.testing.assert_allclose(np.exp(values), [meant, 0.1 + 0.8 * meant])
    assert slopes[1] == pytest.approx((1 - 2 * meant) / (0.1 + 0.8 * meant))
    chex.assert_tree_all_finite(slopes)


def test_a_lapse_of_a_half_is_refused():
    with pytest.raises(ValueError, match=r"lapse must be below 0\.5"):
        Probit(NOISE, lapse=0.5)
