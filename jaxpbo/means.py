"""Prior means of the utility. Any function of one point can stand in for the one here."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part

__all__ = ["Quadratic"]


@part
class Quadratic:
    """-sum(curvature * (x - centre)²): a guess of where the best lies, in the user's units.

    Attributes:
        centre: (d,).
        curvature: a positive number, or (d,) of them.
    """

    centre: Any
    curvature: Any = 1.0

    def __post_init__(self) -> None:
        centre = checks.points("centre", [self.centre])[0]
        curvature = checks.positive("curvature", self.curvature, vector=True)
        if jnp.size(curvature) not in (1, len(centre)):
            raise ValueError(f"curvature must be one number or {len(centre)}, got {curvature}")
        assign(self, centre=centre, curvature=curvature)

    def __call__(self, x: ArrayLike) -> Array:  # (..., d) -> (...)
        x = checks.batch("x", x, len(self.centre))
        return -jnp.sum(self.curvature * (x - self.centre) ** 2, axis=-1).astype(x.dtype)
