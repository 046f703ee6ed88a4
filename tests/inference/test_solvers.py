"""Posteriors and evidence against reference values, finite differences and rejection sampling."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from helpers import (
    KEY,
    REFERENCE,
    X,
    assert_mean,
    finite_difference,
    matern52,
    reference_duels,
    reference_model,
    reference_noise,
    reference_posterior,
)
from scipy import optimize, stats

import jaxpbo as pbo
from jaxpbo.inference import EP, Laplace, Variational
from jaxpbo.likelihoods import Logistic, Probit

CASES = {
    "laplace_probit": (Laplace, Probit(reference_noise())),
    "laplace_logistic": (Laplace, Logistic(reference_noise())),
    "laplace_logistic_pooled": (Laplace, Logistic(reference_noise(), pooled=True)),
    "ep_probit": (EP, Probit(reference_noise())),
}
EXACT = REFERENCE["posteriors"]["exact_probit"]


def assert_matches(posterior, expected, tolerance):
    assert posterior.converged
    np.testing.assert_allclose(posterior.mean(X), expected["mean"], atol=tolerance, rtol=0)
    np.testing.assert_allclose(
        posterior.covariance(X), expected["covariance"], atol=tolerance, rtol=0
    )
    np.testing.assert_allclose(
        posterior.variance(X), np.diag(expected["covariance"]), atol=tolerance, rtol=0
    )
    np.testing.assert_allclose(
        posterior.log_evidence, expected["log_evidence"], atol=tolerance, rtol=0
    )


@pytest.mark.parametrize("name", CASES)
def test_reference_posteriors(name, dtype):
    kind, likelihood = CASES[name]
    posterior = reference_posterior(kind(), likelihood)
    assert_matches(posterior, REFERENCE["posteriors"][name], 1e-3)
    assert posterior.mean(X).dtype == posterior.log_evidence.dtype == dtype
    if dtype is np.float64:
        assert_matches(
            reference_posterior(kind(1e-10), likelihood), REFERENCE["posteriors"][name], 1e-6
        )


def test_elbo_is_just_below_the_exact_evidence(dtype):
    posterior = reference_posterior(Variational())
    assert EXACT["log_evidence"] - 0.1 < posterior.log_evidence < EXACT["log_evidence"]
    assert_matches(posterior, EXACT, 0.02)


def test_sharpening_moves_ep_off_the_wrong_side_of_a_lopsided_duel():
    model, duels = (
        pbo.Model(pbo.kernels.RBF(0.01), Probit(1e-6)),
        pbo.Duels.from_pairs(X[:1], X[1:2]),
    )
    plain, sharp = (pbo.condition(model, duels, pbo.inference.Sharpened(k)) for k in (1.0, 8.0))
    np.testing.assert_array_equal(sharp.mean(X), plain.mean(X))
    precision = 1 / stats.halfnorm.var() - 1  # of EP's site, for a gap of prior variance 1
    for posterior, factor in ((plain, 1), (sharp, 8)):
        upset = stats.norm.cdf(-stats.halfnorm.mean() * np.sqrt(1 + factor * precision))
        assert posterior.win_probability(X[[1, 0]]) == pytest.approx(upset, rel=1e-3)


def test_fewer_inducing_points_lower_the_bound():
    few, full = (reference_posterior(Variational(num_inducing=size)) for size in (20, 200))
    assert full.log_evidence - 0.3 < few.log_evidence < full.log_evidence
    np.testing.assert_allclose(few.mean(X), EXACT["mean"], atol=0.1)


@pytest.mark.parametrize(
    "inference", [Laplace(), EP(), Variational()], ids=lambda i: type(i).__name__
)
def test_unused_capacity_changes_nothing(inference):
    tight, padded = (
        pbo.condition(reference_model(), reference_duels(n), inference) for n in (7, 20)
    )
    expected = {
        "mean": tight.mean(X),
        "covariance": tight.covariance(X),
        "log_evidence": tight.log_evidence,
    }
    assert_matches(padded, expected, 1e-8)


def test_float32_duels_give_float32_results_in_64_bit_mode():
    duels = pbo.Duels.from_pairs(np.float32(REFERENCE["winners"]), np.float32(REFERENCE["losers"]))
    posterior = pbo.condition(reference_model(), duels, EP())
    assert (
        posterior.mean(X).dtype == pbo.acquisitions.RAEUBO()(posterior, X[:2]).dtype == np.float32
    )


def model_at(theta, likelihood):
    return pbo.Model(pbo.kernels.Matern52(theta[:2], theta[2]), likelihood)


@pytest.mark.parametrize(
    ("inference", "likelihood"),
    [
        (Laplace(1e-11), Probit),
        (Laplace(1e-11), Logistic),
        (EP(1e-11), Probit),
        (Variational(1e-11), Probit),
    ],
    ids=["laplace-probit", "laplace-logistic", "ep", "variational"],
)
def test_evidence_gradient_and_fit(inference, likelihood):
    """`grad` differentiates the fixed point, while `fit` has the gradient in closed form."""
    likelihood, duels, theta = (
        likelihood(reference_noise()),
        reference_duels(),
        np.array([0.52, 0.46, 1.5]),
    )

    def evidence(theta):
        return pbo.condition(model_at(theta, likelihood), duels, inference).log_evidence

    np.testing.assert_allclose(
        jax.jit(jax.grad(evidence))(theta), finite_difference(evidence, theta), rtol=1e-5
    )

    priors = {
        "lengthscale": pbo.priors.Gamma(3.0, 6.0),
        "variance": pbo.priors.Prior(None, (1e-3, 1e3)),
    }
    start = dataclasses.replace(model_at(theta, likelihood), priors=priors)
    model, info = pbo.fit(start, duels, inference, tolerance=1e-6)

    def loss(logs):
        prior = stats.gamma(3, scale=1 / 6).logpdf(np.exp(logs[:2])) + logs[:2]
        return -float(evidence(np.exp(logs))) - prior.sum()

    logs = np.log([*model.kernel.lengthscale, model.kernel.variance])
    assert info.converged and not info.failed
    assert info.log_posterior == pytest.approx(-loss(logs), abs=1e-7)
    assert (
        optimize.minimize(loss, logs, bounds=[(-3, 1)] * 2 + [(logs[2] - 0.0, 5)]).fun
        > loss(logs) - 1e-6
    )
    np.testing.assert_allclose(finite_difference(loss, logs)[:2], 0, atol=1e-4)


def test_fit_runs_under_vmap_and_scales_with_the_bounds():
    def fitted(width):
        kernel = pbo.kernels.Matern52(width * np.array([0.5, 0.5]), 1.0)
        model = pbo.Model(kernel, Probit(0.1), width * np.array([[0, 0], [1, 1]]))
        duels = pbo.Duels.from_pairs(
            *(width * np.array(REFERENCE[k]) for k in ("winners", "losers"))
        )
        return pbo.fit(model, duels, EP())[0].kernel.lengthscale / width

    shares = jax.jit(jax.vmap(fitted))(np.array([1.0, 200.0, 1e-5]))
    np.testing.assert_allclose(shares, np.tile(shares[0], (3, 1)), rtol=1e-6)
    assert not np.allclose(shares[0], 0.5, atol=0.01)


def test_users_own_kernel_and_noise_functions():
    def kernel(x, y):
        return 1.5 * jax.numpy.exp(-0.5 * jax.numpy.sum(((x - y) / 0.4) ** 2))

    theirs = pbo.Model(kernel, Probit(lambda x: 0.2 + 0 * x[0]))
    ours = pbo.Model(pbo.kernels.RBF(0.4, 1.5), Probit(0.2))
    a, b = (pbo.condition(model, reference_duels(), EP()) for model in (theirs, ours))
    np.testing.assert_allclose(a.covariance(X), b.covariance(X), atol=1e-10)
    np.testing.assert_allclose(a.mean(X), b.mean(X), atol=1e-10)
    assert pbo.fit(theirs, reference_duels(), EP())[1].log_posterior == pytest.approx(
        a.log_evidence
    )


@pytest.mark.parametrize(
    "ranks",
    [[0, 0, 1], [-1, 0, -1], [2, 0, 1], [1, 0, 1]],
    ids=["tie-then-worse", "best-of-3", "ranking", "winner-then-tie"],
)
def test_answers_of_three_options_match_rejection_sampling(ranks):
    x, margin, rng = X[:3], 0.3, np.random.default_rng(0)
    noise = np.array(REFERENCE["noise_at_test_points"][:3])
    f = rng.multivariate_normal(np.zeros(3), matern52(x, x, [0.52, 0.46], 1.5), 400_000)
    felt = f + np.sqrt(noise) * rng.normal(size=f.shape)
    ranked = sorted((i for i in range(3) if ranks[i] >= 0), key=ranks.__getitem__)
    rows = [
        *itertools.pairwise(ranked),
        *((ranked[-1], i) for i in range(3) if ranks[i] < 0),
    ]
    gaps = [(felt[:, a] - felt[:, b], ranks[a] == ranks[b]) for a, b in rows]
    kept = f[np.all([np.abs(gap) < margin if tie else gap > margin for gap, tie in gaps], axis=0)]

    model, duels = (
        reference_model(Probit(reference_noise(), margin)),
        pbo.Duels.from_ranks([x], [ranks]),
    )
    for inference, slack in ((EP(), 0.005), (pbo.inference.Gibbs(20_000), 0.015), (Laplace(), 0.2)):
        posterior = pbo.condition(model, duels, inference, KEY)
        assert_mean(kept, posterior.mean(x), slack=slack)
        assert_mean((kept - kept.mean(axis=0)) ** 2, posterior.variance(x), slack=slack)
        assert posterior.log_evidence == pytest.approx(np.log(len(kept) / len(f)), abs=0.03 + slack)


def test_a_tie_with_no_margin_measures_a_difference_of_zero(dtype):
    duels = pbo.Duels.from_ranks([X[:2]], [[0, 0]])
    prior, contrast = matern52(X[:2], X[:2], [0.52, 0.46], 1.5), np.array([1, -1])
    gap, noise = contrast @ prior @ contrast, sum(REFERENCE["noise_at_test_points"][:2])
    covariance = pbo.condition(reference_model(), duels, EP()).covariance(X[:2])
    assert contrast @ np.asarray(covariance) @ contrast == pytest.approx(
        gap * noise / (gap + noise), rel=1e-3
    )
