"""What a run knows between two steps."""

import jax.numpy as jnp
from jax import Array

from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.duels import Duels
from jaxpbo.model import Model
from jaxpbo.search._asked import Asked


@part
class State:
    """The answers so far, and the model fitted to them. Its size is linear in the capacity.

    Attributes:
        model: with the latest hyperparameters.
        duels: every question and answer, the initial ones first.
        converged: whether the latest inference converged and the latest fit did not fail.
        dropped: answers that `tell` could not store, because the state was full or they were
            invalid. Outside `jit` both raise instead.
    """

    model: Model
    duels: Duels
    converged: Array
    dropped: Array
    _initial: Array  # how many questions are Sobol points
    _fitted: Array  # the number of answers at the last fit, or -1
    _scramble: Array  # (q d,) random words that pick this run's Sobol sequence
    _sites: Array  # (3, q - 1, capacity) the solver's warm start: its sites, and their α
    _asked: Asked | None = None  # the questions, where `duels` holds only a tally of their answers

    def with_capacity(self, capacity: int) -> "State":
        """The same state with room for `capacity` answers in all."""
        duels = self.duels.with_capacity(capacity)
        widths = [(0, 0)] * (self._sites.ndim - 1) + [(0, capacity - self.duels.capacity)]
        return evolve(self, duels=duels, _sites=jnp.pad(self._sites, widths))
