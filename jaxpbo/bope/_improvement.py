"""Rules for the next designs. Each is the logarithm of an expected improvement."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from jaxpbo._math import sobol
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import assign, cast, part, static
from jaxpbo.acquisitions._base import Score
from jaxpbo.acquisitions._batch import log_best_gain, soft_gain
from jaxpbo.bope import _hypervolume, _pairs
from jaxpbo.bope._outcomes import OutcomePosterior
from jaxpbo.bope._utility import Utility

_AUGMENT = 0.05  # the weight of the sum in a Chebyshev scalarisation (Knowles, 2006)
_MARGIN = 0.1  # of the outcomes' range, by which the reference point lies below their worst
_MOST_EXACT = 8  # designs at once, since exact volumes take 2^q terms


@part
class Improvement(ABC):
    """Called as `(posterior, utility, designs (q, d), key) -> ()`."""

    q: int = static(default=1)
    num_samples: int = static(default=16)

    def __post_init__(self) -> None:
        samples = checks.count("num_samples", self.num_samples)
        assign(self, q=checks.count("q", self.q), num_samples=samples)

    def __call__(
        self, posterior: OutcomePosterior, utility: Utility, designs: ArrayLike, key: Array
    ) -> Array:
        checks.instance("posterior", posterior, OutcomePosterior, "the result of OutcomeGP.fit")
        checks.instance("utility", utility, Utility, "the result of a utility model's fit")
        designs = posterior.checked("designs", designs, self.q)
        utility.checked("the posterior's outcomes", posterior.measured.y)
        return _score(self, posterior, utility, designs, checks.key("key", key))

    def bind(self, key: Array, posterior: OutcomePosterior, utility: Utility) -> Score:
        """The score as a differentiable function of the designs alone."""
        keys, count = jax.random.split(key, 3), len(posterior.prior_mean)
        normal = sobol.normal(keys[0], self.num_samples, self.q * count, posterior.signal.dtype)
        known, draw = posterior.sampler(keys[1], normal.reshape(-1, self.q, count))
        gain = self._log_gain(keys[2], posterior, utility, known)
        return lambda designs: gain(draw(designs))

    @abstractmethod
    def _log_gain(
        self, key: Array, posterior: OutcomePosterior, utility: Utility, known: Array
    ) -> Score:
        """Given draws of the known outcomes (s or 1, n, k), a function of new ones (s, q, k)."""


@compiled()
def _score(
    rule: Improvement, posterior: OutcomePosterior, utility: Utility, designs: Array, key: Array
) -> Array:
    return cast(rule, designs.dtype).bind(key, posterior, cast(utility, designs.dtype))(designs)


def log_improvement(members: Callable[[Array], Array], known: Array, used: Array) -> Score:
    """log of the mean, over members and draws, of how far the best new point beats the known."""

    def values(y: Array) -> Array:  # (s, n, k) -> (M, s, n)
        return members(y.reshape(-1, y.shape[-1])).reshape(-1, *y.shape[:2])

    best = values(known).max(axis=2, keepdims=True, where=used, initial=-jnp.inf)

    def score(new: Array) -> Array:
        gains = jnp.moveaxis(values(new) - best, 2, 0)
        if len(gains) == 1:
            return jnp.log(soft_gain(gains).mean())
        return logsumexp(log_best_gain(gains)) - math.log(gains[0].size)

    return score


@part
class QNEIUU(Improvement):
    """Noisy expected improvement under utility uncertainty (Lin et al., 2022), as its logarithm.

    The positive part is smoothed with a heavy tail, so where no draw improves the score still
    rises with the utility.

    Attributes:
        q: designs in each round.
        num_samples: Sobol draws of the outcomes. Every member of the utility sees each.
    """

    def _log_gain(
        self, key: Array, posterior: OutcomePosterior, utility: Utility, known: Array
    ) -> Score:
        return log_improvement(utility.members, known, posterior.measured.used)


@part
class QNParEGO(Improvement):
    """`QNEIUU` for one random Chebyshev scalarisation, drawn from the key (Daulton et al., 2020).

    Of the utility it uses only the directions.
    """

    def _log_gain(
        self, key: Array, posterior: OutcomePosterior, utility: Utility, known: Array
    ) -> Score:
        sign, y, used = _directed(self, posterior, utility)
        low, high = _extent(y, used)
        weights = jax.random.exponential(key, sign.shape, y.dtype)

        @broadcasting
        def members(y: Array) -> Array:
            terms = weights / weights.sum() * (sign * y - high) / _width(low, high)
            return (terms.min(axis=1) + _AUGMENT * terms.sum(axis=1))[None]

        return log_improvement(members, known, used)


@part
class QNEHVI(Improvement):
    """Noisy expected hypervolume improvement (Daulton et al., 2021), as its logarithm.

    Of the utility it uses only the directions. The volume is exact for two outcomes.

    Attributes:
        q, num_samples: as for `QNEIUU`.
        reference: (k,) outcomes from which volume is measured. By default they are a tenth of each
            outcome's range worse than its worst so far.
        num_rays: for other than two outcomes, the directions of a quasi-Monte Carlo estimate.
    """

    reference: Any = None
    num_rays: int = static(default=256)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, num_rays=checks.count("num_rays", self.num_rays))
        if self.reference is not None:
            assign(self, reference=checks.floats("reference", self.reference))
        if self.q > _MOST_EXACT:
            raise ValueError(f"q must be at most {_MOST_EXACT} for QNEHVI, got {self.q}")

    @broadcasting
    def _log_gain(
        self, key: Array, posterior: OutcomePosterior, utility: Utility, known: Array
    ) -> Score:
        sign, y, used = _directed(self, posterior, utility)
        # Not the front's extent: once one point dominates the rest, that hides all but its corner.
        low, high = _extent(y, used)
        origin = low - _MARGIN * _width(low, high)
        if self.reference is not None:
            origin = sign * checks.batch("reference", self.reference, len(sign))
        width = _width(origin, high)
        known = jnp.where(used[:, None], (sign * known - origin) / width, 0)

        @broadcasting
        def gain(known: Array, new: Array) -> Array:
            exact = len(sign) == 2
            volume = (
                _hypervolume.exact(known) if exact else _hypervolume.estimated(known, self.num_rays)
            )
            # Where nothing is gained, a tiny tail still rises as a point nears the front.
            lead = jnp.minimum((new[:, None] - known).max(axis=2).min(axis=1), new.min(axis=1))
            return volume(new) + soft_gain(jnp.minimum(lead, 0)).mean() * 1e-3

        @broadcasting
        def score(new: Array) -> Array:
            given = (known, 0) if len(known) > 1 else (known[0], None)
            gains = jax.vmap(gain, (given[1], 0))(given[0], (sign * new - origin) / width)
            return jnp.log(gains.mean()) + jnp.log(width).sum()

        return score


@broadcasting
def _directed(
    rule: Improvement, posterior: OutcomePosterior, utility: Utility
) -> tuple[Array, Array, Array]:
    """Each outcome's sign, the evaluated outcomes times those, and their mask."""
    sign = _pairs.signs(utility.directions, len(posterior.prior_mean))
    if not sign.all():
        raise ValueError(f"{type(rule).__name__} needs a direction for every outcome; one is free")
    turn = jnp.asarray(sign, posterior.prior_mean.dtype)
    return turn, turn * posterior.denoised(), posterior.measured.used


def _extent(y: Array, used: Array) -> tuple[Array, Array]:
    where = used[:, None]
    return y.min(0, where=where, initial=jnp.inf), y.max(0, where=where, initial=-jnp.inf)


def _width(low: Array, high: Array) -> Array:
    return jnp.where(high > low, high - low, 1)
