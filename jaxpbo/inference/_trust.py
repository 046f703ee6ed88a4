"""Learning how far a newcomer follows each earlier person, by the evidence of each relation."""

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels import Duels
from jaxpbo.inference._solver import Solver
from jaxpbo.kernels._earlier import Earlier
from jaxpbo.model import Model


def with_trust(model: Model, duels: Duels, solver: Solver, sites: Array) -> Model:
    """A model with earlier people, whose relations have their posterior chances; or any other."""
    if not isinstance(model.kernel, Earlier):
        return model
    fixed, duels, solver, sites = lax.stop_gradient((model, duels, solver, sites))
    kernel = fixed.kernel

    def evidence(number: Array) -> Array:
        alone = (jnp.arange(len(kernel.chances)) == number).astype(sites.dtype)
        trial = evolve(fixed, kernel=kernel.believing(alone))
        system = solver.system(trial, duels, solver.gram(trial, duels))
        return solver.evidence(system, solver.solve(system, sites)[0])

    found = lax.map(evidence, jnp.arange(len(kernel.chances)))
    return evolve(model, kernel=model.kernel.weighed(found))
