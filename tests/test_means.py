"""Prior means and sums of kernels: with every inference, in sample paths, and in a fit."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_mean, finite_difference, matern52
from scipy import optimize, special

import jaxpbo as pbo
from jaxpbo.inference import EP, Gibbs, Hallucination, Laplace, LinESS, Variational
from jaxpbo.kernels import RBF, Matern52, Peaked, Sum
from jaxpbo.likelihoods import Probit
from jaxpbo.priors import LogNormal, Normal, Prior

X = np.array([[0.1], [0.4], [0.6], [0.9]])
MEAN = pbo.means.Quadratic([0.8], 2.0)
PRIOR_MEAN = -2 * (X[:, 0] - 0.8) ** 2
PRIOR = matern52(X, X, 0.3, 0.5) + 0.4 * X * X.T
MODEL = pbo.Model(Matern52(0.3, 0.5) + (lambda x, y: 0.4 * x @ y), Probit(0.2, 0.2), mean=MEAN)
DUELS = pbo.Duels.from_ranks(X[[[0, 2], [1, 3], [2, 3]]], [[0, 1], [0, 0], [1, 0]])


@pytest.fixture(scope="module")
def exact():
    """Draws of the posterior by rejection, and the evidence."""
    rng = np.random.default_rng(0)
    f = rng.multivariate_normal(PRIOR_MEAN, PRIOR, 1_000_000)
    felt = (f[:, [0, 1, 3]] - f[:, [2, 3, 2]]) + np.sqrt(0.4) * rng.normal(size=(len(f), 3))
    kept = (felt[:, 0] > 0.2) & (np.abs(felt[:, 1]) < 0.2) & (felt[:, 2] > 0.2)
    return f[kept], np.log(kept.mean())


@pytest.mark.parametrize(
    ("inference", "slack"),
    [(EP(), 0.003), (Variational(), 0.02), (Gibbs(4000), 0.02), (LinESS(4000), 0.03)],
    ids=["ep", "variational", "gibbs", "liness"],
)
def test_posteriors_match_rejection_sampling(exact, inference, slack):
    (f, evidence), posterior = exact, pbo.condition(MODEL, DUELS, inference, KEY)
    assert_mean(f, posterior.mean(X), slack=slack)
    assert_mean((f - f.mean(axis=0)) ** 2, posterior.variance(X), slack=slack)
    assert posterior.log_evidence == pytest.approx(evidence, abs=0.05)
    np.testing.assert_allclose(
        posterior.compared_mean, posterior.mean(posterior.compared), atol=1e-6
    )


def test_hallucinations_and_sample_paths_average_to_the_posterior(exact):
    keys, posterior = jax.random.split(KEY, 400), pbo.condition(MODEL, DUELS, EP())
    means = jax.jit(jax.vmap(lambda key: pbo.condition(MODEL, DUELS, Hallucination(), key).mean(X)))
    assert_mean(means(keys), exact[0].mean(axis=0), slack=0.01)
    paths = jax.jit(jax.vmap(lambda key: posterior.sample_path(key, 32)(X)))(keys)
    assert_mean(paths, posterior.mean(X))
    assert_mean((paths - posterior.mean(X)[None]) ** 2, posterior.variance(X))


def test_laplace_finds_the_mode():
    def loss(f):
        z, off = (f[[0, 1, 3]] - f[[2, 3, 2]]) / np.sqrt(0.4), f - PRIOR_MEAN
        margin = 0.2 / np.sqrt(0.4)
        tie = special.ndtr(margin - z[1]) - special.ndtr(-margin - z[1])
        return (
            off @ np.linalg.solve(PRIOR, off) / 2
            - special.log_ndtr(z[::2] - margin).sum()
            - np.log(tie)
        )

    mode = optimize.minimize(loss, PRIOR_MEAN).x
    np.testing.assert_allclose(pbo.condition(MODEL, DUELS, Laplace()).mean(X), mode, atol=1e-3)


@pytest.mark.parametrize(
    "inference", [EP(1e-9), Laplace(1e-9), Variational(1e-9)], ids=["ep", "laplace", "variational"]
)
def test_a_fit_of_a_mean_a_sum_and_the_noise_ends_where_the_posterior_is_level(inference):
    rng = np.random.default_rng(0)
    pairs = rng.uniform(-1, 1, (40, 2, 1))
    felt = -3 * (pairs[..., 0] + 0.4) ** 2 + 0.5 * rng.normal(size=(40, 2))
    duels = pbo.Duels.from_ranks(pairs, np.argsort(-felt))
    priors = {"centre": Normal(0.0, 1.0), "mean.curvature": LogNormal(1.0, 1.0)}
    priors |= {"1.lengthscale": LogNormal(0.5, 1.0), "noise.level": LogNormal(0.2, 1.0)}

    def model(centre, *logs):
        curvature, lengthscale, level = np.exp(logs)
        mean = pbo.means.Quadratic([centre], curvature)
        return pbo.Model(RBF(2.0, 0.1) + RBF(lengthscale, 0.1), Probit(level), None, priors, mean)

    def log_posterior(x):
        prior = np.sum((x - np.array([0, 0, *np.log([0.5, 0.2])])) ** 2) / 2
        return float(pbo.condition(model(*x), duels, inference).log_evidence) - prior

    fitted, info = pbo.fit(model(0.3, 0, 0, 0), duels, inference, tolerance=1e-5)
    positive = (
        fitted.mean.curvature,
        fitted.kernel.terms[1].lengthscale,
        fitted.likelihood.noise.level,
    )
    top = np.array([fitted.mean.centre[0], *np.log(positive)])
    assert info.converged and top[0] < -0.2  # from 0.3, and the truth is -0.4
    assert fitted.kernel.terms[0].lengthscale == 2.0
    np.testing.assert_allclose(finite_difference(log_posterior, top, 1e-4), 0, atol=5e-3)


@pytest.mark.parametrize(
    "name", ["ep-eubo", "hb-ts", "duel-ucb", "ep-qeubo", "variational-kg", "muc"]
)
@pytest.mark.slow
def test_a_run_keeps_the_dtype(name):
    method = pbo.methods.get(name, np.float32([[0], [1]]))
    method = dataclasses.replace(
        method, model=dataclasses.replace(MODEL, priors={"centre": Normal(0, 1)})
    )
    trace = jax.eval_shape(lambda key: pbo.optimize(key, method, lambda *_: 0, 2), KEY)
    assert trace.recommendations.dtype == trace.state.model.mean.centre.dtype == np.float32


def test_with_no_answers_the_mean_is_recommended():
    method = pbo.Method(
        pbo.Model(RBF(0.3), Probit(0.1), mean=jnp.sum), EP(), None, [[0, 2], [1, 3]]
    )
    np.testing.assert_allclose(pbo.recommend(KEY, method, pbo.init(KEY, method, 1)), [1, 3])


def test_every_term_of_a_sum_is_fitted_by_default():
    kernel = RBF(1.0) + Sum([jnp.dot, Matern52(1.0)])
    assert set(pbo.Model(kernel, Probit(1)).priors) == {
        f"{i}.{n}" for i in (0, 2) for n in ("lengthscale", "variance")
    }


FAULTS = {
    "mean must be callable": lambda: pbo.Model(RBF(1.0), Probit(1), mean=3.0),
    "mean must give one number": lambda: pbo.condition(
        pbo.Model(RBF(1.0), Probit(1), mean=lambda x: x.repeat(2)), DUELS, EP()
    ),
    "did you mean '0.variance'": lambda: dataclasses.replace(MODEL, priors={"variance": None}),
    "cannot be a Normal": lambda: pbo.Model(RBF(1.0), Probit(1), priors={"variance": Normal(1, 1)}),
    "limits must be positive": lambda: Prior(LogNormal(1, 1), (-1, 1)),
    "at least one kernel": lambda: Sum([]),
    "curvature must be one number or 1": lambda: pbo.means.Quadratic([0.0], [1, 2]),
    "roughness must be positive": lambda: Peaked(1.0, roughness=0),
}


@pytest.mark.parametrize("message", FAULTS)
def test_errors_name_their_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message]()
