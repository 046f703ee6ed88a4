"""The second model: a GP classifier of whether an option works, solved by the same EP."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._duels import FAILED
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._ep import EP
from jaxpbo.kernels import Kernel, Peaked
from jaxpbo.likelihoods import Probit
from jaxpbo.model import Model
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._limits import margin
from jaxpbo.priors import typical_lengthscale

_SOLVER = EP(0.05, 50)
# The variance of g, its lengthscale as a share of a utility's usual one, and its roughness.
_EDGE, _SCATTERED = (100.0, 1.0, 0.3), (4.0, 0.01, 100.0)
_USUAL, _SLACK = 64, 0.3  # options that stand for all, and how far below theirs the daring stays
_DARING = -0.5, 2.0  # chances of 31% and 98%


@part
class Failures:
    """An option works if g(x) plus unit normal noise is positive.

    g has the `Peaked` prior plus a level, in one of two forms: failures lie beyond an edge, or they
    are scattered. The evidence chooses between those, since a few failures could not fit more.

    Attributes:
        edge: the prior log odds of the first form.
        budget: the share of the options shown that may fail, in the long run.
        base, rate: see `daring`.
        sure: the z of the least chance Φ(z) at which an untried option may be recommended.
    """

    edge: Any = 1.5
    budget: Any = 0.12
    base: Any = 0.5
    rate: Any = 0.15
    sure: Any = 3.0

    def daring(self, trials: Duels, works: Posterior) -> Array:
        """The z of the least chance Φ(z) at which an option may be shown.

        A fixed one either wastes many questions on an edge, or never tries what is unknown. So it
        rises from `base` by `rate` for each failure beyond the budget, and falls while none occurs.
        It stays below the safest option's, or failures that strike anywhere would stop the search.
        """
        ranks, usual = trials.ranks[:, 0], domain.spread_points(works.model.bounds, _USUAL)
        debt = jnp.sum(_rows.repeats(trials) * ((ranks == FAILED) - self.budget * (ranks != -1)))
        z = margin(works, usual.astype(trials.options.dtype))
        attainable = jnp.where(works.model.kernel.terms[0].roughness > 1, jnp.median(z), z.max())
        return jnp.minimum(
            jnp.clip(self.base + self.rate * debt, *_DARING), attainable - _SLACK
        ).astype(z.dtype)

    def learn(self, trials: Duels, bounds: Any) -> Posterior:
        """The posterior of g, in the bounds or the space of the utility's model."""
        dim, dtype = len(domain.of(bounds).labels), trials.options.dtype
        width = jnp.ones(dim, dtype) if isinstance(bounds, domain.Space) else bounds[1] - bounds[0]

        def solved(form: Array) -> Posterior:
            variance, share, roughness = form
            scales = share * typical_lengthscale(dim) * width
            kernel = Peaked(scales, variance, roughness, bounds) + _Level(variance)
            model = Model(kernel, _Works(1.0), bounds, {})
            system = _SOLVER.system(model, trials, _SOLVER.gram(model, trials))
            sites = jnp.zeros((3, trials.capacity), dtype)
            return _SOLVER.posterior(system, *_SOLVER.solve(system, sites))

        both = lax.map(solved, jnp.array([_EDGE, _SCATTERED], dtype))
        scattered = ~(both.log_evidence[0] + self.edge > both.log_evidence[1])
        return jax.tree.map(lambda leaf: leaf[scattered.astype(jnp.int32)], both)


def trials_of(duels: Duels) -> Duels:
    """Each option on a row of its own. A skip does not say whether its options worked."""
    told = (duels.ranks != -1).any(axis=1, keepdims=True)
    ranks = jnp.where(duels.ranks == FAILED, FAILED, told.astype(jnp.int32) - 1)
    _, count, dim = duels.options.shape
    return Duels(duels.options.reshape(-1, 1, dim), ranks.reshape(-1, 1), duels.size * count)


@part
class _Level(Kernel):
    variance: Any

    def __call__(self, x: Any, y: Any) -> Array:
        return jnp.asarray(self.variance, x.dtype)


@part
class _Works(Probit):
    """A trial measures g at one option, where a duel measures a difference."""

    def rows(self, duels: Duels, share_noise: bool = True) -> Rows:
        ranks = duels.ranks[:, 0]
        signs = (ranks == 0).astype(duels.options.dtype) - (ranks == FAILED)
        margin = jnp.zeros_like(signs)
        return Rows(signs[None, None], ranks != -1, None, margin, _rows.repeats(duels))
