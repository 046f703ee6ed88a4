"""Draws of a GP as functions, which can be evaluated anywhere and differentiated."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxpbo import kernels
from jaxpbo._math.arrays import dot, horner, jittered_cholesky
from jaxpbo._math.gaussian import cdf
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import part
from jaxpbo.kernels._stationary import Stationary, spectrum
from jaxpbo.model import Model, frame, with_mean

_COSINE = (
    np.polynomial.Chebyshev.interpolate(
        lambda square: np.cos(2 * np.pi * square**0.5), 9, [0, 0.25]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@part
class Fourier:
    """A sum of cosines. Angles are in whole turns."""

    frequencies: Array  # (d, n)
    phases: Array  # (n,)
    amplitudes: Array  # (n,)

    def __call__(self, x: Array) -> Array:
        return dot(_cos_turns(dot(x, self.frequencies) + self.phases[None]), self.amplitudes)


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
    model: Model

    def __call__(self, x: ArrayLike) -> Array:  # (n, d) -> (n,)
        points = self.update.points
        x = jnp.asarray(checks.points("x", x, points.shape[1]), points.dtype)
        return with_mean(self.model, x, (self.prior(x) + self.update(x)).T).T


def _cos_turns(turns: Array) -> Array:
    """cos(2π turns) to 1e-13, by a polynomial: XLA does not vectorise its own cosine on a CPU."""
    return horner(_COSINE, (turns - jnp.round(turns)) ** 2)


def prior_path(
    feature_key: Array, key: Array, model: Model, points: Array, size: int
) -> Fourier | Expansion:
    """A draw of the prior from `size` features. With no known spectrum it is exact at `points`."""
    kernel, dim = model.kernel, points.shape[1]
    if not isinstance(kernel, Stationary) or kernel.space is not None:
        points = jnp.concatenate([points, frame(model, points).spread(size)])
        gram = kernels.matrix(kernel, points, points)
        lower = jittered_cholesky(gram, jnp.diagonal(gram).max())
        normal = jax.random.normal(key, (len(points),), points.dtype)
        return Expansion(kernel, points, solve_triangular(lower, normal, lower=True, trans="T"))
    frequencies, phases = spectrum(kernel, feature_key, (dim, size), points.dtype)
    amplitudes = jax.random.normal(key, (size,), points.dtype) * jnp.sqrt(
        2 * kernel.variance / size
    )
    return Fourier(frequencies, cdf(phases), amplitudes)
