"""Preferential Bayesian optimization in pure JAX."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from jaxpbo._io import readers as _readers
from jaxpbo._version import __version__ as __version__

if TYPE_CHECKING:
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
        results,
        space,
    )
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
    from jaxpbo.results._beliefs import plot
    from jaxpbo.search import Search
    from jaxpbo.study._study import Study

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
    "plot",
    "priors",
    "problems",
    "recommend",
    "results",
    "save",
    "shortfall",
    "space",
    "tell",
]

_HOMES = {
    "load": "_saved",
    "save": "_saved",
    "Candidates": "domain",
    "Duels": "duels",
    "condition": "inference._condition",
    "fit": "inference._fit",
    "chance_of_best": "loop._diagnostics",
    "expected_gain": "loop._diagnostics",
    "shortfall": "loop._diagnostics",
    "ask_many": "loop._many",
    "Method": "loop._method",
    "Trace": "loop._scan",
    "optimize": "loop._scan",
    "optimize_seeds": "loop._seeds",
    "State": "loop._state",
    "ask": "loop._steps",
    "init": "loop._steps",
    "recommend": "loop._steps",
    "tell": "loop._steps",
    "Model": "model",
    "Posterior": "posterior",
    "plot": "results._beliefs",
    "Search": "search",
    "Study": "study._study",
}


def __getattr__(name: str) -> Any:
    """Each name is imported on its first use, so that a command pays only for what it needs."""
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"jaxpbo.{_HOMES[name]}"), name)
        return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"jaxpbo.{name}"):
        return importlib.import_module(f"jaxpbo.{name}")
    raise AttributeError(f"module 'jaxpbo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _catalogue_reader() -> _readers.CatalogueReader:
    from jaxpbo.sheets import _catalogue  # only when a table is read

    return _catalogue


_readers.catalogues = _catalogue_reader
