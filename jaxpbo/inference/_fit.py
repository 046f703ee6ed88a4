"""Hyperparameters by maximising the evidence times their priors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.special import ndtri

from jaxpbo._math.ascent import ascend
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, select
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import only_winners
from jaxpbo.inference._condition import Inference, prepared, solver_of
from jaxpbo.inference._solver import Solver, cold, warm
from jaxpbo.inference._trust import with_trust
from jaxpbo.model import MARGIN, Model, fitted_values, frame, noise_variance, units, with_values
from jaxpbo.priors import LogNormal, Normal, Prior

_FIRST_STEP, _LEAST_STEP = 0.5, 0.1  # in the logarithms; one below the tolerance would never move
_NEGLIGIBLE = 0.1  # of the log posterior
_MARGIN_PRIOR = Prior(LogNormal(0.5, 1.0), (0.002, 5.0))  # in sds of a duel's noise


class FitInfo(NamedTuple):
    """How a fit ended."""

    converged: Array  # the search settled within its steps, and did not fail
    failed: Array  # the evidence could not be computed, so the model is the one passed in
    num_steps: Array  # evaluations of the evidence
    log_posterior: Array  # log evidence plus the log prior density of the log hyperparameters


def fit(
    model: Model,
    duels: Duels,
    inference: Inference,
    *,
    max_steps: int = 100,
    tolerance: float = 1e-3,
) -> tuple[Model, FitInfo]:
    """Fit the fields that `model.priors` names, within their limits.

    The search starts at the model's values, and stops once it moves no logarithm by `tolerance`.
    It only accepts improvements. A sampler's evidence is that of its EP. No gradient flows through.
    """
    duels = prepared(model, duels, inference)
    max_steps = checks.count("max_steps", max_steps)
    tolerance = checks.positive("tolerance", tolerance)
    return _fit(model, duels, solver_of(inference), max_steps, tolerance)


@compiled()
def _fit(
    model: Model, duels: Duels, solver: Solver, steps: Any, tolerance: Any
) -> tuple[Model, FitInfo]:
    model, solver, tolerance = cast((model, solver, tolerance), duels.options.dtype)
    model = with_trust(model, duels, solver, cold(duels))
    model, info, sites = refit(model, duels, solver, cold(duels), steps, tolerance)
    return with_trust(model, duels, solver, sites), info


def refit(
    model: Model,
    duels: Duels,
    solver: Solver,
    sites: Array,
    steps: Any,
    tolerance: Any,
    seen: Array | None = None,
) -> tuple[Model, FitInfo, Array]:
    """`fit` from warm sites, which it returns as well.

    If the model was fitted to `seen` of the answers, or -1 for none, the search starts with a step
    that suits the share that is new, and ends when it has little left to gain.
    """
    fixed, duels, solver, sites = lax.stop_gradient((model, duels, solver, sites))
    logs = Logs(fixed, duels)

    def log_posterior(x: Array, sites: Array) -> tuple[Array, tuple[Array, Array]]:
        trial = logs.model(x)
        system = solver.system(trial, duels, solver.gram(trial, duels))
        frozen = lax.stop_gradient(system)
        solution, converged = solver.solve(frozen, sites)
        prior = logs.log_prior(x)
        value = jnp.where(converged, solver.evidence(frozen, solution) + prior, jnp.nan)
        return solver.tangent(system, solution) + prior, (value, warm(sites, solution))

    def objective(x: Array, sites: Array) -> tuple[Array, Array, Array]:
        gradient, (value, sites) = jax.grad(log_posterior, has_aux=True)(x[0, 0], sites)
        return value[None], gradient[None, None], sites

    known = 0 if seen is None else jnp.maximum(seen, 0) / jnp.maximum(duels.size, 1)
    radius = jnp.maximum(_FIRST_STEP * jnp.sqrt(1 - known), _LEAST_STEP).astype(sites.dtype)
    top = ascend(
        objective,
        logs.start[None, None],
        logs.limits,
        steps=steps,
        radius=radius,
        negligible=None if seen is None else lambda _: jnp.where(seen > 0, _NEGLIGIBLE, 0),
        tolerance=tolerance,
        carry=sites,
    )
    failed = top.value[0] == -jnp.inf
    info = FitInfo(top.converged[0] & ~failed, failed, top.steps[0], top.value[0])
    values = select(failed, fitted_values(model), fitted_values(model) | logs.values(top.x[0, 0]))
    return with_values(model, values), info, top.carry


class Logs:
    """A model's fitted fields as one vector, with the positive ones as logarithms.

    A tie margin that is to be fitted is among them, but stays 0 until some duel is a tie.
    """

    def __init__(self, model: Model, duels: Duels) -> None:
        like, values, self._priors = duels.options, fitted_values(model), dict(model.priors)
        self._model, self._unit, self._ties = model, units(model, like), None
        if MARGIN in values and not only_winners(duels):
            self._ties = _tie_share(model, duels)
            self._priors[MARGIN] = _MARGIN_PRIOR
            self._unit[MARGIN] = jnp.sqrt(2 * noise_variance(model.likelihood, frame(model, like)))
            # At first, the margin within which equal options would tie so often.
            first = self._unit[MARGIN] * ndtri(0.5 + jnp.clip(self._ties, 0.01, 0.9) / 2)
            values[MARGIN] = jnp.where(values[MARGIN] > 0, values[MARGIN], first)
        self._signed = {n for n, p in self._priors.items() if isinstance(p.distribution, Normal)}
        logs = {n: self._free(n, values[n] / unit) for n, unit in self._unit.items()}
        # With nothing to fit, one idle variable lets the same code report the evidence.
        idle = jnp.zeros(0 if logs else 1, like.dtype)
        self.start, self._unravel = ravel_pytree((logs, idle))

        def limit(end: int) -> Array:
            ends = {
                n: jnp.full_like(v, self._free(n, self._priors[n].limits[end]))
                for n, v in logs.items()
            }
            return ravel_pytree((ends, idle))[0]

        self.limits = limit(0), limit(1)

    def values(self, x: Array) -> dict[str, Array]:
        found = self._unravel(x)[0].items()
        values = {n: (v if n in self._signed else jnp.exp(v)) * self._unit[n] for n, v in found}
        return (
            values if self._ties is None else values | {MARGIN: values[MARGIN] * (self._ties > 0)}
        )

    def model(self, x: Array) -> Model:
        return with_values(self._model, self.values(x))

    def log_prior(self, x: Array, **weights: Array) -> Any:
        """The density of the logarithms, whose mode does not depend on how a scale is written.

        A field's term may have a weight.
        """

        def density(distribution: Any, x: Array) -> Array:
            signed = isinstance(distribution, Normal)
            terms = distribution.log_prob(x) if signed else distribution.log_prob(jnp.exp(x)) + x
            return jnp.sum(terms).astype(x.dtype)

        logs = self._unravel(x)[0]
        terms = {
            n: weights.get(n, 1) * density(p.distribution, logs[n])
            for n, p in self._priors.items()
            if p.distribution is not None
        }
        if self._ties is not None:
            terms[MARGIN] *= self._ties > 0
        return sum(terms.values())

    def _free(self, name: str, value: Any) -> Array:
        return jnp.asarray(value) if name in self._signed else jnp.log(value)


def _tie_share(model: Model, duels: Duels) -> Array:
    """The share of the answers about two options that are ties."""
    rows = model.likelihood.rows(duels, share_noise=False)
    weights = rows.repeats * (rows.active if rows.long is None else rows.active & ~rows.long)
    return (jnp.sum(weights * rows.tie) / (jnp.sum(weights) + 1e-9)).astype(duels.options.dtype)
