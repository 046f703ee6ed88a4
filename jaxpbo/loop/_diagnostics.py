"""How sure a run is of its recommendation, and what it may still gain.

Answers fix neither the utility's zero nor, at first, its scale. So gains are in standard deviations
of the utility over the domain, and each draw of the posterior is measured by its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain, kernels
from jaxpbo._math.arrays import dot, invert_lower, jittered_cholesky
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, part
from jaxpbo._tracing.shapes import any_size
from jaxpbo.acquisitions import KnowledgeGradient
from jaxpbo.acquisitions._base import differ
from jaxpbo.loop import _context, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.noise import charged
from jaxpbo.posterior import Moments, Posterior
from jaxpbo.posterior._limits import LIKELY
from jaxpbo.search import finalists
from jaxpbo.search._climb import climbs
from jaxpbo.search._starts import candidates

_CHANCE_DRAWS, _DRAWS, _CLIMBED_DRAWS = 4000, 1024, 64
_USUAL, _NEARBY = 256, 64  # options that stand for the whole domain, and for the best one's place
_SHAPE = 500  # rows of answers, which show half of the skew in a space of parameters
_SKEW, _SKEW_SD = 0.05, 0.25  # of k, where the person's own scale is (exp(k f) - 1) / k
_BENT = 2.5  # sds, beyond which that scale is straight. In many inputs the best lies twice as far


def chance_of_best(key: Array, method: Method, state: State, options: ArrayLike) -> Array:
    """For each of the options (n, d), the chance that it is the best of them, from 4,000 draws.

    Like `recommend`, it charges for the method's `risk`. Equal options count as the first of them.
    """
    _steps.check_state(method, state)
    x = checks.points("options", options, method.dim)
    domain.check_points("options", x, method.domain)
    given = checks.concrete(x)
    if given is not None and np.ptp(given[:, list(method.context)], axis=0).any():
        raise ValueError("options must all have the same context, since answers compare no two")
    return _now(chances, checks.key("key", key), method, state, jnp.asarray(x, method.dtype), None)


def expected_gain(key: Array, method: Method, state: State, *, context: Any = None) -> Array:
    """What the best next duel is expected to add to the recommendation, in sds of the utility."""
    _steps.check_state(method, state)
    context = _context.checked("context", method, context)
    return _now(gain, checks.key("key", key), method, state, None, context)


def shortfall(key: Array, method: Method, state: State, *, context: Any = None) -> Array:
    """The expected lead of the true best over the recommendation, in sds of the utility.

    It is all that further answers could still win, and so says when to stop.
    """
    _steps.check_state(method, state)
    context = _context.checked("context", method, context)
    return _now(lead_of_best, checks.key("key", key), method, state, None, context)


@compiled(0)
def _now(
    measure: Callable[..., Array], key: Array, method: Method, state: State, x: Any, context: Any
) -> Array:
    method = _context.within(cast(method, method.dtype), context)
    state, posterior = _steps.believe(method, state)
    if x is not None:
        return measure(key, method, posterior, x)
    best = _questions.choose(method, state, posterior)
    return measure(key, method, _context.seen_from(method, posterior), best)


def chances(key: Array, method: Method, posterior: Posterior, x: Array) -> Array:
    repeated = jnp.tril(~differ(x[:, None], x), -1).any(axis=1)
    draws = (
        posterior.sample(key, x, _CHANCE_DRAWS)
        - _charge(method.risk, method.rho, posterior, x)[None]
    )
    wins = jnp.bincount(jnp.where(repeated, -jnp.inf, draws).argmax(axis=1), length=len(x))
    return wins.astype(x.dtype) / _CHANCE_DRAWS


def standing(
    key: Array, method: Method, posterior: Posterior, x: Array, rows: Any = 0
) -> tuple[Array, Array]:
    """How far points (n, d) lie above an average option, and the sd of that.

    Choices hardly tell a flat top from a sharp one, though the sharp one stands far higher above
    the average. So each draw is also bent by an unknown skew, which keeps the options' order.
    That fades once there are hundreds of `rows` of answers.
    """
    usual, used = _usual(method)
    draws = _Draws.of(key, posterior, usual, _DRAWS)
    means, variance = draws.at(x)
    normal = jax.random.normal(jax.random.fold_in(key, 1), (1, _DRAWS), x.dtype)
    values = means + jnp.sqrt(variance)[:, None] * normal
    leads = standardised(
        jax.random.fold_in(key, 2), values, draws.values, 1 / (1 + (rows / _SHAPE) ** 2), used
    )
    return leads.mean(axis=1), leads.std(axis=1)


@any_size()
def league(key: Array, method: Method, posterior: Posterior, each: Array) -> Array:
    """For all the options of a set: `standing`, and the chance of being the best, as (3, n).

    The skew fades with the answers that there are for `each` option, which show the shape. The
    leads are in proportion to the posterior's means, so that the two never differ on the order.
    """
    x, used = method.domain.points, _column(method.domain.used)
    size = _CHANCE_DRAWS if len(x) <= 4 * _USUAL else _DRAWS if len(x) <= 2**14 else _DRAWS // 2
    draws, (own, skew) = _Draws.of(key, posterior, _usual(method)[0], size), jax.random.split(key)
    values = draws.values
    if len(x) > _USUAL:  # what the usual options leave open of the others is taken as independent
        means, variance = draws.at(x)
        values = means + jnp.sqrt(variance)[:, None] * _normal(own, means.shape, x.dtype)
    leads = standardised(skew, values, values, 1 / (1 + each), used)
    mean = posterior.mean(x)[:, None]
    mean = _only(used, mean - mean.mean(where=used), 0)[:, 0]
    lead = mean * jnp.maximum(jnp.sum(mean * leads.mean(axis=1)), 0) / (jnp.sum(mean**2) + 1e-12)
    charge = _only(used, _charge(method.risk, method.rho, posterior, x)[:, None], jnp.inf)
    tops = jnp.argmax(values - charge, axis=0)
    sd = jnp.sqrt(jnp.mean((leads - lead[:, None]) ** 2, axis=1))
    return jnp.stack([lead, sd, jnp.bincount(tops, length=len(x)).astype(x.dtype) / size])


def standardised(
    key: Array, values: Array, usual: Array, strength: Any = 1, used: Array | None = None
) -> Array:
    """Draws (n, s), each with a random skew, and in the sds of their `usual` ones (u, s).

    Of those, only the `used` (u, 1) count.
    """
    centre, unit = jnp.mean(usual, 0, where=used), jnp.std(usual, 0, where=used) + 1e-12
    skew = strength * (_SKEW + _SKEW_SD * jax.random.normal(key, centre.shape, centre.dtype))
    skew = jnp.where(abs(skew) < 1e-3, 1e-3, skew)

    def bent(f: Array) -> Array:
        z = jnp.clip((f - centre[None]) / unit[None], -30, 30)
        stretch = jnp.maximum(abs(z) / _BENT, 1)
        return stretch * (jnp.exp(skew[None] * z / stretch) - 1) / skew[None]

    usual, own = bent(usual), bent(values)
    return (own - usual.mean(axis=0, where=used)[None]) / (
        usual.std(axis=0, where=used)[None] + 1e-12
    )


def gain(key: Array, method: Method, posterior: Posterior, best: Array) -> Array:
    rule = _LookAhead(method.rho, risk=method.risk)
    ahead = jnp.nanmax(finalists(key, rule, posterior, method.domain, method.search, spare=True)[1])
    now = posterior.mean(best[None]) - _charge(method.risk, method.rho, posterior, best[None])
    usual, used = _usual(method)
    unit = _Draws.of(key, posterior, usual, _DRAWS).values.std(axis=0, where=used).mean()
    return jnp.maximum(ahead - now[0], 0) / unit


def lead_of_best(key: Array, method: Method, posterior: Posterior, best: Array) -> Array:
    """Each draw's maximum: over a whole set, or by a climb from its best point in a box."""
    space, (usual, used) = domain.of(method.domain), _usual(method)
    if isinstance(space, domain.Box):
        seeds = jax.random.bits(key, best.shape, "uint32")
        near, size = candidates(seeds, space, best, 4 * _NEARBY)[1:_NEARBY], _CLIMBED_DRAWS
    else:
        near, size = usual[:0], _DRAWS
    among = isinstance(space, domain.Items) and len(space.points) <= _USUAL
    points = usual if among else jnp.concatenate([usual, near, best[None]])
    draws = _Draws.of(key, posterior, points, size)
    values = draws.values - _charge(method.risk, method.rho, posterior, points)[:, None]
    tops, own = values.max(axis=0), values[jnp.argmin(differ(points, best)) if among else -1]

    def climbed(weights: Array, start: Array) -> Array:
        def score(x: Array) -> Array:
            at = posterior.moments(x)
            drawn = at.mean + dot(posterior.between(at, draws.base), weights)
            return (drawn - _charge(method.risk, method.rho, posterior, x))[0]

        assert isinstance(space, domain.Box)
        return climbs(score, start[None, None], space, posterior.model.kernel, None)[1].max()

    if isinstance(space, domain.Box):
        weights = dot(draws.normal.T, draws.inverse)
        tops = jnp.fmax(tops, jax.vmap(climbed)(weights, points[values.argmax(axis=0)]))
    elif isinstance(space, domain.Candidates) and len(space.points) > _USUAL:
        # What the usual options leave open of the others is taken to be independent.
        means, variance = draws.at(space.points)
        normal = _normal(jax.random.fold_in(key, 1), means.shape, means.dtype)
        means -= _charge(method.risk, method.rho, posterior, space.points)[:, None]
        means = _only(_column(space.used), means, -jnp.inf)
        tops = jnp.fmax(tops, (means + jnp.sqrt(variance)[:, None] * normal).max(axis=0))
    return jnp.mean((tops - own) / draws.values[: len(usual)].std(axis=0, where=used))


def _charge(risk: Any, rho: Any, posterior: Posterior, x: Array) -> Array:
    """The true best may be any option that is likely to work, and not only a sure one."""
    own = charged(risk, rho, x)
    return own if posterior.limits is None else own + posterior.limits.charge(x, LIKELY)


def _usual(method: Method) -> tuple[Array, Array | None]:
    """Options that stand for the whole domain; and (u, 1) which count, unless all do."""
    usual, used = domain.of(method.domain).stand_ins(_USUAL)
    return usual, _column(used)


def _column(used: Array | None) -> Array | None:
    return None if used is None else used[:, None]


def _only(used: Array | None, values: Array, rest: float) -> Array:
    return values if used is None else jnp.where(used, values, rest)


def _normal(key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """`jax.random.normal` to the digits of float32, which costs far less. More rows change none."""
    uniform, edge = jax.random.uniform(key, shape, dtype, -1, 1), np.float32(1 - 2**-24)
    return 2**0.5 * lax.erf_inv(uniform.astype(np.float32).clip(-edge, edge)).astype(dtype)


class _Draws(NamedTuple):
    """s joint draws of the utility at u points, in mirrored pairs."""

    posterior: Posterior
    base: Moments
    inverse: Array  # (u, u) of the covariance's Cholesky factor
    normal: Array  # (u, s)
    values: Array  # (u, s)

    @classmethod
    def of(cls, key: Array, posterior: Posterior, x: Array, size: int) -> "_Draws":
        base, scale = posterior.moments(x), kernels.diagonal(posterior.model.kernel, x).max()
        lower = jittered_cholesky(posterior.between(base, base), scale)
        half = _normal(key, (len(x), size // 2), x.dtype)
        normal, moves = (jnp.concatenate([own, -own], axis=1) for own in (half, dot(lower, half)))
        return cls(posterior, base, invert_lower(lower), normal, base.mean[:, None] + moves)

    def at(self, x: Array) -> tuple[Array, Array]:
        """Given each draw, the means (n, s) at other points; and the variance left, (n,)."""
        at = self.posterior.moments(x)
        loadings = dot(self.posterior.between(at, self.base), self.inverse.T)
        left = jnp.maximum(at.variance - jnp.sum(loadings**2, axis=1), 0)
        return at.mean[:, None] + dot(loadings, self.normal), left


@part
class _LookAhead(KnowledgeGradient):
    """It values a recommendation as the method does, whatever noise the model has."""

    risk: Any = None

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return _charge(self.risk, self.rho, posterior, x)
