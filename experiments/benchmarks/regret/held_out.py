"""Test functions that played no part in choosing the `default` method. All are maximised.

Each takes an array namespace, so that jaxpbo (jax.numpy) and the peers (numpy) share one text.
"""

import math
from types import ModuleType
from typing import Any


def camel(xp: ModuleType, x: Any) -> Any:
    a, b = x[..., 0], x[..., 1]
    return -((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


def rosenbrock(xp: ModuleType, x: Any) -> Any:
    return -xp.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2, axis=-1)


def styblinski_tang(xp: ModuleType, x: Any) -> Any:
    return -xp.sum(x**4 - 16 * x**2 + 5 * x, axis=-1) / 2


def michalewicz(xp: ModuleType, x: Any) -> Any:
    index = xp.arange(1, x.shape[-1] + 1)
    return xp.sum(xp.sin(x) * xp.sin(index * x**2 / math.pi) ** 20, axis=-1)


def trid(xp: ModuleType, x: Any) -> Any:
    return xp.sum(x[..., 1:] * x[..., :-1], axis=-1) - xp.sum((x - 1) ** 2, axis=-1)


def cosine_mixture(xp: ModuleType, x: Any) -> Any:
    return xp.sum(0.1 * xp.cos(5 * math.pi * x) - x**2, axis=-1)


# name: function, lower bounds, upper bounds, best value
HELD_OUT = {
    "camel2": (camel, [-3.0, -2.0], [3.0, 2.0], 1.0316284535),
    "rosenbrock3": (rosenbrock, [-2.048] * 3, [2.048] * 3, 0.0),
    "styblinski4": (styblinski_tang, [-5.0] * 4, [5.0] * 4, 4 * 39.1661657038),
    "michalewicz5": (michalewicz, [0.0] * 5, [math.pi] * 5, 4.6876581791),
    "trid6": (trid, [-36.0] * 6, [36.0] * 6, 50.0),
    "cosine8": (cosine_mixture, [-1.0] * 8, [1.0] * 8, 0.8),
}
