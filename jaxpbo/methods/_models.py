"""A recipe's model, from its options."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxpbo import domain, kernels, likelihoods, noise, priors
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve
from jaxpbo.kernels._peaked import TYPICAL_PULL
from jaxpbo.likelihoods._probit import fitting_margin, guessing
from jaxpbo.methods._options import Options
from jaxpbo.model import Model, noise_variance
from jaxpbo.priors import TYPICAL_NOISE, TYPICAL_SIGNAL, Gamma, LogNormal, Prior

_LOGISTIC_FLOOR = 0.02  # of λ, as a share of the noise scale
_GUESSES = 1 / 3  # the best on simulated people, of whom a quarter were very noisy
_TRUST = Prior(LogNormal(3.0, 1.0), (1e-2, 1e2))
_PULL = Prior(priors.Normal(TYPICAL_PULL, 0.35), (0.0, 0.9))
_KERNELS: dict[str, Callable[..., Any]] = {
    "peaked": kernels.Peaked,
    "rational-quadratic": kernels.RationalQuadratic,
    "matern52": kernels.Matern52,
    "matern32": kernels.Matern32,
    "rbf": kernels.RBF,
}
_DISTRIBUTIONS: dict[frozenset[str], Callable[..., Any]] = {
    frozenset({"shape", "rate"}): Gamma,
    frozenset({"median", "sd"}): LogNormal,
    frozenset(): lambda: None,
}


def anchor_map(anchors: ArrayLike, box: Any, given: Options) -> noise.AnchorKDE:
    bandwidth, limits = given.take("bandwidth"), given.take("bandwidth_limits")
    if bandwidth is None:
        bandwidth = noise.loo_bandwidth(anchors, box, limits)
    return noise.AnchorKDE(
        anchors, bandwidth, bounds=box, **given.pick("scale", "normalized", "floor")
    )


def likelihood(logistic: bool, level: Any, given: Options, of_default: bool) -> Any:
    if not logistic:
        probit = likelihoods.Probit(level, **given.pick("tie_margin", "lapse"))
        if not of_default:
            return probit
        return guessing(probit if given.pick("tie_margin") else fitting_margin(probit), _GUESSES)
    floor = _LOGISTIC_FLOOR * level.scale if isinstance(level, noise.AnchorKDE) else 0.0
    return likelihoods.Logistic(
        level, given.take("pooled", False), given.take("logistic_floor", floor)
    )


def model(
    likelihood: Any, box: Any, given: Options, doubted: bool, start: Any, context: tuple[int, ...]
) -> Model:
    """If the anchors are `doubted`, their map's `trust` is fitted.

    Only `Peaked` uses `start` and `context`. To any other kernel a context is one more input.
    """
    if doubted:
        likelihood = evolve(
            likelihood, noise=evolve(likelihood.noise, trust=_TRUST.distribution.median)
        )
    kernel = given.take("kernel", "rational-quadratic")
    if not isinstance(kernel, str):
        return Model(kernel, likelihood, box, given.take("priors"))
    kind, dim = _KERNELS[checks.choice("kernel", kernel, _KERNELS)], len(domain.of(box).labels)
    usual = priors.for_people(dim) if kind is kernels.Peaked else priors.defaults(dim)
    ratio = usual["variance"].distribution
    ratio = evolve(ratio, median=ratio.median if doubted else _signal(likelihood, ratio.median))
    usual["variance"] = evolve(usual["variance"], distribution=ratio)
    chosen = {name: _prior(name, prior, given) for name, prior in usual.items()}
    share = given.take("lengthscale", usual["lengthscale"].distribution.median)
    share = checks.positive("lengthscale", share, vector=True)
    if np.size(share) not in (1, dim):
        raise ValueError(f"lengthscale has {np.size(share)} entries, but bounds have {dim}")
    width = np.ones(dim) if isinstance(box, domain.Space) else box[1] - box[0]
    variance = given.take("variance")
    fields = [
        share * width,
        ratio.median * noise_variance(likelihood, box) if variance is None else variance,
    ]
    if kind is kernels.Peaked:
        fields += [given.take("roughness", usual["roughness"].distribution.median), box, start]
        fields += [None, context, priors.flexibility(dim)]
        if start is not None:  # so the answers say how good a guess it was
            chosen["pull"] = _PULL
    if doubted:
        chosen["noise.trust"] = _TRUST
    return Model(kind(*fields), likelihood, box, given.take("priors", chosen))


def _signal(likelihood: Any, usual: float) -> float:
    """The prior's median ratio of signal to noise variance.

    Where the default noise level is 1, a recipe expects a utility of variance about 2. That is so
    for the logistic, and for an anchor map away from its anchors.
    """
    variance = TYPICAL_SIGNAL * TYPICAL_NOISE
    if isinstance(likelihood, likelihoods.Logistic):
        return variance * 6 / math.pi**2
    return variance if isinstance(likelihood.noise, noise.AnchorKDE) else usual


def _prior(name: str, usual: Prior, given: Options) -> Prior:
    """The usual prior, with any distribution and limits from the options."""
    distribution = given.take(f"{name}_prior", usual.distribution)
    if isinstance(distribution, Mapping):  # as a config writes one
        kind = _DISTRIBUTIONS.get(frozenset(distribution))
        if kind is None:
            raise ValueError(
                f"{name}_prior must have the keys shape and rate, or median and sd, "
                f"or none for a flat prior; got {list(distribution)}"
            )
        distribution = kind(**distribution)
    return Prior(distribution, given.take(f"{name}_limits", usual.limits))
