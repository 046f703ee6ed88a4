"""Rules for the next pair of outcomes to show, and the choice among those that were observed."""

from abc import ABC, abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import dot
from jaxpbo._math.gaussian import expected_gain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.acquisitions._base import best
from jaxpbo.bope import _pairs
from jaxpbo.bope._pairs import Points
from jaxpbo.bope._utility import Utility
from jaxpbo.duels import Duels


@part
class QuestionRule(ABC):
    """Called as `(utility, pair (2, k)) -> ()`."""

    sampled: bool = static(default=False)

    def __post_init__(self) -> None:
        assign(self, sampled=checks.flag("sampled", self.sampled))

    def __call__(self, utility: Utility, pair: ArrayLike) -> Array:
        checks.instance("utility", utility, Utility, "the result of a utility model's fit")
        return _score(self, utility, utility.checked("pair", pair, 2))

    @abstractmethod
    def table(self, utility: Utility, y: Array) -> Array:
        """(n, n) the score of every pair of outcomes (n, k)."""


@compiled()
def _score(rule: QuestionRule, utility: Utility, pair: Array) -> Array:
    return rule.table(utility, pair)[0, 1]


@part
class EUBO(QuestionRule):
    """E[max(g(y1), g(y2))]: over the members, or in closed form for a GP.

    Attributes:
        sampled: whether to search all designs and show one posterior draw of their outcomes
            (Lin et al., 2022). Otherwise only observed outcomes are shown.
    """

    def table(self, utility: Utility, y: Array) -> Array:
        return utility.best_of_two(y)


@part
class IEUBO(QuestionRule):
    """`EUBO` with the two utilities taken as independent normals (Wang et al., Sec. 4.2.2)."""

    def table(self, utility: Utility, y: Array) -> Array:
        mean, variance = utility.mean(y), utility.variance(y)
        return mean[None] + expected_gain(
            mean[:, None] - mean[None], variance[:, None] + variance[None]
        )


def best_observed(table: Array, seen: Points, duels: Duels, sign: np.ndarray | None) -> Array:
    """The indices (2,) of the best pair that has not been asked.

    Given directions, a pair with a trade-off comes before any without one.
    """
    wishes = _wishes(seen, duels)
    if sign is not None:
        wishes.append(_pairs.trade_off(seen.y[:, None], seen.y[None], sign))
    return _pick(table, wishes)


def random_observed(key: Array, seen: Points, duels: Duels, sign: np.ndarray) -> Array:
    """The indices (2,) of a random new pair, of undominated outcomes while there are any."""
    front = _pairs.undominated(seen.y, seen.used, sign)
    wishes = [_pairs.trade_off(seen.y[:, None], seen.y[None], sign), front[:, None] & front[None]]
    keys = jax.random.split(key, len(front))  # so that room for more outcomes changes no draw
    table = jax.vmap(lambda key: jax.random.uniform(key, front.shape, seen.y.dtype))(keys)
    return _pick(table, _wishes(seen, duels) + wishes)


def _wishes(seen: Points, duels: Duels) -> list[Array]:
    """Masks of the pairs that are measured, that differ, and that are new."""
    shown = (seen.y[:, None, None] == duels.options[None]).all(axis=-1).any(axis=-1)
    shown = (shown & (jnp.arange(duels.capacity) < duels.size)[None]).astype(jnp.float32)
    measured = jnp.triu(seen.used[:, None] & seen.used[None], 1)
    return [measured, (seen.y[:, None] != seen.y[None]).any(axis=-1), dot(shown, shown.T) == 0]


def _pick(table: Array, wishes: list[Array]) -> Array:
    """The best entry that meets each wish in turn, but for those that none would."""
    allowed = jnp.ones(table.shape, bool)
    for wish in wishes:
        allowed = jnp.where((allowed & wish).any(), allowed & wish, allowed)
    return jnp.stack(jnp.divmod(best(table.ravel(), allowed.ravel()), len(table)))
