"""One rater's utility, from what the others have taught and from all of their own answers."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxpbo import kernels
from jaxpbo._math.arrays import cholesky, dot, jittered_cholesky, whitener
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo._tracing.shapes import any_size
from jaxpbo.inference import EP
from jaxpbo.kernels import Kernel
from jaxpbo.model import Model, with_mean
from jaxpbo.noise import as_noise, levels
from jaxpbo.panel import _basis, _fit
from jaxpbo.panel._system import Chunks, Message, Outside, PanelSystem
from jaxpbo.panel._votes import Traits, Votes, as_rated
from jaxpbo.posterior import Factors, Posterior

STEPS = 8  # of a fit of one rater's traits, since that of the panel
_LATEST = 32  # a rater's duels whose options are added to the panel's basis


class Others(NamedTuple):
    """The rest of a panel, as one rater needs it."""

    overall: Posterior
    traits: Traits  # of that rater alone
    message: Message | None  # of all the others to the shared taste, if personal ones are learned
    doubt: Array  # the sd of how far a rater follows the shared taste, around the fitted a
    bend: Array  # and the same for the prior mean


@any_size()
def personal(others: Others, votes: Votes, solver: EP, steps: Any = STEPS) -> Posterior:
    """The `votes` are the rater's own, and may be newer than the panel's fit."""
    model = others.overall.model
    found, posterior = (_on_one_taste if others.message is None else _on_basis)(
        others, votes, solver, steps
    )
    noise = _Scaled(model.likelihood.noise, jnp.exp(-2 * found.traits.precision[0]))
    return evolve(posterior, model=evolve(model, likelihood=evolve(model.likelihood, noise=noise)))


def _on_basis(
    others: Others, votes: Votes, solver: EP, steps: Any
) -> tuple[_fit.Fitted, Posterior]:
    """A few answers do not settle how far the rater follows the others, and a best fit would hide
    that. So two more weights add unknown multiples of the others' shared taste and of the mean."""
    model, basis, message = others.overall.model, others.overall.factors.points, others.message
    assert message is not None
    if not _basis.is_whole(model, basis):
        numbers = votes.told * jnp.arange(1.0, len(votes.rater) + 1)
        told, latest = lax.top_k(jnp.pad(numbers, (0, _LATEST)), _LATEST)
        pairs = _basis.winner_first(votes).reshape(len(numbers), 2, -1).at[latest].get(mode="clip")
        own = jnp.where(told[:, None, None] > 0, pairs, basis[None, :1]).reshape(2 * _LATEST, -1)
        basis = jnp.concatenate([basis, own])
        message = Message(*(jnp.pad(terms, (0, len(own))) for terms in message))
    eye = jnp.eye(len(basis), dtype=basis.dtype)
    shared = cho_solve((cholesky(eye + message.precision), True), message.shift)
    bowl = mean_weights(model, basis, whitener(kernels.matrix(model.kernel, basis, basis)))
    lift = jnp.concatenate([eye, jnp.stack([others.doubt * shared, others.bend * bowl], 1)], axis=1)
    outside = Outside(Message(*(jnp.pad(terms, (0, 2)) for terms in message)), lift)
    system_of = functools.partial(PanelSystem.of, votes, basis, Chunks.of(votes.rater, 1), outside)
    found = _fit.fitted(system_of, model, others.traits, votes, solver, steps, ("model", "centre"))
    mean, covariance = found.solution.factor.mean[0], found.solution.factor.covariance[0]
    mean = dot(lift, mean) + found.traits.bowl[0] * bowl
    return found, on_basis(found, basis, mean, dot(dot(lift, covariance), lift.T))


def _on_one_taste(
    others: Others, votes: Votes, solver: EP, steps: Any
) -> tuple[_fit.Fitted, Posterior]:
    """The prior is a times the panel's posterior, plus the personal part's own prior."""
    traits = others.traits
    model = evolve(
        others.overall.model, kernel=_Related(others.overall, traits.agreement[0]), mean=None
    )
    whole = traits._replace(offset=jnp.full_like(traits.offset, 6.0))  # the kernel has the a
    system_of = functools.partial(shared_system, solver, votes)
    fixed = "model", "centre", "offset", "bowl"
    found = _fit.fitted(system_of, model, whole, votes, solver, steps, fixed)
    posterior = solver.posterior(found.system, found.solution, found.converged)
    factors = posterior.factors._replace(prior=posterior.factors.prior or model)
    return found, evolve(posterior, factors=factors, predictable=None)


def shared_system(solver: EP, votes: Votes, model: Model, traits: Traits) -> Any:
    """One person's system, in which each rater feels a times that taste, with their own noise."""
    gain = (traits.agreement * jnp.exp(traits.precision))[votes.rater]
    rows, lean = as_rated(model.likelihood.rows(votes.duels), votes, traits, gain)
    system = solver.system_of(model, votes.duels, rows, solver.gram(model, votes.duels))
    return evolve(system, shift=system.shift + lean)


def mean_weights(model: Model, basis: Array, root: Array) -> Array:
    """The prior mean as whitened weights on the basis, but for a constant."""
    mean = with_mean(model, basis, jnp.zeros(len(basis), basis.dtype))
    mean, one = dot(root, mean), root.sum(axis=1)
    return mean - one * dot(one, mean) / dot(one, one)


def on_basis(found: _fit.Fitted, basis: Array, mean: Array, covariance: Array) -> Posterior:
    """The posterior of a utility whose whitened weights have this mean and covariance."""
    root, one = found.system.root, jnp.ones((1, 1, len(basis)), basis.dtype)
    spread = dot(jittered_cholesky(covariance, one[0, 0, 0]).T, root)
    factors = Factors(basis, one, dot(mean, root), root, spread)
    learned = dot(kernels.matrix(found.model.kernel, basis, basis), factors.alpha)
    compared: Any = {"compared": basis, "compared_mean": with_mean(found.model, basis, learned)}
    return Posterior(found.model, found.log_evidence, found.converged, factors=factors, **compared)


@part
class _Related(Kernel):
    overall: Posterior
    agreement: Array

    def __call__(self, x: Any, y: Any) -> Array:
        return self.matrix(x[None], y[None])[0, 0]

    def matrix(self, x: Array, y: Array) -> Array:
        shared = self.overall.between(self.overall.moments(x), self.overall.moments(y))
        own = kernels.matrix(self.overall.model.kernel, x, y)
        return own + self.agreement**2 * (shared - own)

    def diagonal(self, x: Array) -> Array:
        own = kernels.diagonal(self.overall.model.kernel, x)
        return own + self.agreement**2 * (self.overall.moments(x).variance - own)

    def mean(self, x: Array) -> Array:
        return self.agreement * self.overall.moments(x).mean


@part
class _Scaled:
    noise: Any
    factor: Array

    def __call__(self, x: Array) -> Array:
        return self.factor * levels(as_noise(self.noise), x)
