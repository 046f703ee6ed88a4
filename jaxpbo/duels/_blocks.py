"""The noise that the rows of one answer share, when it is about more than two options.

Such rows are z = y + e, where y is linear in the utility and e ~ N(0, C). C has one small block for
each answer. Given sites of precision τ on z, the damping J = (I + C τ)⁻¹ integrates e out: the
sites put the precision τ J and the shift Jᵀ ν on y, and z given y is N(J y + J C ν, J C).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import cholesky, dot, invert_lower, small_solve

_SMALL_BATCH = 4096  # matrices times their size³
_MOST_ELIMINATED = 12  # rows of a block, beyond which LAPACK is quicker


class Block(NamedTuple):
    """a answers of up to k rows and q options. Unused places are zero, and their row is NOWHERE."""

    rows: Array  # (a, k) indices
    signs: Array  # (a, k, q) +1 at each row's better option, and -1 at its worse one
    noise: Array  # (a, k, k) C

    def take(self, values: Array) -> Array:  # (r, ...) -> (a, k, ...)
        return values.at[self.rows].get(mode="fill", fill_value=0)

    def put(self, values: Array, own: Array) -> Array:
        """Values (r, ...), with those of these rows replaced by `own` (a, k, ...)."""
        return values.at[self.rows].set(own, mode="drop")


class Damping(NamedTuple):
    """J, which is 1 in the row of a duel."""

    blocks: Sequence[Block]
    matrices: Sequence[Array]  # (a, k, k)
    log_det: Array  # (r,) of I + C τ, at the first row of each answer

    @classmethod
    def of(cls, blocks: Sequence[Block], tau: Array) -> "Damping":
        matrices, log_det = [], jnp.zeros_like(tau)
        for block in blocks:
            root = jnp.sqrt(jnp.maximum(block.take(tau), 1e-12))[:, None]
            eye = jnp.eye(root.shape[2], dtype=tau.dtype)[None]
            inverse, logs = _inverses(eye + root.mT * block.noise * root)
            matrices.append(inverse * root / root.mT)
            log_det = log_det.at[block.rows[:, 0]].set(logs, mode="drop")
        return cls(blocks, matrices, log_det)

    def times(self, v: Array, transposed: bool = False) -> Array:
        """J v or Jᵀ v, for (r,) or (r, m)."""
        matrices = (matrix.mT if transposed else matrix for matrix in self.matrices)
        return _times(self.blocks, [*matrices], v, v)

    def diagonals(self) -> tuple[Array, Array]:
        """Those of J and of J C."""
        own, noise = jnp.ones_like(self.log_det), jnp.zeros_like(self.log_det)
        for block, matrix in zip(self.blocks, self.matrices, strict=True):
            own = block.put(own, jnp.diagonal(matrix, axis1=1, axis2=2))
            noise = block.put(noise, jnp.sum(matrix * block.noise, axis=2))
        return own, noise

    def marginals(self, nu: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of z, from the mean of y and the variance of J y."""
        if not self.blocks:
            return mean, variance
        return self.times(mean + noise_times(self.blocks, nu)), variance + self.diagonals()[1]


def noise_times(blocks: Sequence[Block], v: Array) -> Array:
    """C v."""
    return _times(blocks, [block.noise for block in blocks], v, jnp.zeros_like(v))


def totals(blocks: Sequence[Block], values: Array) -> Array:
    """For each row, the sum of the values (r,) over the rows of its answer."""
    for block in blocks:
        own = block.take(values)
        values = block.put(values, jnp.broadcast_to(own.sum(axis=1, keepdims=True), own.shape))
    return values


def least_eigenvalues(matrices: Array) -> Array:
    return _in_turn(lambda matrix: jnp.linalg.eigvalsh(matrix)[0], matrices)


def _times(blocks: Sequence[Block], matrices: Sequence[Array], v: Array, rest: Array) -> Array:
    for block, matrix in zip(blocks, matrices, strict=True):
        own = block.take(v)
        found = dot(matrix, own) if v.ndim > 1 else jnp.sum(matrix * own[:, None], axis=2)
        rest = block.put(rest, found)
    return rest


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Of positive definite matrices (a, k, k): the inverses, and the logs of the determinants."""
    if matrices.shape[-1] <= _MOST_ELIMINATED:
        eye = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
        return jax.vmap(small_solve, (0, None))(matrices, eye)
    return _in_turn(inverse_and_log_det, matrices)


def inverse_and_log_det(matrix: Array) -> tuple[Array, Array]:
    root = invert_lower(cholesky(matrix))
    return dot(root.T, root), -2 * jnp.log(jnp.diagonal(root)).sum()


def _in_turn(function: Callable[[Array], Any], matrices: Array) -> Any:
    """A CPU shares a large batch among its threads, and two such at once can deadlock them."""
    size = _SMALL_BATCH // matrices.shape[-1] ** 3
    if len(matrices) <= size:
        return jax.vmap(function)(matrices)
    return lax.map(function, matrices, batch_size=size if size > 1 else None)
