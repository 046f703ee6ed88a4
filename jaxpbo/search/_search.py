"""Maximising a score: by multi-start gradient ascent in a box, by enumeration over a set."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import domain as domains
from jaxpbo._math import sobol
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part, static
from jaxpbo.acquisitions._base import (
    Acquisition,
    best,
    best_of_groups,
    differ,
    enumerated,
    scores,
    screened,
)
from jaxpbo.domain import Box, Candidates, Mixed
from jaxpbo.noise import charged
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._posterior import rough
from jaxpbo.search._climb import MANY_INPUTS, climb, climbs, highest
from jaxpbo.search._samples import Slots
from jaxpbo.search._starts import balanced, candidates, with_anchors

_MEAN_CANDIDATES, _MEAN_RESTARTS, _MEAN_MOVES = 32, 4, 4
_FROM_SET, _WITH_SAMPLES = (
    64,
    16,
)  # finalists, where the best may be ruled out; and those given samples


@part
class Search:
    """How hard to look for the best query in a box, and what to avoid.

    A question that resembles a skipped one is always avoided.

    Attributes:
        candidates: points that are scored first. A quarter lie around the best option so far and
            the rest are Sobol points; any anchors are added.
        restarts: how many of the best queries among them climb, by a projected BFGS.
        steps: the most evaluations of each climb. None is 4 k + 2 + d / 2 for a query of k
            points (at least 2) in d dimensions (at most 12), and fewer if little is left to gain.
        repeats: how often one question may be asked, and once more for every 30 answers; it then
            never follows itself either. None leaves that to the acquisition, as the papers do.
    """

    candidates: int = static(default=256)
    restarts: int = static(default=8)
    steps: Any = None
    repeats: Any = None
    _exact: bool = static(default=False, init=False)  # whether the starts are picked so, too
    _balanced: bool = static(default=False, init=False)  # see `balancing`

    def __post_init__(self) -> None:
        assign(
            self,
            candidates=checks.count("candidates", self.candidates, 4),
            restarts=checks.count("restarts", self.restarts),
            steps=None if self.steps is None else checks.cap("steps", self.steps),
            repeats=None if self.repeats is None else checks.cap("repeats", self.repeats),
        )
        if not self.restarts <= self.candidates <= sobol.PERIOD:
            raise ValueError(
                f"candidates must be from restarts ({self.restarts}) to {sobol.PERIOD}, "
                f"got {self.candidates}"
            )


def exact(search: Search) -> Search:
    """One that uses no float32, whose rounding depends on how much room the arrays have."""
    return evolve(search, _exact=True)


def balancing(search: Search) -> Search:
    """One in which half of a look-ahead's climbs may start around the recommendation."""
    return evolve(search, _balanced=True)


def balances(search: Search, acquisition: Acquisition, domain: Any) -> bool:
    """Such questions try no other category or ripple. Among few numbers, where two candidates make
    a good pair, all the starts are kept for that."""
    space, ahead = domains.of(domain), acquisition.num_points == 2 * acquisition.num_options
    if not (search._balanced and ahead and isinstance(space, Box)):
        return False
    many_options = acquisition.num_options > 2 and not any(space.labels)
    return many_options or space.labels.count(False) > MANY_INPUTS


def best_query(
    key: Array, acquisition: Acquisition, posterior: Posterior, domain: Any, search: Search
) -> Array:
    """The query with the highest score, whatever was asked before."""
    queries, values = finalists(key, acquisition, posterior, domain, search)
    return queries[highest(values)]


def finalists(
    key: Array,
    acquisition: Acquisition,
    posterior: Posterior,
    domain: Any,
    search: Search,
    first: Array | None = None,
    spare: bool = False,
    peak: Array | None = None,
    slots: Slots | None = None,
    quick: bool = False,
) -> tuple[Array, Array]:
    """Good queries (k, size, d), among which is the best that was found, and their scores.

    Given a `first` option, each begins with it. With `spare` there are more, and of other kinds, to
    fall back on. Most good queries have a point near the `peak` of the mean, and from there a
    `quick` climb may stop early.
    With `slots` and no `first`, some options are chosen among given samples.
    """
    own_key, space = jax.random.fold_in(key, 1), domains.of(domain)
    acquisition = acquisition.drawn(posterior, own_key)
    whole, size = acquisition.bind(posterior, own_key), acquisition.num_points
    free = size if first is None else max(size - 1, 1)

    def joined(query: Array) -> Array:
        return query if first is None else jnp.concatenate([first[None], query])

    def score(query: Array) -> Array:
        value = whole(joined(query) if size > 1 else query)
        checks.shape("an acquisition's score", value, ())
        return value

    own = free == size > 1  # the rule's own way of putting queries together
    if isinstance(space, Candidates):
        points, count = jnp.asarray(space.points), _FROM_SET if spare else 1

        def listed(query: Array) -> Array:
            return (
                score(query)
                if first is None
                else jnp.where(
                    differ(query[: acquisition.num_options - 1], first).all(),
                    score(query),
                    -jnp.inf,
                )
            )

        if own:
            queries = acquisition.finalists(posterior, score, points, count)
        elif free == 1:
            queries = screened(listed, 1, points, count)
        else:
            queries = enumerated(
                listed, functools.partial(screened, listed, free), points, free, count
            )
        if slots is not None:
            merits = scores(score, queries)
            few, more = (
                queries[best_of_groups(merits, n)] for n in (_WITH_SAMPLES, 2 * _WITH_SAMPLES)
            )
            queries = jnp.concatenate([slots.taken(score, few), slots.taken(score, more, True)])
        values = scores(listed, queries) if len(queries) > 1 else jnp.zeros(1, points.dtype)
        return jax.vmap(joined)(queries), values

    assert isinstance(space, Box)
    merit = posterior.compared_mean - acquisition.charge(posterior, posterior.compared)
    centre = posterior.compared[best(merit)] if peak is None else peak
    seeds = jax.random.bits(key, centre.shape, "uint32")
    points = candidates(seeds, space, centre, search.candidates)
    points = with_anchors(points, posterior.model.likelihood.noise, space)
    if own:
        even = slots is None and balances(search, acquisition, space)
        around = (search.restarts + 1) // 2 * even
        coarse = posterior if search._exact else rough(posterior)
        starts = acquisition.starts(coarse, score, points, max(search.restarts - around, 1))
        if around:
            more = balanced(seeds, space, centre, around, acquisition.num_options)
            starts = jnp.concatenate([starts, more])
    else:
        starts = screened(score, free, points, search.restarts)
    held = None
    if slots is not None:
        starts, held = slots.taken(score, starts), jnp.pad(slots.held, (0, size - len(slots.held)))
    queries, values = climbs(
        score, starts, space, posterior.model.kernel, search.steps, quick, held
    )
    if spare and not isinstance(space, Mixed):
        queries = jnp.concatenate([queries, starts])
        values = jnp.concatenate([values, values - jnp.ptp(values) - 1])  # below every top
    return jax.vmap(joined)(queries), values


def best_point(posterior: Posterior, domain: Any, search: Search, risk: Any, rho: Array) -> Array:
    """The maximiser of the posterior mean, less ρ times any map `risk`, within any limits."""

    def charge(x: Array) -> Array:
        own = charged(risk, rho, x)
        return own if posterior.limits is None else own + posterior.limits.charge(x)

    def value(x: Array) -> Array:
        return posterior.mean(x) - charge(x)

    space = domains.of(domain)
    if isinstance(space, Candidates):
        return space.points[best(value(space.points))]
    assert isinstance(space, Box)
    # The mean's peaks are near compared points, where it is already known.
    others = with_anchors(space.spread(_MEAN_CANDIDATES), risk, space)
    merit = posterior.compared_mean - charge(posterior.compared)
    known = posterior.compared[best_of_groups(merit, _MEAN_RESTARTS - 1)]
    starts = jnp.concatenate([others[best(value(others))][None], known])

    def top(starts: Array) -> Array:
        ground = space, posterior.model.kernel, search.steps
        return climb(lambda query: value(query)[0], starts[:, None], *ground, near=True)[0]

    if isinstance(space, Mixed) or space.constrained:  # a user may have told of any point
        starts = space.nearest(space.coordinates(starts))
    if not isinstance(space, Mixed):
        return top(starts)

    def moved(number: Array, known: tuple[Array, Array]) -> tuple[Array, Array]:
        """A climb changes no choice or coarse step, so those are tried around its top."""
        centre = top(known[0])
        points = candidates(jnp.asarray(seeds)[number], space, centre, search.candidates)
        return points[best_of_groups(value(points), _MEAN_RESTARTS)], centre

    seeds = np.random.default_rng(0).integers(
        2**32, size=(_MEAN_MOVES, starts.shape[1]), dtype=np.uint32
    )
    moves = jnp.where(space.levels.any(), _MEAN_MOVES, 1)
    return lax.fori_loop(0, moves, moved, (starts, starts[0]))[1]
