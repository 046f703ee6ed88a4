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

from jaxpbo import _checks, _rows, kernels
from jaxpbo._numerics import dot, jittered_cholesky
from jaxpbo._paths import Expansion, Path, prior_path
from jaxpbo._pytree import evolve, part
from jaxpbo.likelihoods import levels
from jaxpbo.model import Model


class Moments(NamedTuple):
    """The posterior at n points, from which their covariances follow cheaply."""

    x: Array  # (n, d)
    mean: Array  # (n,); or (n, s), given each of a sampler's s draws
    variance: Array  # (n,)
    explained: Array  # (n, r) V k(x)
    uncertain: Array | None  # (n, u) U k(x)

    def take(self, index: Array) -> "Moments":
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
        return self._mean(self._checked("x", x))

    def variance(self, x: ArrayLike) -> Array:  # (n,)
        return self._moments(self._checked("x", x)).variance

    def covariance(self, x: ArrayLike) -> Array:  # (n, n)
        at = self._moments(self._checked("x", x))
        return jnp.fill_diagonal(self._between(at, at), at.variance, inplace=False)

    def sample(self, key: Array, x: ArrayLike, num_samples: int) -> Array:  # (num_samples, n)
        """Joint draws of the utility. A sampler's are skewed, as the exact posterior is."""
        x, num_samples = self._checked("x", x), _checks.count("num_samples", num_samples)
        pick_key, normal_key = jax.random.split(key)
        at = self._components(x)
        factor = jittered_cholesky(
            self._between(at, at), kernels.diagonal(self.model.kernel, x).max()
        )
        normal = jax.random.normal(normal_key, (num_samples, len(x)), x.dtype)
        picks = jax.random.randint(pick_key, (num_samples,), 0, at.mean.shape[1])
        return at.mean.T[picks] + dot(normal, factor.T)

    def sample_path(self, key: Array, num_features: int = 1000) -> Callable[[ArrayLike], Array]:
        """One draw of the whole utility, as a differentiable function (n, d) -> (n,).

        It is a draw g of the prior, moved by the data (Wilson et al., 2020). g has `num_features`
        random Fourier features; for a user's own kernel it interpolates that many Sobol points.
        """
        size = _checks.count("num_features", num_features)
        prior_key, pick_key, normal_key = jax.random.split(key, 3)
        prior = prior_path(prior_key, self.model, self._points, size)
        normal = jax.random.normal(normal_key, (2, len(self._alpha)), self._alpha.dtype)
        alpha = self._alpha
        if self._draws is not None:
            alpha = jax.random.choice(pick_key, self._draws)
        elif self._spread is not None:
            alpha += dot(normal[1], self._spread)
        # V whitens the rows with their noise, so the noise has whatever covariance the prior leaves.
        signal = _rows.measure(self._weights, self._cross(self._points).T)
        left = jnp.eye(len(alpha), dtype=alpha.dtype) - dot(dot(self._root, signal), self._root.T)
        noise = dot(jittered_cholesky(left, jnp.ones((), alpha.dtype)), normal[0])
        seen = dot(self._root, _rows.measure(self._weights, prior(self._points))) + noise
        update = _rows.spread(self._weights, alpha - dot(seen, self._root))
        return Path(prior, Expansion(self.model.kernel, self._points, update))

    def win_probability(self, pair: ArrayLike) -> Array:  # (2, d) -> ()
        """The chance that the person, noise and all, picks the first option over the second."""
        return self.model.likelihood._win(*self._duel(self._checked("pair", pair, 2)))[0].mean()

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


def _inner(a: Array, b: Array) -> Array:
    """a @ b.T. For a query's few points a fused sum beats a batch of tiny matrix products."""
    return jnp.sum(a[:, None] * b, axis=-1) if len(a) * len(b) <= 16 else dot(a, b.T)
