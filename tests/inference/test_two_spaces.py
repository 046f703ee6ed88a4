"""Solving in the options gives what solving in the duels does."""

import jax
import numpy as np
import pytest
from helpers import KEY, finite_difference

import jaxpbo as pbo
from jaxpbo.duels import _options
from jaxpbo.inference import EP, Laplace
from jaxpbo.likelihoods import Logistic, Probit

RNG = np.random.default_rng(0)
POINTS, UNSEEN = RNG.random((14, 2)), RNG.random((3, 2))
X = np.vstack([POINTS[:4], UNSEEN])
NOISE = pbo.noise.AnchorKDE(POINTS[:3], 0.3, 0.5)


def answers(sizes, ties=False, counts=False):
    rng, options, ranks = np.random.default_rng(1), [], []
    for size in sizes:
        shown = POINTS[rng.choice(len(POINTS), size, replace=False)]
        felt = np.sin(4 * shown[:, 0]) + shown[:, 1] + 0.5 * rng.normal(size=size)
        order = np.unique(-np.round(felt, 1 if ties else 9), return_inverse=True)[1]
        options.append(shown)
        ranks.append(np.where(order > 1, -1, order) if rng.random() < 0.3 else order)
    times = rng.integers(1, 4, len(sizes)) if counts else None
    duels = pbo.Duels.from_ranks(options, ranks, counts=times)
    return duels.with_capacity(duels.capacity + 3)


def model(likelihood, lengthscale=0.4):
    kernel = pbo.kernels.Peaked([lengthscale, 0.6], 2.0)
    return pbo.Model(kernel, likelihood, priors=dict.fromkeys(["lengthscale", "variance"], PRIOR))


PRIOR = pbo.priors.LogNormal(1.0, 1.0)
CASES = {
    "pairs": (EP, Probit(NOISE, 0.1, 0.02), lambda: answers([2] * 260, ties=True, counts=True)),
    "logistic": (Laplace, Logistic(NOISE, floor=0.2), lambda: answers([2] * 260)),
    "rankings": (Laplace, Probit(NOISE), lambda: answers([4] * 90)),
    "mixed sizes": (EP, Probit(NOISE, 0.1), lambda: answers([2, 5, 3] * 38, ties=True)),
}


def in_duels(monkeypatch, function):
    with monkeypatch.context() as patch:
        patch.setattr(_options, "few", lambda *_: False)
        return function()


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "pairs")) for case in CASES]
)
def test_the_same_posterior(case, monkeypatch):
    kind, likelihood, duels = *CASES[case][:2], CASES[case][2]()

    def condition():
        return pbo.condition(model(likelihood), duels, kind(1e-9))

    small, large = condition(), in_duels(monkeypatch, condition)
    assert len(small.factors.alpha) == 16 and len(large.factors.alpha) > 256
    assert small.converged and large.converged
    for read in ("mean", "covariance"):
        np.testing.assert_allclose(getattr(small, read)(X), getattr(large, read)(X), atol=1e-6)
    np.testing.assert_allclose(small.compared_mean, large.compared_mean, atol=1e-6)
    np.testing.assert_allclose(small.log_evidence, large.log_evidence, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["logistic", "mixed sizes"])
def test_the_same_fit_of_kernel_and_noise(case, monkeypatch):
    kind, likelihood, duels = *CASES[case][:2], CASES[case][2]()
    start = model(likelihood)
    start = pbo.Model(start.kernel, likelihood, priors=start.priors | {"noise.bandwidth": PRIOR})

    def fit():
        fitted, info = pbo.fit(start, duels, kind(1e-9), max_steps=4)
        found = fitted.kernel.lengthscale, fitted.kernel.variance, fitted.likelihood.noise.bandwidth
        return np.hstack([*found, info.log_posterior])

    np.testing.assert_allclose(fit(), in_duels(monkeypatch, fit), rtol=1e-5)


@pytest.mark.slow
def test_the_posterior_is_differentiable_there_too():
    duels = CASES["logistic"][2]()

    def mean(lengthscale):
        posterior = pbo.condition(model(Probit(0.3), lengthscale), duels, EP(1e-10))
        assert len(posterior.factors.alpha) == 16
        return posterior.mean(UNSEEN)[0]

    np.testing.assert_allclose(jax.grad(mean)(0.4), finite_difference(mean, 0.4), rtol=1e-4)


@pytest.mark.slow
def test_float32_agrees_with_float64():
    def gaps():
        posterior = pbo.condition(model(Probit(0.3)), answers([2] * 2100), EP())
        assert posterior.converged and len(posterior.factors.alpha) == 16
        return np.diff(posterior.mean(X)), np.diff(np.diff(posterior.covariance(X)).T).diagonal()

    exact = gaps()
    with jax.enable_x64(False):
        np.testing.assert_allclose(np.hstack(gaps()), np.hstack(exact), atol=2e-3)


@pytest.mark.slow
def test_a_long_run_on_few_candidates_recommends_the_best_posterior_mean():
    method = pbo.methods.get("ep-eubo", pbo.Candidates(POINTS), refit_every=None, tolerance=1e-6)
    judge = pbo.judges.Probit(lambda x: x[0] + x[1], 0.5)
    assert "f64[540,540]" not in str(
        jax.make_jaxpr(lambda: pbo.optimize(KEY, method, judge, 262))()
    )
    trace = pbo.optimize(KEY, method, judge, 262)
    assert trace.converged.all()
    for size in (30, 270):
        duels = pbo.Duels.from_ranks(
            trace.state.duels.options[:size], trace.state.duels.ranks[:size]
        )
        mean = pbo.condition(method.model, duels, EP()).mean(POINTS)
        np.testing.assert_array_equal(trace.recommendations[size - 9], POINTS[mean.argmax()])
