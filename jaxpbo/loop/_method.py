"""Everything that decides what to ask and what to recommend."""

from typing import Any

import jax
import numpy as np

from jaxpbo import _checks, domain
from jaxpbo._pytree import assign, cast, evolve, part, static
from jaxpbo.acquisitions._base import Acquisition, Custom
from jaxpbo.inference._condition import Inference, check_inference
from jaxpbo.model import Model, check_dimension
from jaxpbo.noise import as_noise
from jaxpbo.search import Search


@part
class Method:
    """A whole PBO algorithm. `jaxpbo.methods.get` builds the named ones.

    Attributes:
        model: the model at the start. If it has no bounds it takes the domain's.
        inference: one of `jaxpbo.inference`.
        acquisition: one of `jaxpbo.acquisitions`; a function `(posterior, pair, key) -> ()`; or
            None for Sobol questions throughout.
        domain: bounds (2, d) or `Candidates`; by default the model's bounds. It sets the dtype.
        first: fixes the first option, leaving the acquisition to choose its challenger. "winner"
            is the last winner, which one-point rules get by default; "incumbent" is the compared
            point with the best mean; "thompson" is the maximiser of a sample path.
        search: how hard to maximise in a box.
        refit_every: answers between fits of the hyperparameters, or None never to fit.
        fit_steps: the most evaluations of the evidence in each fit.
        risk: a noise map. With one, `recommend` maximises mean - rho * risk.
        recommendation: "mean", or "winner" to recommend the last winner as Takeno et al. do.
    """

    model: Model
    inference: Inference
    acquisition: Any
    domain: Any = None
    first: str | None = static(default=None)
    search: Search = Search()
    refit_every: Any = 10
    fit_steps: Any = 8
    risk: Any = None
    rho: Any = 10.0
    recommendation: str = static(default="mean")

    def __post_init__(self) -> None:
        check_inference(self.model, self.inference)
        _checks.instance("search", self.search, Search, "a jaxpbo.Search")
        _checks.choice("recommendation", self.recommendation, ("mean", "winner"))
        self._settle_acquisition()
        self._settle_domain()
        assign(
            self,
            refit_every=None
            if self.refit_every is None
            else _checks.cap("refit_every", self.refit_every),
            fit_steps=_checks.cap("fit_steps", self.fit_steps),
            risk=None if self.risk is None else as_noise(self.risk),
            rho=_checks.number("rho", self.rho, minimum=0),
        )

    def _settle_acquisition(self) -> None:
        if isinstance(self.acquisition, type):
            raise TypeError(f"acquisition must be an instance: write {self.acquisition.__name__}()")
        if not isinstance(self.acquisition, Acquisition | None):
            assign(self, acquisition=Custom(self.acquisition))
        size = None if self.acquisition is None else self.acquisition._size
        if self.first is None:
            assign(self, first="winner" if size == 1 else None)
            return
        _checks.choice("first", self.first, ("winner", "incumbent", "thompson"))
        if size not in (1, 2):
            raise ValueError(
                f"first needs an acquisition of one or two points, got {self.acquisition}"
            )

    def _settle_domain(self) -> None:
        if self.domain is None and self.model.bounds is None:
            raise ValueError("a Method needs a domain, or a model with bounds")
        assign(
            self, domain=domain.checked(self.model.bounds if self.domain is None else self.domain)
        )
        if isinstance(self.domain, domain.Candidates):
            self.domain._require(self._options)
        bounds = domain.bounds_of(self.domain)
        check_dimension(self.model, bounds.shape[1], "the domain's points")
        if self.model.bounds is None:
            assign(self, model=evolve(self.model, bounds=bounds))

    @property
    def _options(self) -> int:
        return 2 if self.acquisition is None else self.acquisition._options

    @property
    def _dim(self) -> int:
        return jax.tree.leaves(self.domain)[0].shape[-1]

    @property
    def _dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(jax.tree.leaves(self.domain)[0].dtype)

    def _typed(self) -> "Method":
        """With every number in the dtype of the domain."""
        return cast(self, self._dtype)


def check_method(method: Any) -> None:
    _checks.instance("method", method, Method, "a jaxpbo.Method, as from jaxpbo.methods.get")
