"""What a run knows between two steps."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.duels import Duels
from jaxpbo.loop._method import Method
from jaxpbo.loop._pending import Pending
from jaxpbo.model import Model, fitted_values, with_values
from jaxpbo.posterior import Posterior
from jaxpbo.search._asked import Asked
from jaxpbo.search._samples import Samples


@part
class State:
    """The answers so far, and the model fitted to them. Its size is linear in the capacity.

    Attributes:
        model: with the latest hyperparameters.
        duels: every question and answer, the initial ones first.
        converged: whether the latest inference converged and the latest fit did not fail.
        dropped: answers that `tell` could not store, because the state was full or they were
            invalid. Outside `jit` both raise instead.
        samples: if the method has a `batch`, the (batch, d) options that `ask` last chose together.
    """

    model: Model
    duels: Duels
    converged: Array
    dropped: Array
    _initial: Array  # how many questions are Sobol points
    _fitted: Array  # the number of answers at the last fit, or -1
    _scramble: Array  # (q d,) random words that pick this run's Sobol sequence
    _sites: Array  # (3, q - 1, capacity) the solver's `warm` start
    _asked: Asked | None = None  # the questions, where `duels` holds only a tally of their answers
    _available: Samples | None = None  # and so the samples that the next question must use
    _trials: Duels | None = None  # and which options worked
    samples: Array | None = dataclasses.field(default=None, kw_only=True)
    _pending: Pending | None = dataclasses.field(default=None, kw_only=True)

    def with_capacity(self, capacity: int) -> "State":
        """The same state with room for `capacity` answers in all."""
        duels = self.duels.with_capacity(capacity)
        widths = [(0, 0)] * (self._sites.ndim - 1) + [(0, capacity - self.duels.capacity)]
        return evolve(self, duels=duels, _sites=jnp.pad(self._sites, widths))


class Belief(NamedTuple):
    """The solver's posterior, and what a refinement needs to go on from it."""

    posterior: Posterior
    system: Any = None
    solution: Any = None
    pending: Pending | None = None  # questions whose answers the next one must allow for


def asked(state: State) -> Asked:
    known = state._asked or Asked.of(state.duels)
    return known if state._pending is None else state._pending.beside(known)


def restored(method: Method, duels: Duels, questions: Asked) -> State:
    """On the host: as if the duels had been told to a new state, whose fit is due."""
    host: Any = np  # whose arrays stand in for JAX's, so that nothing is computed here
    counts = host.True_, host.int32(0), host.int32(0), host.int32(-1)
    scramble = host.zeros(method.num_options * method.dim, np.uint32)
    return State(
        method.model, duels, *counts, scramble, host.zeros((3, 1, duels.capacity)), questions
    )


def resumed(state: State, fitted: State, same_rows: bool) -> State:
    """On the host: with the fit of a state that had its first answers, or even its first rows."""
    model = with_values(state.model, fitted_values(fitted.model))
    more = [(0, 0), (0, 0), (0, state.duels.capacity - fitted.duels.capacity)]
    sites = np.pad(fitted._sites, more) if same_rows else state._sites
    return evolve(state, model=model, converged=fitted.converged, _sites=sites)
