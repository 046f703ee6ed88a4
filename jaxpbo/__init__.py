"""Preferential Bayesian optimization in pure JAX."""

from jaxpbo import (
    acquisitions,
    bope,
    inference,
    judges,
    kernels,
    likelihoods,
    means,
    methods,
    noise,
    panel,
    priors,
    problems,
    space,
)
from jaxpbo._io import readers as _readers
from jaxpbo._saved import load, save
from jaxpbo.domain import Candidates
from jaxpbo.duels import Duels
from jaxpbo.inference._condition import condition
from jaxpbo.inference._fit import fit
from jaxpbo.loop._diagnostics import chance_of_best, expected_gain, shortfall
from jaxpbo.loop._many import ask_many
from jaxpbo.loop._method import Method
from jaxpbo.loop._scan import Trace, optimize
from jaxpbo.loop._seeds import optimize_seeds
from jaxpbo.loop._state import State
from jaxpbo.loop._steps import ask, init, recommend, tell
from jaxpbo.model import Model
from jaxpbo.posterior import Posterior
from jaxpbo.search import Search
from jaxpbo.study._study import Study

__version__ = "0.1.0"


def _catalogue_reader() -> _readers.CatalogueReader:
    from jaxpbo.sheets import _catalogue  # only when a table is read

    return _catalogue


_readers.catalogues = _catalogue_reader

__all__ = [
    "Candidates",
    "Duels",
    "Method",
    "Model",
    "Posterior",
    "Search",
    "State",
    "Study",
    "Trace",
    "acquisitions",
    "ask",
    "ask_many",
    "bope",
    "chance_of_best",
    "condition",
    "expected_gain",
    "fit",
    "inference",
    "init",
    "judges",
    "kernels",
    "likelihoods",
    "load",
    "means",
    "methods",
    "noise",
    "optimize",
    "optimize_seeds",
    "panel",
    "priors",
    "problems",
    "recommend",
    "save",
    "shortfall",
    "space",
    "tell",
]
