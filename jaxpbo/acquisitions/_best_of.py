"""The knowledge gradient of a question with more than two options."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.acquisitions._base import Acquisition, Score, check_weights
from jaxpbo.acquisitions._batch import RAQEUBO
from jaxpbo.posterior import Posterior

_LEAST_CHANCE = 1e-9  # of winning a duel, which keeps the odds finite


@part
class QKnowledgeGradient(Acquisition):
    """The expected value of the recommendation, once the best of q options has been picked.

    The query (2 q, d) is the options, and then what would be recommended if each of them won. The
    chance of each answer is put together from the odds of the duels, as in Luce's choice rule. That
    is exact for two options, and undervalues what more teach: by a fifth for eight.
    """

    q: int = static(default=3)
    rho: Any = 0.0
    noise_factor: Any = 1.0

    def __post_init__(self) -> None:
        check_weights(self, "rho")
        factor = checks.positive("noise_factor", self.noise_factor)
        assign(self, q=checks.count("q", self.q, 2), noise_factor=factor)

    @property
    def num_points(self) -> int:
        return 2 * self.q

    @property
    def num_options(self) -> int:
        return self.q

    def charge(self, posterior: Posterior, x: Array) -> Array:
        return self.rho * posterior.noise(x)

    def bind(self, posterior: Posterior, key: Array | None) -> Score:
        likelihood, others = posterior.model.likelihood, ~jnp.eye(self.q, dtype=bool)

        def score(query: Array) -> Array:
            at = posterior.moments(query)
            shown, advised = jnp.split(posterior.between(at, at.take(slice(self.q))), 2)
            (mean, value), own = jnp.split(at.mean, 2), jnp.diagonal(shown)
            noise = self.noise_factor * posterior.noise(query[: self.q])
            # Entry (i, j) is of the duel z = a f(i) - b f(j).
            a, b, _ = likelihood.duel(*jnp.meshgrid(noise, noise, indexing="ij"))
            variance = jnp.maximum(a * a * own[:, None] + b * b * own[None] - 2 * a * b * shown, 0)
            win, slope = likelihood.win(a * mean[:, None] - b * mean[None], variance)
            win = jnp.maximum(win, _LEAST_CHANCE)
            chance = 1 / jnp.sum(win.T / win, axis=1)
            chance /= chance.sum()
            # By Stein's lemma, an answer moves a mean by its covariance with each duel, times the
            # slope of the answer's chance in that duel.
            moved = a * jnp.diagonal(advised)[:, None] - b * advised
            slopes = others * chance[:, None] * chance[None] * slope / (win * win.T)
            value -= self.charge(posterior, query[self.q :])
            return jnp.sum(chance * value) + jnp.sum(slopes * moved)

        return score

    def starts(self, posterior: Posterior, score: Score, points: Array, count: int) -> Array:
        """Options with a high qEUBO, each of which is recommended if it wins."""
        options = RAQEUBO(self.q, alpha=self.rho).starts(posterior, score, points, count)
        return jnp.concatenate([options, options], axis=1)
