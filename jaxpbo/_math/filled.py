"""Linear algebra on the leading rows of a matrix, which are all that a growing run has filled.

A compiled loop has one shape, so its early rounds would pay for the last one's size. These choose
among a few sizes as they run. The work is in calls to libraries, which cost nothing to compile.
`used` is the number of rows that matter, or None for all.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.linalg import cho_solve

from jaxpbo._math import arrays

_ROWS_PER_SIZE, _MOST_SIZES = 48, 4
_MANY_ROWS = 64  # of x, from which it pays to skip the zeros of a triangle


def cholesky(matrix: Array, used: Any) -> Array:
    """The upper factor of a matrix that is the identity beyond the used rows.

    That is LAPACK's lower factor as it lies in memory, so nothing is transposed on the way.
    """
    return _square(lambda part: arrays.cholesky(part.T).T, matrix, used)


def invert(upper: Array, used: Any) -> Array:
    """The inverse of such a factor's transpose."""
    return _square(lambda part: arrays.invert_lower(part.T), upper, used)


def solve(upper: Array, v: Array, used: Any) -> Array:
    """v divided by the matrix that has such a factor."""

    def leading(k: int) -> Array:
        return lax.dynamic_update_slice(v, cho_solve((upper[:k, :k].T, True), v[:k]), (0,))

    return _sized(leading, len(v), used)


def outer(root: Array, used: Any) -> Array:
    """rootᵀ root, in the used rows and columns."""
    return _square(lambda part: arrays.dot(arrays.stored(part.T), part), root, used)


@jax.custom_jvp
def inner(x: Array, root: Array, used: Any) -> Array:
    """x rootᵀ, where root is lower triangular and x is zero beyond the used columns."""
    if used is None or len(x) < _MANY_ROWS:
        return _product(arrays.dot, x, arrays.stored(root.T), used)

    def block(first: int, end: int) -> Array:
        """Some columns of the result, which need x only as far as the last of them."""
        return arrays.dot(x[:, :end], root[first:end, :end].T)

    (_, end), *rest = itertools.pairwise([0, *_sizes(len(root))])
    blocks = [block(0, end)]
    for first, end in rest:
        zeros = functools.partial(jnp.zeros, (len(x), end - first), x.dtype)
        blocks.append(lax.cond(used > first, functools.partial(block, first, end), zeros))
    return jnp.concatenate(blocks, axis=1)


def _inner_tangent(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Any]:
    (x, root, used), (dx, droot, _) = primals, tangents
    terms = [] if isinstance(dx, SymbolicZero) else [_product(arrays.moving_left, dx, root, used)]
    terms += [] if isinstance(droot, SymbolicZero) else [arrays.moving_right(x, droot)]
    return inner(x, root, used), sum(terms[1:], terms[0])


inner.defjvp(_inner_tangent, symbolic_zeros=True)


def _product(multiply: Callable[..., Array], x: Array, matrix: Array, used: Any) -> Array:
    if used is None:  # and then the matrix need not be square
        return multiply(x, matrix)
    # Cut outside the branches, so that a loop around this does it only once.
    parts = {k: arrays.stored(matrix[:k, :k]) for k in _sizes(len(matrix))[:-1]}

    def padded(k: int) -> Array:
        return jnp.pad(multiply(x[:, :k], parts.get(k, matrix)), [(0, 0), (0, len(matrix) - k)])

    return _sized(padded, len(matrix), used)


def _square(function: Callable[[Array], Array], matrix: Array, used: Any) -> Array:
    return _sized(lambda k: _placed(function(matrix[:k, :k]), matrix), len(matrix), used)


def _placed(part: Array, whole: Array) -> Array:
    return part if part.shape == whole.shape else lax.dynamic_update_slice(whole, part, (0, 0))


def _sizes(size: int) -> list[int]:
    count = max(1, min(size // _ROWS_PER_SIZE, _MOST_SIZES))
    return [round(size * ((i + 1) / count) ** 0.6) for i in range(count)]


def _sized(function: Callable[[int], Array], size: int, used: Any) -> Array:
    sizes = _sizes(size)
    if used is None or len(sizes) == 1:
        return function(size)
    branches = [functools.partial(function, k) for k in sizes]
    return lax.switch(sum(jnp.int32(used > k) for k in sizes[:-1]), branches)
