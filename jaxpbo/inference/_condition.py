"""From a model and answers to a posterior."""

import math
from typing import Any

from jax import Array, lax

from jaxpbo import domain
from jaxpbo._tracing import checks, memory
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import Function, cast
from jaxpbo.duels import Duels, _options
from jaxpbo.inference._dense import DenseSolver
from jaxpbo.inference._ep import EP
from jaxpbo.inference._refinement import Refinement
from jaxpbo.inference._solver import Solver, cold, differentiable, weighed
from jaxpbo.model import Model, check_dimension
from jaxpbo.noise import levels
from jaxpbo.posterior import Posterior

Inference = Solver | Refinement


def condition(
    model: Model, duels: Duels, inference: Inference, key: Array | None = None
) -> Posterior:
    """The posterior of the utility, in the dtype of `duels`. Samplers need a `key`.

    The result can be differentiated by anything in `model` and `duels`, except through
    `LinESS`, whose draws jump.
    """
    duels = prepared(model, duels, inference)
    if not (isinstance(inference, Refinement) and inference.random):
        return _condition(model, duels, inference, None)
    if key is None:
        raise ValueError(f"{type(inference).__name__} draws at random, so it needs a key")
    return _condition(model, duels, inference, checks.key("key", key))


@compiled()
def _condition(model: Model, duels: Duels, inference: Inference, key: Any) -> Posterior:
    model, inference = cast((model, inference), duels.options.dtype)
    solver = solver_of(inference)
    system = solver.system(model, duels, solver.gram(model, duels))
    found, converged = lax.stop_gradient(solver).solve(lax.stop_gradient(system), cold(duels))
    system = weighed(system, found.meant)
    solution = solver.gaussian(system, differentiable(solver, system, found.sites))
    posterior = solver.posterior(system, solution, converged)
    if isinstance(inference, Refinement):
        return inference.refine(key, system, solution, posterior)
    return posterior


def solver_of(inference: Inference) -> Solver:
    return inference.start if isinstance(inference, Refinement) else inference


def laid_out(model: Model, duels: Duels, inference: Inference, most: float = math.inf) -> Duels:
    """On the host: the duels, ready for the space that suits their size.

    EP solves a large catalogue as a graph, and other options too once they are more than `most`.
    """
    if not isinstance(inference, EP):
        return _options.found(duels)
    if isinstance(model.bounds, domain.Items) and getattr(model.kernel, "space", None):
        return _options.found(duels, _options.MOST_DENSE_ITEMS, model.bounds.points)
    return _options.found(duels, most)


def smaller(inference: Inference, duels: Duels, points: Array) -> Duels:
    """Duels among the points, ready to be solved in them if that is cheaper. Samplers cannot."""
    exact = isinstance(inference, DenseSolver)
    return _options.among(duels, points.astype(duels.options.dtype)) if exact else duels


def check_inference(model: Model, inference: Inference) -> None:
    checks.instance("model", model, Model, "a jaxpbo.Model")
    checks.instance("inference", inference, Inference, "an instance such as jaxpbo.inference.EP()")
    inference.check(model)


def check_memory(
    inference: Inference,
    capacity: int,
    options: int,
    dtype: Any,
    runs: int = 1,
    listed: int | None = None,
) -> None:
    """`listed` is the number of distinct options, if that is known."""
    inducing = getattr(inference, "num_inducing", None)
    few = (
        listed
        and isinstance(inference, DenseSolver)
        and _options.few(listed, capacity * (options - 1), dtype)
    )
    memory.require_inference(
        capacity, options, inducing, listed if few else None, dtype.itemsize, runs
    )


def prepared(model: Model, duels: Duels, inference: Inference) -> Duels:
    """Check the three against each other, and make the duels ready for the solver."""
    check_inference(model, inference)
    checks.instance("duels", duels, Duels, "a jaxpbo.Duels")
    check_dimension(model, duels.options.shape[-1], "the duels")
    if isinstance(inference, DenseSolver) and checks.concrete(duels.options) is not None:
        duels = laid_out(model, duels, inference)
    elif isinstance(model.bounds, domain.Items):
        duels = smaller(inference, duels, model.bounds.points)
    distinct, count = _options.of(duels), duels.ranks.shape[1]
    if distinct is None or distinct.graph is None:
        listed = distinct and len(distinct.points)
        check_memory(inference, duels.capacity, count, duels.options.dtype, 1, listed or None)
    size = checks.concrete(duels.size)
    if size:
        domain.check_points("duels", duels.options[: int(size)], model.bounds)
    if size and isinstance(model.likelihood.noise, Function):
        levels(model.likelihood.noise, duels.options[: int(size)])  # raises on a bad level
    return duels if duels.capacity else duels.with_capacity(1)
