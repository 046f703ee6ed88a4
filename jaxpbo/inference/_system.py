"""The linear algebra of Laplace and EP, which has one form in the duels and one in the options.

Both give the same Gaussian. S is the prior covariance of the rows' z, and τ the sites' precisions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import LEAST_PRECISION, Solution
from jaxpbo.model import Model
from jaxpbo.posterior import Factors


@part
class System(ABC):
    """The prior of some answers. A *factor* is whatever a form keeps of I + τ S."""

    model: Model
    duels: Duels
    rows: Rows
    shift: Any  # the rows' prior mean
    scale: Array  # their largest prior variance

    @abstractmethod
    def times(self, v: Array) -> Array:
        """S v."""

    @abstractmethod
    def factorise(self, sites: Array) -> Any:
        """The factor."""

    @abstractmethod
    def damped(self, sites: Array, factor: Any, v: Array) -> Array:
        """(I + τ S)⁻¹ v."""

    @abstractmethod
    def complete(self, sites: Array, factor: Any) -> Solution:
        """The marginals of z."""

    @abstractmethod
    def tangent(self, solution: Solution, pull: Array) -> Array:
        """With its arguments held fixed, this has the gradient of pull·S α - log det(I + τ S)."""

    @abstractmethod
    def factors(self, solution: Solution) -> tuple[Factors, Array]:
        """The posterior, and what it adds to the prior mean at every option, (q m,)."""

    def widened(self, factors: Factors, doubts: Callable[..., Array]) -> Factors:
        """With more uncertainty. `doubts(f)` gives its independent parts in any f(solution)."""
        more = doubts(lambda solution: self.factors(solution)[0].alpha)
        known = more[:0] if factors.spread is None else factors.spread
        return factors._replace(spread=jnp.concatenate([known, more]))


def precision(sites: Array) -> Array:
    return jnp.maximum(sites[0], LEAST_PRECISION)
