"""TensorFlow Probability's objects, in and out."""

import dataclasses

import numpy as np
import pytest
from helpers import KEY, X, assert_mean, reference_duels, reference_model, reference_posterior
from scipy import stats
from tensorflow_probability.substrates import jax as tfp

import jaxpbo as pbo
from jaxpbo.inference import EP, Gibbs

tfk = tfp.math.psd_kernels


def test_nuts_draws_a_linear_utility_from_its_exact_posterior():
    """With no hidden layer there is one weight, and its posterior follows by quadrature."""
    duels = pbo.Duels.from_pairs([[1.0]] * 3 + [[-1.0]], [[-1.0]] * 3 + [[1.0]])
    members = pbo.bope.NUTS(1500, ()).fit(KEY, duels).members([[1.0], [-1.0]])
    w = np.linspace(-6, 6, 2001)
    density = stats.norm.pdf(w) * stats.logistic.cdf(2 * w) ** 3 * stats.logistic.cdf(-2 * w)
    assert_mean((members[:, 0] > members[:, 1])[::5], density[w > 0].sum() / density.sum())


def test_posterior_as_a_distribution():
    posterior = reference_posterior()
    expected = stats.multivariate_normal(posterior.mean(X), posterior.covariance(X)).logpdf(X[:, 0])
    assert posterior.to_tfp(X).log_prob(X[:, 0]) == pytest.approx(expected)
    skewed = reference_posterior(Gibbs())
    np.testing.assert_allclose(skewed.to_tfp(X).mean(), skewed.mean(X), atol=1e-9)
    np.testing.assert_allclose(skewed.to_tfp(X).covariance(), skewed.covariance(X), atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "fitted"),
    [
        (tfk.FeatureScaled(tfk.MaternFiveHalves(np.float64(1.2)), np.array([0.5, 0.3])), True),
        (tfk.ExponentiatedQuadratic(None, None, np.float64(3)), True),
        (tfk.RationalQuadratic(*np.array([1.2, 0.4])) + tfk.Linear(np.float64(0.5)), False),
    ],
    ids=["ard", "rbf", "sum"],
)
def test_kernels(kernel, fitted):
    model = pbo.Model(kernel, pbo.likelihoods.Probit(0.1))
    prior = pbo.condition(model, pbo.Duels.from_pairs(X[:0], X[:0]), EP())
    np.testing.assert_allclose(prior.covariance(X), kernel.matrix(X, X), atol=1e-9)
    assert bool(model.priors) == fitted


def test_hyperpriors():
    ours = {"lengthscale": pbo.priors.Gamma(2.0, 9.0), "variance": pbo.priors.LogNormal(np.e, 0.5)}
    theirs = {
        "lengthscale": tfp.distributions.Gamma(2.0, 9.0),
        "variance": tfp.distributions.LogNormal(1.0, 0.5),
    }
    a, b = (
        pbo.fit(dataclasses.replace(reference_model(), priors=priors), reference_duels(), EP())[
            0
        ].kernel
        for priors in (ours, theirs)
    )
    np.testing.assert_allclose(
        [*a.lengthscale, a.variance], [*b.lengthscale, b.variance], rtol=1e-3
    )


@pytest.mark.slow
def test_in_the_loop():
    problem = pbo.problems.get("quadratic")
    kernel = tfk.RationalQuadratic(
        3.0, 0.8, scale_mixture_rate=2.0
    )  # in float32, while the run is in float64
    method = pbo.methods.get("ep-eubo", problem.bounds, kernel=kernel)
    trace = pbo.optimize(KEY, method, pbo.judges.NoiseFree(problem.utility), rounds=20)
    assert problem.utility(trace.recommendations[-1]) > -0.02
