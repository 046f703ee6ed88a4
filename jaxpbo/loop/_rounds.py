"""The one scan over rounds, for a person, a panel and measured outcomes; and when to fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._duels import with_ties


class Outputs(NamedTuple):
    """Of each round."""

    best: Array  # the recommendation, before the round's answer
    converged: Array  # whether the inference behind that did
    valid: Array  # whether the answer could be stored


class Rounds(ABC):
    """A round is a decision, and then what the world makes of it.

    A state has `converged` and `dropped`. A `memo` is whatever else is worth keeping between
    rounds.
    """

    @abstractmethod
    def decide(self, state: Any, memo: Any, number: Array, keys: Array) -> tuple[Any, ...]:
        """Fit if that is due, and condition. Gives the state, the memo, the best, and a plan."""

    @abstractmethod
    def act(self, state: Any, plan: Any, number: Array, keys: Array) -> Any:
        """The state once the plan has been put to the judge."""

    def scan(self, state: Any, memo: Any, numbers: Array, keys: Array, last: int) -> Any:
        """((state, memo), `Outputs`). Round `last` only decides, so that this is compiled once."""

        def round_(carry: Any, step: Any) -> tuple[Any, Outputs]:
            state, memo, best, plan = self.decide(*carry, *step)
            after = lax.cond(step[0] < last, self.act, lambda same, *_: same, state, plan, *step)
            return (after, memo), Outputs(best, state.converged, after.dropped == state.dropped)

        return lax.scan(round_, (state, memo), (numbers, keys))

    def step(self, state: Any, memo: Any, numbers: Array, keys: Array, last: int, keep: Any) -> Any:
        """`scan` on the host, for rounds that are a pytree but for a `judge` in plain Python.

        Only the decision is compiled. `keep` is given the state before each.
        """
        outputs, deciding = [], evolve(self, judge=None)
        for number, own in zip(np.asarray(numbers), keys, strict=True):
            keep(state)
            before, memo, best, plan = _decide(deciding, state, memo, number, own)
            state = self.act(before, plan, number, own) if number < last else before
            found = Outputs(best, before.converged, state.dropped == before.dropped)
            outputs.append(jax.device_get(found))
        keep(state)
        return (state, memo), jax.tree.map(lambda *rounds: np.stack(rounds), *outputs)


@compiled()
def _decide(rounds: Rounds, *arguments: Any) -> Any:
    return rounds.decide(*arguments)


def keys_of(key: Array, rounds: Any, width: int = 2) -> Array:
    """(..., width) the keys of rounds (...), where -1 is the start.

    A longer run thus extends a shorter one, and a study can find the keys of any round.
    """
    index = (jnp.asarray(rounds)[..., None] + 1) * width
    index += jnp.arange(width).reshape((1,) * (index.ndim - 1) + (width,))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, index.ravel())
    return keys.reshape(*index.shape, *keys.shape[1:])


def next_fit(fitted: Any, every: Any, growth: Any) -> Any:
    """At how many answers a fit is due after one at `fitted`. It also runs on the host."""
    grown = (growth * fitted + 1e-3) // 1
    return fitted + every + (grown - every) * (grown > every)


def shuffled(key: Array, options: Array) -> Array:
    """A question's options in a random order, given the key that it was chosen with."""
    return jax.random.permutation(jax.random.fold_in(key, 5), options)


def traceable(judge: Any) -> Callable[..., Array]:
    """The judge, with a clear error if it turns out to need concrete numbers."""

    def answer(*question: Any) -> Array:
        try:
            return jnp.asarray(judge(*question))
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "the judge is compiled into the run, so it cannot use NumPy, `if` or `float` on "
                "its options. For a function in plain Python, pass jaxpbo.judges.Python(function)"
            ) from error

    return answer


def trace_judge(judge: Any, key: Array, state: Any) -> tuple[Any, Any]:
    """The judge, traced once; and the state, with no code for ties if it only names a winner."""
    duels = state.duels
    traced = jax.jit(traceable(judge), inline=True)
    by_index = jax.eval_shape(traced, key, duels.options[0]).ndim == 0
    return traced, evolve(state, duels=with_ties(duels, not by_index))
