"""The model: a GP prior, a likelihood, and what may be learned about the kernel."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import _checks, _tfp
from jaxpbo._compile import compiled
from jaxpbo._pytree import as_part, assign, cast, part
from jaxpbo.domain import spread_points, unit_cube
from jaxpbo.kernels import Stationary
from jaxpbo.likelihoods import Logistic, Probit
from jaxpbo.priors import Prior, defaults


@part
class Model:
    """A zero-mean GP prior on the utility, and the likelihood of answers given the utility.

    Attributes:
        kernel: one of `jaxpbo.kernels`, a TFP kernel, or any function of two points.
        likelihood: one of `jaxpbo.likelihoods`.
        bounds: (2, d), or None for the unit cube. They only set the scale of the priors.
        priors: the kernel's fields that `fit` may change, each with a `Prior` or a bare
            distribution. The default is `lengthscale` and `variance`, if the kernel has them, and
            `{}` fixes the kernel. A lengthscale's prior is on its share of the bounds' width, and
            a variance's on its ratio to the average noise variance.
    """

    kernel: Any
    likelihood: Probit | Logistic
    bounds: Any = None
    priors: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.likelihood, Probit | Logistic):
            raise TypeError(f"likelihood must be a Probit or a Logistic, got {self.likelihood!r}")
        kernel = as_part("kernel", _tfp.from_kernel(self.kernel))
        bounds = None if self.bounds is None else _checks.box(self.bounds)
        assign(self, kernel=kernel, bounds=bounds, priors=_priors(kernel, bounds, self.priors))
        if bounds is not None:
            check_dimension(self, bounds.shape[1], "bounds")


def _priors(kernel: Any, bounds: Any, priors: Any) -> dict[str, Prior]:
    dim = np.size(getattr(kernel, "lengthscale", 1)) if bounds is None else bounds.shape[1]
    usual = defaults(dim)
    traced = jax.tree.leaves(kernel) and dataclasses.is_dataclass(kernel)
    fields = [field.name for field in dataclasses.fields(kernel)] if traced else []
    if priors is None:
        return {name: prior for name, prior in usual.items() if name in fields}
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must map the kernel's field names to priors, got {priors!r}")
    return {
        _checks.choice("kernel field in priors", name, fields): prior
        if isinstance(prior, Prior)
        else Prior(prior, usual.get(name, Prior()).limits)
        for name, prior in priors.items()
    }


def check_dimension(model: Model, dim: int, source: str) -> None:
    """Refuse a model whose parts were built for another number of inputs than `source` has."""
    parts = {"bounds": model.bounds, "anchors": getattr(model.likelihood.noise, "anchors", None)}
    if isinstance(model.kernel, Stationary) and np.size(model.kernel.lengthscale) > 1:
        parts["lengthscale"] = model.kernel.lengthscale
    for name, value in parts.items():
        if value is not None and np.shape(value)[-1] != dim:
            raise ValueError(
                f"the model's {name} has {np.shape(value)[-1]} inputs, but {source} have {dim}"
            )


def box(model: Model, like: Array) -> Array:
    """The model's bounds, for points such as `like`."""
    return unit_cube(like) if model.bounds is None else jnp.asarray(model.bounds, like.dtype)


@compiled()
def noise_variance(likelihood: Probit | Logistic, bounds: Array) -> Array:
    """The variance of an option's noise, averaged over the bounds."""
    return cast(likelihood, bounds.dtype)._variance(spread_points(bounds, 64)).mean()


def units(model: Model, like: Array) -> dict[str, Array]:
    """What each fitted hyperparameter is divided by before its prior sees it."""

    def unit(name: str) -> Array:
        if name == "variance":
            return noise_variance(model.likelihood, box(model, like))
        if name != "lengthscale":
            return jnp.ones((), like.dtype)
        width = jnp.diff(box(model, like), axis=0)[0]
        return width if np.size(model.kernel.lengthscale) > 1 else jnp.exp(jnp.log(width).mean())

    return {name: unit(name) for name in model.priors}
