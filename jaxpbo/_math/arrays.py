"""Small array helpers that several layers share."""

import functools
import itertools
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
_INVERTED_AT_ONCE = 72  # columns
UNROLLED = 8  # inputs


def dot(a: Array, b: Array) -> Array:
    """`a @ b` at full precision. GPUs and TPUs otherwise round float32 operands to 8-11 bits."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def matvec(matrix: Array, v: Array) -> Array:
    """As a sum. On a CPU, JAX 0.12 does not vectorise a product with one vector."""
    return jnp.sum(matrix * v[None], axis=1)


def vecmat(v: Array, matrix: Array) -> Array:
    """Likewise with a spare row, since a sum over rows is slow."""
    return dot(jnp.stack([v, 0 * v]), matrix)[0]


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
    """a @ db.T, likewise. The factor of 1 keeps XLA from transposing that product's operands."""
    one = stored(jnp.where(jnp.isnan(a[:1, :1]), a[:1, :1], 1))
    return lax.dot_general(stored(a.T), one * db.T, (((0,), (0,)), ((), ())), lax.Precision.HIGHEST)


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
    return lax.div(x, lax.select(lax.eq(x, x), lax.full_like(x, 1), x))


stored.defjvp(lambda primals, tangents: (stored(*primals), tangents[0]))


@jax.custom_jvp
def combined(weights: Array, values: Array) -> Array:
    """Σ weights * values over the second last axis, which is short. They broadcast.

    Unrolled, the last axis is the one that a CPU vectorises. As a sum, reverse mode makes it one
    product and not a chain of slices. So the value takes one form, and the tangent the other.
    """
    pairs = zip(jnp.unstack(weights, axis=-2), jnp.unstack(values, axis=-2), strict=True)
    first, *rest = (weight * value for weight, value in pairs)
    return sum(rest, first)


def _combined_tangent(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    pairs = zip(tangents, primals[::-1], strict=True)
    terms = [moved * other for moved, other in pairs if not isinstance(moved, SymbolicZero)]
    return combined(*primals), sum(terms[1:], terms[0]).sum(axis=-2)


combined.defjvp(_combined_tangent, symbolic_zeros=True)


def epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def safe_sqrt(x: Array) -> Array:
    """sqrt(max(x, 0)), but for a floor far below rounding that keeps the gradient finite."""
    floor = max(float(jnp.finfo(x.dtype).tiny) ** 0.5, TINY)
    return jnp.sqrt(jnp.where(x < floor, floor, x))


def horner(coefficients: np.ndarray, x: Array) -> Array:
    """A polynomial, from its highest coefficient down."""
    total, *rest = coefficients.astype(x.dtype)
    for coefficient in rest:
        total = lax.add(lax.mul(total, x), coefficient)  # far quicker to trace than the operators
    return total


def diagonal(matrix: Array) -> Array:
    """As a slice, which XLA fuses into its users. `jnp.diagonal` is a gather."""
    return lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def offsets(like: Array) -> Array:
    """(n, n) how far each column lies beyond each row, for a vector (n,).

    It depends on the vector, or else XLA would store the masks that are made of it, outside a loop.
    """
    index = np.arange(len(like), dtype=like.dtype)
    return index[None] - (index + 0 * lax.stop_gradient(like))[:, None]


def plus_diagonal(matrix: Array, values: Array) -> Array:
    return matrix + jnp.where(offsets(values) == 0, values[:, None], 0)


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
    """LAPACK's own routine is not in JAX, and a plain solve does not skip the identity's zeros."""
    size = len(lower)
    parts = min(1 + size // _INVERTED_AT_ONCE, 3)

    def columns(first: int, end: int) -> Array:
        eye = jnp.eye(end - first, size - first, dtype=lower.dtype)
        # OpenBLAS solves from the right almost twice as fast as from the left.
        part = lax.linalg.triangular_solve(lower[first:, first:], eye, lower=True, transpose_a=True)
        return jnp.pad(part.T, [(first, 0), (0, 0)])

    cuts = itertools.pairwise(size * i // parts for i in range(parts + 1))
    return jnp.concatenate([columns(*cut) for cut in cuts], axis=1)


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


def both(function: Callable[[Array], Array], x: Array, y: Array) -> tuple[Array, Array]:
    """Of x and of y, but once if they are the same. XLA merges equal values, but not gradients."""
    first = function(x)
    return first, first if y is x else function(y)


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
    if x.shape[1] <= UNROLLED:
        columns = zip(jnp.unstack(x, axis=1), jnp.unstack(stored(y.T)), strict=True)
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
