"""Kernels, noise maps, priors, likelihoods and judges, each against SciPy or its definition."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import REFERENCE, X, assert_mean, finite_difference, reference_noise
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxpbo as pbo
from jaxpbo.noise import AnchorKDE, Constant, loo_bandwidth

KERNELS = {pbo.kernels.Matern32: 1.5, pbo.kernels.Matern52: 2.5, pbo.kernels.RBF: np.inf}


@pytest.mark.parametrize("kind", KERNELS)
def test_kernels_match_the_bessel_form(kind):
    nu, lengthscale, (x, y) = KERNELS[kind], np.array([0.3, 2.0]), X[:2]
    r = np.linalg.norm((x - y) / lengthscale)
    s = np.sqrt(2 * nu) * r
    expected = (
        np.exp(-r * r / 2)
        if nu == np.inf
        else 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    )
    kernel = kind(lengthscale, 1.7)
    assert kernel(x, y) == pytest.approx(1.7 * expected, rel=1e-12)
    np.testing.assert_allclose(
        jax.grad(kernel)(x, y), finite_difference(lambda x: kernel(x, y), x), rtol=1e-6
    )
    np.testing.assert_array_equal(jax.grad(kernel)(x, x), 0)


def test_rational_quadratic_is_a_mixture_of_rbfs():
    square = np.sum(((X[0] - X[1]) / 0.3) ** 2)
    expected = 2 * stats.gamma(1).expect(lambda precision: np.exp(-precision * square / 2))
    assert pbo.kernels.RationalQuadratic(0.3, 2.0)(*X[:2]) == pytest.approx(expected)


def test_reference_noise_and_bandwidth(dtype):
    tolerance = 1e-5 if dtype is np.float32 else 1e-8
    np.testing.assert_allclose(
        reference_noise()(X), REFERENCE["noise_at_test_points"], rtol=tolerance
    )
    bandwidth = loo_bandwidth(REFERENCE["noise"]["anchors"])
    np.testing.assert_allclose(bandwidth, REFERENCE["loo_bandwidth"], rtol=tolerance)
    assert bandwidth.dtype == reference_noise()(X).dtype == dtype


def test_noise_maps_take_any_batch_shape():
    for noise in (reference_noise(), Constant(0.3)):
        assert noise(X[0]).shape == ()
        np.testing.assert_allclose(noise(X.reshape(2, 2, 2)).ravel(), noise(X))
        assert noise(X.astype(np.float32)).dtype == np.float32


def test_unnormalised_map_has_a_kernel_of_height_one():
    noise = AnchorKDE([[0.5, 0.5]], bandwidth=2.0, scale=3.0, normalized=False)
    assert noise([0.5, 0.5]) == pytest.approx(3 * np.exp(-1 / 4))
    assert AnchorKDE([[0.5, 0.5]], 0.01, scale=3.0, floor=0.1)([0.5, 0.5]) == pytest.approx(0.3)


@given(st.integers(0, 10**6), st.floats(-6, 3))
def test_bandwidth_is_the_global_maximum_in_any_units(seed, log_width):
    rng, width = np.random.default_rng(seed), 10**log_width
    unit = rng.random((3, 1, 2)) + 10 ** rng.uniform(-3, -1) * rng.normal(size=(3, 3, 2))
    unit, bounds = unit.reshape(9, 2), np.array([[-width] * 2, [0.0] * 2])
    squares = np.sum((unit[:, None] - unit) ** 2, axis=-1) + np.diag(np.full(9, np.inf))

    def score(h):
        return special.logsumexp(-squares / (2 * h * h), axis=1).mean() - 2 * np.log(h)

    found = float(loo_bandwidth((unit - 1) * width, bounds))
    assert score(found) >= max(map(score, np.geomspace(1e-5, 10, 300))) - 1e-9


def test_bandwidth_limits_and_fallback():
    anchors = np.array(REFERENCE["noise"]["anchors"])
    assert loo_bandwidth(anchors, limits=(1.0, 2.0)) == 1.0
    assert loo_bandwidth(anchors[:1]) == pytest.approx(0.2)
    assert loo_bandwidth(np.tile(anchors[:1], (4, 1))) == pytest.approx(0.2 * 4 ** (-1 / 6))
    some_twins = np.concatenate([anchors, anchors[:2]])
    assert 0.05 < loo_bandwidth(some_twins) < REFERENCE["loo_bandwidth"]


def test_priors_match_scipy():
    x = np.array([0.05, 0.7, 30.0])
    np.testing.assert_allclose(
        pbo.priors.Gamma(3.0, 6.0).log_prob(x), stats.gamma(3, scale=1 / 6).logpdf(x)
    )
    np.testing.assert_allclose(
        pbo.priors.LogNormal(10.0, 1.5).log_prob(x), stats.lognorm(1.5, scale=10).logpdf(x)
    )


@pytest.mark.parametrize(
    ("likelihood", "link"),
    [(pbo.likelihoods.Probit(1.0), special.ndtr), (pbo.likelihoods.Logistic(1.0), special.expit)],
    ids=["probit", "logistic"],
)
@pytest.mark.parametrize(("mean", "sd"), [(0.3, 0.01), (-2.0, 1.5), (40.0, 100.0)])
def test_link_expectations_match_quadrature(likelihood, link, mean, sd):
    def expect(function):
        def weighted(z):
            return function(link(z)) * stats.norm.pdf(z, mean, sd)

        ends = mean - 9 * sd, mean + 9 * sd
        return integrate.quad(weighted, *ends, points=np.clip([-30, -5, 0, 5, 30], *ends))[0]

    z = jnp.asarray(mean), jnp.asarray(sd**2)
    got = [likelihood.win(*z)[0], likelihood.doubt(*z), likelihood.entropy(*z)]
    functions = [
        lambda p: p,
        lambda p: p * (1 - p),
        lambda p: special.entr(p) + special.entr(1 - p),
    ]
    np.testing.assert_allclose(got, [expect(f) for f in functions], atol=3e-6)


def test_judges_answer_with_the_right_frequencies():
    def noise(x):
        return 0.2 + x[0]

    options, keys = np.array([[0.9], [0.3]]), jax.random.split(jax.random.key(0), 20_000)
    chances = {
        pbo.judges.Probit(jnp.sum, noise): special.ndtr(0.6 / np.sqrt(1.6)),
        pbo.judges.Logistic(jnp.sum, noise): special.expit(0.9 / 1.1 - 0.3 / 0.5),
        pbo.judges.NoiseFree(jnp.sum): 1.0,
    }
    for judge, chance in chances.items():
        assert_mean(jax.jit(jax.vmap(judge, (0, None)))(keys, options) == 0, chance)


@pytest.mark.parametrize(
    ("name", "rate", "sigma"),
    [
        ("quadratic", 0.1, 0.00087),
        ("branin", 0.3, 0.30),
        ("hartmann6", 0.1, 0.117),
        ("hartmann6", 0.3, 0.55),
    ],
)
def test_calibrated_judge(name, rate, sigma):
    problem = pbo.problems.get(name)
    judge = pbo.judges.calibrate(jax.random.key(0), problem.utility, problem.bounds, rate)
    assert np.sqrt(2 * judge.noise.level) == pytest.approx(sigma, rel=0.1)


def test_a_flat_utility_cannot_be_calibrated():
    with pytest.raises(ValueError, match="error_rate"):
        pbo.judges.calibrate(jax.random.key(0), lambda x: 1.0, [[0], [1]], 0.1)
