"""Recipes that compare designs directly.

All but `default` share one kernel and one set of hyperpriors, so that they differ only in
inference and acquisition. Options restore each paper's own settings.
"""

from typing import Any, NamedTuple

from jaxpbo import acquisitions, domain, inference, noise
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._batch import RAQEUBO
from jaxpbo.acquisitions._best_of import QKnowledgeGradient
from jaxpbo.acquisitions._eubo import QUIET, Hedged
from jaxpbo.loop._method import Method
from jaxpbo.methods import _models
from jaxpbo.methods._options import Options
from jaxpbo.noise import SMOOTHING
from jaxpbo.panel._earlier import with_earlier
from jaxpbo.priors import TYPICAL_NOISE
from jaxpbo.search import Search
from jaxpbo.search._climb import MANY_INPUTS
from jaxpbo.search._search import balancing

AIMS = ("best", "order")
_TOLERANCE = 0.05  # of solvers inside a loop, where the next round refines their result anyway
_LOGISTIC_NOISE = 1.0  # the constant λ: Sinaga et al.'s scale. Less makes Laplace stall sooner
# What suits a person's answers: nobody is infallible, or likes to be asked the same again.
_PERSON: dict[str, Any] = {"repeats": 2, "refit_every": 5, "fit_steps": 12}
# In a study's space there are few anchors, and far apart they would give a flat map.
_FEW_ANCHORS: dict[str, Any] = {"floor": 0.02, "bandwidth_limits": (1e-9, 0.2)}
# There no candidate is of much use, and one balanced start is as good as another.
_IN_MANY_INPUTS = Search(candidates=64, restarts=4)
_INFERENCES: dict[str, Any] = {
    "laplace": inference.Laplace(_TOLERANCE),
    "ep": inference.EP(_TOLERANCE),
    "variational": inference.Variational(_TOLERANCE),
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
    return {
        "default": recipes["ep-rakg" if anchored else "ep-kg"],
        "sharpened-kg": recipes["ep-rakg"] if anchored else sharpened,
        **recipes,
    }


def names() -> list[str]:
    return list(_recipes(anchored=False))


def _default(recipe: _Recipe, given: Options) -> _Recipe:
    """The options of `sharpened-kg` bring in the parts that they belong to."""
    if not given.pick("refit_every"):
        given.assume({"refit_growth": 0.15})
    given.assume(_PERSON | {"kernel": "peaked", "lapse": 0.02})
    if recipe.risk_averse:
        return recipe
    if given.pick("factor", "start"):
        recipe = recipe._replace(inference=inference.Sharpened(start=recipe.inference))
    if given.pick("hedge_ratio", "hedge_after"):
        recipe = recipe._replace(acquisition=Hedged())
    return recipe


def _in_space(recipe: _Recipe, space: domain.Space, given: Options) -> _Recipe:
    given.assume(_PERSON | _FEW_ANCHORS | {"lapse": 0.01})
    rho = given.take("rho", 10.0) if recipe.risk_averse else 0.0
    if given.take("q", 2) != 2:
        return recipe._replace(acquisition=RAQEUBO(given.take("q"), alpha=rho))
    if isinstance(space, domain.Items):  # an item must be tried to be known
        return recipe._replace(acquisition=acquisitions.KnowledgeGradient(rho, QUIET))
    return recipe


def _among_few(recipe: _Recipe, given: Options) -> _Recipe:
    """`default` in a finite set.

    Once an option leads there, a loss is taken for a slip, and no one answer would change the
    recommendation. The knowledge gradient is then 0 for every pair. EUBO still tells them apart.
    """
    if given.pick("noise_factor", "hedge_ratio", "hedge_after") or given.take("q", 2) != 2:
        return recipe
    if recipe.risk_averse:
        return recipe._replace(acquisition=acquisitions.RAEUBO(given.take("rho", 10.0)))
    return recipe._replace(acquisition=acquisitions.EUBO())


def _of_many(recipe: _Recipe, space: Any, given: Options) -> _Recipe:
    """`default` with more than two options. Where nothing can be moved, qEUBO chooses them."""
    if given.pick("hedge_ratio", "hedge_after"):
        raise ValueError("hedge_ratio and hedge_after are for questions of two options")
    q, rho = given.take("q"), given.take("rho", 10.0) if recipe.risk_averse else 0.0
    fixed = isinstance(space, domain.Candidates) or all(domain.of(space).labels)
    if fixed or given.given.keys() & {"alpha", "num_samples"}:  # which only qEUBO has
        return recipe._replace(acquisition=RAQEUBO(q, alpha=rho))
    return recipe._replace(acquisition=QKnowledgeGradient(q, rho))


def build(name: str, bounds: Any, anchors: Any, given: Options) -> Method:
    recipe = _recipes(anchored=anchors is not None)[name]
    anchors = noise.as_points(anchors, bounds)
    space = domain.checked(domain.constrained(bounds, given.take("constraints")))
    context = domain.context_columns(given.take("context"), space, bounds)
    # A sampler's `start` is its EP.
    start = None if isinstance(given.take("start"), inference.EP) else given.remove("start")
    if start is not None:
        start = domain.option("start", noise.as_points([start], bounds)[0], space)
    box = domain.frame(space)
    person = name in ("default", "sharpened-kg") and isinstance(space, domain.Space)
    if name == "default":
        recipe = _default(recipe, given)
    # With no weight on the risk, the anchors are only a guess about the noise, to be tested.
    doubted = (
        name == "default" and anchors is not None and checks.concrete(given.take("rho", 1)) == 0
    )
    if doubted:
        given.assume({"scale": TYPICAL_NOISE, "floor": 0.3})  # deeper wells lure the questions
    if person:
        recipe = _in_space(recipe, space, given)
    if name == "default" and isinstance(space, domain.Candidates):
        recipe = _among_few(recipe, given)
    if name == "default" and checks.count("q", given.take("q", 2), 2) > 2:
        recipe = _of_many(recipe, space, given)
    if name == "default" and checks.choice("aim", given.take("aim", "best"), AIMS) == "order":
        if given.take("q", 2) != 2:
            raise ValueError("aim='order' asks about two options at a time")
        recipe = recipe._replace(acquisition=acquisitions.Ordering())

    link = given.take("likelihood", "logistic" if recipe.logistic else "probit")
    logistic = checks.choice("likelihood", link, ("probit", "logistic")) == "logistic"
    risk = None if anchors is None else _models.anchor_map(anchors, box, given)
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
    likelihood = _models.likelihood(logistic, level, given, of_default=name == "default")
    many = name == "default" and domain.dim(space) > MANY_INPUTS and not given.pick("restarts")
    search = given.apply(given.take("search", _IN_MANY_INPUTS if many else Search()))
    method = Method(
        _models.model(likelihood, box, given, doubted, start, context),
        given.apply(given.part("inference", recipe.inference, _INFERENCES)),
        acquisition,
        space,
        first=given.take("first", recipe.first),
        search=balancing(search) if name == "default" and isinstance(search, Search) else search,
        risk=risk,
        start=start,
        context=context,
        retired=noise.as_points(given.take("retired"), bounds),
        **given.pick("reuse", "batch", "failures", "cold"),
        **given.pick("refit_every", "refit_growth", "fit_steps", "rho", "recommendation"),
    )
    if (earlier := given.take("earlier")) is None:
        return method
    return evolve(method, model=with_earlier(method.model, earlier, method.dim, method.dtype))
