"""Maximising a score: by multi-start gradient ascent in a box, by enumeration over a set."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import _checks, _sobol
from jaxpbo._ascent import ascend
from jaxpbo._numerics import epsilon
from jaxpbo._pytree import assign, part, static
from jaxpbo.acquisitions._base import Acquisition, Score, best, best_of_groups, differ, scores
from jaxpbo.domain import Candidates, from_unit, spread_points, to_unit
from jaxpbo.kernels import Stationary
from jaxpbo.noise import levels
from jaxpbo.posterior import Posterior

_FIRST_STEP, _TOLERANCE = 0.15, 3e-4  # of a climb, in lengthscales
_MEAN_CANDIDATES, _MEAN_RESTARTS = 32, 4


@part
class Search:
    """How hard to look for the best query in a box.

    Attributes:
        candidates: points that are scored first. A quarter lie around the best compared point and
            the rest are Sobol points; any anchors are added.
        restarts: how many of the best queries among them climb, by a projected BFGS.
        steps: the most evaluations of each climb. None is 4 k + 2 + d / 2 for a query of k
            points (at least 2) in d dimensions, which experiments/search_quality.py finds enough.
    """

    candidates: int = static(default=256)
    restarts: int = static(default=8)
    steps: Any = None

    def __post_init__(self) -> None:
        assign(
            self,
            candidates=_checks.count("candidates", self.candidates, 4),
            restarts=_checks.count("restarts", self.restarts),
            steps=None if self.steps is None else _checks.cap("steps", self.steps),
        )
        if not self.restarts <= self.candidates <= _sobol.PERIOD:
            raise ValueError(
                f"candidates must be from restarts ({self.restarts}) to {_sobol.PERIOD}, "
                f"got {self.candidates}"
            )


def best_query(
    key: Array,
    acquisition: Acquisition,
    posterior: Posterior,
    domain: Any,
    search: Search,
    first: Array | None = None,
) -> Array:
    """The best query; or, given the `first` option, its best challenger, (1, d)."""
    own_key = jax.random.fold_in(key, 1)
    acquisition = acquisition._drawn(posterior, own_key)
    score = whole = acquisition._bind(posterior, own_key)
    if first is not None and acquisition._size == 2:

        def score(query: Array) -> Array:
            return whole(jnp.concatenate([first[None], query]))

    alone = first is not None or acquisition._size == 1
    if isinstance(domain, Candidates):
        points = domain.points
        if not alone:
            return acquisition._best_of(posterior, score, points)
        allowed = True if first is None else differ(points, first)
        return points[best(scores(score, points[:, None]), allowed)][None]

    merit = posterior._compared_mean - acquisition._penalty(posterior, posterior._compared)
    points = candidates(key, domain, posterior._compared[best(merit)], search.candidates)
    points = with_anchors(points, posterior.model.likelihood.noise, domain)
    if alone:
        starts = points[best_of_groups(scores(score, points[:, None]), search.restarts), None]
    else:
        starts = acquisition._starts(posterior, score, points, search.restarts)
    return climb(score, starts, domain, posterior.model.kernel, search.steps)


def best_point(posterior: Posterior, domain: Any, search: Search, risk: Any, rho: Array) -> Array:
    """The maximiser of the posterior mean, less ρ times the map `risk` if there is one."""

    def penalty(x: Array) -> Array | float:
        return 0.0 if risk is None else rho * levels(risk, x)

    def value(x: Array) -> Array:
        return posterior._mean(x) - penalty(x)

    if isinstance(domain, Candidates):
        return domain.points[best(value(domain.points))]
    # The mean's peaks are near compared points, where it is already known.
    others = with_anchors(spread_points(domain, _MEAN_CANDIDATES), risk, domain)
    merit = posterior._compared_mean - penalty(posterior._compared)
    known = posterior._compared[best_of_groups(merit, _MEAN_RESTARTS - 1)]
    starts = jnp.concatenate([others[best(value(others))][None], known])
    return climb(
        lambda query: value(query)[0], starts[:, None], domain, posterior.model.kernel, search.steps
    )[0]


def climb(score: Score, starts: Array, bounds: Array, kernel: Any, steps: Any) -> Array:
    """The best query that gradient ascent reaches from any of `starts`, (restarts, size, d)."""
    tops, values = climbs(score, starts, bounds, kernel, steps)
    # Equal peaks, such as a pair in either order, must not be told apart by rounding.
    highest = values.max()
    return tops[jnp.argmax(values >= highest - 32 * epsilon(highest) * jnp.abs(highest))]


def climbs(
    score: Score, starts: Array, bounds: Array, kernel: Any, steps: Any
) -> tuple[Array, Array]:
    """Where the ascent from each start ends, and the score there.

    The climb measures each input in lengthscales, in which a peak is about round.
    """
    _, size, dim = starts.shape
    steps = 4 * max(size, 2) + 2 + dim // 2 if steps is None else steps
    width = bounds[1] - bounds[0]
    lengthscale = kernel.lengthscale if isinstance(kernel, Stationary) else width / 3
    reach = jnp.maximum(width / lengthscale, 1)

    def scaled(u: Array) -> Array:
        return score(from_unit(bounds, u / reach))

    def objective(u: Array, _: None) -> tuple[Array, Array, None]:
        return *jax.vmap(jax.value_and_grad(scaled))(u), None

    u = to_unit(bounds, starts) * reach
    top = ascend(objective, u, (0.0, reach), steps=steps, radius=_FIRST_STEP, tolerance=_TOLERANCE)
    return jnp.clip(from_unit(bounds, top.x / reach), *bounds), top.value


def candidates(key: Array, bounds: Array, centre: Array, size: int) -> Array:
    """Sobol points, of which the first quarter lie ever further around `centre`."""
    unit = _sobol.first(size, jax.random.bits(key, centre.shape, "uint32"), bounds.dtype)
    near, far = jnp.split(unit, [size // 4])
    radii = jnp.asarray(np.linspace(0, 1, len(near))[:, None] ** 2 * 0.4, bounds.dtype)
    near = jnp.clip(to_unit(bounds, centre) + radii * (2 * near - 1), 0, 1)
    return from_unit(bounds, jnp.concatenate([near, far]))


def with_anchors(points: Array, noise: Any, bounds: Array) -> Array:
    """In many dimensions the quiet spots of a noise map are too small for Sobol points to find."""
    anchors = getattr(noise, "anchors", None)
    return points if anchors is None else jnp.concatenate([points, jnp.clip(anchors, *bounds)])
