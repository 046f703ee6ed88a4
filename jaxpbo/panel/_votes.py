"""A panel's answers, its raters' traits, and how those traits enter the likelihood."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import FAILED
from jaxpbo.duels._rows import Rows


class Votes(NamedTuple):
    """Pairs, which may be linked into longer answers, and who gave each."""

    duels: Duels
    rater: Any  # (r,)
    side: Any  # (r,) 1 if the pair stands as it was shown, -1 if it is turned, 0 if that is unknown

    @property
    def told(self) -> Array:
        return (self.duels.ranks >= 0).any(axis=1) & (self.duels.ranks != FAILED).all(axis=1)

    def of(self, rater: Any) -> "Votes":
        """Those of one rater, as a panel of one."""
        ranks = jnp.where((self.rater == rater)[:, None], self.duels.ranks, -1)
        return Votes(evolve(self.duels, ranks=ranks), jnp.zeros_like(self.rater), self.side)


class Traits(NamedTuple):
    """What is fitted of the raters. Each is 0 for one who has not answered."""

    centre: Any  # () the usual artanh of a
    offset: Any  # (R,) each rater's own, less that
    precision: Any  # (R,) the log of the usual noise's sd over theirs
    lean: Any  # (R,) towards the first side, in sds of their noise
    bowl: Any  # (R,) the multiple of the prior mean that they have, less 1
    margin: Any  # (R,) the log of their tie margin over the usual one, in sds of their noise

    @property
    def agreement(self) -> Array:
        """a. It stays clear of 1, so that everyone can come to differ."""
        return 0.99 * jnp.tanh(self.centre + self.offset)


def as_rated(rows: Rows, votes: Votes, traits: Traits, gain: Array) -> tuple[Rows, Array]:
    """The rows with each rater's margin, and their signal times `gain` (r,); and their leans."""
    lean = lax.stop_gradient(jnp.sign(rows.weights[0, 0])) * votes.side * traits.lean[votes.rater]
    margin = rows.margin * jnp.exp(traits.margin[votes.rater])
    if rows.long is not None:
        lean, margin = lean * ~rows.long, jnp.where(rows.long, rows.margin, margin)
    return rows._replace(weights=rows.weights * gain[None, None], margin=margin), lean
