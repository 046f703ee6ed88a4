"""Maximising a score: by multi-start gradient ascent in a box, by enumeration over a set."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import _checks, _sobol
from jaxpbo._ascent import ascend
from jaxpbo._pytree import assign, part, static
from jaxpbo.acquisitions._base import Acquisition, Score, best, best_of_groups, differ, scores
from jaxpbo.domain import Candidates, from_unit, to_unit
from jaxpbo.likelihoods import levels
from jaxpbo.posterior import Posterior

_TOLERANCE = 1e-4  # a climb ends once it moves less than this share of the box
_FIRST_STEP = 0.05
_MEAN_CANDIDATES, _MEAN_RESTARTS = 32, 4


@part
class Search:
    """How hard to look for the best query in a box.

    Attributes:
        candidates: points that are scored first. A quarter lie around the best compared point and
            the rest are Sobol points; any anchors are added.
        restarts: how many of the best queries among them climb, by a projected BFGS.
        steps: the most evaluations of each climb.
    """

    candidates: int = static(default=256)
    restarts: int = static(default=8)
    steps: Any = 20

    def __post_init__(self) -> None:
        assign(
            self,
            candidates=_checks.count("candidates", self.candidates, 4),
            restarts=_checks.count("restarts", self.restarts),
            steps=_checks.cap("steps", self.steps),
        )


def best_query(
    key: Array,
    acquisition: Acquisition,
    posterior: Posterior,
    domain: Any,
    search: Search,
    first: Array | None = None,
) -> Array:
    """The query that maximises the acquisition; or, given the `first` option, its challenger (1, d)."""
    score = whole = acquisition._bind(posterior, jax.random.fold_in(key, 1))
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
    points = _candidates(key, domain, posterior._compared[best(merit)], search.candidates)
    points = _with_anchors(points, posterior.model.likelihood.noise, domain)
    if alone:
        starts = points[best_of_groups(scores(score, points[:, None]), search.restarts), None]
    else:
        starts = acquisition._starts(posterior, score, points, search.restarts)
    return climb(score, starts, domain, search.steps)


def best_point(posterior: Posterior, domain: Any, search: Search, risk: Any, rho: Array) -> Array:
    """The maximiser of the posterior mean, less ρ times the map `risk` if there is one."""

    def penalty(x: Array) -> Array | float:
        return 0.0 if risk is None else rho * levels(risk, x)

    def value(x: Array) -> Array:
        return posterior._mean(x) - penalty(x)

    if isinstance(domain, Candidates):
        return domain.points[best(value(domain.points))]
    # The mean's peaks are near compared points, where it is already known.
    unit = jnp.asarray(_sobol.fixed(_MEAN_CANDIDATES, domain.shape[1]), domain.dtype)
    others = _with_anchors(from_unit(domain, unit), risk, domain)
    merit = posterior._compared_mean - penalty(posterior._compared)
    known = posterior._compared[best_of_groups(merit, _MEAN_RESTARTS - 1)]
    starts = jnp.concatenate([others[best(value(others))][None], known])
    return climb(lambda query: value(query)[0], starts[:, None], domain, search.steps)[0]


def climb(score: Score, starts: Array, bounds: Array, steps: Any) -> Array:
    """The best query that gradient ascent reaches from any of `starts`, (restarts, size, d)."""

    def in_cube(unit: Array) -> Array:
        return score(from_unit(bounds, unit.reshape(starts.shape[1:])))

    def objective(unit: Array, _: None) -> tuple[Array, Array, None]:
        return *jax.vmap(jax.value_and_grad(in_cube))(unit), None

    unit = to_unit(bounds, starts).reshape(len(starts), -1)
    top = ascend(objective, unit, (0.0, 1.0), steps=steps, radius=_FIRST_STEP, tolerance=_TOLERANCE)
    return jnp.clip(from_unit(bounds, top.x[best(top.value)].reshape(starts.shape[1:])), *bounds)


def _candidates(key: Array, bounds: Array, centre: Array, size: int) -> Array:
    unit = _sobol.first(size, jax.random.bits(key, centre.shape, "uint32"), bounds.dtype)
    near, far = jnp.split(unit, [size // 4])
    radii = jnp.asarray(np.linspace(0, 1, len(near))[:, None] ** 2 * 0.4, bounds.dtype)
    near = jnp.clip(to_unit(bounds, centre) + radii * (2 * near - 1), 0, 1)
    return from_unit(bounds, jnp.concatenate([near, far]))


def _with_anchors(points: Array, noise: Any, bounds: Array) -> Array:
    """In many dimensions the quiet spots of a noise map are too small for Sobol points to find."""
    anchors = getattr(noise, "anchors", None)
    return points if anchors is None else jnp.concatenate([points, jnp.clip(anchors, *bounds)])
