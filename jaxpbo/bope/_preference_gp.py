"""The core's preference GP as a model of the utility of outcomes (Lin et al., 2022)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo import kernels, noise, priors
from jaxpbo._math.arrays import broadcasting
from jaxpbo._math.gaussian import expected_gain
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, cast, evolve, part, static
from jaxpbo.bope import _pairs
from jaxpbo.bope._pairs import Points
from jaxpbo.bope._utility import Utility, UtilityModel
from jaxpbo.duels import Duels
from jaxpbo.inference import EP
from jaxpbo.inference._fit import refit
from jaxpbo.inference._solver import Solver, cold
from jaxpbo.likelihoods import Probit
from jaxpbo.model import Model, noise_variance
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._posterior import sample_paths

_HALF_WIDTH = 3.0  # of the box that the priors and the anchors' bandwidth refer to, in sds
_FEATURES, _FIT_STEPS, _FIT_TOLERANCE = 256, 12, 0.05


@part
class PreferenceGP(UtilityModel):
    """A probit GP with the core's kernel and priors, refitted each time. It is not monotone.

    Its `mean` and `variance` are exact, and its members are sample paths.

    Attributes:
        num_members: sample paths.
        anchors: (a, k) outcomes that the person judges reliably, for an `AnchorKDE` noise map.
        inference: `EP`, `Laplace` or `Variational`.
        directions: as for `MoNNE`. Here they only guide the initial questions.
    """

    num_members: int = static(default=32)
    anchors: Any = None
    inference: Any = EP(0.05)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("inference", self.inference, Solver, "EP, Laplace or Variational")
        assign(self, num_members=checks.count("num_members", self.num_members))
        if self.anchors is not None:
            assign(self, anchors=checks.points("anchors", self.anchors))

    @property
    def directed(self) -> bool:
        return False

    @broadcasting
    def infer(self, key: Array, duels: Duels, seen: Points) -> Utility:
        centre, scale = _pairs.standards(_pairs.compared(duels), seen)
        _pairs.signs(self.directions, len(centre))
        model = self
        if self.anchors is not None:
            anchors = checks.points("anchors", self.anchors, len(centre))
            model = evolve(self, anchors=(anchors - centre) / scale)
        paths = model.learn(key, evolve(duels, options=(duels.options - centre) / scale))
        unit = jnp.sqrt(paths.posterior.model.kernel.variance)
        converged, zero = paths.posterior.converged, jnp.zeros_like(unit)
        return _Gaussian(converged, paths, centre, scale, zero, unit, self.directions)

    def learn(self, key: Array, duels: Duels) -> "_Paths":
        count, dtype = duels.options.shape[-1], duels.options.dtype
        box = jnp.outer(jnp.array([-_HALF_WIDTH, _HALF_WIDTH], dtype), jnp.ones(count, dtype))
        level: Any = 1.0
        if self.anchors is not None:
            level = noise.AnchorKDE(self.anchors, noise.loo_bandwidth(self.anchors, box), 1.0, box)
        likelihood = Probit(level)
        kernel = kernels.RationalQuadratic(
            priors.typical_lengthscale(count) * (box[1] - box[0]),
            priors.TYPICAL_SIGNAL * noise_variance(likelihood, box),
        )
        solver, model = self.inference, cast(Model(kernel, likelihood, box), dtype)
        model, _, sites = refit(model, duels, solver, cold(duels), _FIT_STEPS, _FIT_TOLERANCE)
        system = solver.system(model, duels, solver.gram(model, duels))
        posterior = solver.posterior(system, *solver.solve(system, sites))
        return _Paths(posterior, sample_paths(key, posterior, _FEATURES, self.num_members))


@part
class _Paths:
    posterior: Posterior
    paths: Any

    def __call__(self, z: Array) -> Array:
        return self.paths(z).T


@part
class _Gaussian(Utility):
    """In units of the prior's sd."""

    def _mean(self, y: Array) -> Array:
        return self._function.posterior.mean(self._standard(y)) / self._spread

    def _variance(self, y: Array) -> Array:
        return self._function.posterior.variance(self._standard(y)) / self._spread**2

    def best_of_two(self, y: Array) -> Array:
        posterior = self._function.posterior
        at = posterior.moments(self._standard(y))
        gap = at.variance[:, None] + at.variance[None] - 2 * posterior.between(at, at)
        return (at.mean[None] + expected_gain(at.mean[:, None] - at.mean[None], gap)) / self._spread
