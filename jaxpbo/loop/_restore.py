"""A state from stored questions, of any sizes and in any number. This runs on the host."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._duels import tallied
from jaxpbo.duels._tally import Answer, Pair
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.model import fitted_values, with_values
from jaxpbo.search._asked import Asked

_MOST_ASKED = 8192  # distinct questions that can rule out a new one


def restored(
    method: Method,
    blocks: Sequence[Sequence[Pair]],
    questions: Sequence[Answer],
    scramble: np.ndarray,
    initial: int,
    capacity: int,
    longest: int,
) -> State:
    """As if the questions had been told to a new state, whose fit is due.

    Args:
        blocks: the answers to learn from, tallied, in `capacity` pairs at most.
        questions: all that were asked, oldest first. A pending one has the ranks of a skip.
        initial: how many are Sobol questions.
        longest: the most pairs that one answer can have.
    """
    filler = jax.tree.leaves(method.domain)[0][0]
    host: Any = np  # whose arrays stand in for JAX's, so that nothing is computed here
    return State(
        model=method.model,
        duels=tallied(blocks, filler, capacity, longest),
        converged=host.True_,
        dropped=host.int32(0),
        _initial=host.int32(min(initial, 2**31 - 1)),
        _fitted=host.int32(-1),
        _scramble=host.asarray(scramble),
        _sites=host.zeros((3, 1, capacity), filler.dtype),
        _asked=_asked(
            questions, np.tile(filler, (min(2 * capacity, _MOST_ASKED), method.num_options, 1))
        ),
    )


def resumed(state: State, fitted: State) -> State:
    """With the fit of a state that had its first answers, and so its first rows."""
    model = with_values(state.model, fitted_values(fitted.model))
    more = state.duels.capacity - fitted.duels.capacity
    sites = np.pad(fitted._sites, [(0, 0), (0, 0), (0, more)])
    return evolve(state, model=model, converged=fitted.converged, _sites=sites)


def _asked(questions: Sequence[Answer], options: np.ndarray) -> Asked:
    """The latest distinct questions of the method's own size, as many as `options` has room for."""
    times, unwanted, latest = (np.zeros(len(options), kind) for kind in (np.int32, bool, bool))
    rows: dict[frozenset[bytes], int] = {}
    answered = False
    for points, ranks in reversed(questions):
        told = max(ranks) >= 0
        if len(points) == options.shape[1]:
            row = rows.setdefault(frozenset(map(bytes, points)), len(rows))
            if row < len(options):
                options[row] = points
                times[row] += told
                unwanted[row] |= not told
                latest[row] |= told and not answered
        answered |= told
    return Asked(options, times, unwanted, latest, np.int32(len(questions)))
