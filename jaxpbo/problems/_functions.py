"""Synthetic utilities on points (..., d). The usual minimisation forms are negated."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks

_HARTMANN_HEIGHTS = [1.0, 1.2, 3.0, 3.2]
_HARTMANN3_RATES = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
_HARTMANN3_CENTRES = 1e-4 * np.array(
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
)
_HARTMANN6_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN6_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
_SHEKEL_WIDTHS = [0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5]
_SHEKEL_CENTRES = np.array([[4, 1, 8, 6, 3, 2, 5, 8, 6, 7], [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6]] * 2).T
_SCHWEFEL_PEAK = 418.9828872724338


@broadcasting
def _bumps(x: ArrayLike, rates: Any, centres: np.ndarray) -> Array:
    x = checks.batch("x", x, centres.shape[1])
    height, rate, centre = (jnp.asarray(c, x.dtype) for c in (_HARTMANN_HEIGHTS, rates, centres))
    return jnp.sum(height * jnp.exp(-jnp.sum(rate * (x[..., None, :] - centre) ** 2, -1)), -1)


def hartmann3(x: ArrayLike) -> Array:
    return _bumps(x, _HARTMANN3_RATES, _HARTMANN3_CENTRES)


def hartmann4(x: ArrayLike) -> Array:
    return (_bumps(x, _HARTMANN6_RATES[:, :4], _HARTMANN6_CENTRES[:, :4]) - 1.1) / 0.839


def hartmann6(x: ArrayLike) -> Array:
    return _bumps(x, _HARTMANN6_RATES, _HARTMANN6_CENTRES)


def ackley(x: ArrayLike) -> Array:
    x = checks.batch("x", x)
    funnel = 20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2, -1)))
    return funnel + jnp.exp(jnp.mean(jnp.cos(2 * np.pi * x), -1)) - np.e


def rastrigin(x: ArrayLike) -> Array:
    x = checks.batch("x", x)
    return -jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * np.pi * x), -1)


def schwefel(x: ArrayLike) -> Array:
    x = checks.batch("x", x)
    return jnp.sum(x * jnp.sin(jnp.sqrt(jnp.abs(x))) - _SCHWEFEL_PEAK, -1)


@broadcasting
def shekel(x: ArrayLike) -> Array:
    x = checks.batch("x", x, 4)
    centre, width = (jnp.asarray(c, x.dtype) for c in (_SHEKEL_CENTRES, _SHEKEL_WIDTHS))
    return jnp.sum(1 / (jnp.sum((x[..., None, :] - centre) ** 2, -1) + width), -1)


def bukin(x: ArrayLike) -> Array:
    a, b = jnp.unstack(checks.batch("x", x, 2), axis=-1)
    return -100 * jnp.sqrt(jnp.abs(b - 0.01 * a**2)) - 0.01 * jnp.abs(a + 10)


def quadratic(x: ArrayLike) -> Array:
    return -jnp.sum(checks.batch("x", x) ** 2, -1) / 2


def branin(x: ArrayLike) -> Array:
    a, b = jnp.unstack(checks.batch("x", x, 2), axis=-1)
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return -(valley**2) - 10 * (1 - 1 / (8 * np.pi)) * jnp.cos(a) - 10


def alpine(x: ArrayLike) -> Array:
    x = checks.batch("x", x)
    return -jnp.sum(jnp.abs(x * jnp.sin(x) + 0.1 * x), -1)


def levy(x: ArrayLike) -> Array:
    w = 1 + (checks.batch("x", x) - 1) / 4
    head, last = w[..., :-1], w[..., -1]
    middle = jnp.sum((head - 1) ** 2 * (1 + 10 * jnp.sin(np.pi * head + 1) ** 2), -1)
    tail = (last - 1) ** 2 * (1 + jnp.sin(2 * np.pi * last) ** 2)
    return -(jnp.sin(np.pi * w[..., 0]) ** 2 + middle + tail)
