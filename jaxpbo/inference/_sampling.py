"""The exact posterior, a skew GP, by sampling (Takeno et al.).

The answers say only where the felt differences v = z + noise ~ N(0, S + I) lie. Given v, the
utility is an ordinary GP. So each sampler draws v from a truncated normal. Every chain starts from
its own draw of EP's approximation: from zero, it takes thousands of sweeps when the noise is low.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxpbo._math import gaussian
from jaxpbo._math.arrays import cholesky, dot, invert_lower
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part, static
from jaxpbo.duels import last_winner
from jaxpbo.duels._rows import Rows
from jaxpbo.inference._in_duels import InDuels
from jaxpbo.inference._refinement import Refinement
from jaxpbo.inference._solver import Solution, compared_mean
from jaxpbo.inference._system import precision
from jaxpbo.likelihoods._probit import slips
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._posterior import believing


class _Target(NamedTuple):
    """v ~ N(0, lower lowerᵀ), restricted as the rows say. Arrays of v are (r, chains).

    v leaves out the prior mean. A win is v > margin - shift, and a tie |v + shift| < margin.
    """

    rows: Rows
    lower: Array
    precision: Array
    shift: Array  # (r,)
    lapse: Array | None  # (r,)


@part
class _Chains(Refinement):
    num_samples: int = static(default=1000)
    num_chains: int = static(default=100)
    burn_in: int = static(default=100)
    thinning: int = static(default=5)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("num_samples", "num_chains", "thinning"):
            assign(self, **{name: checks.count(name, getattr(self, name))})
        assign(self, burn_in=checks.count("burn_in", self.burn_in, 0))

    @abstractmethod
    def _step(self, key: Array, target: _Target, v: Array) -> Array: ...

    def refine(self, key: Array, system: InDuels, solution: Solution, base: Posterior) -> Posterior:
        chains = min(self.num_chains, self.num_samples)
        draws = math.ceil(self.num_samples / chains)
        target, root = _target(system)
        steps = self.burn_in + draws * self.thinning
        keys = jax.random.split(key, 1 + steps)

        def advance(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            v = self._step(keys[1 + i], target, state[0])
            return v, state[1].at[jnp.maximum(i - self.burn_in, 0) // self.thinning].set(v)

        v = _near_posterior(keys[0], target, solution, base, chains)
        _, kept = lax.fori_loop(0, steps, advance, (v, jnp.zeros((draws, *v.shape), v.dtype)))
        kept = (kept * system.rows.active[None, :, None]).transpose(2, 0, 1)
        alphas = dot(kept.swapaxes(0, 1).reshape(-1, len(v))[: self.num_samples], target.precision)
        alpha = alphas.mean(axis=0)
        spread = (alphas - alpha[None]) / math.sqrt(len(alphas))
        if len(spread) > 2 * len(v):  # the same Gram matrix from fewer rows
            basis = lax.stop_gradient(jnp.linalg.qr(lax.stop_gradient(spread))[0])
            spread = dot(basis.T, spread)
        posterior = _given(system, base, root, alpha)
        factors = posterior.factors._replace(spread=spread, draws=alphas)
        return evolve(posterior, factors=factors, chains=kept + target.shift[None, None])


@part
class Gibbs(_Chains):
    """The exact posterior by Gibbs sampling, in chains that run side by side.

    Attributes:
        num_samples: draws in all.
        num_chains: how many chains share them.
        burn_in: sweeps of each chain before its first draw.
        thinning: sweeps per draw.
        start: the EP that the chains start from.
    """

    def _step(self, key: Array, target: _Target, v: Array) -> Array:
        return _sweep(key, target, v)


@part
class LinESS(_Chains):
    """The exact posterior by elliptical slice sampling under linear constraints (Gessner et al.).

    Its attributes are those of `Gibbs`. A step is cheaper than a sweep and moves much less.
    """

    burn_in: int = static(default=500)
    thinning: int = static(default=25)

    def _step(self, key: Array, target: _Target, v: Array) -> Array:
        return _slice(key, target, v)


@part
class Hallucination(Refinement):
    """The GP given one draw of the felt differences: the hallucination believer (Takeno et al.).

    Its mean is random, so it is for choosing queries. `recommend` uses the mean of `start`.

    Attributes:
        sweeps: Gibbs sweeps from EP's draw.
        observe_winner: also believe a drawn noisy value of the last winner, as their Algorithm 1
            does. Sinaga et al. do not.
        start: the EP that the chain starts from.
    """

    sweeps: int = static(default=10)
    observe_winner: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self,
            sweeps=checks.count("sweeps", self.sweeps),
            observe_winner=checks.flag("observe_winner", self.observe_winner),
        )

    def refine(self, key: Array, system: InDuels, solution: Solution, base: Posterior) -> Posterior:
        target, root = _target(system)
        keys = jax.random.split(key, 2 + self.sweeps)
        v = _near_posterior(keys[0], target, solution, base, 1)
        v = lax.fori_loop(0, self.sweeps, lambda i, v: _sweep(keys[2 + i], target, v), v)
        felt = v[:, 0] * system.rows.active
        posterior = _given(system, base, root, dot(target.precision, felt))
        posterior = evolve(posterior, chains=(felt + target.shift)[None, None])
        if not self.observe_winner:
            return posterior
        normal = jax.random.normal(keys[1], (), v.dtype)
        return believing(posterior, last_winner(system.duels)[0], normal)


def _target(system: InDuels) -> tuple[_Target, Array]:
    if system.duels.counts is not None:
        raise ValueError("a sampler draws each answer's own noise, so it cannot take counts")
    lower = cholesky(system.covariance + jnp.eye(len(system.covariance), dtype=system.gram.dtype))
    root = invert_lower(lower)
    rows, likelihood, lapse = system.rows, system.model.likelihood, None
    if slips(likelihood):
        wins = rows.active if rows.tie is None else rows.active & ~rows.tie
        lapse = likelihood.lapse * (wins if rows.long is None else wins & ~rows.long)
    return _Target(rows, lower, dot(root.T, root), system.shift + 0 * rows.margin, lapse), root


def _given(system: InDuels, base: Posterior, root: Array, alpha: Array) -> Posterior:
    return evolve(
        base,
        factors=base.factors._replace(alpha=alpha, root=root),
        compared_mean=compared_mean(system, system.learned(alpha)),
        converged=base.converged & jnp.isfinite(alpha.sum()),
    )


def _near_posterior(
    key: Array, target: _Target, solution: Solution, base: Posterior, chains: int
) -> Array:
    """Draws of v with EP's mean and covariance, moved to the allowed side where they are not."""
    rows, tau = target.rows, precision(solution.sites)[:, None]
    normal = jax.random.normal(key, (len(tau), 2, chains), tau.dtype)
    prior = dot(target.lower, normal[:, 0])
    # A site on z is a measurement of v with variance 1 / τ - 1. Condition the prior draw on them.
    seen = prior + jnp.sqrt(jnp.maximum(1 / tau - 1, 0)) * normal[:, 1]
    alpha = solution.alpha[:, None] - dot(base.factors.root.T, dot(base.factors.root, seen))
    v = prior + dot(target.lower, dot(target.lower.T, alpha))
    margin, shift = rows.margin[:, None], target.shift[:, None]
    won = jnp.maximum(v, margin - shift + 0.1) if target.lapse is None else v
    if rows.tie is None:
        return won
    return jnp.where(
        rows.tie[:, None], jnp.clip(v, -0.9 * margin - shift, 0.9 * margin - shift), won
    )


def _sweep(key: Array, target: _Target, v: Array) -> Array:
    """Redraw each coordinate given the rest, then the length of v given its direction."""
    rows = target.rows
    uniform = gaussian.open_uniform(
        key, (len(v), 2 + (target.lapse is not None), v.shape[1]), v.dtype
    )
    diagonal = jnp.diagonal(target.precision)
    sd = lax.rsqrt(diagonal)

    def redraw(j: Array, v: Array) -> Array:
        # Both papers misprint this mean.
        mean = v[j] - dot(target.precision[j], v) / diagonal[j] + target.shift[j]
        margin, sign, width = rows.margin[j], jnp.ones_like(mean), None
        if rows.tie is not None:
            sign = jnp.where(rows.tie[j] & (mean > 0), -sign, sign)
            width = jnp.where(rows.tie[j], 2 * margin / sd[j], 1e9)
            margin = jnp.where(rows.tie[j], -margin, margin)
        if target.lapse is not None:  # a slip lies on the other side of the margin
            bound, lapse = (margin - mean) / sd[j], target.lapse[j]
            odds = lapse * gaussian.cdf(bound), (1 - lapse) * gaussian.cdf(-bound)
            slip = uniform[j, 2] * (odds[0] + odds[1]) < odds[0]
            sign, margin = jnp.where(slip, -sign, sign), jnp.where(slip, -margin, margin)
        excess = gaussian.excess(uniform[j, 0], (margin - sign * mean) / sd[j], width)
        return v.at[j].set(sign * (margin + sd[j] * excess) - target.shift[j])

    v = lax.fori_loop(0, len(v), redraw, v)

    # With no margin or mean the allowed set is a cone, so vᵀ P v is chi-square in any direction.
    active = rows.active[:, None]
    length = jnp.sum(active * v * dot(target.precision, v), axis=0)
    fresh = jnp.sum(active * ndtri(uniform[:, 1]) ** 2, axis=0)
    cone = jnp.all(~rows.active | ((rows.margin == 0) & (target.shift == 0))) & (length > 0)
    return v * jnp.sqrt(jnp.where(cone, fresh, 1) / jnp.where(cone, length, 1))[None]


def _slice(key: Array, target: _Target, v: Array) -> Array:
    """Move to a uniform point of the allowed arcs of a random ellipse through v."""
    rows = target.rows
    uniform = gaussian.open_uniform(key, (1 + len(v), v.shape[1]), v.dtype)
    other = dot(target.lower, ndtri(uniform[1:]))
    a = v
    b = other
    bound = rows.margin - target.shift
    binding = jnp.broadcast_to(rows.active[:, None], v.shape)
    if target.lapse is not None:
        # A win's chance is lapse + (1 - 2 lapse) [v > bound]. Draw which term holds in this step.
        lapse = target.lapse[:, None]
        coin = jax.random.uniform(jax.random.fold_in(key, 1), v.shape, v.dtype)
        binding &= (lapse == 0) | ((v > bound[:, None]) & (coin * (1 - lapse) > lapse))
    if rows.tie is not None:  # a tie is two constraints, one from each side
        a, b = jnp.concatenate([a, -a]), jnp.concatenate([b, -b])
        lowest = jnp.where(rows.tie, -rows.margin - target.shift, bound)
        bound = jnp.concatenate([lowest, -bound])
        binding = jnp.concatenate([binding, binding & rows.tie[:, None]])

    # a cos θ + b sin θ > bound fails on one arc, which does not hold θ = 0.
    a, b, turn = lax.stop_gradient(a), lax.stop_gradient(b), 2 * math.pi
    half = jnp.arccos(jnp.clip(lax.stop_gradient(bound)[:, None] / jnp.hypot(a, b), -1, 1))
    phase, cuts = jnp.arctan2(b, a), binding & (half < math.pi)
    starts = jnp.where(cuts, jnp.maximum(phase + half, 0), 0)
    ends = jnp.where(cuts, jnp.minimum(phase - half, 0) + turn, 0)
    starts, ends = lax.sort((starts, ends), dimension=0, num_keys=1)
    opens = jnp.concatenate([jnp.zeros_like(ends[:1]), lax.cummax(ends, axis=0)])
    lengths = jnp.maximum(jnp.concatenate([starts, jnp.full_like(ends[:1], turn)]) - opens, 0)
    total = jnp.cumsum(lengths, axis=0)
    along = uniform[0] * total[-1]
    arc = jnp.argmax(total >= along[None], axis=0)[None]
    angle = jnp.take_along_axis(opens + lengths - total, arc, axis=0)[0] + along
    return v * jnp.cos(angle)[None] + other * jnp.sin(angle)[None]
