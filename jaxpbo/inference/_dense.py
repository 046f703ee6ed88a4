"""What Laplace and EP share: a GP that is solved in the duels, the options or their graph."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._tracing.pytree import part
from jaxpbo.duels import Duels, _options, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.inference import _effects
from jaxpbo.inference._in_duels import InDuels
from jaxpbo.inference._in_graph import InGraph
from jaxpbo.inference._in_options import InOptions
from jaxpbo.inference._solver import Solution, Solver, compared_mean, weighed
from jaxpbo.inference._system import System
from jaxpbo.model import Model
from jaxpbo.posterior import Posterior


@part
class DenseSolver(Solver):
    def gram(self, model: Model, duels: Duels) -> Array | None:
        points = _rows.points(duels)
        return None if _options.of(duels) else kernels.matrix(model.kernel, points, points)

    def system(self, model: Model, duels: Duels, gram: Array | None) -> System:
        return self.system_of(model, duels, model.likelihood.rows(duels), gram)

    def system_of(self, model: Model, duels: Duels, rows: Rows, gram: Array | None) -> System:
        if gram is not None:
            return InDuels.of(model, duels, rows, gram)
        distinct = _options.of(duels)
        return (InGraph if distinct and distinct.graph else InOptions).of(model, duels, rows)

    def gaussian(self, system: System, sites: Array) -> Solution:
        if system.rows.effects is not None:
            return _effects.solved(system, sites)
        return system.complete(sites, system.factorise(sites))

    def tangent(self, system: System, solution: Solution) -> Array:
        system = weighed(system, solution.meant)
        pull = self.pull(lax.stop_gradient(system), solution)
        total = system.tangent(solution, pull) + jnp.sum((pull + solution.alpha) * system.shift)
        # A panel leaves this out. It is of k unknowns, where the rest is of all the raters' tastes.
        if solution.effects is not None and isinstance(system, System):
            pulls = solution.effects.pulls
            total += jnp.sum(pulls * jax.vmap(system.times)(pulls))
        return total / 2

    def pull(self, system: System, solution: Solution) -> Array:
        """u in d(evidence) = trace((u αᵀ - (S + 1 / τ)⁻¹) dS) / 2 + (u + α)·d(shift) / 2."""
        return solution.alpha

    def posterior(self, system: System, solution: Solution, converged: Array) -> Posterior:
        system = weighed(system, solution.meant)
        own = _effects.taken_out(system, solution)
        factors, learned = system.factors(own)
        if own.effects is not None:
            factors = system.widened(factors, functools.partial(_effects.doubts, system, own))
            factors = factors._replace(effects=own.effects.figures)
        return Posterior(
            model=system.model,
            log_evidence=self.evidence(system, solution),
            converged=converged & jnp.isfinite(solution.alpha.sum()),
            compared=_rows.points(system.duels),
            compared_mean=compared_mean(system, learned),
            factors=factors,
        )
