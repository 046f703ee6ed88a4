"""The tail functions, on dense grids against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxpbo._math import gaussian, sobol


def truncated_by_quadrature(low, high):
    """Log mass, mean and variance, measured from the nearer end so that nothing underflows."""
    origin = np.clip(0, low, high)
    reach = 40 / max(abs(origin), 3)
    ends = max(low - origin, -reach), min(high - origin, reach)
    mass, first, second = (
        integrate.quad(lambda t, k=k: t**k * np.exp(-t * origin - t * t / 2), *ends, epsabs=1e-12)[
            0
        ]
        for k in range(3)
    )
    mean = first / mass
    return np.log(mass) + stats.norm.logpdf(origin), origin + mean, second / mass - mean**2


def test_one_sided_tail_on_a_dense_grid(dtype):
    bound = np.concatenate([np.linspace(-12, 40, 20_001), np.geomspace(40, 1e4, 200)]).astype(dtype)
    got, exact = jax.jit(gaussian.above)(bound), bound.astype(float)
    close = {"rtol": 5e-5 if dtype is np.float32 else 1e-10, "atol": 2 * np.finfo(dtype).eps}
    np.testing.assert_allclose(got.log_mass, special.log_ndtr(-exact), **close)
    np.testing.assert_allclose(
        got.mean, np.sqrt(2 / np.pi) / special.erfcx(exact / np.sqrt(2)), **close
    )
    variance = [truncated_by_quadrature(a, np.inf)[2] for a in exact[::100]]
    np.testing.assert_allclose(
        got.variance[::100], variance, rtol=2e-3 if dtype is np.float32 else 1e-6
    )


def test_the_distribution_function_keeps_its_digits_in_the_tail(dtype):
    x = np.linspace(-12 if dtype is np.float32 else -37, 9, 20_001).astype(dtype)
    error = np.asarray(jax.jit(gaussian.cdf)(x)) / special.ndtr(x.astype(float)) - 1
    assert (abs(error) < np.finfo(dtype).eps * (16 + 2 * x**2)).all()
    ends = np.array([-np.inf, -1e15, 0, 1e15, np.inf, np.nan], dtype)
    np.testing.assert_array_equal(gaussian.cdf(ends), [0, 0, 0.5, 1, 1, np.nan])
    np.testing.assert_array_equal(gaussian.above(ends[:2]).log_mass, 0)
    slope = jax.vmap(jax.grad(gaussian.cdf))(np.array([-3, 0, 2], dtype))
    np.testing.assert_allclose(slope, stats.norm.pdf([-3, 0, 2]), rtol=1e-5)


def test_tail_derivatives_are_its_moments(dtype):
    def log_mass(bound):
        return gaussian.above(bound).log_mass

    bound = jnp.asarray(np.linspace(-60, 60, 2001), dtype)
    moments = jax.jit(gaussian.above)(bound)
    slope, curvature = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(log_mass))))(bound)
    np.testing.assert_allclose(slope, -moments.mean, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(curvature, -moments.shrinkage, rtol=1e-3, atol=1e-6)


def test_interval_moments(dtype):
    centre, radius = (
        g.ravel() for g in np.meshgrid([-30, -3, 0, 0.4, 2, 9], [1e-4, 0.05, 0.6, 2, 7])
    )
    got = jax.jit(gaussian.between)(centre.astype(dtype), radius.astype(dtype))
    expected = [truncated_by_quadrature(c - r, c + r) for c, r in zip(centre, radius, strict=True)]
    tolerance = 2e-3 if dtype is np.float32 else 1e-6
    np.testing.assert_allclose(
        np.transpose(got[:3]), expected, rtol=tolerance, atol=tolerance / 1e3
    )


@pytest.mark.parametrize("bound", [-6, 0, 5, 7.9, 9, 40, 1000])
def test_truncated_draws_far_out(dtype, bound):
    uniform = ((np.arange(20_000) + 0.5) / 20_000).astype(dtype)
    excess = np.asarray(jax.jit(gaussian.excess)(uniform, np.full_like(uniform, bound)))
    assert np.isfinite(excess).all() and (excess >= 0).all()
    _, mean, variance = truncated_by_quadrature(bound, np.inf)
    np.testing.assert_allclose([excess.mean(), excess.var()], [mean - bound, variance], rtol=3e-3)
    if bound >= 5:
        assert excess.mean() * bound == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("bound", "width"), [(-1, 2.5), (3, 0.2), (20, 0.05)])
def test_truncated_draws_in_an_interval(dtype, bound, width):
    uniform = ((np.arange(2000) + 0.5) / 2000).astype(dtype)
    got = jax.jit(gaussian.excess)(uniform, dtype(bound), dtype(width))
    expected = stats.truncnorm.isf(uniform.astype(float), bound, bound + width) - bound
    np.testing.assert_allclose(got, expected, atol=1e-4 * width)


def test_sobol_points_are_stratified_and_random():
    seeds = jax.random.bits(jax.random.key(0), (400, 5), "uint32")
    points = np.asarray(jax.vmap(lambda s: sobol.first(64, s, float))(seeds))
    assert (np.sort((64 * points).astype(int), axis=1) == np.arange(64)[:, None]).all()
    assert len({tuple(cell) for cell in (8 * points[0, :, :2]).astype(int)}) == 64
    assert stats.kstest(points[:, 3].ravel(), "uniform").pvalue > 1e-3
    np.testing.assert_array_equal(sobol.at(jnp.asarray(37), seeds[0], float), points[0, 37])
