"""The table of synthetic problems."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import cast, part
from jaxpbo.problems import _functions as f
from jaxpbo.problems._problem import Problem

# name: utility, lower bounds, upper bounds, optimum
PLAIN: dict[str, tuple[Callable[[ArrayLike], Array], list[float], list[float], float]] = {
    "quadratic": (f.quadratic, [-1] * 2, [1] * 2, 0.0),
    "branin": (f.branin, [-5, 0], [10, 15], -5 / (4 * math.pi)),
    "bukin": (f.bukin, [-15, -3], [-5, 3], 0.0),
    "levy2": (f.levy, [-10] * 2, [10] * 2, 0.0),
    "hartmann3": (f.hartmann3, [0] * 3, [1] * 3, 3.8627797873),
    "rastrigin3": (f.rastrigin, [-5.12] * 3, [5.12] * 3, 0.0),
    "schwefel3": (f.schwefel, [-500] * 3, [500] * 3, 0.0),
    "hartmann4": (f.hartmann4, [0] * 4, [1] * 4, 3.1344941412),
    "ackley4": (f.ackley, [-32.768] * 4, [32.768] * 4, 0.0),
    "shekel": (f.shekel, [0] * 4, [10] * 4, 10.5364431535),
    "hartmann6": (f.hartmann6, [0] * 6, [1] * 6, 3.3223680114),
    "ackley6": (f.ackley, [-32.768] * 6, [32.768] * 6, 0.0),
    "levy6": (f.levy, [-10] * 6, [10] * 6, 0.0),
    "alpine7": (f.alpine, [-10] * 7, [10] * 7, 0.0),
}

# Sinaga et al. do not publish their anchors. These centres, in the unit cube, are our choice.
ANCHOR_CENTRES = {
    "hartmann3-anchors": [0.6, 0.45, 0.55],
    "hartmann4-anchors": [0.55, 0.5, 0.45, 0.55],
    "ackley6-anchors": [0.2] * 6,
}
_ANCHORS, _ANCHOR_SD = 30, 0.15


@part
class _Familiarity:
    """The judge's variance exp(-p(x)), where p is the normal density that the anchors come from."""

    centre: Any
    bounds: Any

    @broadcasting
    def __call__(self, x: ArrayLike) -> Array:
        dim = self.centre.shape[-1]
        x = checks.batch("x", x, dim)
        centre, (lower, upper) = cast((self.centre, self.bounds), x.dtype)
        z = ((x - lower) / (upper - lower) - centre) / _ANCHOR_SD
        peak = (2 * math.pi * _ANCHOR_SD**2) ** (-dim / 2)
        # In six dimensions exp(-p) underflows near the centre, and a variance must be positive.
        return jnp.exp(-jnp.minimum(peak * jnp.exp(-jnp.sum(z**2, axis=-1) / 2), 60))


def plain(name: str) -> Problem:
    utility, lower, upper, optimum = PLAIN[name]
    return Problem(utility, np.array([lower, upper], float), optimum)


def anchored(name: str) -> Problem:
    base, centre = plain(name.removesuffix("-anchors")), np.array(ANCHOR_CENTRES[name])
    unit = np.random.default_rng(0).normal(centre, _ANCHOR_SD, (_ANCHORS, len(centre))).clip(0, 1)
    anchors = base.bounds[0] + (base.bounds[1] - base.bounds[0]) * unit
    middle = base.bounds.mean(axis=0, keepdims=True)  # Ackley's peak, which a search would miss
    noise = _Familiarity(centre, base.bounds)
    return Problem(base.utility, base.bounds, base.optimum, noise, anchors, middle)
