"""What a kernel promises."""

from abc import ABC, abstractmethod
from typing import Any

import chex
import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import each
from jaxpbo.domain import Space


class Kernel(ABC):
    """The prior covariance of the utility. Subclass it to do more than a plain function can.

    A subclass is a frozen dataclass and a pytree, whose positive fields can be fitted. Only
    `__call__` is needed. It must be symmetric, positive semi-definite, and have a finite gradient
    at equal points. The other methods may be replaced by faster ones with the same values.
    """

    @abstractmethod
    def __call__(self, x: Any, y: Any) -> Array:  # (d,), (d,) -> ()
        ...

    def matrix(self, x: Array, y: Array) -> Array:  # (n, d), (p, d) -> (n, p)
        return _pairwise(self, x, y)

    def diagonal(self, x: Array) -> Array:  # (n, d) -> (n,)
        return each("kernel", lambda a: self(a, a), x)

    def on(self, space: Space) -> "Kernel":
        """The kernel for a study's space, if it measures `space.coordinates` and not points."""
        return self


def matrix(kernel: Any, x: Array, y: Array) -> Array:
    """`Kernel.matrix`, for a plain function too."""
    values = kernel.matrix(x, y) if isinstance(kernel, Kernel) else _pairwise(kernel, x, y)
    chex.assert_shape(values, (len(x), len(y)), custom_message="a kernel's matrix")
    return values


def diagonal(kernel: Any, x: Array) -> Array:
    """`Kernel.diagonal`, for a plain function too."""
    if not isinstance(kernel, Kernel):
        return each("kernel", lambda a: kernel(a, a), x)
    values = kernel.diagonal(x)
    chex.assert_shape(values, (len(x),), custom_message="a kernel's diagonal")
    return values


def _pairwise(kernel: Any, x: Array, y: Array) -> Array:
    return jax.vmap(lambda a: each("kernel", lambda b: kernel(a, b), y))(jnp.asarray(x))
