"""Which options can be had: those that are not retired, and are likely to work."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._tracing.pytree import part
from jaxpbo.duels._duels import FAILED

LIKELY = 0.0  # a `margin` at which an option works as often as not
_REACH, EXACT = 0.005, 1e-5  # of each range: nearly the same option, and the very same
RETIRED = 1000.0  # in `bans`, where a failure counts 1
_STEEP, _BANNED = 2.0, 100.0  # charges, in the prior's standard deviations of utility


@part
class Limits:
    """Its methods take points (n, d), and give (n,)."""

    space: Any
    retired: Any = None  # (k, d)
    trials: Any = None  # `Duels` of one option each: a rank of 0 worked, and -1 is unknown
    works: Any = None  # the `Posterior` of g, where an option works with the chance Φ(g)
    daring: Any = 0.0  # the least `margin` of an option that is worth showing
    sure: Any = 0.0  # and of an untried one that may be recommended
    unit: Any = 1.0  # the prior's sd of the utility

    @property
    def any_failed(self) -> Array:
        """Whether anything has failed yet. Until then the model of failures has no say."""
        return (self.trials.ranks == FAILED).any()

    def bans(self, x: Array) -> Array:
        """Positive for an option that is retired, or that failed at least as often as it worked."""
        bans = jnp.zeros(len(x), x.dtype)
        if self.retired is not None:
            bans += RETIRED * self.space.alike(x[:, None], self.retired, _REACH).any(axis=1)
        if self.trials is not None:
            failed = self._times(x, FAILED, _REACH)
            bans += (failed > 0) & (failed >= self._times(x, 0, EXACT))
        return bans

    def charge(self, x: Array, sure: Any = None) -> Array:
        """Nothing for an option that is not banned, and has worked or has a margin of `sure`.

        The default is the margin that a recommendation needs.
        """
        charge = _BANNED * self.bans(x)
        if self.works is not None:
            doubt = jnp.maximum((self.sure if sure is None else sure) - margin(self.works, x), 0)
            charge += jnp.where(
                (self._times(x, 0, EXACT) > 0) | ~self.any_failed, 0, _STEEP * doubt**2
            )
        return self.unit * charge

    def _times(self, x: Array, rank: int, reach: float) -> Array:
        trials, counts = self.trials, self.trials.counts
        found = self.space.alike(x[:, None], trials.options[:, 0], reach) & (rank == trials.ranks.T)
        return jnp.sum(found if counts is None else found * counts[None], axis=1)


def margin(works: Any, x: Array) -> Array:
    """The z at which Φ(z) is the chance that each of the points (n, d) works."""
    at = works.moments(x)
    return at.mean * lax.rsqrt(1 + at.variance)
