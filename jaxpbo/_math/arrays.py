"""Small array helpers that several layers share."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

P = ParamSpec("P")
R = TypeVar("R")

TINY = 1e-36  # within the range of float32, which is also that of a TPU's float64
_FEW = 16  # pairs of points
_UNROLLED = 8  # inputs


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision. GPUs and TPUs otherwise round float32 operands to 8-11 bits."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def inner(a: Array, b: Array) -> Array:
    """a @ b.T. For a query's few points a fused sum beats a batch of tiny matrix products."""
    if len(a) * len(b) <= _FEW:
        return jnp.sum(a[:, None] * b[None], axis=-1)
    return _inner(a, b)


@jax.custom_jvp
def _inner(a: Array, b: Array) -> Array:
    """A CPU multiplies several times as fast when neither operand is read as its transpose."""
    return dot(a, stored(b.T))


def moving_left(da: Array, b: Array) -> Array:
    """da @ b.T, in the form that reverse mode turns into such a product."""
    return lax.dot_general(da, b, (((1,), (1,)), ((), ())), lax.Precision.HIGHEST)


def moving_right(a: Array, db: Array) -> Array:
    return lax.dot_general(stored(a.T), db.T, (((0,), (0,)), ((), ())), lax.Precision.HIGHEST)


def _inner_tangent(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    (a, b), (da, db) = primals, tangents
    terms = [] if isinstance(da, SymbolicZero) else [moving_left(da, b)]
    terms += [] if isinstance(db, SymbolicZero) else [moving_right(a, db)]
    return _inner(a, b), sum(terms[1:], terms[0])


_inner.defjvp(_inner_tangent, symbolic_zeros=True)


@jax.custom_jvp
def stored(x: Array) -> Array:
    """x, computed once and kept in memory.

    XLA copies a chain of cheap operations into each of its users, to be compiled and run again,
    and on a CPU it ignores `optimization_barrier`. It never copies a division. The copies may round
    differently, so store what a maximum is taken of: its gradient looks for the equal element.
    """
    return x / jnp.where(x == x, 1, x)


stored.defjvp(lambda primals, tangents: (stored(*primals), tangents[0]))


def epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def safe_sqrt(x: Array) -> Array:
    """sqrt(max(x, 0)), but for a floor far below rounding that keeps the gradient finite."""
    floor = max(float(jnp.finfo(x.dtype).tiny) ** 0.5, TINY)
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
        matrix -= column[:, None] * column[None]
        columns.append(column)
    return jnp.stack(columns, axis=1)


def small_solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """matrix⁻¹ right and log det matrix, by elimination. It must need no exchange of rows.

    This is for use under `vmap`. A CPU shares a batch of LAPACK calls among its threads, and two
    such batches at once can deadlock them.
    """

    def eliminated(both: Array, j: Array) -> tuple[Array, Array]:
        pivot = both[j, j]
        row, own = both[j][None] / pivot, jnp.arange(len(both))[:, None] == j
        return jnp.where(own, row, both - both[:, j, None] * row), jnp.log(pivot)

    start = jnp.concatenate([matrix, right.reshape(len(matrix), -1)], axis=1)
    solved, logs = lax.scan(eliminated, start, jnp.arange(len(matrix)))
    return solved[:, len(matrix) :].reshape(right.shape), logs.sum()


def invert_lower(lower: Array) -> Array:
    eye = jnp.eye(len(lower), dtype=lower.dtype)
    # OpenBLAS solves from the right almost twice as fast as from the left.
    return lax.linalg.triangular_solve(lower, eye, lower=True, transpose_a=True).T


def whitener(gram: Array) -> Array:
    """The inverse of a basis's Cholesky factor. The jitter lets the basis repeat an option."""
    return invert_lower(cholesky(gram + jnp.diag(epsilon(gram) ** 0.5 * jnp.diagonal(gram))))


def each(name: str, function: Callable[[Array], Any], x: Array) -> Array:
    """Apply a function of one point to points (..., d), keeping their dtype."""

    def one(point: Array) -> Array:
        value = jnp.asarray(function(point))
        if value.size != 1:
            raise ValueError(f"{name} must give one number for a point, got shape {value.shape}")
        return value.reshape(()).astype(x.dtype)

    x = jnp.asarray(x)
    return jax.vmap(one)(x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1])


def squared_distances(x: Array, y: Array) -> Array:  # (n, d), (p, d) -> (n, p)
    return _summed_squares(x, y) if len(x) * len(y) <= _FEW else _distances(x, y)


def _summed_squares(x: Array, y: Array) -> Array:
    return jnp.sum(jnp.square(x[:, None] - y[None]), axis=-1)


@jax.custom_jvp
def _distances(x: Array, y: Array) -> Array:
    """A few inputs are unrolled, so that the long axis is the one that a CPU vectorises.

    For many, |x|² + |y|² - 2 x·y is far quicker. It cancels for close points, which only float64
    has the digits to spare for.
    """
    if x.shape[1] <= _UNROLLED:
        columns = zip(jnp.unstack(x, axis=1), jnp.unstack(y, axis=1), strict=True)
        first, *rest = (jnp.square(a[:, None] - b[None]) for a, b in columns)
        return sum(rest, first)
    if x.dtype != jnp.float64:
        return _summed_squares(x, y)
    x, y = x - y[:1], y - y[:1]
    lengths = jnp.sum(x * x, axis=1)[:, None] + jnp.sum(y * y, axis=1)[None]
    return jnp.maximum(lengths - 2 * inner(x, y), 0)


def _distance_tangent(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    """2 (x - y)·(dx - dy) as matrix products, so that reverse mode holds no (n, p, d) array."""
    value = _distances(*primals)
    origin = lax.stop_gradient(primals[1][:1])  # nearby, so that little cancels
    x, y = (points - origin for points in primals)
    dx, dy = tangents

    def moved(a: Array, da: Array, b: Array) -> tuple[Array, Array]:
        along = jnp.concatenate([jnp.sum(a * da, axis=1, keepdims=True), da], axis=1)
        return along, 2 * jnp.concatenate([jnp.ones_like(b[:, :1]), -b], axis=1)

    terms = []
    if not isinstance(dx, SymbolicZero):
        along, other = moved(x, dx, y)
        terms.append(moving_left(along, other))
    if not isinstance(dy, SymbolicZero):
        along, other = moved(y, dy, x)
        terms.append(moving_right(other, along))
    return value, sum(terms[1:], terms[0])


_distances.defjvp(_distance_tangent, symbolic_zeros=True)


def broadcasting(function: Callable[P, R]) -> Callable[P, R]:
    """For a function that means to broadcast over leading axes, whatever a user's JAX allows."""

    @functools.wraps(function)
    def allowed(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return allowed
