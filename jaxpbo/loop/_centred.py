"""The utility less its average over the domain, which is all that answers can fix."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast
from jaxpbo.loop import _context, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.noise import Constant, as_noise, levels
from jaxpbo.posterior import Posterior

_USUAL = 256  # options that stand for the whole domain


class Beliefs(NamedTuple):
    best: Array  # (d,) the recommendation
    points: Array  # (n, d)
    mean: Array  # (n,)
    sd: Array  # (n,)
    noise: Array | None  # (n,) unless it is the same everywhere
    anchors: Array | None


@compiled()
def around_best(method: Method, state: State, moves: Any, context: Array | None) -> Beliefs:
    """At the recommendation with some inputs moved: `moves` (n, d) is NaN for those that stay."""
    method = _context.within(cast(method, method.dtype), context)
    state, posterior = _steps.believe(method, state)
    best = _questions.choose(method, state, posterior)
    x = jnp.where(jnp.isnan(moves), best[None], moves).astype(method.dtype)
    noise = _noise_map(method, posterior)
    level = None if noise is None else levels(noise, x)
    anchors = getattr(noise, "anchors", None)
    return Beliefs(best, x, *centred(posterior, domain.of(method.domain), x), level, anchors)


def centred(posterior: Posterior, space: domain.Domain, x: Array) -> tuple[Array, Array]:
    """The mean and the sd, (n,) each."""
    usual, used = space.stand_ins(_USUAL)
    weights = jnp.ones(len(usual), x.dtype) if used is None else used.astype(x.dtype)
    weights, at, base = weights / weights.sum(), posterior.moments(x), posterior.moments(usual)
    shared = jnp.sum(posterior.between(at, base) * weights[None], axis=1)
    own = jnp.sum(posterior.between(base, base) * weights[None] * weights[:, None])
    variance = jnp.maximum(at.variance - 2 * shared + own, 0)
    return at.mean - jnp.sum(base.mean * weights), jnp.sqrt(variance)


def _noise_map(method: Method, posterior: Posterior) -> Any:
    maps = as_noise(posterior.model.likelihood.noise), method.risk
    return next((own for own in maps if not isinstance(own, Constant | None)), None)
