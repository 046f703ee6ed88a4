"""Everything that decides what to ask and what to recommend."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxpbo import domain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part, static
from jaxpbo.acquisitions._base import Acquisition, Custom
from jaxpbo.domain._sets import require_options
from jaxpbo.inference._condition import Inference, check_inference
from jaxpbo.inference._failures import Failures
from jaxpbo.model import Model, check_dimension, is_constrained
from jaxpbo.noise import as_noise
from jaxpbo.search._search import Search, exact


@part
class Method:
    """A whole PBO algorithm. `jaxpbo.methods.get` builds the named ones.

    Attributes:
        model: the model at the start. If it has no bounds it takes the domain's.
        inference: one of `jaxpbo.inference`.
        acquisition: one of `jaxpbo.acquisitions`; a function `(posterior, pair, key) -> ()`; or
            None for Sobol questions throughout.
        domain: bounds (2, d), `Candidates`, or a study's space; by default the model's bounds. It
            sets the dtype.
        first: fixes the first option, leaving the acquisition to choose the rest. "winner"
            is the last winner, which one-point rules get by default; "incumbent" is the compared
            point with the best mean; "thompson" is the maximiser of a sample path.
        search: how hard to maximise in a box, and which questions to avoid.
        refit_every: answers between fits of the hyperparameters, or None never to fit.
        fit_steps: the most evaluations of the evidence in each fit.
        risk: a noise map. With one, `recommend` maximises mean - rho * risk.
        recommendation: "mean", or "winner" to recommend the last winner as Takeno et al. do.
        refit_growth: a fit also waits until the answers have grown by this share since the last.
        start: (d,) a known good option, which the first question shows.
        reuse: whether each question after the first shows at most one option that is new.
        batch: how many samples are chosen together, every `batch` questions. Those questions show
            only them, and with `reuse` earlier samples too. The state holds them as `samples`.
        failures: whether an answer may give an option the rank -2: it did not work. A second model
            then learns where options fail, and questions and recommendations keep clear of that.
        retired: (k, d) options that are never shown or recommended.
        cold: decide as a study does, which stores nothing that it learned. Each fit then starts
            from `model`, each inference from that fit, and options are rounded as they are shown.
        context: columns that are given with each question, and never searched. By default those
            of a `Peaked` kernel.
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
    refit_growth: Any = 0.0
    start: Any = None
    reuse: bool = static(default=False)
    batch: int | None = static(default=None)
    failures: Any = None
    retired: Any = None
    cold: bool = static(default=False)
    context: tuple[int, ...] = static(default=())

    def __post_init__(self) -> None:
        check_inference(self.model, self.inference)
        checks.instance("search", self.search, Search, "a jaxpbo.Search")
        checks.choice("recommendation", self.recommendation, ("mean", "winner"))
        self._settle_acquisition()
        self._settle_domain()
        self._settle_samples()
        self._settle_context()
        assign(
            self,
            refit_every=None
            if self.refit_every is None
            else checks.cap("refit_every", self.refit_every),
            refit_growth=checks.number("refit_growth", self.refit_growth, minimum=0),
            fit_steps=checks.cap("fit_steps", self.fit_steps),
            risk=None if self.risk is None else as_noise(self.risk),
            rho=checks.number("rho", self.rho, minimum=0),
        )

    def _settle_acquisition(self) -> None:
        if isinstance(self.acquisition, type):
            raise TypeError(f"acquisition must be an instance: write {self.acquisition.__name__}()")
        if not isinstance(self.acquisition, Acquisition | None):
            assign(self, acquisition=Custom(self.acquisition))
        checks.pytree("acquisition", self.acquisition)
        size = None if self.acquisition is None else self.acquisition.num_points
        if self.first is None:
            assign(self, first="winner" if size == 1 else None)
            return
        checks.choice("first", self.first, ("winner", "incumbent", "thompson"))
        if size is None:
            raise ValueError("first needs an acquisition, to choose the other options")

    def _settle_domain(self) -> None:
        if self.domain is None and self.model.bounds is None:
            raise ValueError("a Method needs a domain, or a model with bounds")
        if self.domain is None and is_constrained(self.model):
            raise ValueError(
                "this model comes from a method with constraints, which its bounds do not hold. "
                "Pass domain=method.domain, or use dataclasses.replace(method, ...)"
            )
        assign(
            self, domain=domain.checked(self.model.bounds if self.domain is None else self.domain)
        )
        if isinstance(self.domain, domain.Candidates):
            require_options(self.domain, self.num_options)
        check_dimension(self.model, self.dim, "the domain's points")
        if self.model.bounds is None:
            assign(self, model=dataclasses.replace(self.model, bounds=self.domain))
        if getattr(self.domain, "constrained", False):
            assign(self, model=evolve(self.model, _constrained=True))

    def _settle_context(self) -> None:
        given = self.context or getattr(self.model.kernel, "context", None)
        assign(self, context=domain.context_columns(given, self.domain))
        if self.context and (self.reuse or self.batch):
            raise ValueError("a context cannot go with reuse or batch: a sample has only its own")

    def _settle_samples(self) -> None:
        if not isinstance(self.failures, Failures | None):
            assign(self, failures=Failures() if checks.flag("failures", self.failures) else None)
        assign(self, reuse=checks.flag("reuse", self.reuse), cold=checks.flag("cold", self.cold))
        if self.cold:
            assign(self, search=exact(self.search))
        if self.batch is not None:
            least = 1 if self.reuse else self.num_options
            assign(self, batch=checks.count("batch", self.batch, least))
            if isinstance(self.domain, domain.Candidates):
                require_options(self.domain, self.batch or 0)
            if self.acquisition is None:
                raise ValueError("batch needs an acquisition, to choose the samples")
        if self.first is not None and (self.reuse or self.batch):
            raise ValueError(
                "reuse and batch choose the first option, so they cannot go with first"
            )
        if self.start is not None:
            assign(self, start=domain.option("start", self.start, self.domain))
        if self.retired is not None:
            retired = (
                checks.points("retired", self.retired, self.dim) if len(self.retired) else None
            )
            assign(self, retired=retired)

    @property
    def num_options(self) -> int:
        return 2 if self.acquisition is None else self.acquisition.num_options

    @property
    def dim(self) -> int:
        return domain.dim(self.domain)

    @property
    def dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(jax.tree.leaves(self.domain)[0].dtype)


def check_method(method: Any) -> None:
    checks.instance("method", method, Method, "a jaxpbo.Method, as from jaxpbo.methods.get")
