"""Everything that decides which designs to evaluate and which outcomes to show."""

from typing import Any

import jax
import numpy as np

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.bope._improvement import QNEIUU, Improvement
from jaxpbo.bope._outcomes import OutcomeGP
from jaxpbo.bope._preference_gp import PreferenceGP
from jaxpbo.bope._questions import IEUBO, QuestionRule
from jaxpbo.bope._utility import UtilityModel
from jaxpbo.search import Search


@part
class Method:
    """A whole BOPE algorithm. `jaxpbo.methods.get` builds the named ones.

    Attributes:
        bounds: (2, d) of the designs, `Candidates`, or a study's space. They set the dtype.
        utility_model: `MoNNE`, `BMNN`, `NUTS`, `PreferenceGP`, `Linear` or `Known`.
        acquisition: `QNEIUU`, `QNParEGO` or `QNEHVI`; or None for Sobol designs throughout.
        question: `IEUBO` or `EUBO`; or None for `optimize` never to ask.
        outcome_model: an `OutcomeGP`.
        search: how hard to maximise over the designs.
        on_designs: whether the utility is learned as a function of the designs, as plain PBO does.
        failures: whether in `optimize` a NaN outcome is a run that failed, and not a fault.
        cold: decide as a study does: each fit starts afresh, and designs are rounded.
    """

    bounds: Any
    utility_model: UtilityModel
    acquisition: Improvement | None = QNEIUU()
    question: QuestionRule | None = IEUBO()
    outcome_model: OutcomeGP = OutcomeGP()
    search: Search = Search(restarts=12, steps=25)
    on_designs: bool = static(default=False)
    failures: bool = static(default=False)
    cold: bool = static(default=False)

    def __post_init__(self) -> None:
        assign(self, bounds=domain.checked(self.bounds))
        if isinstance(self.bounds, domain.Mixed) and self.bounds.latents:
            raise ValueError("measured outcomes cannot go with a Latent: they have too few runs")
        for name in ("on_designs", "failures", "cold"):
            assign(self, **{name: checks.flag(name, getattr(self, name))})
        for name, kind, wanted in (
            ("utility_model", UtilityModel, "an instance such as jaxpbo.bope.MoNNE()"),
            ("acquisition", Improvement | None, "None or such as jaxpbo.bope.QNEIUU()"),
            ("question", QuestionRule | None, "None or such as jaxpbo.bope.IEUBO()"),
            ("outcome_model", OutcomeGP, "a jaxpbo.bope.OutcomeGP"),
            ("search", Search, "a jaxpbo.Search"),
        ):
            checks.instance(name, getattr(self, name), kind, wanted)
        plain = isinstance(self.utility_model, PreferenceGP) and self.utility_model.anchors is None
        if self.on_designs and not (plain and isinstance(self.acquisition, QNEIUU | None)):
            raise ValueError("on_designs needs QNEIUU and a PreferenceGP without anchors")
        if isinstance(self.bounds, domain.Candidates) and self.question and self.question.sampled:
            raise ValueError(
                "sampled questions need bounds or parameters, and not a set of designs"
            )

    @property
    def batch(self) -> int:
        return 1 if self.acquisition is None else self.acquisition.q

    @property
    def dim(self) -> int:
        return domain.dim(self.bounds)

    @property
    def dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(jax.tree.leaves(self.bounds)[0].dtype)


def initial_sizes(bounds: Any, designs: int | None, questions: int | None) -> tuple[int, int]:
    """How many designs and questions a run starts with: by default, as many as in the paper."""
    usual = (16, 10) if domain.dim(bounds) <= 5 else (32, 20)
    return (
        usual[0] if designs is None else checks.count("initial_designs", designs, 2),
        usual[1] if questions is None else checks.count("initial", questions, 0),
    )


def check_method(method: Any) -> None:
    checks.instance("method", method, Method, 'a jaxpbo.bope.Method, such as "bope-monne"')
