"""Any rule, where some options are retired or may fail."""

import jax.numpy as jnp
from jax import Array

from jaxpbo._tracing.pytree import part
from jaxpbo.acquisitions._base import Acquisition, Score
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._limits import RETIRED, Limits


@part
class Penalised(Acquisition):
    """The rule's score, less a charge for each point that is banned or too likely to fail."""

    rule: Acquisition
    limits: Limits

    @property
    def num_points(self) -> int:
        return self.rule.num_points

    @property
    def num_options(self) -> int:
        return self.rule.num_options

    def drawn(self, posterior: Posterior, key: Array | None) -> "Penalised":
        return Penalised(self.rule.drawn(posterior, key), self.limits)

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.rule.charge(posterior, x) + self.limits.charge(x, self.limits.daring)

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        own, daring = self.rule.bind(posterior, key), self.limits.daring
        return lambda query: own(query) - self.limits.charge(query, daring).sum()

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        kept = thinned(self.limits, points, self.num_options)
        return self.rule.starts(posterior, score, kept, count)

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        kept = thinned(self.limits, points, self.num_options)
        return self.rule.finalists(posterior, score, kept, count)


def within_limits(rule: Acquisition, posterior: Posterior) -> Acquisition:
    """The rule within any limits of the posterior."""
    return rule if posterior.limits is None else Penalised(rule, posterior.limits)


def thinned(limits: Limits, points: Array, least: int) -> Array:
    """The points, with repeats of others in place of those that are charged, if `least` remain."""
    bans, index = limits.bans(points), jnp.arange(len(points))
    kept = bans < RETIRED
    for better in (bans == 0, limits.charge(points, limits.daring) == 0):
        kept = jnp.where(better.sum() >= least, better, kept)
    others = jnp.argsort(~kept, stable=True)[index % jnp.maximum(kept.sum(), 1)]
    return points[jnp.where(kept, index, others)]
