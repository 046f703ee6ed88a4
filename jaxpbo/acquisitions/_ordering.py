"""Questions that teach the whole order, and not only the best option."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._math.arrays import TINY, dot, epsilon
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.acquisitions._base import Acquisition, Score, best, best_of_groups, differ
from jaxpbo.model import frame
from jaxpbo.posterior import Moments, Posterior

_MOST = 256  # options whose order stands for the whole, and among which pairs are scored
_CHECK_EVERY = 7


@part
class Ordering(Acquisition):
    """How much a duel is expected to settle the order of all pairs of options, for a query (2, d).

    Each pair's doubt is p (1 - p), where p is the chance that its first is the better. The score is
    the expected fall of their sum, to first order in what the answer moves the means by.
    """

    _checking: Any = dataclasses.field(default=False, init=False)  # see `with_checks`

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        usual, doubts = _doubts(posterior)

        def score(query: Array) -> Array:
            return _gains(posterior, usual, doubts, posterior.moments(query), self._checking)[0, 1]

        return score

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        at = _least_known(posterior, points)
        gains = _gains(posterior, *_doubts(posterior), at, self._checking)
        gains = jnp.where(jnp.triu(differ(at.x[:, None], at.x[None])), gains, -jnp.inf).ravel()
        index = lax.top_k(gains.astype(jnp.float32), min(count, len(gains)))[1]
        index = jnp.resize(jnp.where(gains[index] > -jnp.inf, index, best(gains)), (count,))
        return at.x[jnp.stack(jnp.divmod(index, len(at.x)), axis=1)]

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        return self.starts(posterior, score, points, count)


def with_checks(acquisition: Any, answers: Any) -> Any:
    """For a rater who has given so many answers. Now and then it asks what seems most certain.

    Questions about the order are all close, so on those alone a guess looks as good as an answer.
    """
    if not isinstance(acquisition, Ordering):
        return acquisition
    return evolve(acquisition, _checking=answers % _CHECK_EVERY == _CHECK_EVERY - 1)


def _least_known(posterior: Posterior, x: Array) -> Moments:
    """All the points, if they are few."""
    at = posterior.moments(x)
    if len(x) <= _MOST:
        return at
    usual = at.take(jnp.arange(64) * len(x) // 64)  # only differences from these can be learned
    return at.take(
        best_of_groups(at.variance - 2 * posterior.between(at, usual).mean(axis=1), _MOST)
    )


def _doubts(posterior: Posterior) -> tuple[Moments, Array]:
    """Options, and the L for which a move v of their means lowers their doubt by about vᵀ L v."""
    space = frame(posterior.model, posterior.compared)
    x = space.points if isinstance(space, domain.Candidates) else space.spread(_MOST // 2)
    at = _least_known(posterior, x)
    variance = at.variance[:, None] + at.variance[None] - 2 * posterior.between(at, at)
    apart = variance > 64 * epsilon(variance) * at.variance.max() + TINY
    variance = jnp.where(apart, variance, 1)
    weights = apart * jnp.exp(-((at.mean[:, None] - at.mean[None]) ** 2) / variance) / variance
    return at, (jnp.diag(weights.sum(axis=1)) - weights) / (2 * jnp.pi)


def _gains(
    posterior: Posterior, usual: Moments, doubts: Array, at: Moments, checking: Any
) -> Array:
    """(n, n) the score of each pair of the points."""
    noise, cross = posterior.noise(at.x), posterior.between(at, usual)
    first, second, _ = posterior.model.likelihood.duel(
        *jnp.broadcast_arrays(noise[:, None], noise[None])
    )

    def of_pairs(matrix: Array) -> Array:
        own = jnp.diagonal(matrix)
        return jnp.maximum(
            first**2 * own[:, None] + second**2 * own[None] - 2 * first * second * matrix, 0
        )

    mean = first * at.mean[:, None] - second * at.mean[None]
    win, slope = posterior.model.likelihood.win(mean, of_pairs(posterior.between(at, at)))
    moved = slope**2 / (win * (1 - win) + epsilon(win))
    return jnp.where(checking, abs(win - 0.5), moved * of_pairs(dot(dot(cross, doubts), cross.T)))
