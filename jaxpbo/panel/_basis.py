"""The options on which raters' own tastes are expressed, where those can be afforded."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import domain, kernels
from jaxpbo._math.arrays import dot, epsilon
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve, part, static
from jaxpbo._tracing.shapes import Paddable, room
from jaxpbo.duels import Duels
from jaxpbo.duels._tally import extended
from jaxpbo.model import Model, frame
from jaxpbo.panel._votes import Votes

MOST_WORK = 2e9  # raters times m³ plus rows times m², for a basis of m options
_WHOLE, _STEP = 128, 64  # a catalogue that is its own basis; else the compared items, rounded up
_POOL, _USUAL = 384, 128  # compared options and others, among which a basis is chosen


@part
class Basis(Paddable):
    """Unless it is `personal`, all raters share one taste, which needs no basis."""

    items: Any  # (m, 1) of a catalogue; or None, to choose among the options at each fit
    size: int = static()
    personal: bool = static()
    whole: bool = static(default=False)  # whether the items are all of the catalogue

    @classmethod
    def of(cls, model: Model, duels: Duels, raters: int) -> "Basis":
        """A catalogue's basis has every compared item, since each has a worth of its own."""
        inputs = 1 if model.bounds is None else len(domain.of(model.bounds).labels)
        # Room for the bowl's two features in each input, and for some of the rough part.
        items, size = None, max(64, 16 * -(-inputs // 8) + 32)
        if isinstance(model.bounds, domain.Items):
            items, known = model.bounds.points, checks.concrete(duels.options)
            if known is not None and len(items) > _WHOLE:
                compared = np.unique(known)
                compared = np.resize(compared, (len(compared) + -len(compared) % _STEP, 1))
                items = min(items, compared, key=len)
            size = len(items)
        personal = raters * size**3 + duels.capacity * size**2 <= MOST_WORK
        whole = items is not None and is_whole(model, items)
        return cls(items, size, True, whole) if personal else cls(None, 0, False)

    def padded(self, most: float) -> "Basis":
        """A repeated item adds nothing to a basis. The compared ones are already rounded up."""
        if not self.whole or self.size > most:
            return self
        items = extended(self.items, room(self.size), self.items[-1])
        return evolve(self, items=items, size=len(items))

    def points(self, model: Model, votes: Votes) -> Array:
        """In turn, the option that explains most of the variance that is left in those compared."""
        x = votes.duels.options.reshape(-1, votes.duels.options.shape[-1])
        if self.items is not None:
            return jnp.asarray(self.items, x.dtype)
        seen = jnp.cumsum(jnp.repeat(votes.told, 2))
        picks = jnp.searchsorted(seen, (jnp.arange(_POOL) * seen[-1]) // _POOL + 1)
        compared = winner_first(votes).at[picks].get(mode="clip")
        pool = jnp.concatenate([compared, usual(model, x)[0]])
        gram = kernels.matrix(model.kernel, pool, pool)
        floor = epsilon(gram) ** 0.5 * jnp.diagonal(gram).max()
        weight = jnp.where(jnp.arange(len(pool)) < _POOL, 1, 0.1).astype(gram.dtype)

        def pick(left: Array, _: None) -> tuple[Array, Array]:
            variance = jnp.maximum(jnp.diagonal(left), 0) + floor
            best = jnp.argmax(dot(left**2, weight) / variance)
            return left - jnp.outer(left[best], left[best]) / variance[best], best

        return pool[lax.scan(pick, gram, length=self.size)[1]]


def winner_first(votes: Votes) -> Array:
    """(2 r, d) the options, in an order that does not depend on their sides."""
    pairs = jnp.stack([votes.duels.winners, votes.duels.losers], axis=1)
    return pairs.reshape(-1, pairs.shape[-1])


def is_whole(model: Model, points: Array) -> bool:
    return isinstance(model.bounds, domain.Items) and len(points) == len(model.bounds.points)


def usual(model: Model, like: Array) -> tuple[Array, Array | None]:
    """Options that stand for the whole domain, and which of them count, unless all do."""
    return frame(model, like).stand_ins(_USUAL)
