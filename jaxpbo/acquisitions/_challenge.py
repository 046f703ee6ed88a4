"""Rules for how much x2 has to say against x1, for a query (2, d) (after Takeno et al.).

p is the chance that x2 beats x1 given the utility. Under a sampler these rules average over its
draws, so they see the posterior's skew.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import entr, ndtri

from jaxpbo._math.arrays import epsilon, safe_sqrt
from jaxpbo._math.gaussian import cdf, pdf
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part
from jaxpbo.acquisitions._base import Acquisition, Score, check_weights
from jaxpbo.posterior import Posterior

_BISECTIONS = 12  # before one Newton step


@part
class MUC(Acquisition):
    """The maximally uncertain challenge: the posterior variance of p (Fauvel and Chalk, 2021)."""

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        likelihood = posterior.model.likelihood

        def score(query: Array) -> Array:
            z = posterior.duel(query[::-1])
            chance = likelihood.win(*z)[0].mean()
            return chance * (1 - chance) - likelihood.doubt(*z).mean()

        return score


@part
class EIIG(Acquisition):
    """weight * log E[p] + H(E[p]) - E[H(p)], with H the binary entropy (Benavoli et al., 2021)."""

    weight: Any = 0.1

    def __post_init__(self) -> None:
        check_weights(self, "weight")

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        likelihood = posterior.model.likelihood

        def score(query: Array) -> Array:
            z = posterior.duel(query[::-1])
            chance = jnp.clip(likelihood.win(*z)[0].mean(), 1e-30, 1 - epsilon(query))
            information = entr(chance) + entr(1 - chance) - likelihood.entropy(*z).mean()
            return self.weight * jnp.log(chance) + information

        return score


@part
class DuelUCB(Acquisition):
    """A quantile of f(x2) - f(x1) (Benavoli et al., 2021)."""

    quantile: Any = 0.95

    def __post_init__(self) -> None:
        assign(self, quantile=checks.share("quantile", self.quantile))

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        def score(query: Array) -> Array:
            at = posterior.components(query)
            covariance = posterior.between(at, at)
            sd = safe_sqrt(jnp.trace(covariance) - 2 * covariance[0, 1])
            return _quantile(at.mean[1] - at.mean[0], sd, self.quantile)

        return score


def _quantile(means: Array, sd: Array, level: Array) -> Array:
    """Of an even mixture of normals."""
    own = means + sd * ndtri(level)
    if len(means) == 1:
        return own[0]
    fixed_means, fixed_sd, fixed_own = lax.stop_gradient((means, sd, own))

    def halve(_: Array, ends: Array) -> Array:
        below = cdf((ends.mean() - fixed_means) / fixed_sd).mean() < level
        return jnp.where(below == jnp.array([True, False]), ends.mean(), ends)

    ends = lax.fori_loop(0, _BISECTIONS, halve, jnp.stack([fixed_own.min(), fixed_own.max()]))
    z = lax.stop_gradient(jnp.clip((ends.mean() - means) / sd, -12, 12))
    # The quantile moves with the components near it, each by its share of the density there.
    density = pdf(z)
    value = jnp.clip(ends.mean() + fixed_sd * (level - cdf(z).mean()) / density.mean(), *ends)
    moved = jnp.sum(density * (means + sd * z)) / density.sum()
    return value + (moved - lax.stop_gradient(moved))
