"""Named methods: short recipes over the public parts.

They share one kernel and one set of hyperpriors, so that they differ only in inference and
acquisition. Options restore each paper's own settings.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxpbo import _checks, acquisitions, domain, inference, kernels, likelihoods, noise
from jaxpbo._pytree import cast
from jaxpbo.loop._method import Method
from jaxpbo.model import Model, units
from jaxpbo.priors import DEFAULTS, Gamma, LogNormal, Prior
from jaxpbo.search import Search

__all__ = ["get", "names"]

_TOLERANCE = 0.05  # of solvers inside a loop, where the next round refines their result anyway
_NOISE = 0.1  # the level of a constant noise; only its ratio to the kernel's variance matters
_LOGISTIC_FLOOR = 0.02  # of λ, as a share of the noise scale
_LENGTHSCALE, _SIGNAL = 0.3, 10.0  # before the first fit: share of the width, and ratio to noise
_KERNELS = {"matern52": kernels.Matern52, "matern32": kernels.Matern32, "rbf": kernels.RBF}


class _Recipe(NamedTuple):
    inference: Any
    acquisition: Any
    first: str | None = None
    logistic: bool = False
    risk_averse: bool = False


def _recipes(anchored: bool) -> dict[str, _Recipe]:
    a = acquisitions
    laplace, ep = inference.Laplace(_TOLERANCE), inference.EP(_TOLERANCE)
    believer = inference.Hallucination(start=ep)
    gibbs = inference.Gibbs(num_samples=128, num_chains=32, burn_in=16, thinning=1, start=ep)
    variational = inference.Variational(_TOLERANCE)
    recipes = {
        "ep-eubo": _Recipe(ep, a.EUBO()),
        "ep-raeubo": _Recipe(ep, a.RAEUBO(), risk_averse=True),
        "ep-qeubo": _Recipe(ep, a.QEUBO()),
        "ep-kg": _Recipe(ep, a.KnowledgeGradient()),
        "ep-rakg": _Recipe(ep, a.KnowledgeGradient(10.0), risk_averse=True),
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
        "duel-ts": _Recipe(inference.Gibbs(1, 1, 19, 1, ep), a.Thompson()),
        "duel-ucb": _Recipe(gibbs, a.DuelUCB(), "winner"),
        "eiig": _Recipe(gibbs, a.EIIG(), "winner"),
        "variational-kg": _Recipe(variational, a.KnowledgeGradient()),
        "variational-eubo": _Recipe(variational, a.EUBO()),
        "variational-logei": _Recipe(variational, a.QLogEI()),
        "random": _Recipe(ep, None),
    }
    return {"default": recipes["ep-rakg" if anchored else "ep-kg"], **recipes}


def names() -> list[str]:
    """Every name that `get` takes."""
    return list(_recipes(anchored=False))


class _Options:
    """The caller's options. Each is taken by the part that it belongs to; a leftover is an error."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.given, self.known = given, set[str]()

    def take(self, name: str, default: Any = None) -> Any:
        self.known.add(name)
        return self.given.get(name, default)

    def pick(self, *names: str, **renamed: str) -> dict[str, Any]:
        """Keyword arguments for those of the names that were given."""
        fields = {name: name for name in names} | renamed
        self.known.update(fields.values())
        return {field: self.given[name] for field, name in fields.items() if name in self.given}

    def apply(self, part: Any) -> Any:
        """A part with any of its own fields that were given."""
        if not dataclasses.is_dataclass(part) or isinstance(part, type):
            return part
        return dataclasses.replace(part, **self.pick(*(f.name for f in dataclasses.fields(part))))


def get(name: str, bounds: Any, anchors: ArrayLike | None = None, **options: Any) -> Method:
    """The named method, for bounds (2, d) or `Candidates`.

    Given anchors, every method recommends the maximiser of mean - rho n(x) under their noise map.
    Only the risk-averse ones also put the map in their model and their questions.

    Options are listed in docs/methods.md. Among them is any field of the method's acquisition or
    inference, or of `Method`, `Search` and `AnchorKDE`.
    """
    recipes, given = _recipes(anchored=anchors is not None), _Options(options)
    recipe = recipes[_checks.choice("method", name, recipes)]
    space = domain.checked(bounds)
    box = domain.bounds_of(space)

    risk = None if anchors is None else _anchor_map(anchors, box, given)
    if recipe.risk_averse and risk is not None:
        level = risk
    elif recipe.risk_averse and "noise" not in options:
        raise ValueError(f"method {name!r} is risk-averse, so it needs anchors or a noise map")
    else:
        level = given.take("noise", _NOISE)
        risk = level if recipe.risk_averse else risk
    acquisition = given.take("acquisition", recipe.acquisition)
    if recipe.risk_averse or not isinstance(acquisition, acquisitions.KnowledgeGradient):
        acquisition = given.apply(acquisition)  # else `rho` is only for the recommendation
    method = Method(
        _model(_likelihood(recipe, level, given), box, given),
        given.apply(given.take("inference", recipe.inference)),
        acquisition,
        space,
        first=given.take("first", recipe.first),
        search=given.apply(given.take("search", Search())),
        risk=risk,
        **given.pick("refit_every", "fit_steps", "rho", "recommendation"),
    )
    for option in options:
        _checks.choice(f"option of {name}", option, sorted(given.known))
    return method


def _anchor_map(anchors: ArrayLike, box: Any, given: _Options) -> noise.AnchorKDE:
    bandwidth, limits = given.take("bandwidth"), given.take("bandwidth_limits")
    if bandwidth is None:
        bandwidth = noise.loo_bandwidth(anchors, box, limits)
    return noise.AnchorKDE(
        anchors, bandwidth, bounds=box, **given.pick("scale", "normalized", "floor")
    )


def _likelihood(recipe: _Recipe, level: Any, given: _Options) -> Any:
    kind = given.take("likelihood", "logistic" if recipe.logistic else "probit")
    if _checks.choice("likelihood", kind, ("probit", "logistic")) == "probit":
        return likelihoods.Probit(level, **given.pick("tie_margin"))
    floor = _LOGISTIC_FLOOR * level.scale if isinstance(level, noise.AnchorKDE) else 0.0
    return likelihoods.Logistic(
        level, given.take("pooled", False), given.take("logistic_floor", floor)
    )


def _model(likelihood: Any, box: Any, given: _Options) -> Model:
    kernel = given.take("kernel", "matern52")
    if not isinstance(kernel, str):
        return Model(kernel, likelihood, box, given.take("priors"))
    kind = _KERNELS[_checks.choice("kernel", kernel, _KERNELS)]
    priors = {
        "lengthscale": _prior("lengthscale", Gamma, given),
        "variance": _prior("variance", LogNormal, given),
    }
    share = _checks.positive("lengthscale", given.take("lengthscale", _LENGTHSCALE), vector=True)
    if np.size(share) not in (1, box.shape[1]):
        raise ValueError(
            f"lengthscale has {np.size(share)} entries, but bounds have {box.shape[1]}"
        )
    model = Model(kind(share * (box[1] - box[0])), likelihood, box, priors)
    variance = given.take("variance")
    if variance is None:
        like = jnp.asarray(box)
        variance = _SIGNAL * units(cast(model, like.dtype), like)["variance"]
    kernel = kind(model.kernel.lengthscale, variance)
    return Model(kernel, likelihood, box, given.take("priors", priors))


def _prior(name: str, family: Callable[[Any, Any], Any], given: _Options) -> Prior:
    """A default prior, with a distribution or its two numbers, and limits, from the options."""
    distribution = given.take(f"{name}_prior", DEFAULTS[name].distribution)
    if isinstance(distribution, list | tuple):
        if len(distribution) != 2:
            raise ValueError(f"{name}_prior must be two numbers, got {distribution}")
        distribution = family(*distribution)
    return Prior(distribution, given.take(f"{name}_limits", DEFAULTS[name].limits))
