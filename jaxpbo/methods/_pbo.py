"""Recipes that compare designs directly.

They share one kernel and one set of hyperpriors, so that they differ only in inference and
acquisition. Options restore each paper's own settings.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxpbo import acquisitions, domain, inference, kernels, likelihoods, noise
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._batch import RAQEUBO
from jaxpbo.acquisitions._eubo import QUIET, Hedged
from jaxpbo.loop._method import Method
from jaxpbo.methods._options import Options
from jaxpbo.model import Model, noise_variance
from jaxpbo.noise import SMOOTHING
from jaxpbo.priors import (
    SIGNAL_SD,
    TYPICAL_NOISE,
    TYPICAL_SIGNAL,
    Gamma,
    LogNormal,
    Prior,
    defaults,
    typical_lengthscale,
)
from jaxpbo.search import Search

_TOLERANCE = 0.05  # of solvers inside a loop, where the next round refines their result anyway
_LOGISTIC_NOISE = 1.0  # the constant λ: Sinaga et al.'s scale. Less makes Laplace stall sooner
_LOGISTIC_FLOOR = 0.02  # of λ, as a share of the noise scale
# What `default` takes in a study's space, where a person answers. Nobody is infallible, and a few
# anchors far apart would give a flat map.
_PERSON: dict[str, Any] = {
    "lapse": 0.01,
    "repeats": 2,
    "refit_every": 5,
    "fit_steps": 12,
}
_PERSON |= {"floor": 0.02, "bandwidth_limits": (1e-9, 0.2)}
_KERNELS: dict[str, Callable[..., Any]] = {
    "rational-quadratic": kernels.RationalQuadratic,
    "matern52": kernels.Matern52,
    "matern32": kernels.Matern32,
    "rbf": kernels.RBF,
}
_INFERENCES: dict[str, Any] = {
    "laplace": inference.Laplace(_TOLERANCE),
    "ep": inference.EP(_TOLERANCE),
    "variational": inference.Variational(_TOLERANCE),
}
_DISTRIBUTIONS: dict[frozenset[str], Callable[..., Any]] = {
    frozenset({"shape", "rate"}): Gamma,
    frozenset({"median", "sd"}): LogNormal,
    frozenset(): lambda: None,
}


class _Recipe(NamedTuple):
    inference: Any
    acquisition: Any
    first: str | None = None
    logistic: bool = False
    risk_averse: bool = False
    smoothing: float = 1.0


def _recipes(anchored: bool) -> dict[str, _Recipe]:
    a = acquisitions
    laplace, ep, variational = _INFERENCES.values()
    believer = inference.Hallucination(start=ep)
    gibbs = inference.Gibbs(num_samples=128, num_chains=32, burn_in=16, thinning=1, start=ep)
    recipes = {
        "ep-eubo": _Recipe(ep, a.EUBO()),
        "ep-raeubo": _Recipe(ep, a.RAEUBO(), risk_averse=True),
        "ep-qeubo": _Recipe(ep, a.QEUBO()),
        "ep-kg": _Recipe(ep, a.KnowledgeGradient()),
        "ep-rakg": _Recipe(ep, a.KnowledgeGradient(10.0), risk_averse=True, smoothing=SMOOTHING),
        "hb-ei": _Recipe(believer, a.EI()),
        "hb-ucb": _Recipe(believer, a.UCB()),
        "hb-ts": _Recipe(believer, a.Thompson()),
        "hb-anpei": _Recipe(believer, a.ANPEI(), risk_averse=True),
        "hb-rahbo": _Recipe(believer, a.RAHBO(), risk_averse=True),
        "laplace-eubo": _Recipe(laplace, a.EUBO(), logistic=True),
        "laplace-raeubo": _Recipe(laplace, a.RAEUBO(), logistic=True, risk_averse=True),
        "laplace-ei": _Recipe(laplace, a.EI(), "incumbent"),
        "muc": _Recipe(laplace, a.MUC(), "incumbent"),
        "ts-muc": _Recipe(laplace, a.MUC(), "thompson"),
        "kss": _Recipe(laplace, a.Thompson(), "thompson"),
        "duel-ts": _Recipe(inference.Gibbs(1, 1, 19, 1, start=ep), a.Thompson()),
        "duel-ucb": _Recipe(gibbs, a.DuelUCB(), "winner"),
        "eiig": _Recipe(gibbs, a.EIIG(), "winner"),
        "variational-kg": _Recipe(variational, a.KnowledgeGradient()),
        "variational-eubo": _Recipe(variational, a.EUBO()),
        "variational-logei": _Recipe(variational, a.QLogEI()),
        "random": _Recipe(ep, None),
    }
    # With anchors, sharpening only made runs settle on a lesser quiet peak.
    sharpened = _Recipe(inference.Sharpened(start=ep), Hedged())
    released = recipes["ep-rakg"] if anchored else sharpened
    return {"default": released, "sharpened-kg": released, **recipes}


def names() -> list[str]:
    return list(_recipes(anchored=False))


def _for_person(recipe: _Recipe, space: domain.Space, given: Options) -> _Recipe:
    given.assume(_PERSON)
    rho = given.take("rho", 10.0) if recipe.risk_averse else 0.0
    if given.take("q", 2) != 2:
        return recipe._replace(acquisition=RAQEUBO(given.take("q"), alpha=rho))
    if isinstance(space, domain.Items):  # an item must be tried to be known
        return recipe._replace(acquisition=acquisitions.KnowledgeGradient(rho, QUIET))
    return recipe


def build(name: str, bounds: Any, anchors: Any, given: Options) -> Method:
    recipe = _recipes(anchored=anchors is not None)[name]
    anchors, space = noise.as_points(anchors, bounds), domain.checked(bounds)
    box = domain.frame(space)
    person = name in ("default", "sharpened-kg") and isinstance(space, domain.Space)
    if person:
        recipe = _for_person(recipe, space, given)

    link = given.take("likelihood", "logistic" if recipe.logistic else "probit")
    logistic = checks.choice("likelihood", link, ("probit", "logistic")) == "logistic"
    risk = None if anchors is None else _anchor_map(anchors, box, given)
    if recipe.risk_averse and risk is not None:
        smoothing = checks.positive("smoothing", given.take("smoothing", recipe.smoothing))
        level = evolve(risk, bandwidth=smoothing * risk.bandwidth)
        risk = level if person else risk
    elif recipe.risk_averse and "noise" not in given.given:
        raise ValueError(f"method {name!r} is risk-averse, so it needs anchors or a noise map")
    else:
        level = given.take("noise", _LOGISTIC_NOISE if logistic else TYPICAL_NOISE)
        risk = level if recipe.risk_averse else risk
    acquisition = given.take("acquisition", recipe.acquisition)
    # A risk-neutral method's `rho` is only for its recommendation.
    acquisition = given.apply(acquisition, but=() if recipe.risk_averse else ("rho",))
    return Method(
        _model(_likelihood(logistic, level, given), box, given),
        given.apply(given.part("inference", recipe.inference, _INFERENCES)),
        acquisition,
        space,
        first=given.take("first", recipe.first),
        search=given.apply(given.take("search", Search())),
        risk=risk,
        **given.pick("refit_every", "fit_steps", "rho", "recommendation"),
    )


def _anchor_map(anchors: ArrayLike, box: Any, given: Options) -> noise.AnchorKDE:
    bandwidth, limits = given.take("bandwidth"), given.take("bandwidth_limits")
    if bandwidth is None:
        bandwidth = noise.loo_bandwidth(anchors, box, limits)
    return noise.AnchorKDE(
        anchors, bandwidth, bounds=box, **given.pick("scale", "normalized", "floor")
    )


def _likelihood(logistic: bool, level: Any, given: Options) -> Any:
    if not logistic:
        return likelihoods.Probit(level, **given.pick("tie_margin", "lapse"))
    floor = _LOGISTIC_FLOOR * level.scale if isinstance(level, noise.AnchorKDE) else 0.0
    return likelihoods.Logistic(
        level, given.take("pooled", False), given.take("logistic_floor", floor)
    )


def _model(likelihood: Any, box: Any, given: Options) -> Model:
    kernel = given.take("kernel", "rational-quadratic")
    if not isinstance(kernel, str):
        return Model(kernel, likelihood, box, given.take("priors"))
    kind, dim = _KERNELS[checks.choice("kernel", kernel, _KERNELS)], len(domain.of(box).labels)
    usual, signal = defaults(dim), _signal(likelihood)
    usual["variance"] = evolve(usual["variance"], distribution=LogNormal(signal, SIGNAL_SD))
    priors = {name: _prior(name, prior, given) for name, prior in usual.items()}
    share = given.take("lengthscale", typical_lengthscale(dim))
    share = checks.positive("lengthscale", share, vector=True)
    if np.size(share) not in (1, dim):
        raise ValueError(f"lengthscale has {np.size(share)} entries, but bounds have {dim}")
    width = np.ones(dim) if isinstance(box, domain.Space) else box[1] - box[0]
    lengthscale, variance = share * width, given.take("variance")
    if variance is None:
        variance = signal * noise_variance(likelihood, box)
    return Model(kind(lengthscale, variance), likelihood, box, given.take("priors", priors))


def _signal(likelihood: Any) -> float:
    """The prior's median ratio of signal to noise variance.

    At its default noise level every recipe expects the same utility, of variance about 2. That
    level is 1 for the logistic, and for an anchor map away from its anchors.
    """
    variance = TYPICAL_SIGNAL * TYPICAL_NOISE
    if isinstance(likelihood, likelihoods.Logistic):
        return variance * 6 / math.pi**2
    return variance if isinstance(likelihood.noise, noise.AnchorKDE) else TYPICAL_SIGNAL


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
