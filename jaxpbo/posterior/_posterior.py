"""Beliefs about the utility, in one form for every inference.

With k(x) the prior covariance between f(x) and the measured rows, and m the prior mean,

    mean(x) = m(x) + k(x)·α
    cov(x, y) = kernel(x, y) - (V k(x))·(V k(y)) + (U k(x))·(U k(y)).

Laplace, EP and a hallucination differ only in α and V. The exact skew GP is a mixture with one α
per draw, and the variational GP has a Gaussian α over inducing values; U is the spread of that α.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import domain, kernels
from jaxpbo._math import filled, tfp
from jaxpbo._math.arrays import combined, dot, inner, jittered_cholesky, matvec, stored
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.duels import _rows
from jaxpbo.kernels._peaked import measured
from jaxpbo.model import Model, with_mean
from jaxpbo.noise import as_noise, levels
from jaxpbo.posterior._limits import Limits
from jaxpbo.posterior._paths import Expansion, Fourier, Path, prior_path


class Moments(NamedTuple):
    """The posterior at n points, from which their covariances follow cheaply."""

    x: Array  # (n, d)
    mean: Array  # (n,); or (n, s), given each of a sampler's s draws
    variance: Array  # (n,)
    explained: Array  # (n, r) V k(x)
    uncertain: Array | None  # (n, u) U k(x)

    def take(self, index: Array | slice) -> "Moments":
        return jax.tree.map(lambda leaf: leaf[index], self)


class Factors(NamedTuple):
    """What an inference found. k(x) is `weights` applied to the kernel at `points`."""

    points: Array  # (p, d)
    weights: Array  # (a, q, m), with p = q m and r = a m
    alpha: Array  # (r,)
    root: Array  # (r, r) V
    spread: Array | None = None  # (u, r) U
    draws: Array | None = None  # (s, r) a sampler's α
    used: Array | None = None  # () if V is lower triangular, and k(x) is zero from this row on
    prior: Model | None = None  # what they update, if that is not the posterior's own model
    effects: Array | None = None  # (2, k) the means and sds of any that were solved for too


@part
class Posterior:
    """Beliefs about the utility. Points are (n, d), in the user's units.

    The methods from `moments` on are for writing acquisitions. They check nothing and are not
    compiled on their own, so that several can share their work.

    Attributes:
        model: the model that was conditioned.
        log_evidence: log p(answers): Laplace's, EP's (for the samplers too), or the ELBO.
        converged: whether the solver met its tolerance and the result is finite.
        chains: for a sampler, the felt differences that it drew, (chains, draws, rows); else None.
        compared: (c, d) every option of every question.
        compared_mean: (c,) their means, and -inf where no answer involves the option.
        predictable: the chance that the answers follow a taste at all, if the model doubts that.
    """

    model: Model
    log_evidence: Array
    converged: Array
    chains: Array | None = None
    _: dataclasses.KW_ONLY
    compared: Array
    compared_mean: Array
    factors: Factors
    limits: Limits | None = None  # in a run where some options cannot be had
    predictable: Array | None = None

    def mean(self, x: ArrayLike) -> Array:  # (n,)
        return _call(Posterior._mean, self, checked(self, "x", x))

    def variance(self, x: ArrayLike) -> Array:  # (n,)
        return _call(Posterior._variance, self, checked(self, "x", x))

    def covariance(self, x: ArrayLike) -> Array:  # (n, n)
        return _call(Posterior._covariance, self, checked(self, "x", x))

    def sample(self, key: Array, x: ArrayLike, num_samples: int) -> Array:  # (num_samples, n)
        """Joint draws of the utility. A sampler's are skewed, as the exact posterior is."""
        size = checks.count("num_samples", num_samples)
        return _sample(checks.key("key", key), *_mixture(self, checked(self, "x", x)), size)

    def to_tfp(self, x: ArrayLike) -> Any:
        """The utility at the points as a TFP distribution: a normal, or a sampler's mixture."""
        return tfp.mixture(*_mixture(self, checked(self, "x", x)))

    def sample_path(self, key: Array, num_features: int = 1000) -> Callable[[ArrayLike], Array]:
        """One draw of the whole utility, as a differentiable function (n, d) -> (n,).

        It is a draw g of the prior, moved by the data (Wilson et al., 2020). g has `num_features`
        random Fourier features; for a user's own kernel it interpolates that many Sobol points.
        """
        return _path(checks.key("key", key), self, checks.count("num_features", num_features))

    def win_probability(self, pair: ArrayLike) -> Array:  # (2, d) -> ()
        """The chance that the person, noise and all, picks the first option over the second.

        Under the model of `default` and EP, it allows for answers that follow no taste at all.
        """
        return _call(Posterior._win_probability, self, checked(self, "pair", pair, 2))

    def moments(self, x: Array) -> Moments:
        """The `mean` and `variance` at points, in the form that `between` takes."""
        return self._project(x, self.factors.alpha, self.factors.spread)

    def components(self, x: Array) -> Moments:
        """The posterior as an even mixture of Gaussians with one covariance: `mean` is (n, s)."""
        if self.factors.draws is None:
            return self._project(x, self.factors.alpha[:, None], self.factors.spread)
        return self._project(x, self.factors.draws.T, None)

    def between(self, a: Moments, b: Moments) -> Array:
        """The covariance of two sets of points."""
        known = inner(a.explained, b.explained).astype(a.x.dtype)
        covariance = kernels.matrix(self._prior.kernel, a.x, b.x) - known
        if a.uncertain is None or b.uncertain is None:
            return covariance
        return covariance + inner(a.uncertain, b.uncertain)

    def contrasts(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """For c pairs of points (2 c, d): their means, and the covariance of their weighted sums.

        `weights` is (c, 2). The costly product with V is made for each pair, and not each point.
        """

        def summed(values: Array) -> Array:  # (2 c, n) -> (c, n)
            return combined(weights[..., None], values.reshape(len(weights), 2, -1))

        cross = self._cross(x)
        rows, prior = summed(cross), kernels.matrix(self._prior.kernel, x, x)
        explained = filled.inner(rows, self.factors.root, self.factors.used)
        covariance = summed(summed(prior).T) - inner(explained, explained)
        if self.factors.spread is not None:
            uncertain = inner(rows, self.factors.spread)
            covariance += inner(uncertain, uncertain)
        return with_mean(self._prior, x, matvec(cross, self.factors.alpha)), covariance

    def duel(self, pair: Array) -> tuple[Array, Array]:
        """Mean (s,) and variance (1,) of the z that the link sees, less the margin, in a duel."""
        at = self.components(pair)
        first, second, margin = self.model.likelihood.duel(*self.noise(pair))
        weights = jnp.stack([first, -second])
        variance = jnp.sum(weights[:, None] * weights[None] * self.between(at, at))
        return dot(weights, at.mean) - margin, jnp.maximum(variance, 0)[None]

    def incumbent(self) -> Array:
        """The best mean among the compared points, or the prior's 0 if there are none."""
        best = self.compared_mean.max()
        return jnp.where(best == -jnp.inf, 0, best)

    def noise(self, x: Array) -> Array:
        """The likelihood's n(x)."""
        return levels(as_noise(self.model.likelihood.noise), x)

    @property
    def _prior(self) -> Model:
        return self.factors.prior or self.model

    def _cross(self, x: Array) -> Array:  # (n, r)
        return measured(self._prior.kernel, x, self.factors.points, self.factors.weights)

    def _mean(self, x: Array) -> Array:
        weights = _rows.spread(self.factors.weights, self.factors.alpha)
        learned = dot(kernels.matrix(self._prior.kernel, x, self.factors.points), weights)
        return with_mean(self._prior, x, learned)

    def _variance(self, x: Array) -> Array:
        return self.moments(x).variance

    def _covariance(self, x: Array) -> Array:
        at = self.moments(x)
        return jnp.where(jnp.eye(len(x), dtype=bool), at.variance, self.between(at, at))

    def _win_probability(self, pair: Array) -> Array:
        def win(pair: Array) -> Array:
            return self.model.likelihood.win(*self.duel(pair))[0].mean()

        if self.predictable is None:
            return win(pair)
        return win(pair) + (1 - self.predictable) * (win(pair[::-1]) - win(pair)) / 2

    def _project(self, x: Array, alpha: Array, spread: Array | None) -> Moments:
        cross, root = stored(self._cross(x)), self.factors.root
        explained = filled.inner(cross.astype(root.dtype), root, self.factors.used)
        known = jnp.sum(explained**2, axis=1).astype(x.dtype)
        variance = kernels.diagonal(self._prior.kernel, x) - known
        uncertain = None if spread is None else inner(cross, spread)
        if uncertain is not None:
            variance += jnp.sum(uncertain**2, axis=1)
        learned = matvec(cross, alpha) if alpha.ndim == 1 else dot(cross, alpha).T
        mean = with_mean(self._prior, x, learned).T
        return Moments(x, mean, jnp.maximum(variance, 0), explained, uncertain)


def checked(posterior: Posterior, name: str, x: Any, rows: int | None = None) -> Array:
    """A user's points, in the posterior's dtype."""
    x = checks.points(name, x, posterior.compared.shape[-1], rows)
    domain.check_points(name, x, posterior.model.bounds)
    return jnp.asarray(x, posterior.compared.dtype)


def between_sums(posterior: Posterior, a: Moments, weights: Array, b: Moments) -> Array:
    """`between` for c weighted sums of k points each: `a` leads with (c, k), as `weights`."""

    def summed(values: Array) -> Array:
        return combined(weights[..., None].astype(values.dtype), values)

    prior = kernels.matrix(posterior._prior.kernel, a.x.reshape(weights.size, -1), b.x)
    known = inner(summed(a.explained), b.explained).astype(a.x.dtype)
    covariance = summed(prior.reshape(*weights.shape, -1)) - known
    if a.uncertain is None or b.uncertain is None:
        return covariance
    return covariance + inner(summed(a.uncertain), b.uncertain)


def rough(posterior: Posterior) -> Posterior:
    """For picking where to start a climb: its costly products with V are made in float32."""
    if posterior.factors.spread is not None:  # there V whitens a kernel matrix, and so is huge
        return posterior
    root = posterior.factors.root.astype(jnp.float32)
    return evolve(posterior, factors=posterior.factors._replace(root=root))


def believing(posterior: Posterior, x: Array, normal: Array) -> Posterior:
    """A Gaussian posterior that has also seen f(x) + noise, `normal` sd above its mean."""
    at, (points, weights, alpha, root, *_) = posterior.moments(x[None]), posterior.factors
    sd = jnp.sqrt(at.variance[0] + posterior.model.likelihood.variance(x))
    count, options, size = weights.shape

    def widen(rows: Array) -> Array:  # one more question, on the last axis
        blocks = rows.reshape(*rows.shape[:-1], count, size)
        padding = [(0, 0)] * (blocks.ndim - 1) + [(0, 1)]
        return jnp.pad(blocks, padding).reshape(*rows.shape[:-1], -1)

    surprise = widen(-dot(at.explained[0], root)).at[size].set(1) / sd
    extra = jnp.broadcast_to(x, (options, 1, len(x)))
    factors = Factors(
        jnp.concatenate([points.reshape(options, size, -1), extra], axis=1).reshape(-1, len(x)),
        jnp.pad(weights, [(0, 0), (0, 0), (0, 1)]).at[0, 0, size].set(1),
        widen(alpha) + normal * surprise,
        widen(widen(root).T).T.at[size].set(surprise),
    )
    believer, seen = evolve(posterior, factors=factors), posterior.compared_mean > -jnp.inf
    return evolve(
        believer, compared_mean=jnp.where(seen, believer._mean(posterior.compared), -jnp.inf)
    )


@compiled(0)
def _call(method: Callable[[Posterior, Array], Array], posterior: Posterior, x: Array) -> Array:
    return method(posterior, x)


@compiled()
def _mixture(posterior: Posterior, x: Array) -> tuple[Array, Array]:
    """The components' means (s, n), and the Cholesky factor of the covariance that they share."""
    at, scale = posterior.components(x), kernels.diagonal(posterior.model.kernel, x).max()
    return at.mean.T, jittered_cholesky(posterior.between(at, at), scale)


@compiled(3)
def _sample(key: Array, means: Array, lower: Array, size: int) -> Array:
    pick_key, normal_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (size, len(lower)), lower.dtype)
    return jax.random.choice(pick_key, means, (size,)) + dot(normal, lower.T)


@compiled(2)
def _path(key: Array, posterior: Posterior, size: int) -> Path:
    feature_key, draw_key = jax.random.split(key)
    return _drawn_path(feature_key, draw_key, posterior, size)


def sample_paths(key: Array, posterior: Posterior, size: int, count: int) -> Path:
    """Draws that share `size` features of a stationary kernel: a function (n, d) -> (n, count)."""
    keys = jax.random.split(key, 1 + count)
    own = Path(Fourier(None, None, 1), Expansion(None, None, 1), None)  # type: ignore[arg-type]
    return jax.vmap(lambda key: _drawn_path(keys[0], key, posterior, size), out_axes=own)(keys[1:])


def _drawn_path(feature_key: Array, key: Array, posterior: Posterior, size: int) -> Path:
    points, weights, alpha, root, spread, draws, *_ = posterior.factors
    prior_key, pick_key, normal_key = jax.random.split(key, 3)
    prior = prior_path(feature_key, prior_key, posterior._prior, points, size)
    normal = jax.random.normal(normal_key, (2, len(root)), alpha.dtype)
    if draws is not None:
        alpha = jax.random.choice(pick_key, draws)
    elif spread is not None:
        alpha += dot(normal[1, : len(spread)], spread)
    # V whitens the rows with their noise, so the noise has whatever covariance the prior leaves.
    signal = _rows.measure(weights, posterior._cross(points).T)
    left = jnp.eye(len(root), dtype=alpha.dtype) - dot(dot(root, signal), root.T)
    noise = dot(jittered_cholesky(left, jnp.ones((), alpha.dtype)), normal[0])
    seen = dot(root, _rows.measure(weights, prior(points))) + noise
    update = _rows.spread(weights, alpha - dot(seen, root))
    return Path(prior, Expansion(posterior._prior.kernel, points, update), posterior._prior)
