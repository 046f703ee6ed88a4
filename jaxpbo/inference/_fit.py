"""Hyperparameters by maximising the evidence times their priors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxpbo._math.ascent import ascend
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, select
from jaxpbo.duels import Duels
from jaxpbo.inference._condition import Inference, prepared, solver_of
from jaxpbo.inference._solver import Solver, cold, warm
from jaxpbo.model import Model, fitted_values, units, with_values
from jaxpbo.priors import Normal

_FIRST_STEP, _LEAST_STEP = 0.5, 0.1  # in the logarithms; one below the tolerance would never move
_NEGLIGIBLE = 0.1  # of the log posterior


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
    max_steps, tolerance = (
        checks.count("max_steps", max_steps),
        checks.positive("tolerance", tolerance),
    )
    return _fit(model, duels, solver_of(inference), max_steps, tolerance)


@compiled()
def _fit(
    model: Model, duels: Duels, solver: Solver, steps: Any, tolerance: Any
) -> tuple[Model, FitInfo]:
    model, solver, tolerance = cast((model, solver, tolerance), duels.options.dtype)
    return refit(model, duels, solver, cold(duels), steps, tolerance)[:2]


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
    unit = units(fixed, duels.options)
    signed = {name for name in unit if isinstance(fixed.priors[name].distribution, Normal)}

    def free(name: str, value: Any) -> Array:
        return jnp.asarray(value) if name in signed else jnp.log(value)

    logs = {name: free(name, value / unit[name]) for name, value in fitted_values(fixed).items()}
    # With nothing to fit, one idle variable lets the same code report the evidence.
    idle = jnp.zeros(0 if logs else 1, sites.dtype)
    start, unravel = ravel_pytree((logs, idle))

    def limit(end: int) -> Array:
        ends = {n: jnp.full_like(v, free(n, fixed.priors[n].limits[end])) for n, v in logs.items()}
        return ravel_pytree((ends, idle))[0]

    def values_at(x: Array) -> dict[str, Array]:
        found = unravel(x)[0].items()
        return {name: (v if name in signed else jnp.exp(v)) * unit[name] for name, v in found}

    def log_posterior(x: Array, sites: Array) -> tuple[Array, tuple[Array, Array]]:
        trial = with_values(fixed, values_at(x))
        system = solver.system(trial, duels, solver.gram(trial, duels))
        frozen = lax.stop_gradient(system)
        solution, converged = solver.solve(frozen, sites[:2])
        prior = _log_prior(fixed, unravel(x)[0])
        value = jnp.where(converged, solver.evidence(frozen, solution) + prior, jnp.nan)
        return solver.tangent(system, solution) + prior, (value, warm(sites, solution))

    def objective(x: Array, sites: Array) -> tuple[Array, Array, Array]:
        gradient, (value, sites) = jax.grad(log_posterior, has_aux=True)(x[0, 0], sites)
        return value[None], gradient[None, None], sites

    limits = limit(0), limit(1)
    known = 0 if seen is None else jnp.maximum(seen, 0) / jnp.maximum(duels.size, 1)
    radius = jnp.maximum(_FIRST_STEP * jnp.sqrt(1 - known), _LEAST_STEP).astype(sites.dtype)
    top = ascend(
        objective,
        start[None, None],
        limits,
        steps=steps,
        radius=radius,
        negligible=None if seen is None else lambda _: jnp.where(seen > 0, _NEGLIGIBLE, 0),
        tolerance=tolerance,
        carry=sites,
    )
    failed = top.value[0] == -jnp.inf
    info = FitInfo(top.converged[0] & ~failed, failed, top.steps, top.value[0])
    values = select(failed, fitted_values(model), values_at(top.x[0, 0]))
    return with_values(model, values), info, top.carry


def _log_prior(model: Model, logs: dict[str, Array]) -> Any:
    """The density of the logarithms, whose mode does not depend on how a scale is written."""

    def density(distribution: Any, x: Array) -> Array:
        signed = isinstance(distribution, Normal)
        terms = distribution.log_prob(x) if signed else distribution.log_prob(jnp.exp(x)) + x
        return jnp.sum(terms).astype(x.dtype)

    priors = ((prior.distribution, logs[name]) for name, prior in model.priors.items())
    return sum(density(*pair) for pair in priors if pair[0] is not None)
