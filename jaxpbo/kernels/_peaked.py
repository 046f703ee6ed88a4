"""The prior of `default`: most tastes have one peak, somewhere around the middle."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain
from jaxpbo._math.arrays import inner
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, cast, evolve, part
from jaxpbo.domain._base import SAME_LABEL
from jaxpbo.kernels._base import Kernel
from jaxpbo.kernels._stationary import RationalQuadratic

_WEIGHT = 28**0.5  # the length of w that gives the bowl a variance of about 1 over the cube


class Shape(NamedTuple):
    """Prior variances, as multiples of the squared weights."""

    slope: Any = 0.36  # an ideal point with an sd of 0.3 in each input
    curve: Any = 0.16  # of each input's own curvature
    bend: Any = 0.49  # of the factor on them all, which lets the bowl turn over
    twist: Any = 0.1  # of the products of two inputs
    label: Any = 0.036  # of a category's own worth
    power: Any = 2.0
    height: Any = 1.0


class _Terms(NamedTuple):
    linear: Array  # (n, 2 D + 1) features whose products are summed
    scaled: Array  # (n, D) √w t
    unit: Array  # (n, D)


@part
class Peaked(Kernel):
    """A bowl around an unknown ideal point, plus a rough part of any shape. It has its own mean.

    With t the inputs in the unit cube less 1/2, the bowl is -sum(w (t - c)²). Its ideal point c,
    its curvatures and its tilt are normal, so it is a GP with a concave mean. Each category adds a
    worth of its own. docs/mathematics.md has the formula.

    Attributes:
        lengthscale: (d,) of the rough part. The weights w are in proportion to 1 / lengthscale².
        variance: of the utility over the bounds, roughly.
        roughness: the rough part's variance over the bowl's.
        bounds: (2, d), a study's space, or None for the unit cube.
    """

    lengthscale: Any
    variance: Any = 1.0
    roughness: Any = 0.5
    bounds: Any = None
    _shape: ClassVar[Shape] = Shape()

    def __post_init__(self) -> None:
        assign(
            self,
            lengthscale=checks.positive("lengthscale", self.lengthscale, vector=True),
            variance=checks.positive("kernel variance", self.variance),
            roughness=checks.positive("roughness", self.roughness),
            bounds=None if self.bounds is None else domain.frame(self.bounds),
        )

    @property
    def space(self) -> domain.Space | None:
        return self.bounds if isinstance(self.bounds, domain.Space) else None

    def on(self, space: domain.Space) -> "Peaked":
        return evolve(self, bounds=space)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:  # (d,), (d,) -> ()
        return self.matrix(*(checks.points("x and y", [p]) for p in (x, y)))[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        x, y = jnp.asarray(x), jnp.asarray(y)
        kernel = cast(self, x.dtype)
        a, b, shape = kernel._terms(x), kernel._terms(y), kernel._shape
        bowl = inner(a.linear, b.linear) + shape.twist * inner(a.scaled, b.scaled) ** 2
        for j in np.flatnonzero(kernel._frame(x).labels):
            same = abs(a.unit[:, j, None] - b.unit[:, j]) < SAME_LABEL
            bowl += jnp.where(same, shape.label * kernel._weights(x)[j] ** 2, 0)
        rough = evolve(
            _ROUGH, lengthscale=kernel.lengthscale, variance=kernel.roughness, space=kernel.space
        )
        return kernel._size * (bowl + rough.matrix(x, y))

    def diagonal(self, x: Array) -> Array:
        kernel = cast(self, x.dtype)
        a, shape = kernel._terms(x), kernel._shape
        bowl = jnp.sum(a.linear**2, axis=1) + shape.twist * jnp.sum(a.scaled**2, axis=1) ** 2
        labels = shape.label * jnp.sum(kernel._weights(x) ** 2 * np.array(kernel._frame(x).labels))
        return kernel._size * (bowl + labels + kernel.roughness)

    def mean(self, x: Array) -> Array:
        kernel = cast(self, x.dtype)
        bent = kernel._terms(x).linear[:, -1] / kernel._shape.bend**0.5
        return -kernel._shape.height * jnp.sqrt(kernel._size) * bent

    @property
    def _size(self) -> Array:
        """The bowl's share of the variance."""
        return self.variance / (1 + self.roughness)

    def _frame(self, x: Array) -> domain.Domain:
        return domain.of(domain.unit_cube(x) if self.bounds is None else self.bounds)

    def _weights(self, x: Array) -> Array:
        frame = self._frame(x)
        if jnp.size(self.lengthscale) not in (1, len(frame.labels)):
            raise ValueError(
                f"lengthscale has {jnp.size(self.lengthscale)} entries, but points have "
                f"{len(frame.labels)} inputs"
            )
        width = (
            jnp.ones(len(frame.labels), x.dtype)
            if self.space
            else frame.bounds[1] - frame.bounds[0]
        )
        weights = (width / self.lengthscale) ** self._shape.power
        return _WEIGHT * weights * lax.rsqrt(jnp.sum(weights**2))

    def _terms(self, x: Array) -> _Terms:
        frame, weights, shape = self._frame(x), self._weights(x), self._shape
        unit, numbers = frame.coordinates(x), ~np.array(frame.labels)
        t = (unit - 0.5) * numbers
        bent = weights * (t * t - 1 / 12) * numbers
        parts = shape.slope**0.5 * weights * t, shape.curve**0.5 * bent
        whole = shape.bend**0.5 * bent.sum(axis=1, keepdims=True)
        return _Terms(jnp.concatenate([*parts, whole], axis=1), jnp.sqrt(weights) * t, unit)


_ROUGH = RationalQuadratic(1.0)
