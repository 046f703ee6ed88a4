"""Bayesian optimization with preference exploration (Wang et al.).

A design x has k measurable outcomes y = f(x), and a person compares outcomes. Each round evaluates
a design and asks one question.
"""

from jaxpbo.bope._ensemble import BMNN, NUTS, MoNNE
from jaxpbo.bope._improvement import QNEHVI, QNEIUU, QNParEGO
from jaxpbo.bope._linear import Linear
from jaxpbo.bope._method import Method
from jaxpbo.bope._outcomes import OutcomeGP, OutcomePosterior
from jaxpbo.bope._preference_gp import PreferenceGP
from jaxpbo.bope._questions import EUBO, IEUBO
from jaxpbo.bope._scan import Trace, optimize, optimize_seeds
from jaxpbo.bope._state import State
from jaxpbo.bope._steps import ask, init, observe, recommend, suggest, tell
from jaxpbo.bope._utility import Known, Utility

__all__ = [
    "BMNN",
    "EUBO",
    "IEUBO",
    "NUTS",
    "QNEHVI",
    "QNEIUU",
    "Known",
    "Linear",
    "Method",
    "MoNNE",
    "OutcomeGP",
    "OutcomePosterior",
    "PreferenceGP",
    "QNParEGO",
    "State",
    "Trace",
    "Utility",
    "ask",
    "init",
    "observe",
    "optimize",
    "optimize_seeds",
    "recommend",
    "suggest",
    "tell",
]
