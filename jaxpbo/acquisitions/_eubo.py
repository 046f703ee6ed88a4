"""The expected utility of the best option, and the knowledge gradient that it approximates."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._math.arrays import combined, stored
from jaxpbo._math.gaussian import expected_gain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, cast, evolve, part
from jaxpbo.acquisitions._base import (
    Acquisition,
    Score,
    best,
    best_of_groups,
    check_weights,
    differ,
)
from jaxpbo.posterior import Moments, Posterior
from jaxpbo.posterior._posterior import between_sums

_SHORTLIST = 16  # points that are paired with every candidate when a search starts
_ALL_PAIRS = 1024  # up to this many candidates, every pair is scored
_ALL_LOOK_AHEADS = 128  # and up to this many, every pair with every recommendation
QUIET = 0.01  # the noise factor of a hedging question
_LOOK_AHEADS = 4  # per restart, pairs whose knowledge gradient is computed


@part
class EUBO(Acquisition):
    """E[max(f(x1), f(x2))] (Lin et al., 2022), for a query (2, d)."""

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        def score(query: Array) -> Array:
            mean, gap = posterior.contrasts(query, jnp.array([[1, -1]], query.dtype))
            first, second = jnp.unstack(mean - self.charge(posterior, query))
            return second + expected_gain(first - second, gap.reshape(()))

        return score

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        at = penalised(self, posterior, points)
        return points[jnp.stack(best_pairs(posterior, at, _SHORTLIST, count), axis=1)]

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        at = penalised(self, posterior, points)
        return points[jnp.stack(best_pairs(posterior, at, _ALL_PAIRS, count), axis=1)]


@part
class RAEUBO(EUBO):
    """EUBO of f(x) - α n(x) (Sinaga et al., Eq. 11)."""

    alpha: Any = 10.0

    def __post_init__(self) -> None:
        check_weights(self, "alpha")

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.alpha * posterior.noise(x)


@part
class KnowledgeGradient(Acquisition):
    """The expected value of the recommendation after one more duel (Wu and Gardner, Sec. 3.1).

    The query (4, d) is x1, x2, then what would be recommended if x1 won and if it lost: x+ and x-.
    The look-ahead uses the duel's own noise, and values a recommendation as f - ρ n. With a tie
    margin, a tie is counted with the losses of x1.

    A `noise_factor` below 1 looks ahead to a quieter duel, as if it were to be asked several times.
    One noisy answer seldom changes the recommendation, so the exact rule undervalues a line of
    enquiry that needs a few. The limit of 0 is EUBO.
    """

    rho: Any = 0.0
    noise_factor: Any = 1.0

    def __post_init__(self) -> None:
        check_weights(self, "rho")
        assign(self, noise_factor=checks.positive("noise_factor", self.noise_factor))

    @property
    def num_points(self) -> int:
        return 4

    @property
    def num_options(self) -> int:
        return 2

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.rho * posterior.noise(x)

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        likelihood = posterior.model.likelihood

        def score(query: Array) -> Array:
            first, second, margin = likelihood.duel(*self.noise_factor * posterior.noise(query[:2]))
            mean, covariance = posterior.contrasts(query, jnp.array([[first, -second], [1, -1]]))
            variance, shared, _, _ = jnp.unstack(covariance.ravel())
            one, other, won, lost = jnp.unstack(mean)
            _, _, for_won, for_lost = jnp.unstack(self.charge(posterior, query))
            win, slope = likelihood.win(
                first * one - second * other - margin, jnp.maximum(variance, 0)
            )
            won, lost = won - for_won, lost - for_lost
            # By Stein's lemma, E[f(x) link(z)] = E[f(x)] E[link(z)] + Cov(f(x), z) E[link'(z)].
            return lost + win * (won - lost) + slope * shared

        return score

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        at = posterior.moments(points)
        pairs = best_pairs(posterior, self._valued(posterior, at), _SHORTLIST, _LOOK_AHEADS * count)
        return self._look_ahead(posterior, at, *pairs, count)

    def finalists(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        at = posterior.moments(points)
        if len(points) <= _ALL_LOOK_AHEADS:
            pairs = jnp.triu_indices(len(points), 1)
        else:
            size = min(len(points), _ALL_PAIRS)
            pairs = best_pairs(posterior, self._valued(posterior, at), _ALL_PAIRS, size)
        return self._look_ahead(posterior, at, *pairs, count)

    def _valued(self, posterior: Posterior, at: Moments) -> Moments:
        return at._replace(mean=at.mean - self.charge(posterior, at.x))

    def _look_ahead(
        self, posterior: Posterior, at: Moments, i: Array, j: Array, count: int
    ) -> Array:
        """Give each pair (i, j) its best x+ and x- among the points, and keep `count` of them."""
        likelihood, noise = posterior.model.likelihood, posterior.noise(at.x)
        first, second, margin = likelihood.duel(*self.noise_factor * noise[jnp.stack([i, j])])
        pairs, row = jnp.stack([i, j], axis=1), jnp.arange(len(i))
        weights = jnp.stack([first, -second], axis=1)
        if pairs.size < len(at.x):
            with_z = between_sums(posterior, at.take(pairs), weights, at)
        else:
            with_z = combined(weights[..., None], posterior.between(at, at)[pairs])
        variance = jnp.maximum(first * with_z[row, i] - second * with_z[row, j], 0)
        win, slope = likelihood.win(first * at.mean[i] - second * at.mean[j] - margin, variance)
        value, moved = self._valued(posterior, at).mean, slope[:, None] * with_z
        won, lost = win[:, None] * value[None] + moved, (1 - win[:, None]) * value[None] - moved
        total = jnp.where(differ(at.x[i], at.x[j]), won.max(axis=1) + lost.max(axis=1), -jnp.inf)
        # Where no one answer would change the recommendation all are equal, and the first wins.
        kept = best_of_groups(total - 1e-13 * row.astype(total.dtype), count)
        return at.x[jnp.stack([i[kept], j[kept], best(won[kept]), best(lost[kept])], axis=1)]


@part
class Hedged(KnowledgeGradient):
    """The knowledge gradient of `default`, which at random looks ahead to a nearly noiseless duel.

    The exact rule asks wide duels. Those never show that a judge is even more precise than the
    model thinks, nor test a recommendation on the boundary. Close duels do both, but under real
    noise they make a run settle early. So their chance grows with the fitted ratio of signal to
    noise variance, and is a half at `hedge_ratio`. After `hedge_after` answers for each input
    there has been time to look around, and it is a half or more.
    """

    hedge_ratio: Any = 200.0
    hedge_after: Any = 25.0

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, hedge_ratio=checks.positive("hedge_ratio", self.hedge_ratio))
        check_weights(self, "hedge_after")

    def drawn(self, posterior: Posterior, key: Array | None) -> KnowledgeGradient:
        if key is None:
            return self
        model, x = posterior.model, posterior.compared[best(posterior.compared_mean)][None]
        ratio = (kernels.diagonal(model.kernel, x) / model.likelihood.variance(x))[0]
        answers = jnp.sum(posterior.compared_mean > -jnp.inf) // 2
        exact = jnp.where(answers > self.hedge_after * x.size, 0.5, 1) / (
            1 + (ratio / self.hedge_ratio) ** 4
        )
        quiet = jax.random.uniform(key, dtype=x.dtype) < 1 - exact
        return evolve(self, noise_factor=jnp.where(quiet, QUIET, 1) * self.noise_factor)


def penalised(acquisition: Acquisition, posterior: Posterior, x: Array) -> Moments:
    at = posterior.moments(x)
    return at._replace(mean=at.mean - acquisition.charge(posterior, x))


def best_pairs(
    posterior: Posterior, at: Moments, shortlist: int, count: int
) -> tuple[Array, Array]:
    """Indices of `count` pairs of distinct points with a high EUBO, from one joint posterior.

    The first of a pair is from a shortlist: half by mean, half by upper confidence bound.
    """
    leaders = jnp.arange(len(at.x))
    if len(leaders) > shortlist:
        merits = jnp.stack([at.mean, at.mean + 2 * jnp.sqrt(at.variance)])
        _, top = lax.top_k(merits.astype(jnp.float32), shortlist // 2)  # fast in float32
        leaders = top.ravel()
    lead = at.take(leaders)
    gap = lead.variance[:, None] + at.variance[None] - 2 * posterior.between(lead, at)
    ahead, gap = cast((lead.mean[:, None] - at.mean[None], gap), at.explained.dtype)
    gains = stored(expected_gain(stored(ahead), stored(gap))).astype(at.mean.dtype)
    distinct = differ(stored(lead.x)[:, None], stored(at.x.T).T[None])
    table = jnp.where(distinct, at.mean[None] + gains, -jnp.inf)
    second = best_of_groups(table.max(axis=0), count)
    return leaders[best(table[:, second].T, -jnp.inf != table[:, second].T)], second
