"""Recipes that compare measured outcomes: the nine methods of Wang et al."""

import dataclasses
from typing import Any, NamedTuple

from jax.typing import ArrayLike

from jaxpbo import bope, domain
from jaxpbo.methods._options import Options

_MODELS = {"nuts": bope.NUTS()}
_QUESTIONS = {"ieubo": bope.IEUBO(), "eubo": bope.EUBO()}


class _Recipe(NamedTuple):
    utility_model: Any
    acquisition: Any
    question: Any
    on_designs: bool = False


# Those that ask nothing recommend by the prior of a linear utility.
RECIPES = {
    "bope-monne": _Recipe(bope.MoNNE(), bope.QNEIUU(), bope.IEUBO()),
    "bope-bmnn": _Recipe(bope.BMNN(), bope.QNEIUU(), bope.IEUBO()),
    "bope-gp": _Recipe(bope.PreferenceGP(), bope.QNEIUU(), bope.EUBO()),
    "bope-linear": _Recipe(bope.Linear(), bope.QNEIUU(), bope.EUBO()),
    "bope-pbo": _Recipe(bope.PreferenceGP(), bope.QNEIUU(), bope.EUBO(sampled=True), True),
    "bope-known": _Recipe(bope.Known(), bope.QNEIUU(), None),
    "bope-random": _Recipe(bope.Linear(), None, None),
    "qnparego": _Recipe(bope.Linear(), bope.QNParEGO(), None),
    "qnehvi": _Recipe(bope.Linear(), bope.QNEHVI(), None),
}


def build(name: str, bounds: Any, anchors: ArrayLike | None, given: Options) -> bope.Method:
    recipe = RECIPES[name]
    model = given.apply(given.part("utility_model", recipe.utility_model, _MODELS))
    if anchors is not None:
        if not isinstance(model, bope.PreferenceGP):
            raise ValueError(
                f"method {name!r} has no noise map, so it takes no anchors; bope-gp does"
            )
        model = dataclasses.replace(model, anchors=anchors)
    return bope.Method(
        domain.constrained(bounds, given.take("constraints")),
        model,
        given.apply(given.take("acquisition", recipe.acquisition)),
        given.apply(given.part("question", recipe.question, _QUESTIONS)),
        given.apply(given.take("outcome_model", bope.Method.outcome_model)),
        given.apply(given.take("search", bope.Method.search)),
        recipe.on_designs,
        **given.pick("failures", "cold"),
    )
