"""Independent GPs from designs to each outcome, on the unit cube and standardised outputs.

The outcomes are factorised in turn, since under `vmap` that can deadlock: see `small_solve`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpbo import domain, kernels
from jaxpbo._math.arrays import (
    broadcasting,
    cholesky,
    dot,
    epsilon,
    invert_lower,
    jittered_cholesky,
    small_cholesky,
)
from jaxpbo._math.ascent import ascend
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import assign, cast, evolve, part, static
from jaxpbo.bope import _pairs
from jaxpbo.bope._pairs import Points

COLD_STEPS = 60  # evaluations of the evidence in a fit from the priors' medians
_KERNEL = kernels.Matern52(1.0)
# Log-normal priors (median, sd) and limits. The lengthscale's median grows with √d.
_LENGTHSCALE, _LENGTHSCALE_LIMITS = (0.5, 1.5), (0.02, 100.0)
_NOISE, _NOISE_LIMITS = (1e-2, 3.0), (1e-8, 10.0)  # as a ratio to the kernel's variance


@part
class OutcomePosterior:
    """Beliefs about the outcomes at designs (n, d), all in the user's units.

    Outcome j has `prior_mean[j]`, the mean of its measurements.

    Attributes:
        prior_mean: (k,).
        lengthscale: (k, d) of each Matern 5/2 kernel.
        signal: (k,) each kernel's variance.
        noise: (k,) the variance of a measurement. For exact ones it is a tiny jitter.
        converged: whether every fit is finite.
    """

    prior_mean: Array
    lengthscale: Array
    signal: Array
    noise: Array
    converged: Array
    _designs: Array  # (n, d)
    measured: Points
    _root: Array  # (k, n, n) V, with VᵀV the inverse of the measurements' correlation
    _noisy: bool = static()
    _space: Any = None  # if it is a study's, whose coordinates the lengthscales are then in

    def mean(self, x: ArrayLike) -> Array:  # (n, k)
        return _marginals(self, self.checked("x", x))[0]

    def variance(self, x: ArrayLike) -> Array:  # (n, k)
        return _marginals(self, self.checked("x", x))[1]

    def checked(self, name: str, x: Any, rows: int | None = None) -> Array:
        x = checks.points(name, x, self._designs.shape[1], rows)
        return jnp.asarray(x, self._designs.dtype)

    def _correlation(self, a: Array, b: Array) -> Array:  # (k, len(a), len(b))
        return jax.vmap(lambda scale: _correlation(scale, a, b, self._space))(self.lengthscale)

    def _explained(self, root: Array, x: Array) -> Array:  # (k, len(x), n)
        return dot(self._correlation(x, self._designs), root.swapaxes(1, 2))

    @broadcasting
    def _whitened(self) -> Array:  # (k, n, 1)
        residual = jnp.where(self.measured.used[:, None], self.measured.y - self.prior_mean, 0)
        return dot(self._root, residual.T[..., None])

    @broadcasting
    def _marginals(self, x: Array) -> tuple[Array, Array]:
        explained = self._explained(self._root, x)
        left = jnp.maximum(1 - jnp.sum(explained**2, axis=2), 0)
        return self.prior_mean + dot(explained, self._whitened())[..., 0].T, self.signal * left.T

    def denoised(self) -> Array:
        """(n, k) the best guess at the true outcomes of the evaluated designs."""
        return self._marginals(self._designs)[0] if self._noisy else self.measured.y

    def expecting(self, running: Points) -> "OutcomePosterior":
        """As if the designs that are running had been measured, and had come out as expected."""
        x, used = (
            jnp.concatenate(pair)
            for pair in zip((self._designs, self.measured.used), running, strict=True)
        )
        y = jnp.concatenate([self.measured.y, self._marginals(running.y)[0]])
        ratios = jnp.maximum(
            self.noise / jnp.where(self.signal > 0, self.signal, 1), _jitter(x, len(x))
        )
        each = self._correlation(x, x), ratios
        root = lax.map(lambda own: invert_lower(_factor(own[0], own[1], used)) * used[None], each)
        return evolve(self, _designs=x, measured=Points(y, used), _root=root)

    @broadcasting
    def draws(self, key: Array, x: Array, size: int) -> Array:
        """(size, n, k) joint draws of the true outcomes at many designs."""
        explained = self._explained(self._root, x)
        left = self._correlation(x, x) - dot(explained, explained.mT)
        lower = lax.map(lambda own: jittered_cholesky(own, jnp.ones((), x.dtype)), left)
        spread = dot(lower, jax.random.normal(key, (*lower.shape[:2], size), x.dtype)).T
        return self._marginals(x)[0] + jnp.sqrt(self.signal) * spread

    @broadcasting
    def sampler(self, key: Array, normal: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Joint draws of the outcomes at the evaluated designs and at q new ones.

        `normal` is (s, q, k). This gives the first, (s or 1, n, k), and a function from the new
        designs to the second, (s, q, k).
        """
        known, root, whitened = self.measured.y[None], self._root, self._whitened()
        sd, used = jnp.sqrt(self.signal), self.measured.used
        if self._noisy:  # draw the true values, then go on as if they had been measured exactly
            prior = self._correlation(self._designs, self._designs)
            jitter = _jitter(sd, len(used))
            lower = lax.map(lambda c: _factor(c, jitter, used), prior)
            # Designs come first, so that room for more of them changes no draw.
            noise = jax.random.normal(key, (len(used), 2, len(sd), len(normal)), sd.dtype)
            noise = jnp.moveaxis(noise, 0, 2)
            truth = sd[:, None, None] * dot(lower, noise[0])
            seen = truth + jnp.sqrt(self.noise)[:, None, None] * noise[1]
            truth += dot(self._explained(root, self._designs), whitened - dot(root, seen))
            root = lax.map(invert_lower, lower) * used
            known, whitened = self.prior_mean + truth.T, dot(root, truth)

        @broadcasting
        def draw(x: Array) -> Array:
            explained = self._explained(root, x)
            left = self._correlation(x, x) - jnp.sum(explained[:, :, None] * explained[:, None], -1)
            lower = jax.vmap(small_cholesky, (0, None))(left, 16 * epsilon(x))
            spread = jnp.sum(lower.transpose(1, 2, 0) * normal[:, None], axis=2)
            return self.prior_mean + dot(explained, whitened).T + sd * spread

        return known, draw


@compiled()
def _marginals(posterior: OutcomePosterior, x: Array) -> tuple[Array, Array]:
    return posterior._marginals(x)


class Fitted(NamedTuple):
    posterior: OutcomePosterior
    logs: Array  # (k, d + 1) of the lengthscales in the unit cube, and of the noise ratio


@part
class OutcomeGP:
    """A Matern 5/2 ARD GP for each outcome, with hyperparameters that maximise its posterior.

    Attributes:
        noisy: whether to fit a measurement noise. Otherwise measurements are exact.
    """

    noisy: bool = static(default=False)

    def __post_init__(self) -> None:
        assign(self, noisy=checks.flag("noisy", self.noisy))

    def fit(self, designs: ArrayLike, outcomes: ArrayLike, bounds: ArrayLike) -> OutcomePosterior:
        """From designs (n, d) within `bounds` and their outcomes (n, k), in the designs' dtype."""
        bounds = checks.box(bounds)
        x = jnp.asarray(checks.points("designs", designs, bounds.shape[1]))
        if not len(x):
            raise ValueError("designs must hold at least one design")
        y = checks.points("outcomes", outcomes, rows=len(x))
        return _fit(self, x, *cast((y, bounds), x.dtype))

    def start(self, count: int, dim: int, dtype: Any, xp: Any = jnp) -> Array:
        logs = [math.log(_LENGTHSCALE[0] * dim**0.5)] * dim + [math.log(_NOISE[0])]
        return xp.tile(xp.array(logs, dtype), (count, 1))

    @broadcasting
    def refit(self, x: Array, measured: Points, bounds: Any, logs: Array, steps: Any) -> Fitted:
        frame, space = domain.of(bounds), bounds if isinstance(bounds, domain.Space) else None
        size, dim, used = len(x), len(frame.labels), measured.used
        unit = frame.coordinates(x) if space is None else x
        centre, sd = _pairs.moments(measured)
        z = jnp.where(used[:, None], (measured.y - centre) / jnp.where(sd > 0, sd, 1), 0).T
        count, jitter = used.sum().astype(x.dtype), _jitter(x, size)
        medians = self.start(1, dim, x.dtype)[0]
        sds = jnp.array([_LENGTHSCALE[1]] * dim + [_NOISE[1]], x.dtype)

        def ratio(logs: Array) -> Array:
            return jitter + self.noisy * jnp.exp(logs[-1])

        def solve(logs: Array, z: Array) -> tuple[Array, Array, Array]:
            """V, the best variance given one made-up residual of 1, and the log evidence there."""
            lower = _factor(_correlation(jnp.exp(logs[:-1]), unit, unit, space), ratio(logs), used)
            root = invert_lower(lower) * used[None]
            variance = (1 + jnp.sum(dot(root, z) ** 2)) / (1 + count)
            half_log_det = jnp.log(jnp.diagonal(lower)).sum()
            return root, variance, -(1 + count) / 2 * jnp.log(variance) - half_log_det

        def log_posterior(logs: Array, z: Array) -> tuple[Array, Array]:
            """A stand-in with the right gradient, and the value itself."""
            root, variance, evidence = solve(lax.stop_gradient(logs), z)
            alpha = dot(dot(root, z), root)
            slope = (alpha[:, None] * alpha[None] / variance - dot(root.T, root)) / 2
            matrix = _correlation(jnp.exp(logs[:-1]), unit, unit, space)
            prior = -jnp.sum(((logs - medians) / sds) ** 2) / 2
            return jnp.sum(slope * matrix) + jnp.trace(slope) * ratio(
                logs
            ) + prior, evidence + prior

        def objective(logs: Array, _: None) -> tuple[Array, Array, None]:
            slope = jax.grad(log_posterior, has_aux=True)
            slopes, values = lax.map(lambda own: slope(*own), (logs[:, 0], z))
            return values, slopes[:, None], None

        low, high = jnp.log(jnp.array([_LENGTHSCALE_LIMITS] * dim + [_NOISE_LIMITS], x.dtype)).T
        top = ascend(objective, logs[:, None], (low, high), steps=steps, radius=0.3, tolerance=0.02)
        logs = top.x[:, 0]
        root, variance, evidence = lax.map(lambda own: solve(*own), (logs, z))
        signal, ratios = variance * sd**2, jax.vmap(ratio)(logs)
        posterior = OutcomePosterior(
            prior_mean=centre,
            lengthscale=jnp.exp(logs[:, :-1]) * (bounds[1:] - bounds[:1] if space is None else 1),
            signal=signal,
            noise=signal * ratios,
            converged=jnp.isfinite(evidence).all(),
            _designs=x,
            measured=Points(jnp.where(used[:, None], measured.y, centre), used),
            _root=root,
            _noisy=self.noisy,
            _space=space,
        )
        return Fitted(posterior, logs)


@compiled()
def _fit(model: OutcomeGP, x: Array, y: Array, bounds: Array) -> OutcomePosterior:
    logs = model.start(y.shape[1], x.shape[1], x.dtype)
    return model.refit(x, Points(y, jnp.ones(len(y), bool)), bounds, logs, COLD_STEPS).posterior


def _correlation(lengthscale: Array, a: Array, b: Array, space: Any) -> Array:
    return evolve(_KERNEL, lengthscale=lengthscale, space=space).matrix(a, b)


def _jitter(like: Array, size: int) -> float:
    """Enough that the correlation of `size` designs can be factorised, repeats included."""
    return max(1e-11, 2 * size * epsilon(like))


def _factor(correlation: Array, ratio: Any, used: Array) -> Array:
    return cholesky(
        correlation * used[None] * used[:, None]
        + jnp.diag(jnp.where(used, ratio, 1).astype(correlation.dtype))
    )
