"""What a kernel promises, and sums of kernels."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import each
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import as_part, assign, evolve, part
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

    def mean(self, x: Array) -> Array | None:  # (n, d) -> (n,)
        """A prior mean that depends on the kernel's own fields, if it has one."""
        return None

    def __add__(self, other: Any) -> "Sum":
        return Sum([self, other])

    def __radd__(self, other: Any) -> "Sum":
        return Sum([other, self])


@part
class Sum(Kernel):
    """The utility as a sum of independent parts. In `priors`, "0.variance" is the first one's."""

    terms: Any

    def __post_init__(self) -> None:
        checks.instance("terms", self.terms, list | tuple, "a list of kernels")
        if not self.terms:
            raise ValueError("a Sum needs at least one kernel")
        nested = (term.terms if isinstance(term, Sum) else [term] for term in self.terms)
        assign(self, terms=tuple(as_part("a kernel", term) for own in nested for term in own))

    def __call__(self, x: Any, y: Any) -> Array:
        return functools.reduce(jnp.add, (term(x, y) for term in self.terms))

    def matrix(self, x: Array, y: Array) -> Array:
        return functools.reduce(jnp.add, (matrix(term, x, y) for term in self.terms))

    def diagonal(self, x: Array) -> Array:
        return functools.reduce(jnp.add, (diagonal(term, x) for term in self.terms))

    def on(self, space: Space) -> "Sum":
        return evolve(
            self, terms=tuple(t.on(space) if isinstance(t, Kernel) else t for t in self.terms)
        )

    def mean(self, x: Array) -> Array | None:
        return total(term.mean(x) for term in self.terms if isinstance(term, Kernel))


def total(means: Iterable[Array | None]) -> Array | None:
    """The sum of those that there are."""
    given = [mean for mean in means if mean is not None]
    return functools.reduce(jnp.add, given) if given else None


def matrix(kernel: Any, x: Array, y: Array) -> Array:
    """`Kernel.matrix`, for a plain function too."""
    values = kernel.matrix(x, y) if isinstance(kernel, Kernel) else _pairwise(kernel, x, y)
    checks.shape("a kernel's matrix", values, (len(x), len(y)))
    return values


def diagonal(kernel: Any, x: Array) -> Array:
    """`Kernel.diagonal`, for a plain function too."""
    if not isinstance(kernel, Kernel):
        return each("kernel", lambda a: kernel(a, a), x)
    values = kernel.diagonal(x)
    checks.shape("a kernel's diagonal", values, (len(x),))
    return values


def _pairwise(kernel: Any, x: Array, y: Array) -> Array:
    return jax.vmap(lambda a: each("kernel", lambda b: kernel(a, b), y))(jnp.asarray(x))
