"""The six problems of Wang et al., with the signs and scalings of their code."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo.problems._problem import OutcomeProblem

_VEHICLE_WORST, _VEHICLE_BEST = [1704.0, 11.708, 0.26192], [1661.9, 6.2136, 0.042879]
_CARCAB = np.array(  # each outcome's low end, high end and exponent
    [
        [-42.15, -16.0992, 0.75],
        [-0.47829, 0.9511, 0.5],
        [-115.63, 112.7138, 0.5],
        [-0.007204, 0.275, 0.3],
        [-0.18255, 0.1909, 0.7],
        [-10.168, 14.4804, 0.5],
        [27.023, 28.9855, 0.65],
        [-8.0731, 0.5, 0.8],
        [-6.4556, 0.5, 0.55],
    ]
)


def _columns(name: str, x: ArrayLike, dim: int) -> tuple[Array, ...]:
    return jnp.unstack(checks.batch(name, x, dim), axis=-1)


@broadcasting
def _between(columns: list[Array], low: Any, high: Any) -> Array:
    values = jnp.stack(columns, axis=-1)
    return (values - jnp.asarray(low, values.dtype)) / jnp.asarray(
        np.subtract(high, low), values.dtype
    )


def dtlz2(x: ArrayLike) -> Array:
    x1, x2, x3 = _columns("x", x, 3)
    radius, angle = 1 + (x2 - 0.5) ** 2 + (x3 - 0.5) ** 2, x1 * math.pi / 2
    return -jnp.stack([radius * jnp.cos(angle), radius * jnp.sin(angle)], axis=-1)


def vlmop3(x: ArrayLike) -> Array:
    x1, x2 = _columns("x", x, 2)
    square = x1**2 + x2**2
    bowl = (3 * x1 - 2 * x2 + 4) ** 2 / 8 + (x1 - x2 + 1) ** 2 / 27 + 15
    well = 1 / (square + 1) - 1.1 * jnp.exp(-square)
    return -jnp.stack([square / 2 + jnp.sin(square), bowl, well], axis=-1)


def zdt1(x: ArrayLike) -> Array:
    x = checks.batch("x", x, 10)
    g = 1 + x[..., 1:].sum(axis=-1)
    return -jnp.stack([x[..., 0], g - jnp.sqrt(x[..., 0] * g)], axis=-1)


def osy(x: ArrayLike) -> Array:
    """Osyczka and Kundu (1995), with the constraints as outcomes."""
    x1, x2, x3, x4, x5, x6 = _columns("x", x, 6)
    columns = [
        25 * (x1 - 2) ** 2 + (x2 - 2) ** 2 + (x3 - 1) ** 2 + (x4 - 4) ** 2 + (x5 - 1) ** 2,
        -(x1**2 + x2**2 + x3**2 + x4**2 + x5**2 + x6**2),
        x1 + x2 - 2,
        6 - x1 - x2,
        2 - x2 + x1,
        2 - x1 + 3 * x2,
        4 - (x3 - 3) ** 2 - x4,
        (x5 - 3) ** 2 + x6 - 4,
    ]
    return _between(columns, 0, 100)


def vehicle(x: ArrayLike) -> Array:
    """Liao et al. (2008): mass, acceleration in a crash, and intrusion."""
    x1, x2, x3, x4, x5 = _columns("x", x, 5)
    mass = 1640.2823 + 2.3573285 * x1 + 2.3220035 * x2 + 4.5688768 * x3
    mass += 7.7213633 * x4 + 4.4559504 * x5
    crash = 6.5856 + 1.15 * x1 - 1.0427 * x2 + 0.9738 * x3 + 0.8364 * x4
    crash += -0.3695 * x1 * x4 + 0.0861 * x1 * x5 + 0.3628 * x2 * x4
    crash += -0.1106 * x1**2 - 0.3437 * x3**2 + 0.1764 * x4**2
    intrusion = -0.0551 + 0.0181 * x1 + 0.1024 * x2 + 0.0421 * x3 - 0.0073 * x1 * x2
    intrusion += 0.024 * x2 * x3 - 0.0118 * x2 * x4 - 0.0204 * x3 * x4 - 0.008 * x3 * x5
    intrusion += -0.0241 * x2**2 + 0.0109 * x4**2
    return _between([mass, crash, intrusion], _VEHICLE_WORST, _VEHICLE_BEST)


def carcab(x: ArrayLike) -> Array:
    """Deb and Jain (2013), with its random terms at zero."""
    x1, x2, x3, x4, x5, x6, x7 = _columns("x", x, 7)
    weight = 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.75 * x5 + 1e-5 * x6 + 2.73 * x7
    fourth = 0.106 - 0.00817 * x5 - 0.03099 * x2 * x6 + 0.018 * x2 * x7 + 0.00364 * x5 * x6
    columns = [
        -weight,
        -0.16 + 0.3717 * x2 * x4,
        0.059 + 0.0159 * x1 * x2 + 0.019 * x2 * x7 - 0.0144 * x3 * x5,
        fourth + 0.018 * x2**2,
        -0.42 + 0.61 * x2 - 0.227 * x2**2,
        32 - (109.2 + 6.768 * x3 - 9.257 * x1 * x2 - 9.9 * x2) / 3,
        27.28 + 0.5 * x4 + 0.19 * x2 * x3,
        -6.58 + 0.674 * x1 * x2,
        -6.55 + 0.489 * x3 * x7 + 0.843 * x5 * x6,
    ]
    return _between(columns, _CARCAB[:, 0], _CARCAB[:, 1])


def linear(y: ArrayLike) -> Array:
    y1, y2 = _columns("y", y, 2)
    return 3.5 * y1 + 6.5 * y2


def exponential(y: ArrayLike) -> Array:
    return jnp.mean(-jnp.expm1(-0.35 * checks.batch("y", y, 3)) / 0.35, axis=-1)


def linear_exponential(y: ArrayLike) -> Array:
    z1, z2 = (column + 2 for column in _columns("y", y, 2))
    return 5 * (z1 + z2) + 2 * jnp.exp(0.75 * z1 + 1.25 * z2)


def quadratic(y: ArrayLike) -> Array:
    """Not monotone, since some of OSY's outcomes are negative."""
    return jnp.sum(checks.batch("y", y, 8) ** 2, axis=-1)


@broadcasting
def kumaraswamy(y: ArrayLike) -> Array:
    y = jnp.clip(checks.batch("y", y, 3), 1e-6, 1 - 1e-6)
    a, b = jnp.array([[0.5, 1, 1.5], [1, 2, 3]], y.dtype)
    return jnp.prod(1 - (1 - y**a) ** b, axis=-1)


@broadcasting
def cobb_douglas(y: ArrayLike) -> Array:
    y = jnp.maximum(checks.batch("y", y, 9) + 0.5, 1e-6)  # a posterior draw can lie anywhere
    return 50 * jnp.prod(y ** jnp.asarray(_CARCAB[:, 2], y.dtype), axis=-1)


# name: outcomes, utility, lower bounds, upper bounds, optimum
PROBLEMS: dict[str, tuple[Any, Any, list[float], list[float], float]] = {
    "dtlz2-linear": (dtlz2, linear, [0] * 3, [1] * 3, -3.5),
    "vlmop3-exponential": (vlmop3, exponential, [-3] * 2, [3] * 2, -181.11892),
    "zdt1-linear-exponential": (zdt1, linear_exponential, [0] * 10, [1] * 10, 68.423445),
    "osy-quadratic": (osy, quadratic, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10], 305.4552),
    "vehicle-kumaraswamy": (vehicle, kumaraswamy, [1] * 5, [3] * 5, 0.8983598),
    "carcab-cobb-douglas": (
        carcab,
        cobb_douglas,
        [0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4],
        [1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2],
        40.436248,
    ),
}


def get(name: str) -> OutcomeProblem:
    outcomes, utility, lower, upper, optimum = PROBLEMS[name]
    return OutcomeProblem(outcomes, utility, np.array([lower, upper], float), optimum)
