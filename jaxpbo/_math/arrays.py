"""Small array helpers that several layers share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision. GPUs and TPUs otherwise round float32 operands to 8-11 bits."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def inner(a: Array, b: Array) -> Array:
    """a @ b.T. For a query's few points a fused sum beats a batch of tiny matrix products."""
    return jnp.sum(a[:, None] * b, axis=-1) if len(a) * len(b) <= 16 else dot(a, b.T)


def epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def safe_sqrt(x: Array) -> Array:
    """sqrt(max(x, 0)), but for a floor far below rounding that keeps the gradient finite."""
    floor = float(jnp.finfo(x.dtype).tiny) ** 0.5
    return jnp.sqrt(jnp.where(x < floor, floor, x))


def horner(coefficients: np.ndarray, x: Array) -> Array:
    """A polynomial, from its highest coefficient down."""
    total = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:].tolist():
        total = total * x + coefficient
    return total


def cholesky(matrix: Array) -> Array:
    """The lower factor of a symmetric matrix."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def jittered_cholesky(matrix: Array, scale: Array) -> Array:
    """The factor of a covariance that rounding, relative to `scale`, may leave indefinite."""
    eye = jnp.eye(len(matrix), dtype=matrix.dtype)
    fixed, scale = lax.stop_gradient((matrix, scale))

    def fails(jitter: Array) -> Array:
        return jnp.isnan(cholesky(fixed + jitter * scale * eye)[-1, -1]) & (jitter < 0.1)

    least = jnp.asarray(16 * epsilon(matrix), matrix.dtype)
    jitter = lax.while_loop(fails, lambda jitter: 10 * jitter, least)
    return cholesky(matrix + 2 * jitter * scale * eye)


def small_cholesky(matrix: Array, floor: Array | float) -> Array:
    """The factor of a few rows, unrolled. A row that repeats earlier ones adds no new direction."""
    columns = []
    for j in range(len(matrix)):
        pivot, new = matrix[j, j], matrix[j, j] > floor
        column = matrix[j] * jnp.where(new, lax.rsqrt(jnp.where(new, pivot, 1)), 0)
        matrix -= column[:, None] * column
        columns.append(column)
    return jnp.stack(columns, axis=1)


def invert_lower(lower: Array) -> Array:
    eye = jnp.eye(len(lower), dtype=lower.dtype)
    # OpenBLAS solves from the right almost twice as fast as from the left.
    return lax.linalg.triangular_solve(lower, eye, lower=True, transpose_a=True).T


def each(name: str, function: Callable[[Array], Any], x: Array) -> Array:
    """Apply a function of one point to points (..., d), keeping their dtype."""

    def one(point: Array) -> Array:
        value = jnp.asarray(function(point))
        if value.size != 1:
            raise ValueError(f"{name} must give one number for a point, got shape {value.shape}")
        return value.reshape(()).astype(x.dtype)

    x = jnp.asarray(x)
    return jax.vmap(one)(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])


@jax.custom_jvp
def squared_distances(x: Array, y: Array) -> Array:  # (n, d), (p, d) -> (n, p)
    """Exact for close points, which |x|² + |y|² - 2 x·y is not.

    The sum is unrolled over d so that the long axis is the one that a CPU vectorises.
    """
    columns = zip(jnp.unstack(x, axis=1), jnp.unstack(y, axis=1), strict=True)
    first, *rest = (jnp.square(a[:, None] - b) for a, b in columns)
    return sum(rest, first)


def _distance_tangent(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    """2 (x - y)·(dx - dy) as matrix products, so that reverse mode holds no (n, p, d) array."""
    value = squared_distances(*primals)
    origin = lax.stop_gradient(primals[1][:1])  # nearby, so that little cancels
    x, y = (points - origin for points in primals)
    dx, dy = tangents

    def moved(a: Array, da: Array, b: Array) -> tuple[Array, Array]:
        along = jnp.concatenate([jnp.sum(a * da, axis=1, keepdims=True), da], axis=1)
        return along, 2 * jnp.concatenate([jnp.ones_like(b[:, :1]), -b], axis=1)

    terms = []
    if not isinstance(dx, jax.custom_derivatives.SymbolicZero):
        along, other = moved(x, dx, y)
        terms.append(dot(along, other.T))
    if not isinstance(dy, jax.custom_derivatives.SymbolicZero):
        along, other = moved(y, dy, x)
        terms.append(dot(other, along.T))
    return value, sum(terms[1:], terms[0])


squared_distances.defjvp(_distance_tangent, symbolic_zeros=True)
