"""The samplers, their diagnostics, and draws from a posterior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    KEY,
    REFERENCE,
    X,
    assert_mean,
    finite_difference,
    reference_duels,
    reference_model,
    reference_posterior,
)
from scipy import signal, stats

import jaxpbo as pbo
from jaxpbo.inference import EP, Gibbs, Hallucination, LinESS, Variational

EXACT = REFERENCE["posteriors"]["exact_probit"]
REFERENCE_ERROR = 4 * max(EXACT["mean_standard_error"])


def replicate(function, count):
    """These loops run long enough to repay the optimiser, which the other tests turn off."""
    options = {"xla_backend_optimization_level": 2}
    mapped = jax.jit(lambda keys: jax.lax.map(function, keys), compiler_options=options)
    return mapped(jax.random.split(jax.random.key(1), count))


@pytest.mark.parametrize("sampler", [Gibbs(), LinESS()], ids=["gibbs", "liness"])
@pytest.mark.slow
def test_samplers_match_the_exact_posterior(sampler, dtype):
    def moments(key):
        posterior = pbo.condition(reference_model(), reference_duels(9), sampler, key)
        return posterior.mean(X), posterior.covariance(X)

    means, covariances = replicate(moments, 20)
    assert means.dtype == dtype
    assert_mean(means, EXACT["mean"], slack=REFERENCE_ERROR)
    assert_mean(covariances, EXACT["covariance"], slack=REFERENCE_ERROR)


@pytest.mark.parametrize("observe_winner", [False, True])
def test_hallucinations_average_to_the_exact_posterior(observe_winner):
    inference, winner = (
        Hallucination(observe_winner=observe_winner),
        np.array(REFERENCE["winners"][-1:]),
    )

    def moments(key):
        posterior = pbo.condition(reference_model(), reference_duels(), inference, key)
        return posterior.mean(X), posterior.variance(X), posterior.variance(winner)[0]

    means, variances, at_winner = replicate(moments, 4000)
    assert_mean(means, EXACT["mean"], slack=REFERENCE_ERROR)
    total = variances + (np.asarray(means) - EXACT["mean"]) ** 2
    assert_mean(total, np.diag(EXACT["covariance"]), slack=REFERENCE_ERROR)
    assert (at_winner[0] < reference_model().likelihood.noise(winner)[0]) == observe_winner


@pytest.mark.slow
def test_a_short_chain_from_ep_agrees_with_a_long_one_at_low_noise():
    rng = np.random.default_rng(0)
    pairs = rng.random((60, 2, 2))
    ranks = np.argsort(-np.sin(5 * pairs).sum(axis=-1), axis=1)
    model = pbo.Model(pbo.kernels.RBF(0.3, 1.0), pbo.likelihoods.Probit(1e-4))
    duels, contrasts = pbo.Duels.from_ranks(pairs, ranks), np.eye(4)[1:] - np.eye(4)[0]

    def summary(sweeps):
        def one(key):
            posterior = pbo.condition(model, duels, Hallucination(sweeps), key)
            return jnp.append(contrasts @ posterior.mean(X), jnp.linalg.norm(posterior.chains))

        return np.asarray(replicate(one, 150))

    short, long = summary(Hallucination().sweeps), summary(3000)
    error = np.hypot(stats.sem(short), stats.sem(long))
    np.testing.assert_array_less(np.abs(short.mean(axis=0) - long.mean(axis=0)), 4 * error)
    np.testing.assert_allclose(short.std(axis=0), long.std(axis=0), rtol=0.3)


def test_draws_of_the_exact_posterior_are_skewed():
    model = pbo.Model(pbo.kernels.RBF(0.01, 1.0), pbo.likelihoods.Probit(1e-6))
    posterior = pbo.condition(model, pbo.Duels.from_pairs(X[:1], X[1:2]), Gibbs(4000), KEY)
    gap = np.asarray(posterior.sample(KEY, X[:2], 1000)) @ [1, -1]
    assert stats.kstest(gap, stats.halfnorm(scale=np.sqrt(2)).cdf).pvalue > 1e-3


def assert_draws_match(draws, posterior):
    centred = np.asarray(draws - posterior.mean(X)[None])
    assert_mean(centred, 0)
    assert_mean(centred[:, None] * centred[:, :, None], posterior.covariance(X))


@pytest.mark.parametrize(
    "inference", [EP(), Gibbs(), Variational()], ids=lambda i: type(i).__name__
)
def test_samples_and_paths_have_the_posteriors_moments(inference):
    posterior = reference_posterior(inference)
    assert_draws_match(posterior.sample(KEY, X, 20_000), posterior)
    assert_draws_match(replicate(lambda key: posterior.sample_path(key, 64)(X), 2000), posterior)


@pytest.mark.parametrize(
    "kernel",
    [
        pbo.kernels.RBF([0.3, 0.5], 2.0),
        pbo.kernels.Matern32(0.4),
        pbo.kernels.RationalQuadratic(0.2),
        lambda x, y: (1 + x @ y) ** 2,
    ],
    ids=["rbf", "matern32", "rational-quadratic", "users"],
)
def test_paths_for_every_kernel(kernel):
    posterior = pbo.condition(
        pbo.Model(kernel, pbo.likelihoods.Probit(0.1)), reference_duels(), EP()
    )
    assert_draws_match(replicate(lambda key: posterior.sample_path(key, 32)(X), 4000), posterior)
    path = posterior.sample_path(KEY, 32)
    value = jax.jit(lambda x: path(x[None])[0])
    np.testing.assert_allclose(
        jax.grad(value)(X[0]), finite_difference(value, X[0], 1e-3), rtol=1e-3
    )


def test_diagnostics_on_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(8, 20_000))
    chains = signal.lfilter([1], [1, -0.8], noise, axis=1)
    np.testing.assert_allclose(
        pbo.inference.autocorrelation(chains)[:6], 0.8 ** np.arange(6), atol=0.015
    )
    assert pbo.inference.effective_sample_size(chains) == pytest.approx(chains.size / 9, rel=0.1)
    stuck_apart = noise + 5 * np.arange(8)[:, None]
    assert pbo.inference.effective_sample_size(stuck_apart) < 10


def test_diagnostics_of_a_sampler():
    chains = reference_posterior(Gibbs()).chains
    assert chains.shape == (100, 10, 7) and (chains > 0).all()
    assert (pbo.inference.effective_sample_size(chains) > 300).all()
