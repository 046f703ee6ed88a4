"""What every utility model offers: `fit`, which gives a set of plausible utility functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import broadcasting, each
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, assign, cast, evolve, part, static
from jaxpbo.bope import _pairs
from jaxpbo.bope._pairs import Directions, Points
from jaxpbo.duels import Duels


@part
class Utility:
    """Beliefs about a person's utility, as M plausible functions of outcomes (n, k).

    Attributes:
        converged: whether the fit is finite, and any solver met its tolerance.
    """

    converged: Array
    _function: Any  # standardised outcomes (n, k) -> (M, n)
    _centre: Array  # (k,)
    _scale: Array  # (k,)
    _shift: Array  # (M, 1) or ()
    _spread: Array  # the same
    directions: Directions = static()

    def members(self, y: ArrayLike) -> Array:  # (M, n)
        return _call(type(self)._members, self, self.checked("y", y))

    def mean(self, y: ArrayLike) -> Array:  # (n,)
        return _call(type(self)._mean, self, self.checked("y", y))

    def variance(self, y: ArrayLike) -> Array:  # (n,)
        return _call(type(self)._variance, self, self.checked("y", y))

    def checked(self, name: str, y: Any, rows: int | None = None) -> Array:
        return jnp.asarray(checks.points(name, y, len(self._centre), rows), self._centre.dtype)

    @broadcasting
    def _standard(self, y: Array) -> Array:
        return (y - self._centre) / self._scale

    def _members(self, y: Array) -> Array:
        return (self._function(self._standard(y)) - self._shift) / self._spread

    def _mean(self, y: Array) -> Array:
        return self._members(y).mean(axis=0)

    def _variance(self, y: Array) -> Array:
        return self._members(y).var(axis=0)

    def best_of_two(self, y: Array) -> Array:
        """(n, n) E[max(g(y_i), g(y_j))]."""
        values = self._members(y)
        return jnp.maximum(values[:, :, None], values[:, None]).mean(axis=0)


@compiled(0)
def _call(method: Callable[[Any, Array], Array], utility: Utility, y: Array) -> Array:
    return method(utility, y)


@part
class UtilityModel(ABC):
    """A subclass gives `learn`. It is pure, and the same key and duels give the same members."""

    directions: Any = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        assign(self, directions=_pairs.checked_directions(self.directions))

    def fit(self, key: Array, duels: Duels, outcomes: ArrayLike | None = None) -> Utility:
        """Learn from duels between outcomes, in their dtype.

        The compared outcomes set each outcome's scale. Where they do not vary, as with no duels,
        other measured `outcomes` (n, k) can.
        """
        checks.instance("duels", duels, Duels, "a jaxpbo.Duels")
        count, dtype = duels.options.shape[-1], duels.options.dtype
        checks.floats("the duels' outcomes", duels.options)
        duels = duels if duels.capacity else duels.with_capacity(1)
        seen = None
        if outcomes is not None:
            y = jnp.asarray(checks.points("outcomes", outcomes, count), dtype)
            seen = Points(y, jnp.ones(len(y), bool))
        return _fit(checks.key("key", key), self, duels, seen)

    @broadcasting
    def infer(self, key: Array, duels: Duels, seen: Points) -> Utility:
        """Learn on standardised outcomes. Answers fix neither a member's zero nor its unit, so each
        is shifted by its maximum and divided by its sd over the compared outcomes (Sec. 4.1)."""
        known = _pairs.compared(duels)
        centre, scale = _pairs.standards(known, seen)
        function = self.learn(key, evolve(duels, options=(duels.options - centre) / scale))
        # With under two compared outcomes, points one sd along the directions stand in for them.
        along = jnp.where(_pairs.signs(self.directions, len(centre)) < 0, -1, 1)
        z = jnp.concatenate([(known.y - centre) / scale, jnp.stack([along, -along])])
        used = jnp.concatenate([known.used, jnp.full(2, known.used.sum() < 2)])
        values = function(z).T
        top = values.max(axis=0, where=used[:, None], initial=-jnp.inf)
        _, sd = _pairs.moments(Points(values, used))
        spread = jnp.where(sd > 0, sd, 1)
        finite = jnp.isfinite(top).all()
        return Utility(
            finite, function, centre, scale, top[:, None], spread[:, None], self.directions
        )

    @abstractmethod
    def learn(self, key: Array, duels: Duels) -> Any:
        """A pytree that maps standardised outcomes (n, k) to each member's value, (M, n)."""

    @property
    def directed(self) -> bool:
        """Whether the directions bind, so that a pair with no trade-off teaches nothing."""
        return True


@compiled(networks=True)
def _fit(key: Array, model: UtilityModel, duels: Duels, seen: Points | None) -> Utility:
    seen = _pairs.compared(duels) if seen is None else seen
    return cast(model, duels.options.dtype).infer(key, duels, seen)


@part
class Known(UtilityModel):
    """A utility that is given, as a function of one outcome (k,). It ignores the duels.

    With no function, `optimize` takes the judge's `utility`.
    """

    function: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.function is not None:
            assign(self, function=as_part("the known utility", self.function))

    def infer(self, key: Array, duels: Duels, seen: Points) -> Utility:
        zero, one = jnp.zeros_like(seen.y[0]), jnp.ones_like(seen.y[0])
        function = self.learn(key, duels)
        return Utility(jnp.ones((), bool), function, zero, one, zero[0], one[0], self.directions)

    def learn(self, key: Array, duels: Duels) -> Any:
        if self.function is None:
            raise ValueError("a known utility needs its function: pass function=... as an option")
        return _Given(self.function)


@part
class _Given:
    function: Any

    def __call__(self, y: Array) -> Array:
        return each("the known utility", self.function, y)[None]
