"""Earlier people's duels as a panel, and that panel as a newcomer's prior."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import in_pairs, joined
from jaxpbo.inference import EP
from jaxpbo.likelihoods import Probit
from jaxpbo.model import Model
from jaxpbo.panel import _panel
from jaxpbo.panel._basis import Basis
from jaxpbo.panel._votes import Votes


def with_earlier(model: Model, earlier: Any, dim: int, dtype: Any) -> Model:
    """The model of someone who may be like any of the people who gave these duels."""
    people = [earlier] if isinstance(earlier, Duels) else earlier
    checks.instance("earlier", people, Sequence, "a list of jaxpbo.Duels, one for each person")
    if not people:
        return model
    if not isinstance(model.likelihood, Probit):
        raise ValueError("earlier needs the probit likelihood, as a panel does")
    for number, duels in enumerate(people):
        name = f"earlier[{number}]"
        checks.instance(name, duels, Duels, "a jaxpbo.Duels, such as state.duels")
        if duels.options.ndim != 3 or duels.options.shape[2] != dim:
            raise ValueError(
                f"{name} must hold one person's questions (m, q, {dim}), got {duels.options.shape}"
            )
        if (ranks := checks.concrete(duels.ranks)) is not None:
            if not (ranks >= 0).any():
                raise ValueError(f"{name} has no answer")
            told = (ranks >= 0).any(axis=1)
            if (options := checks.concrete(duels.options)) is not None:
                domain.check_points(name, options[told], model.bounds)
    people = [in_pairs(duels) for duels in people]
    duels = cast(joined(people), dtype)
    raters = np.repeat(np.arange(len(people), dtype=np.int32), [own.capacity for own in people])
    basis = Basis.of(model, duels, len(people))
    if not basis.personal:
        raise ValueError(
            f"earlier is too large to learn the tastes of its {len(people):,} people: give fewer "
            "of them, or duels about fewer items"
        )
    votes = Votes(duels, raters, np.zeros(len(raters), np.int8))
    return evolve(model, kernel=_kernel(model, votes, basis, len(people)))


@compiled(3)
def _kernel(model: Model, votes: Votes, basis: Basis, count: int) -> Any:
    model, solver = cast((model, EP(0.01)), dtype := votes.duels.options.dtype)
    return _panel.newcomers_prior(
        model, votes, basis, solver, _panel.usual_traits(basis, count, dtype)
    )
