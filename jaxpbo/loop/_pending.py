"""Questions that are out: `ask_many` chose them, and `tell` has not had their answers yet."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpbo.domain import Domain
from jaxpbo.search._asked import Asked, matching

MOST_PENDING = 64  # a question is forgotten once so many later ones have been asked
_SAME = 0.005  # of each range, by which a question may come back rounded


class Pending(NamedTuple):
    """A ring of the latest questions."""

    options: Any  # (k, q, d)
    weights: Any  # (k,) how much each answer will teach: 1 for one's own, and 0 once it is in
    posed: Any  # () questions in all, which gives the next place
    size: Any  # () those that are still out, forgotten or not

    @classmethod
    def none(cls, question: Array, room: int = MOST_PENDING) -> "Pending":
        """Its empty places hold this question (q, d)."""
        zero, options = jnp.zeros((), jnp.int32), jnp.tile(question[None], (room, 1, 1))
        return cls(options, jnp.zeros(room, question.dtype), zero, zero)

    def with_question(self, options: Array) -> "Pending":
        place, finite = self.posed % len(self.weights), jnp.isfinite(options).all()
        weights = self.weights.at[place].set(finite.astype(self.weights.dtype))
        options = self.options.at[place].set(options)
        return Pending(options, weights, self.posed + 1, self.size + 1)

    def without(self, options: Array, space: Domain) -> "Pending":
        """Less the first question that shows these options (q, d), in any order."""
        same = matching(space, options[None], self.options, _SAME)[0] & (self.weights > 0)
        first = same & (jnp.cumsum(same) == 1)
        return self._replace(weights=self.weights * ~first, size=self.size - same.any())

    def beside(self, asked: Asked) -> Asked:
        """The answered questions, and then these."""
        out = self.weights > 0
        own = self.options, jnp.zeros(len(out), jnp.int32), out, jnp.zeros_like(out)
        lists = [jnp.concatenate(both) for both in zip(asked[:4], own, strict=True)]
        lists.append(asked.size + self.size)
        return Asked(*lists)
