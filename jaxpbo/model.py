"""The model: a GP prior, a likelihood, and what may be learned about them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import domain
from jaxpbo._math.arrays import each
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import as_part, assign, cast, evolve, part, static
from jaxpbo.domain import Domain, Space, unit_cube
from jaxpbo.kernels import Kernel, Peaked
from jaxpbo.kernels._base import Sum, total
from jaxpbo.kernels._earlier import own_kernel, with_own
from jaxpbo.kernels._stationary import Stationary
from jaxpbo.kernels._tfp import from_kernel
from jaxpbo.likelihoods import Likelihood
from jaxpbo.likelihoods._probit import fits_margin
from jaxpbo.priors import Normal, Prior, defaults

MARGIN = "tie_margin"  # which `default` fits too


@part
class Model:
    """A GP prior on the utility, and the likelihood of answers given the utility.

    Attributes:
        kernel: one of `jaxpbo.kernels`, a TFP kernel, or any function of two points.
        likelihood: one of `jaxpbo.likelihoods`, or a `Likelihood` of your own.
        bounds: (2, d), or None for the unit cube; they only set the scale of the priors. Or a
            study's space, which also tells the kernel how far apart two options are.
        priors: the fields that `fit` may change, each with a `Prior` or a bare distribution. A name
            is a field of the kernel, "1.variance" in a `Sum`, or such as "mean.centre" and
            "noise.scale". The default is every `lengthscale` and `variance` of the kernel, and
            `{}` fixes all. A lengthscale's prior is on its share of the bounds' width, and a
            variance's on its ratio to the average noise variance.
        mean: the prior mean: a function of one point, which as a dataclass pytree can be fitted.
            It adds to any mean of the kernel's own. None is zero.
    """

    kernel: Any
    likelihood: Likelihood
    bounds: Any = None
    priors: Any = None
    mean: Any = None
    _constrained: bool = static(default=False)  # whether `bounds` only frame a narrower domain

    def __post_init__(self) -> None:
        checks.instance("likelihood", self.likelihood, Likelihood, "one such as a Probit")
        checks.pytree("likelihood", self.likelihood)
        kernel = as_part("kernel", from_kernel(self.kernel))
        bounds = None if self.bounds is None else domain.frame(self.bounds)
        if isinstance(bounds, Space) and isinstance(kernel, Kernel):
            kernel = kernel.on(bounds)
        mean = None if self.mean is None else as_part("mean", self.mean)
        assign(self, kernel=kernel, bounds=bounds, mean=mean)
        assign(self, priors=_priors(self))
        if bounds is not None:
            check_dimension(self, domain.dim(bounds), "bounds")


def is_constrained(model: Model) -> bool:
    return model._constrained


def _parts(model: Model) -> dict[str, Any]:
    """Whatever may have fields to fit, by the prefix of their names."""
    kernel = own_kernel(model.kernel)
    terms = enumerate(kernel.terms) if isinstance(kernel, Sum) else ()
    kernels = {f"{i}.": term for i, term in terms} or {"": kernel}
    return kernels | {"mean.": model.mean, "noise.": model.likelihood.noise}


def _owner(model: Model, name: str) -> tuple[Any, str]:
    field = name.rpartition(".")[2]
    return _parts(model)[name.removesuffix(field)], field


def _priors(model: Model) -> dict[str, Prior]:
    names = [
        prefix + field.name
        for prefix, owner in _parts(model).items()
        for field in (
            dataclasses.fields(owner)
            if dataclasses.is_dataclass(owner) and jax.tree.leaves(owner)
            else ()
        )
        if field.name not in ("space", "bounds", "start")
        and not field.metadata.get("static")
        and getattr(owner, field.name) is not None
    ]

    def usual(name: str) -> Prior | None:
        owner, field = _owner(model, name)
        if name.startswith(("mean.", "noise.")):
            return None
        scale = getattr(owner, "lengthscale", 1)
        return defaults(
            np.size(scale if model.bounds is None else domain.of(model.bounds).labels)
        ).get(field)

    if model.priors is None:
        return {name: prior for name in names if (prior := usual(name))}
    if not isinstance(model.priors, Mapping):
        raise TypeError(f"priors must map the kernel's field names to priors, got {model.priors!r}")
    priors = {}
    for given, prior in model.priors.items():
        short = given not in names and f"mean.{given}" in names
        name = checks.choice("kernel field in priors", f"mean.{given}" if short else given, names)
        if not isinstance(prior, Prior):
            prior = Prior(prior, known.limits) if (known := usual(name)) else Prior(prior)
        if usual(name) and isinstance(prior.distribution, Normal):
            raise ValueError(f"{name} is positive, so its prior cannot be a Normal")
        priors[name] = prior
    return priors


def fitted_values(model: Model) -> dict[str, Any]:
    values, likelihood = {n: getattr(*_owner(model, n)) for n in model.priors}, model.likelihood
    return values | ({MARGIN: likelihood.tie_margin} if fits_margin(likelihood) else {})


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    parts, values = _parts(model), dict(values)
    margin = {MARGIN: values.pop(MARGIN)} if MARGIN in values else {}
    for name, value in values.items():
        prefix = name.removesuffix(field := name.rpartition(".")[2])
        parts[prefix] = evolve(parts[prefix], **{field: value})
    *terms, mean, noise = parts.values()
    kernel = terms[0] if "" in parts else evolve(own_kernel(model.kernel), terms=tuple(terms))
    likelihood = evolve(model.likelihood, noise=noise, **margin)
    return evolve(model, kernel=with_own(model.kernel, kernel), mean=mean, likelihood=likelihood)


def prior_mean(model: Model, x: Array) -> Array | None:
    """At points (n, d); or None if it is zero, so that such a model compiles no code for it."""
    own = model.kernel.mean(x) if isinstance(model.kernel, Kernel) else None
    return total([own, None if model.mean is None else each("mean", model.mean, x)])


def with_mean(model: Model, x: Array, values: Array) -> Array:
    """Values (..., n) of the zero-mean GP at points (n, d), as utilities."""
    mean = prior_mean(model, x)
    return values if mean is None else values + jnp.broadcast_to(mean, values.shape)


def check_dimension(model: Model, dim: int, source: str) -> None:
    """Refuse a model whose parts were built for another number of inputs than `source` has."""
    parts = {"anchors": getattr(model.likelihood.noise, "anchors", None)}
    parts["bounds"] = None if model.bounds is None else jax.tree.leaves(model.bounds)[0]
    plain = isinstance(model.kernel, Stationary | Peaked) and model.kernel.space is None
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
    if getattr(kernel, "space", None) is None:
        return frame.bounds[1] - frame.bounds[0]
    if isinstance(frame, domain.Box) and frame.constrained:
        return 1 / (frame.usual[1] - frame.usual[0])
    return jnp.ones(len(frame.labels), frame.bounds.dtype)


@compiled()
def noise_variance(likelihood: Likelihood, bounds: Any) -> Array:
    """The variance of an option's noise, averaged over the bounds."""
    points = domain.spread_points(bounds, 64)
    return cast(likelihood, points.dtype).variance(points).mean()


def units(model: Model, like: Array) -> dict[str, Array]:
    """What each fitted hyperparameter is divided by before its prior sees it."""

    def unit(name: str) -> Array:
        owner, field = _owner(model, name)
        if field not in ("lengthscale", "variance") or name.startswith(("mean.", "noise.")):
            return jnp.ones((), like.dtype)
        if field == "variance":
            return noise_variance(model.likelihood, frame(model, like))
        width = widths(owner, frame(model, like))
        return width if np.size(owner.lengthscale) > 1 else jnp.exp(jnp.log(width).mean())

    return {name: unit(name) for name in model.priors}
