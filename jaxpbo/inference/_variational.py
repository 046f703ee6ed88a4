"""The sparse variational GP (Hensman et al., 2015), as Wu and Gardner use it.

The utility at M inducing points is L u, with u ~ N(0, I) under the prior, so a row's z is a·u plus
an independent remainder. The best Gaussian for u has precision I + Aᵀ τ A for some sites τ. Natural
gradient steps on the ELBO are therefore updates of the sites, and cost O(m M²) for m duels.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import kernels
from jaxpbo._math.arrays import cholesky, dot, epsilon, invert_lower, safe_sqrt
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, part, static
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._solver import Solution, Solver, compared_mean, linked, shift_of
from jaxpbo.model import Model, frame
from jaxpbo.posterior import Factors, Posterior

_NODES = 20  # of Gauss-Hermite quadrature


class _System(NamedTuple):
    model: Model
    duels: Duels
    rows: Rows
    inducing: Array  # (M, d)
    root: Array  # (M, M) L⁻¹, with zero columns for inducing points that are not used
    cross: Array  # (M, q m) the kernel between the inducing points and the options
    features: Array  # (M, r) Aᵀ
    remainder: Array  # (r,) the prior variance of z that the inducing points leave
    scale: Array
    shift: Any


@part
class Variational(Solver):
    """A Gaussian on inducing values that maximises the ELBO, for any likelihood.

    Its cost is linear in the number of duels. The rows of an answer about more than two options
    are taken to be independent.

    Attributes:
        tolerance, max_steps: as for `EP`.
        num_inducing: the most inducing points. They are picked from `num_sobol` Sobol points and
            the compared options by greedy variance reduction.
    """

    num_inducing: int = static(default=200)
    num_sobol: int = static(default=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("num_inducing", "num_sobol"):
            assign(self, **{name: checks.count(name, getattr(self, name))})

    def gram(self, model: Model, duels: Duels) -> None:
        return None

    def system(self, model: Model, duels: Duels, gram: Array | None) -> _System:
        kernel, points = model.kernel, _rows.points(duels)
        inducing = jnp.concatenate([frame(model, points).spread(self.num_sobol), points])
        used = jnp.concatenate([jnp.ones(self.num_sobol, bool), _rows.answered(duels)])
        if len(inducing) > self.num_inducing:
            picks, used = _greedy(*lax.stop_gradient((model, inducing)), used, self.num_inducing)
            inducing = inducing[picks]
        prior = kernels.matrix(kernel, inducing, inducing)
        jitter = jnp.where(used, _jitter(points) * jnp.diagonal(prior), 1)
        root = (
            invert_lower(cholesky(prior * used[None] * used[:, None] + jnp.diag(jitter)))
            * used[None]
        )

        rows = model.likelihood.rows(duels, share_noise=False)
        cross = kernels.matrix(kernel, inducing, points)
        features = dot(root, _rows.measure(rows.weights, cross))
        blocks = jax.vmap(lambda x: kernels.matrix(kernel, x, x), out_axes=2)(duels.options)
        products = rows.weights[:, :, None] * rows.weights[:, None] * blocks[None]
        remainder = jnp.maximum(products.sum(axis=(1, 2)).ravel() - jnp.sum(features**2, axis=0), 0)
        return _System(
            model,
            duels,
            rows,
            inducing,
            root,
            cross,
            features,
            remainder,
            products.max(),
            shift_of(model, duels, rows),
        )

    def gaussian(self, system: _System, sites: Array) -> Solution:
        features = system.features
        eye = jnp.eye(len(features), dtype=features.dtype)
        lower = cholesky(eye + dot(features * sites[:1], features.T))
        inverse = invert_lower(lower)
        u = dot(dot(inverse, dot(features, sites[1])), inverse)
        mean, variance = _marginals(system, u, inverse)
        half_log_det = jnp.log(jnp.diagonal(lower)).sum()
        return Solution(sites, u, mean, variance, 1 - sites[0] * variance, inverse, half_log_det)

    def update(self, system: _System, solution: Solution) -> Array:
        _, slope, curvature = _expected(system, solution)
        sites = jnp.stack([curvature, slope + curvature * solution.mean])
        return jnp.where(system.rows.active, sites, 0)

    def evidence(self, system: _System, solution: Solution) -> Array:
        fit = jnp.sum(jnp.where(system.rows.active, _expected(system, solution)[0], 0))
        squares = jnp.sum(solution.inverse**2) - len(solution.alpha) + jnp.sum(solution.alpha**2)
        return fit - squares / 2 - solution.half_log_det

    def tangent(self, system: _System, solution: Solution) -> Array:
        tau, nu = solution.sites
        mean, variance = _marginals(system, solution.alpha, solution.inverse)
        return jnp.sum((nu - tau * solution.mean) * (mean + system.shift) - tau * variance / 2)

    def posterior(self, system: _System, solution: Solution, converged: Array) -> Posterior:
        alpha = dot(solution.alpha, system.root)
        weights = jnp.ones((1, 1, len(alpha)), alpha.dtype)
        spread = dot(solution.inverse, system.root)
        return Posterior(
            model=system.model,
            log_evidence=self.evidence(system, solution),
            converged=converged & jnp.isfinite(alpha.sum()),
            compared=_rows.points(system.duels),
            compared_mean=compared_mean(system, dot(alpha, system.cross)),
            factors=Factors(system.inducing, weights, alpha, system.root, spread),
        )


def _jitter(like: Array) -> float:
    return max(1e-8, 200 * epsilon(like))


def _marginals(system: _System, u: Array, inverse: Array) -> tuple[Array, Array]:
    variance = jnp.sum(dot(inverse, system.features) ** 2, axis=0) + system.remainder
    return dot(u, system.features), variance


def _expected(system: _System, solution: Solution) -> tuple[Array, Array, Array]:
    """The link's log, slope and curvature, averaged over each row's marginal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    node, weight = (jnp.asarray(v, solution.mean.dtype) for v in (nodes, weights / weights.sum()))
    sd = safe_sqrt(solution.variance)
    z = solution.mean[None] + sd[None] * node[:, None]
    log_link, slope, curvature = jax.vmap(lambda z: linked(system, z))(z)
    # Stein's identity gives the derivative of the quadrature itself, which stays smooth when the
    # marginal is much wider than the link. For a narrow one it would cancel.
    wide = sd > 0.1
    by_parts = jnp.maximum(-dot(weight * node, slope), 0) / jnp.where(wide, sd, 1)
    return (
        dot(weight, log_link),
        dot(weight, slope),
        jnp.where(wide, by_parts, dot(weight, curvature)),
    )


def _greedy(model: Model, pool: Array, allowed: Array, size: int) -> tuple[Array, Array]:
    """Pivoted Cholesky: the points of most remaining variance, and which had any left."""
    prior = kernels.diagonal(model.kernel, pool)

    def pick(
        state: tuple[Array, Array], i: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        factor, remaining = state
        j = jnp.argmax(remaining)
        useful = remaining[j] > _jitter(pool) * prior[j]
        column = kernels.matrix(model.kernel, pool[j][None], pool)[0] - dot(factor[:, j], factor)
        column = jnp.where(useful, column / safe_sqrt(remaining[j]), 0)
        return (factor.at[i].set(column), (remaining - column**2).at[j].set(0)), (j, useful)

    start = jnp.zeros((size, len(pool)), pool.dtype), jnp.where(allowed, prior, 0)
    return lax.scan(pick, start, jnp.arange(size))[1]
