"""One rater's utility, from what the others have taught and from all of their own answers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._math.arrays import cholesky, dot, epsilon, jittered_cholesky, plus_diagonal
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo._tracing.shapes import any_size
from jaxpbo.duels._blocks import inverse_and_log_det
from jaxpbo.duels._rows import Rows
from jaxpbo.inference import EP
from jaxpbo.inference._in_duels import InDuels
from jaxpbo.inference._solver import weighed
from jaxpbo.kernels import Kernel
from jaxpbo.model import Model, with_mean
from jaxpbo.noise import as_noise, levels
from jaxpbo.panel import _basis, _fit
from jaxpbo.panel._system import Chunks, Message, PanelSystem, Projected
from jaxpbo.panel._votes import Traits, Votes, as_rated
from jaxpbo.posterior import Factors, Posterior

STEPS = 8  # of a fit of one rater's traits, since that of the panel
MOST_IN_DUELS = 256  # rows, beyond which that fit is solved in the weights of the basis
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
    that. So the prior has unknown multiples of the others' shared taste and of the mean."""
    model, basis, message = others.overall.model, others.overall.factors.points, others.message
    assert message is not None
    if not _basis.is_whole(model, basis):
        numbers = votes.told * jnp.arange(1.0, len(votes.rater) + 1)
        told, latest = lax.top_k(jnp.pad(numbers, (0, _LATEST)), _LATEST)
        pairs = _basis.winner_first(votes).reshape(len(numbers), 2, -1).at[latest].get(mode="clip")
        own = jnp.where(told[:, None, None] > 0, pairs, basis[None, :1]).reshape(2 * _LATEST, -1)
        basis = jnp.concatenate([basis, own])
    projected, eye = Projected.of(votes, basis, model), jnp.eye(len(basis), dtype=basis.dtype)
    size = len(message.shift)
    left, spare = inverse_and_log_det(eye[:size, :size] + message.precision)[0], len(basis) - size
    shared = jnp.pad(dot(left, message.shift), (0, spare))
    bowl = mean_weights(model, basis, projected.root)
    doubts = jnp.stack([others.doubt * shared, others.bend * bowl])
    taught = jnp.pad(eye[:size, :size] - left, (0, spare))
    prior = _Prior(votes, projected, shared, eye + dot(doubts.T, doubts), taught)
    few = votes.duels.capacity <= MOST_IN_DUELS
    system_of = prior.in_duels() if few else prior.in_weights
    found = _fit.fitted(system_of, model, others.traits, votes, solver, steps, ("model", "centre"))
    system = weighed(prior.in_weights(model, found.traits), found.solution.meant)
    weights, root = solver.gaussian(system, found.solution.sites).factor, system.root
    mean = found.traits.agreement[0] * shared + found.traits.bowl[0] * bowl
    mean, covariance = mean + dot(root, weights.mean[0]), dot(root, weights.covariance[0])
    return found, on_basis(found, basis, projected.root, mean, dot(covariance, root.T))


class _Prior(NamedTuple):
    """Given the others, a rater's weights are N(a shared, alone - a² taught)."""

    votes: Votes
    projected: Projected
    shared: Array  # (m,)
    alone: Array  # (m, m)
    taught: Array  # (m, m)

    def in_weights(self, model: Model, traits: Traits) -> PanelSystem:
        """A panel of one who shares nothing, whose weights are whitened by its `root`."""
        rows, shift = self._rated(model, traits)
        root = cholesky(self.alone - traits.agreement[0] ** 2 * self.taught)
        features, rater = rows.weights[0, 0][:, None] * self.projected.features, self.votes.rater
        features, none = dot(features, root), jnp.zeros_like(traits.lean)
        common = model, rows, shift, jnp.sum(features**2, axis=1).max()
        return PanelSystem(*common, features, root, none, rater, Chunks.of(rater, 1))

    def in_duels(self) -> Callable[[Model, Traits], InDuels]:
        """The same for few rows. No trait changes the products with the features."""
        features = self.projected.features
        alone, taught = (dot(dot(features, own), features.T) for own in (self.alone, self.taught))
        rounding = 16 * epsilon(alone) * jnp.diagonal(alone)
        alone = plus_diagonal(alone, rounding)

        def system_of(model: Model, traits: Traits) -> InDuels:
            rows, shift = self._rated(model, traits)
            gain, no_gram = rows.weights[0, 0], cast(Array, None)
            signal = gain[:, None] * (alone - traits.agreement[0] ** 2 * taught) * gain[None]
            scale = jnp.diagonal(signal).max()
            return InDuels(model, self.votes.duels, rows, shift, scale, no_gram, signal)

        return system_of

    def _rated(self, model: Model, traits: Traits) -> tuple[Rows, Array]:
        rows, shift = self.projected.rated(self.votes, model, traits)
        followed = traits.agreement[0] * dot(self.projected.features, self.shared)
        return rows, shift + rows.weights[0, 0] * followed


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


def on_basis(
    found: _fit.Fitted, basis: Array, root: Array, mean: Array, covariance: Array
) -> Posterior:
    """The posterior of a utility whose whitened weights have this mean and covariance."""
    one = jnp.ones((1, 1, len(basis)), basis.dtype)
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
