"""How sure a run is of its recommendation, and what it may still gain."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, part
from jaxpbo.acquisitions import KnowledgeGradient
from jaxpbo.acquisitions._base import differ
from jaxpbo.loop import _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.noise import charged
from jaxpbo.posterior import Posterior
from jaxpbo.search import finalists

_DRAWS = 4000
_USUAL = 256  # options that stand for the whole domain


def chance_of_best(key: Array, method: Method, state: State, options: ArrayLike) -> Array:
    """For each of the options (n, d), the chance that it is the best of them, from 4,000 draws.

    Like `recommend`, it charges for the method's `risk`. Equal options count as the first of them.
    """
    _steps.check_state(method, state)
    x = checks.points("options", options, method.dim)
    domain.check_points("options", x, method.domain)
    return _chance_of_best(checks.key("key", key), method, state, jnp.asarray(x, method.dtype))


def expected_gain(key: Array, method: Method, state: State) -> Array:
    """What the best next duel is expected to add to the recommendation's utility, less any risk."""
    _steps.check_state(method, state)
    return _expected_gain(checks.key("key", key), method, state)


@compiled()
def _chance_of_best(key: Array, method: Method, state: State, x: Array) -> Array:
    method = cast(method, method.dtype)
    return chances(key, method, _steps.believe(method, state)[1], x)


@compiled()
def _expected_gain(key: Array, method: Method, state: State) -> Array:
    method = cast(method, method.dtype)
    state, posterior = _steps.believe(method, state)
    return gain(key, method, posterior, _steps.choose(method, state, posterior))


def usual(method: Method) -> Array:
    """Options that stand for the whole domain: all those of a small set."""
    space = domain.of(method.domain)
    size = len(space.points) if isinstance(space, domain.Candidates) else _USUAL
    return space.spread(min(size, _USUAL))


def standing(method: Method, posterior: Posterior, x: Array) -> tuple[Array, Array, Array]:
    """At points (n, d): the mean, the lead over an average option, and the sd of that lead."""
    at, base = posterior.moments(x), posterior.moments(usual(method))
    with_base, within = (posterior.between(a, base).mean(axis=1) for a in (at, base))
    variance = jnp.maximum(at.variance - 2 * with_base + within.mean(), 0)
    return at.mean, at.mean - base.mean.mean(), jnp.sqrt(variance)


def chances(key: Array, method: Method, posterior: Posterior, x: Array) -> Array:
    repeated = jnp.tril(~differ(x[:, None], x), -1).any(axis=1)
    draws = jnp.where(
        repeated, -jnp.inf, posterior.sample(key, x, _DRAWS) - charged(method.risk, method.rho, x)
    )
    return jnp.bincount(draws.argmax(axis=1), length=len(x)).astype(x.dtype) / _DRAWS


def gain(key: Array, method: Method, posterior: Posterior, best: Array) -> Array:
    rule = _LookAhead(method.rho, risk=method.risk)
    ahead = jnp.nanmax(finalists(key, rule, posterior, method.domain, method.search, spare=True)[1])
    return jnp.maximum(
        ahead - (posterior.mean(best[None]) - charged(method.risk, method.rho, best[None]))[0], 0
    )


@part
class _LookAhead(KnowledgeGradient):
    """It values a recommendation as the method does, whatever noise the model has."""

    risk: Any = None

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return charged(self.risk, self.rho, x)


def shortfall() -> None: ...
