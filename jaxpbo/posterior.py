"""The one posterior that every inference returns.

With k(x) the prior covariance between f(x) and the measured rows,

    mean(x) = k(x)·α        cov(x, y) = kernel(x, y) - (V k(x))·(V k(y)) + (U k(x))·(U k(y)).

Laplace, EP and a hallucination differ only in α and V. The exact skew GP is a mixture with one α
per draw, and the variational GP has a Gaussian α over inducing values; U is the spread of that α.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import _checks, _rows, _tfp, kernels
from jaxpbo._compile import compiled
from jaxpbo._numerics import dot, jittered_cholesky
from jaxpbo._paths import Expansion, Fourier, Path, prior_path
from jaxpbo._pytree import evolve, part
from jaxpbo.model import Model
from jaxpbo.noise import levels


class Moments(NamedTuple):
    """The posterior at n points, from which their covariances follow cheaply."""

    x: Array  # (n, d)
    mean: Array  # (n,); or (n, s), given each of a sampler's s draws
    variance: Array  # (n,)
    explained: Array  # (n, r) V k(x)
    uncertain: Array | None  # (n, u) U k(x)

    def take(self, index: Array | slice) -> "Moments":
        return jax.tree.map(lambda leaf: leaf[index], self)


@part
class Posterior:
    """Beliefs about the utility. Points are (n, d), in the user's units.

    Attributes:
        model: the model that was conditioned.
        log_evidence: log p(answers): Laplace's, EP's (for the samplers too), or the ELBO.
        converged: whether the solver met its tolerance and the result is finite.
        chains: for a sampler, the felt differences that it drew, (chains, draws, rows); else None.
    """

    model: Model
    log_evidence: Array
    converged: Array
    _points: Array  # (p, d)
    _weights: Array  # (a, q, m), with p = q m and r = a m
    _alpha: Array  # (r,)
    _root: Array  # (r, r) V
    _compared: Array  # (c, d) every option of every question
    _compared_mean: Array  # (c,) and -inf where no answer involves the option
    _spread: Array | None = None  # (u, r) U
    _draws: Array | None = None  # (s, r) a sampler's α
    chains: Array | None = None

    def mean(self, x: ArrayLike) -> Array:  # (n,)
        return _call(Posterior._mean, self, self._checked("x", x))

    def variance(self, x: ArrayLike) -> Array:  # (n,)
        return _call(Posterior._variance, self, self._checked("x", x))

    def covariance(self, x: ArrayLike) -> Array:  # (n, n)
        return _call(Posterior._covariance, self, self._checked("x", x))

    def sample(self, key: Array, x: ArrayLike, num_samples: int) -> Array:  # (num_samples, n)
        """Joint draws of the utility. A sampler's are skewed, as the exact posterior is."""
        size = _checks.count("num_samples", num_samples)
        return _sample(_checks.key("key", key), *_mixture(self, self._checked("x", x)), size)

    def to_tfp(self, x: ArrayLike) -> Any:
        """The utility at the points as a TFP distribution: a normal, or a sampler's mixture."""
        return _tfp.mixture(*_mixture(self, self._checked("x", x)))

    def sample_path(self, key: Array, num_features: int = 1000) -> Callable[[ArrayLike], Array]:
        """One draw of the whole utility, as a differentiable function (n, d) -> (n,).

        It is a draw g of the prior, moved by the data (Wilson et al., 2020). g has `num_features`
        random Fourier features; for a user's own kernel it interpolates that many Sobol points.
        """
        return _path(_checks.key("key", key), self, _checks.count("num_features", num_features))

    def win_probability(self, pair: ArrayLike) -> Array:  # (2, d) -> ()
        """The chance that the person, noise and all, picks the first option over the second."""
        return _call(Posterior._win_probability, self, self._checked("pair", pair, 2))

    def _checked(self, name: str, x: Any, rows: int | None = None) -> Array:
        x = _checks.points(name, x, self._points.shape[-1], rows)
        return jnp.asarray(x, self._points.dtype)

    def _noise(self, x: Array) -> Array:
        return levels(self.model.likelihood.noise, x)

    def _cross(self, x: Array) -> Array:  # (n, r)
        return _rows.measure(self._weights, kernels.matrix(self.model.kernel, x, self._points))

    def _mean(self, x: Array) -> Array:
        weights = _rows.spread(self._weights, self._alpha)
        return dot(kernels.matrix(self.model.kernel, x, self._points), weights)

    def _variance(self, x: Array) -> Array:
        return self._moments(x).variance

    def _covariance(self, x: Array) -> Array:
        at = self._moments(x)
        return jnp.where(jnp.eye(len(x), dtype=bool), at.variance, self._between(at, at))

    def _win_probability(self, pair: Array) -> Array:
        return self.model.likelihood._win(*self._duel(pair))[0].mean()

    def _moments(self, x: Array) -> Moments:
        return self._project(x, self._alpha, self._spread)

    def _components(self, x: Array) -> Moments:
        """The posterior as an even mixture of Gaussians with one covariance: `mean` is (n, s)."""
        if self._draws is None:
            return self._project(x, self._alpha[:, None], self._spread)
        return self._project(x, self._draws.T, None)

    def _project(self, x: Array, alpha: Array, spread: Array | None) -> Moments:
        cross = self._cross(x)
        explained = dot(cross, self._root.T)
        variance = kernels.diagonal(self.model.kernel, x) - jnp.sum(explained**2, axis=1)
        uncertain = None if spread is None else dot(cross, spread.T)
        if uncertain is not None:
            variance += jnp.sum(uncertain**2, axis=1)
        return Moments(x, dot(cross, alpha), jnp.maximum(variance, 0), explained, uncertain)

    def _between(self, a: Moments, b: Moments) -> Array:
        """The covariance of two sets of points."""
        covariance = kernels.matrix(self.model.kernel, a.x, b.x) - _inner(a.explained, b.explained)
        if a.uncertain is None or b.uncertain is None:
            return covariance
        return covariance + _inner(a.uncertain, b.uncertain)

    def _duel(self, pair: Array) -> tuple[Array, Array]:
        """Mean (s,) and variance (1,) of the z that the link sees, less the margin, in a duel."""
        at = self._components(pair)
        first, second, margin = self.model.likelihood._duel(*self._noise(pair))
        weights = jnp.stack([first, -second])
        variance = jnp.sum(weights[:, None] * weights * self._between(at, at))
        return dot(weights, at.mean) - margin, jnp.maximum(variance, 0)[None]

    def _incumbent(self) -> Array:
        """The best mean among the compared points, or the prior's 0 if there are none."""
        best = self._compared_mean.max()
        return jnp.where(best == -jnp.inf, 0, best)

    def _believing(self, x: Array, normal: Array) -> "Posterior":
        """A Gaussian posterior that has also seen f(x) + noise, `normal` sd above its mean."""
        at = self._moments(x[None])
        sd = jnp.sqrt(at.variance[0] + self.model.likelihood._variance(x))
        count, options, size = self._weights.shape

        def widen(rows: Array) -> Array:  # one more question, on the last axis
            blocks = rows.reshape(*rows.shape[:-1], count, size)
            padding = [(0, 0)] * (blocks.ndim - 1) + [(0, 1)]
            return jnp.pad(blocks, padding).reshape(*rows.shape[:-1], -1)

        surprise = widen(-dot(at.explained[0], self._root)).at[size].set(1) / sd
        points = self._points.reshape(options, size, -1)
        extra = jnp.broadcast_to(x, (options, 1, len(x)))
        believer = evolve(
            self,
            _points=jnp.concatenate([points, extra], axis=1).reshape(-1, len(x)),
            _weights=jnp.pad(self._weights, [(0, 0), (0, 0), (0, 1)]).at[0, 0, size].set(1),
            _alpha=widen(self._alpha) + normal * surprise,
            _root=widen(widen(self._root).T).T.at[size].set(surprise),
        )
        seen = self._compared_mean > -jnp.inf
        return evolve(
            believer, _compared_mean=jnp.where(seen, believer._mean(self._compared), -jnp.inf)
        )


@compiled(0)
def _call(method: Callable[[Posterior, Array], Array], posterior: Posterior, x: Array) -> Array:
    return method(posterior, x)


@compiled()
def _mixture(posterior: Posterior, x: Array) -> tuple[Array, Array]:
    """The components' means (s, n), and the Cholesky factor of the covariance that they share."""
    at, scale = posterior._components(x), kernels.diagonal(posterior.model.kernel, x).max()
    return at.mean.T, jittered_cholesky(posterior._between(at, at), scale)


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
    own = Path(Fourier(None, None, 1), Expansion(None, None, 1))  # type: ignore[arg-type]
    return jax.vmap(lambda key: _drawn_path(keys[0], key, posterior, size), out_axes=own)(keys[1:])


def _drawn_path(feature_key: Array, key: Array, posterior: Posterior, size: int) -> Path:
    points, weights = posterior._points, posterior._weights
    root, alpha = posterior._root, posterior._alpha
    prior_key, pick_key, normal_key = jax.random.split(key, 3)
    prior = prior_path(feature_key, prior_key, posterior.model, points, size)
    normal = jax.random.normal(normal_key, (2, len(alpha)), alpha.dtype)
    if posterior._draws is not None:
        alpha = jax.random.choice(pick_key, posterior._draws)
    elif posterior._spread is not None:
        alpha += dot(normal[1], posterior._spread)
    # V whitens the rows with their noise, so the noise has whatever covariance the prior leaves.
    signal = _rows.measure(weights, posterior._cross(points).T)
    left = jnp.eye(len(alpha), dtype=alpha.dtype) - dot(dot(root, signal), root.T)
    noise = dot(jittered_cholesky(left, jnp.ones((), alpha.dtype)), normal[0])
    seen = dot(root, _rows.measure(weights, prior(points))) + noise
    update = _rows.spread(weights, alpha - dot(seen, root))
    return Path(prior, Expansion(posterior.model.kernel, points, update))


def _inner(a: Array, b: Array) -> Array:
    """a @ b.T. For a query's few points a fused sum beats a batch of tiny matrix products."""
    return jnp.sum(a[:, None] * b, axis=-1) if len(a) * len(b) <= 16 else dot(a, b.T)
