"""A problem: a utility to maximise, and a simulated person to ask about it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import _checks, _sobol, judges
from jaxpbo._numerics import each
from jaxpbo._pytree import as_part, assign
from jaxpbo.likelihoods import levels
from jaxpbo.noise import AnchorKDE, as_noise, loo_bandwidth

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
    """

    utility: Callable[[Any], Any]
    bounds: Any
    optimum: Any = None
    noise: Any = 0.01
    anchors: Any = None
    peaks: Any = None

    def __post_init__(self) -> None:
        as_part("utility", self.utility)
        assign(self, bounds=_checks.box(self.bounds), noise=as_noise(self.noise))
        for name in ("anchors", "peaks"):
            if getattr(self, name) is not None:
                points = _checks.points(name, getattr(self, name), self.bounds.shape[1])
                assign(self, **{name: points})
        optimum = self._maximum(self._values) if self.optimum is None else self.optimum
        assign(self, optimum=float(_checks.number("optimum", optimum)))

    @property
    def judge(self) -> judges.Probit:
        """The probit judge that every method faces."""
        return judges.Probit(self.utility, self.noise)

    def risk_adjusted(self, x: ArrayLike) -> Array:  # (..., d) -> (...)
        """f(x) - 10 n(x), where n is the map estimated from the anchors (Sinaga et al., Sec. 6)."""
        x = _checks.batch("x", x, self.bounds.shape[1])
        return self._values(x) - RHO * levels(self._map, x)

    @functools.cached_property
    def risk_optimum(self) -> float:
        """The best risk-adjusted value, by the search that estimates an optimum."""
        with jax.core.eval_context():
            return self._maximum(self.risk_adjusted)

    @functools.cached_property
    def _map(self) -> AnchorKDE:
        if self.anchors is None:
            raise ValueError("this problem has no anchors, so it has no risk-adjusted value")
        return anchor_map(self.anchors, self.bounds)

    def _values(self, x: Array) -> Array:
        return each("utility", self.utility, x)

    def _maximum(self, function: Callable[[Array], Array]) -> float:
        """The best of many Sobol points, each then bettered by ever smaller random steps."""
        lower, upper = np.asarray(self.bounds, float)
        compiled, rng, keep, brood = jax.jit(function), np.random.default_rng(0), 128, 64

        def evaluate(x: np.ndarray) -> np.ndarray:
            batches = np.resize(x, (-(-len(x) // (keep * brood)), keep * brood, len(lower)))
            values = np.concatenate([compiled(jnp.asarray(batch)) for batch in batches])[: len(x)]
            if np.isnan(values).any():
                raise ValueError(f"utility is NaN at {x[np.isnan(values)][0]}")
            return values

        known = [np.clip(p, lower, upper) for p in (self.peaks, self.anchors) if p is not None]
        x = np.concatenate([*known, lower + (upper - lower) * _sobol.fixed(2**15, len(lower))])
        x = x[np.argsort(-evaluate(x))[:keep]]
        for radius in np.geomspace(0.1, 1e-6, 60):
            steps = radius * (upper - lower) * rng.normal(size=(keep, brood, len(lower)))
            steps[:, 0] = 0
            trials = np.clip(x[:, None] + steps, lower, upper)
            values = evaluate(trials.reshape(keep * brood, -1)).reshape(keep, brood)
            x = trials[np.arange(keep), values.argmax(axis=1)]
        return float(values.max())


def anchor_map(anchors: np.ndarray, bounds: np.ndarray) -> AnchorKDE:
    """The map that the recipes build from anchors by default."""
    with jax.core.eval_context():
        return AnchorKDE(anchors, float(loo_bandwidth(anchors, bounds)), bounds=bounds)
