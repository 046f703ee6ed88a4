"""Kernels that depend on the distance alone."""

import dataclasses
import math
from abc import abstractmethod
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import both, safe_sqrt, squared_distances
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part
from jaxpbo.domain import Space
from jaxpbo.kernels._base import Kernel


@part
class Stationary(Kernel):
    """variance * profile(r²), where r is the distance in lengthscales."""

    lengthscale: Any
    variance: Any = 1.0
    space: Space | None = dataclasses.field(default=None, kw_only=True)  # a `Model` sets it
    # The spectrum is a normal whose precision is the mean square of `_degrees` normals, to the
    # power `_power`: a Student t for a Matern kernel.
    _degrees: ClassVar[int] = 0
    _power: ClassVar[int] = 1

    def __post_init__(self) -> None:
        assign(
            self,
            lengthscale=checks.positive("lengthscale", self.lengthscale, vector=True),
            variance=checks.positive("kernel variance", self.variance),
        )

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:  # (d,), (d,) -> ()
        x, y = checks.batch("x", x), checks.batch("y", y)
        if x.ndim != 1 or x.shape != y.shape:
            raise ValueError(f"x and y must both have shape (d,), got {x.shape} and {y.shape}")
        return self.matrix(x[None], y[None])[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        lengthscale = jnp.asarray(self.lengthscale, x.dtype)
        if self.space is not None:
            x, y = both(self.space.coordinates, x, y)
        if lengthscale.size not in (1, x.shape[1]):
            raise ValueError(
                f"lengthscale has {lengthscale.size} entries, but points have {x.shape[1]} inputs"
            )
        if self.space is None:
            squares = squared_distances(*both(lambda z: z / lengthscale.reshape(1, -1), x, y))
        else:
            squares = self.space.squares(x, y, lengthscale)
        return jnp.asarray(self.variance, x.dtype) * _profile(type(self), squares)

    def diagonal(self, x: Array) -> Array:
        return jnp.full(len(x), self.variance, x.dtype)

    def on(self, space: Space) -> "Stationary":
        return evolve(self, space=space)

    @staticmethod
    @abstractmethod
    def _value_and_slope(squares: Array) -> tuple[Array, Array]:
        """The profile and its derivative by r², which is finite at r = 0."""


@part
class RBF(Stationary):
    """variance * exp(-r² / 2)."""

    @staticmethod
    def _value_and_slope(squares: Array) -> tuple[Array, Array]:
        value = _decay(squares / 2)
        return value, -value / 2


@part
class Matern32(Stationary):
    """variance * (1 + s) exp(-s), with s = √3 r."""

    _degrees = 3

    @staticmethod
    def _value_and_slope(squares: Array) -> tuple[Array, Array]:
        s = safe_sqrt(3 * squares)
        decay = _decay(s)
        return (1 + s) * decay, -1.5 * decay


@part
class Matern52(Stationary):
    """variance * (1 + s + s² / 3) exp(-s), with s = √5 r."""

    _degrees = 5

    @staticmethod
    def _value_and_slope(squares: Array) -> tuple[Array, Array]:
        s = safe_sqrt(5 * squares)
        decay = _decay(s)
        return (1 + s * (1 + s * (1 / 3))) * decay, -5 / 6 * (1 + s) * decay


@part
class RationalQuadratic(Stationary):
    """variance / (1 + r² / 2): the one of shape 1, which is a mixture of RBFs of all scales."""

    _degrees = 2
    _power = -1

    @staticmethod
    def _value_and_slope(squares: Array) -> tuple[Array, Array]:
        value = 1 / (1 + squares / 2)
        return value, -value * value / 2


def _decay(x: Array) -> Array:
    """exp(-x), cut to zero well below rounding, since subnormal products slow LAPACK down."""
    return jnp.where(x > -math.log(jnp.finfo(x.dtype).eps ** 2), 0.0, jnp.exp(-x))


def _profile_value(kind: type[Stationary], squares: Array) -> Array:
    return kind._value_and_slope(squares)[0]


def _profile_tangent(kind: type[Stationary], primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, slope = kind._value_and_slope(*primals)
    return value, slope * tangents[0]


_profile = jax.custom_jvp(_profile_value, nondiff_argnums=(0,))
_profile.defjvp(_profile_tangent)


def spectrum(
    kernel: Stationary, key: Array, shape: tuple[int, int], dtype: Any
) -> tuple[Array, Array]:
    """Frequencies (d, n) in whole turns that are drawn from the spectrum, and n more normals."""
    dim, size = shape
    normal = jax.random.normal(key, (1 + dim + kernel._degrees, size), dtype)
    (spare,), frequencies, extra = jnp.split(normal, [1, 1 + dim])
    if kernel._degrees:
        frequencies /= (jnp.mean(extra**2, axis=0) ** (kernel._power / 2))[None]
    return frequencies / (2 * math.pi * jnp.reshape(kernel.lengthscale, (-1, 1))), spare
