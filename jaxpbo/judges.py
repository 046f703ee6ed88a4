"""Judges, simulated or in plain Python. A judge is any function (key, options (q, d)) -> answer.

The simulated ones answer with the winner's index. Their `utility` and `noise` need only take one
point.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import io_callback
from jax.typing import ArrayLike

from jaxpbo._math.arrays import each, stored
from jaxpbo._math.gaussian import cdf
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import as_part, assign, part
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import FAILED, host_ranks
from jaxpbo.noise import as_noise

__all__ = ["Logistic", "NoiseFree", "Probit", "Python", "calibrate"]

_BEST = 4096  # points in the best 1% that a calibration pairs up


@part
class NoiseFree:
    """Always picks the option with the highest utility."""

    utility: Callable[[Array], Any]

    def __post_init__(self) -> None:
        assign(self, utility=as_part("utility", self.utility))

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        return _winner(each("utility", self.utility, _options(options)))


@part
class _Noisy:
    utility: Callable[[Array], Any]
    noise: Any

    def __post_init__(self) -> None:
        assign(self, utility=as_part("utility", self.utility), noise=as_noise(self.noise))

    def _look(self, options: ArrayLike) -> tuple[Array, Array]:
        x = _options(options)
        return each("utility", self.utility, x), each("noise", self.noise, x)


@part
class Probit(_Noisy):
    """Picks the highest utility after adding normal noise of variance `noise(x)` to each option.

    With chance `lapse` the answer is a slip: one of the other options, at random.
    """

    lapse: Any = 0.0

    def __post_init__(self) -> None:
        _Noisy.__post_init__(self)
        assign(self, lapse=checks.chance("lapse", self.lapse))

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        value, variance = self._look(options)
        normal = stored(jax.random.normal(key, (len(value) + 1,), value.dtype))
        meant, chance = _winner(value + jnp.sqrt(variance) * normal[:-1]), cdf(normal[-1])
        slips, others = (chance < self.lapse) & (meant >= 0), len(value) - 1
        step = jnp.minimum(others * chance / jnp.where(slips, self.lapse, 1), others - 1)
        other = (meant + 1 + step.astype(jnp.int32)) % len(value)
        return jnp.where(slips, other, meant)


@part
class Logistic(_Noisy):
    """Picks an option with probability proportional to exp(utility(x) / noise(x))."""

    def __call__(self, key: Array, options: ArrayLike) -> Array:
        value, scale = self._look(options)
        return _winner(value / scale + jax.random.gumbel(key, value.shape, value.dtype))


class Python:
    """A judge in plain Python: `function(options)` gets a NumPy array (q, d), and gives an answer.

    It is called once for each question, in order. `optimize` passes its exceptions on unchanged.
    Under `jit`, in a panel and with measured outcomes it is a callback, and JAX wraps them. In a
    panel it also gets the rater's index.

    Attributes:
        state: after the latest answer in `optimize` outside `jit`, to go on from; or None.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}")
        self.function, self._answers = function, list[tuple[np.ndarray, np.ndarray]]()
        self.state: Any = None

    @property
    def duels(self) -> Duels | None:
        """Every question that it has answered, in any run; or None."""
        if not self._answers:
            return None
        options, ranks = map(jnp.asarray, map(np.stack, zip(*self._answers, strict=True)))
        size, fails = jnp.asarray(len(ranks), jnp.int32), bool((ranks == FAILED).any())
        return Duels(options, ranks, size, _fails=fails)

    def __call__(self, key: Array, options: ArrayLike, *rater: Any) -> Any:
        options = checks.points("options", options)
        if checks.concrete(options) is not None:
            return self._ranks(options, *rater)
        shape = jax.ShapeDtypeStruct(options.shape[:1], jnp.int32)
        return io_callback(self._ranks, shape, options, *rater, ordered=True)

    def _ranks(self, options: Any, *rater: Any) -> np.ndarray:
        answer = self.function(np.array(options), *map(int, rater))
        ranks = host_ranks(answer, len(options))
        self._answers.append((np.array(options), ranks))
        return ranks


def calibrate(
    key: Array, utility: Callable[[Array], Any], bounds: ArrayLike, error_rate: float
) -> Probit:
    """A probit judge who errs in `error_rate` of the duels among the best 1% of the domain.

    As in Wu and Gardner, those duels pair up the best of many uniform points at random.
    """
    rate = checks.share("error_rate", error_rate, 0.5)
    box = jnp.asarray(checks.box(bounds))
    variance = _calibrated(checks.key("key", key), as_part("utility", utility), box, rate)
    known = checks.concrete(variance)
    if known is not None and not known > 0:
        raise ValueError(
            f"no noise gives an error_rate of {rate}: the best utilities are equal or NaN"
        )
    return Probit(utility, variance)


@jax.jit
def _calibrated(key: Array, utility: Callable[[Array], Any], bounds: Array, rate: Array) -> Array:
    def batch(key: Array) -> Array:
        x = jax.random.uniform(key, (_BEST, bounds.shape[1]), bounds.dtype, *bounds)
        return each("utility", utility, x)

    values = jax.lax.map(batch, jax.random.split(key, 100)).ravel()
    best = values[jnp.sort(jnp.argsort(values)[-_BEST:])]  # in the random order they were drawn in
    gaps = jnp.abs(jnp.stack([best - jnp.roll(best, shift) for shift in (1, 2, 3, 4)]))

    def errors(log_sd: Array) -> Array:
        return cdf(-gaps / jnp.exp(log_sd)).mean()

    def halve(_: Array, ends: Array) -> Array:
        return ends.at[(errors(ends.mean()) > rate).astype(int)].set(ends.mean())

    ends = jnp.log(gaps.mean()) + jnp.array([-20, 20], bounds.dtype)
    log_sd = jax.lax.fori_loop(0, 30, halve, ends).mean()
    return jnp.where(jnp.abs(errors(log_sd) - rate) < 1e-3, jnp.exp(2 * log_sd) / 2, jnp.nan)


def _options(options: ArrayLike) -> Array:
    return jnp.asarray(checks.points("options", options))


def _winner(felt: Array) -> Array:
    """The best index. A NaN gives -1, which is no answer, so that the loop flags the round."""
    known = checks.concrete(felt)
    if known is not None:
        checks.floats("the judge's utility and noise", known, infinite=True)
    felt = stored(felt)
    return jnp.where(jnp.isnan(felt).any(), -1, jnp.argmax(felt)).astype(jnp.int32)
