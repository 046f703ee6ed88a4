"""The fast forms of small linear algebra, against NumPy."""

import jax
import numpy as np
import pytest
from helpers import finite_difference
from scipy.spatial.distance import cdist

from jaxpbo._math import arrays, filled


@pytest.mark.parametrize(
    "used", [0, 50, *(k + i for k in filled._sizes(150)[:-1] for i in (0, 1)), 150]
)
def test_working_on_the_filled_rows_alone_changes_nothing(used):
    rng, matrix, x = np.random.default_rng(used), np.eye(150), np.zeros((5, 150))
    half, x[:, :used] = rng.normal(size=(used, 9)), rng.normal(size=(5, used))
    matrix[:used, :used] += half @ half.T
    upper, root, outer, product = _all_of_filled(matrix, x, used)
    np.testing.assert_allclose(upper.T, np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(outer, np.linalg.inv(matrix), atol=1e-12)
    np.testing.assert_allclose(product, x @ root.T, atol=1e-12)
    v = rng.normal(size=150)
    np.testing.assert_allclose(
        jax.jit(filled.solve)(upper, v, used), np.linalg.solve(matrix, v), atol=1e-12
    )


@pytest.mark.parametrize("size", [1, 71, 72, 143, 144, 301])
def test_a_triangle_is_inverted_in_one_part_or_several(size):
    lower = np.eye(size) + np.tril(np.random.default_rng(size).normal(size=(size, size))) / 20
    inverse = jax.jit(arrays.invert_lower)(lower)
    np.testing.assert_allclose(inverse, np.linalg.inv(lower), atol=1e-12)


@pytest.mark.parametrize("rows", [filled._MANY_ROWS - 1, filled._MANY_ROWS])
def test_a_product_with_a_triangle_at_every_filling(rows):
    rng, product = np.random.default_rng(0), jax.jit(filled.inner)
    root = np.tril(rng.normal(size=(150, 150)))
    for used in (0, 1, *(k + step for k in filled._sizes(150)[:-1] for step in (0, 1)), 150):
        filled_in = np.arange(150) < used
        x = rng.normal(size=(rows, 150)) * filled_in
        own = np.where(filled_in[:, None], root, np.eye(150))
        np.testing.assert_allclose(product(x, own, used), x @ own.T, atol=1e-12)


def test_a_short_weighted_sum_and_its_gradient():
    rng = np.random.default_rng(0)
    weights, values = rng.normal(size=(4, 3, 1)), rng.normal(size=(1, 3, 5))

    def both_ways(function):
        total = jax.value_and_grad(lambda w, v: jax.numpy.sin(function(w, v)).sum(), (0, 1))
        return jax.tree.leaves(jax.jit(total)(weights, values))

    plain = both_ways(lambda w, v: w[..., 0] @ v[0])
    for got, expected in zip(both_ways(arrays.combined), plain, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-12)


@jax.jit
def _all_of_filled(matrix, x, used):
    upper = filled.cholesky(matrix, used)
    root = filled.invert(upper, used)
    return upper, root, filled.outer(root, used), filled.inner(x, root, used)


@pytest.mark.parametrize(("size", "dim"), [(2, 3), (6, 3), (6, 12)])
def test_distances_far_from_the_origin(size, dim, dtype):
    x = (1000 + np.random.default_rng(0).random((size, dim))).astype(dtype)
    np.testing.assert_allclose(
        jax.jit(arrays.squared_distances)(x, x), cdist(x, x, "sqeuclidean"), 1e-6, 1e-13
    )


@pytest.mark.parametrize("function", [arrays.inner, arrays.squared_distances])
def test_gradients_by_both_sides(function):
    points = np.random.default_rng(0).random((11, 9))
    total = jax.jit(lambda p: jax.numpy.sin(function(p[:5], p[5:])).sum())
    np.testing.assert_allclose(jax.grad(total)(points), finite_difference(total, points), atol=1e-7)


def test_storing_keeps_every_value():
    x = np.array([0.0, -1e-300, 3.0, np.inf, -np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(arrays.stored)(x), x)
