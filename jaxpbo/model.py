"""The model: a GP prior, a likelihood, and what may be learned about the kernel."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, assign, cast, part
from jaxpbo.domain import Domain, Space, unit_cube
from jaxpbo.kernels import Kernel
from jaxpbo.kernels._stationary import Stationary
from jaxpbo.kernels._tfp import from_kernel
from jaxpbo.likelihoods import Likelihood
from jaxpbo.priors import Prior, defaults


@part
class Model:
    """A zero-mean GP prior on the utility, and the likelihood of answers given the utility.

    Attributes:
        kernel: one of `jaxpbo.kernels`, a TFP kernel, or any function of two points.
        likelihood: one of `jaxpbo.likelihoods`, or a `Likelihood` of your own.
        bounds: (2, d), or None for the unit cube; they only set the scale of the priors. Or a
            study's space, which also tells the kernel how far apart two options are.
        priors: the kernel's fields that `fit` may change, each with a `Prior` or a bare
            distribution. The default is `lengthscale` and `variance`, if the kernel has them, and
            `{}` fixes the kernel. A lengthscale's prior is on its share of the bounds' width, and
            a variance's on its ratio to the average noise variance.
    """

    kernel: Any
    likelihood: Likelihood
    bounds: Any = None
    priors: Any = None

    def __post_init__(self) -> None:
        checks.instance("likelihood", self.likelihood, Likelihood, "one such as a Probit")
        checks.pytree("likelihood", self.likelihood)
        kernel = as_part("kernel", from_kernel(self.kernel))
        bounds = None if self.bounds is None else domain.frame(self.bounds)
        if isinstance(bounds, Space) and isinstance(kernel, Kernel):
            kernel = kernel.on(bounds)
        assign(self, kernel=kernel, bounds=bounds, priors=_priors(kernel, bounds, self.priors))
        if bounds is not None:
            check_dimension(self, domain.dim(bounds), "bounds")


def _priors(kernel: Any, bounds: Any, priors: Any) -> dict[str, Prior]:
    inputs = getattr(kernel, "lengthscale", 1) if bounds is None else domain.of(bounds).labels
    usual = defaults(np.size(inputs))
    traced = jax.tree.leaves(kernel) and dataclasses.is_dataclass(kernel)
    fields = (
        [field.name for field in dataclasses.fields(kernel) if field.name != "space"]
        if traced
        else []
    )
    if priors is None:
        return {name: prior for name, prior in usual.items() if name in fields}
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must map the kernel's field names to priors, got {priors!r}")
    return {
        checks.choice("kernel field in priors", name, fields): prior
        if isinstance(prior, Prior)
        else Prior(prior, usual.get(name, Prior()).limits)
        for name, prior in priors.items()
    }


def check_dimension(model: Model, dim: int, source: str) -> None:
    """Refuse a model whose parts were built for another number of inputs than `source` has."""
    parts = {"anchors": getattr(model.likelihood.noise, "anchors", None)}
    parts["bounds"] = None if model.bounds is None else jax.tree.leaves(model.bounds)[0]
    plain = isinstance(model.kernel, Stationary) and model.kernel.space is None
    if plain and np.size(model.kernel.lengthscale) > 1:
        parts["lengthscale"] = model.kernel.lengthscale
    for name, value in parts.items():
        if value is not None and np.shape(value)[-1] != dim:
            raise ValueError(
                f"the model's {name} has {np.shape(value)[-1]} inputs, but {source} have {dim}"
            )


def frame(model: Model, like: Array) -> Domain:
    """The model's bounds or space, for points such as `like`."""
    return domain.of(unit_cube(like) if model.bounds is None else cast(model.bounds, like.dtype))


def widths(kernel: Any, frame: Domain) -> Array:
    """Each range, in the units of the kernel's lengthscale."""
    if getattr(kernel, "space", None) is not None:
        return jnp.ones(len(frame.labels), frame.bounds.dtype)
    return frame.bounds[1] - frame.bounds[0]


@compiled()
def noise_variance(likelihood: Likelihood, bounds: Any) -> Array:
    """The variance of an option's noise, averaged over the bounds."""
    points = domain.spread_points(bounds, 64)
    return cast(likelihood, points.dtype).variance(points).mean()


def units(model: Model, like: Array) -> dict[str, Array]:
    """What each fitted hyperparameter is divided by before its prior sees it."""

    def unit(name: str) -> Array:
        if name == "variance":
            return noise_variance(model.likelihood, frame(model, like))
        if name != "lengthscale":
            return jnp.ones((), like.dtype)
        width = widths(model.kernel, frame(model, like))
        return width if np.size(model.kernel.lengthscale) > 1 else jnp.exp(jnp.log(width).mean())

    return {name: unit(name) for name in model.priors}
