"""A problem: a utility to maximise, and a simulated person to ask about it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import judges
from jaxpbo._math.arrays import each
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import as_part, assign
from jaxpbo.bope._pairs import checked_directions
from jaxpbo.noise import AnchorKDE, as_noise, levels, loo_bandwidth
from jaxpbo.problems._maximum import maximum

RHO = 10.0


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A benchmark. `jaxpbo run --problem module:name` takes one of a user's own.

    Attributes:
        utility: a function of one point, written in JAX. Those that ship take (..., d).
        bounds: (2, d).
        optimum: the best value. If it is not given it is estimated, by a search without gradients.
        noise: the judge's variance per option: a number, a noise map or a function of one point.
        anchors: (a, d) or None. Anchors add the risk-adjusted metrics.
        peaks: (n, d) points known to be good, from which estimates of a best value also start.
        lapse: the chance that an answer is a slip to another option.
    """

    utility: Callable[[Any], Any]
    bounds: Any
    optimum: Any = None
    noise: Any = 0.01
    anchors: Any = None
    peaks: Any = None
    lapse: Any = 0.0

    def __post_init__(self) -> None:
        as_part("utility", self.utility)
        assign(self, bounds=checks.box(self.bounds), noise=as_noise(self.noise))
        assign(self, lapse=checks.chance("lapse", self.lapse))
        for name in ("anchors", "peaks"):
            if getattr(self, name) is not None:
                points = checks.points(name, getattr(self, name), self.bounds.shape[1])
                assign(self, **{name: points})
        optimum = (
            maximum(self._values, self.bounds, self.peaks, self.anchors)
            if self.optimum is None
            else self.optimum
        )
        assign(self, optimum=float(checks.number("optimum", optimum)))

    @property
    def judge(self) -> judges.Probit:
        """The probit judge that every method faces."""
        return judges.Probit(self.utility, self.noise, self.lapse)

    def risk_adjusted(self, x: ArrayLike) -> Array:  # (..., d) -> (...)
        """f(x) - 10 n(x), where n is the map estimated from the anchors (Sinaga et al., Sec. 6)."""
        x = checks.batch("x", x, self.bounds.shape[1])
        return self._values(x) - RHO * levels(self._map, x)

    @functools.cached_property
    def risk_optimum(self) -> float:
        """The best risk-adjusted value, by the search that estimates an optimum."""
        with jax.core.eval_context():
            return maximum(self.risk_adjusted, self.bounds, self.peaks, self.anchors)

    @functools.cached_property
    def _map(self) -> AnchorKDE:
        if self.anchors is None:
            raise ValueError("this problem has no anchors, so it has no risk-adjusted value")
        return anchor_map(self.anchors, self.bounds)

    def _values(self, x: Array) -> Array:
        return each("utility", self.utility, x)


@dataclasses.dataclass(frozen=True, eq=False)
class OutcomeProblem:
    """A benchmark for preference exploration, in which the person compares measured outcomes.

    Attributes:
        outcomes: a function from one design to (k,), written in JAX. Those that ship take (..., d).
        utility: a function of one outcome (k,). Those that ship take (..., k).
        bounds: (2, d).
        optimum: the best utility. If it is not given it is estimated, as for `Problem`.
        noise: the judge's variance per option. The default is an sd of 0.1 on the difference.
        directions: as for `jaxpbo.bope.MoNNE`.
    """

    outcomes: Callable[[Any], Any]
    utility: Callable[[Any], Any]
    bounds: Any
    optimum: Any = None
    noise: Any = 0.005
    directions: Any = None

    def __post_init__(self) -> None:
        as_part("outcomes", self.outcomes)
        as_part("utility", self.utility)
        assign(self, bounds=checks.box(self.bounds), noise=as_noise(self.noise))
        assign(self, directions=checked_directions(self.directions))
        optimum = maximum(self._values, self.bounds) if self.optimum is None else self.optimum
        assign(self, optimum=float(checks.number("optimum", optimum)))

    @property
    def judge(self) -> judges.Probit:
        """The probit judge of outcomes that every method faces."""
        return judges.Probit(self.utility, self.noise)

    def _values(self, x: Array) -> Array:
        return each("utility", lambda design: self.utility(self.outcomes(design)), x)


def anchor_map(anchors: np.ndarray, bounds: np.ndarray) -> AnchorKDE:
    """The map that the recipes build from anchors by default."""
    with jax.core.eval_context():
        return AnchorKDE(anchors, float(loo_bandwidth(anchors, bounds)), bounds=bounds)
