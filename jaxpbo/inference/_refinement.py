"""Inferences that go on from EP's solution. That EP, their `start`, also fits and recommends."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxpbo._math import filled
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part
from jaxpbo.inference._ep import EP, require_probit
from jaxpbo.inference._in_duels import InDuels
from jaxpbo.inference._solver import Solution
from jaxpbo.inference._system import precision
from jaxpbo.model import Model
from jaxpbo.posterior import Posterior

_CLOSE = 0.3  # a site of this precision is a close duel's; no site's exceeds 1


@part
class Refinement(ABC):
    """It needs a key if it is `random`."""

    start: EP = dataclasses.field(default=EP(), kw_only=True)
    random: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.instance("start", self.start, EP, "an EP")

    def check(self, model: Model) -> None:
        """Refuse a likelihood that this inference cannot take."""
        require_probit(self, model)

    @abstractmethod
    def refine(self, key: Array, system: InDuels, solution: Solution, base: Posterior) -> Posterior:
        """The posterior, given EP's."""


@part
class Sharpened(Refinement):
    """EP's mean, with a covariance in which lopsided duels count `factor` times over.

    After a lopsided duel the true posterior of the gap is cut off at zero. EP's Gaussian has the
    right variance, but leaves up to 9% of its mass on the wrong side, and an acquisition spends
    questions on that upset. A factor of 8 leaves 0.1%. Like a hallucination, this is for choosing
    queries.
    """

    factor: Any = 8.0
    random = False

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, factor=checks.number("factor", self.factor, minimum=1))

    def refine(self, key: Array, system: InDuels, solution: Solution, base: Posterior) -> Posterior:
        tau = precision(solution.sites)
        tau = jnp.maximum(tau, jnp.minimum(self.factor * tau, _CLOSE))
        root = filled.invert(system.factorise(tau[None]), base.factors.used) * jnp.sqrt(tau)[None]
        return evolve(base, factors=base.factors._replace(root=root))
