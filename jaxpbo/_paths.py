"""Draws of a GP as functions, which can be evaluated anywhere and differentiated."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxpbo import _checks, kernels
from jaxpbo._numerics import dot, jittered_cholesky
from jaxpbo._pytree import part
from jaxpbo.domain import spread_points
from jaxpbo.model import Model, box


@part
class Fourier:
    """A sum of cosines."""

    frequencies: Array  # (d, n)
    phases: Array  # (n,)
    amplitudes: Array  # (n,)

    def __call__(self, x: Array) -> Array:
        return dot(jnp.cos(dot(x, self.frequencies) + self.phases), self.amplitudes)


@part
class Expansion:
    """A sum of kernel functions."""

    kernel: Any
    points: Array  # (p, d)
    weights: Array  # (p,)

    def __call__(self, x: Array) -> Array:
        return dot(kernels.matrix(self.kernel, x, self.points), self.weights)


@part
class Path:
    """A draw of the posterior: a draw of the prior, and what the data add to it."""

    prior: Fourier | Expansion
    update: Expansion

    def __call__(self, x: ArrayLike) -> Array:  # (n, d) -> (n,)
        points = self.update.points
        x = jnp.asarray(_checks.points("x", x, points.shape[1]), points.dtype)
        return self.prior(x) + self.update(x)


def prior_path(key: Array, model: Model, points: Array, size: int) -> Fourier | Expansion:
    """A draw of the prior from `size` features. With no known spectrum it is exact at `points`."""
    kernel, dim = model.kernel, points.shape[1]
    if not isinstance(kernel, kernels.Stationary):
        points = jnp.concatenate([points, spread_points(box(model, points), size)])
        gram = kernels.matrix(kernel, points, points)
        lower = jittered_cholesky(gram, jnp.diagonal(gram).max())
        normal = jax.random.normal(key, (len(points),), points.dtype)
        return Expansion(kernel, points, solve_triangular(lower, normal, lower=True, trans="T"))
    normal = jax.random.normal(key, (2 + dim + kernel._degrees, size), points.dtype)
    (cosine, sine), frequencies, extra = jnp.split(normal, [2, 2 + dim])
    if kernel._degrees:
        frequencies /= jnp.mean(extra**2, axis=0) ** (kernel._power / 2)
    amplitudes = jnp.hypot(cosine, sine) * jnp.sqrt(kernel.variance) / math.sqrt(size)
    frequencies /= jnp.reshape(kernel.lengthscale, (-1, 1))
    return Fourier(frequencies, jnp.arctan2(sine, cosine), amplitudes)
