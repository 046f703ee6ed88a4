"""Expectation propagation (Minka, 2001; Rasmussen and Williams, 2006, section 3.6).

A row's *cavity* N(m, v) is the marginal of z without its own site. Times the row's likelihood, it
is the *tilted* distribution, of mass Z. The new site is that which gives the marginal the tilted
mean and variance. docs/mathematics.md has the formulas, under "Expectation propagation".
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, rel_entr

from jaxpbo._math.arrays import epsilon
from jaxpbo._math.gaussian import Truncated
from jaxpbo._tracing.pytree import evolve, part
from jaxpbo.duels._blocks import Damping, noise_times, totals
from jaxpbo.inference._dense import DenseSolver
from jaxpbo.inference._solver import Solution, crowding, effect_of, rounding, settle, weighed
from jaxpbo.inference._system import System
from jaxpbo.likelihoods import Probit
from jaxpbo.likelihoods._probit import guesses, margin_slope, slips, tilted_moments
from jaxpbo.model import Model
from jaxpbo.posterior import Posterior

_LEAST_MEANT = 1e-3  # so that a slip keeps sites by which it can be judged again
_STRICTER = 4  # for the rows of a longer answer, whose errors add up along it
_ROUNDINGS = 4  # errors of rounding that taking the noise from a row's variance can leave


class Cavity(NamedTuple):
    """Of each row, for one of the answers that it stands for. All are (r,)."""

    mean: Array  # of z, without the prior mean
    variance: Array
    tilted: Truncated
    log_scale: Array  # of the site, so that its integral against the cavity is Z
    leverage: Array  # the share of the precision of the row's signal that is its own
    damping: Damping


@part
class EP(DenseSolver):
    """Parallel, damped EP for the probit likelihood.

    Attributes:
        tolerance: stop once a sweep moves no duel's mean by more than this many standard
            deviations, nor its variance by more than this share.
        max_steps: the most sweeps.
    """

    def check(self, model: Model) -> None:
        require_probit(self, model)

    def solve(self, system: System, start: Array) -> tuple[Solution, Array]:
        """Beside the sites of longer answers, it solves for the chance that each was a slip."""
        rows, likelihood = system.rows, system.model.likelihood
        if not (rows.blocks and slips(likelihood)):
            return super().solve(system, start)
        sizes = totals(rows.blocks, jnp.ones_like(rows.margin))
        prior_odds = jnp.log1p(-2 * likelihood.lapse) - jnp.log(2 * likelihood.lapse)
        tolerance = self.tolerance + rounding(system.scale)

        def propose(x: Array) -> tuple[Array, Array, Solution]:
            meant = jnp.clip(1 - rows.long * totals(rows.blocks, x[2]) / sizes, _LEAST_MEANT, 1)
            own = weighed(system, meant)
            solution = self.gaussian(own, x[:2] * meant[None])._replace(meant=meant)
            found = cavity(own, solution)
            move = _sites(own, found) - solution.sites
            odds = prior_odds + jnp.subtract(*answer_log_chances(own, solution, found))
            slip = (rows.long * jax.nn.sigmoid(-odds) - x[2])[None]
            # A row of weight w has 1 / w times the noise, whose rounding hides as much signal.
            hidden = _ROUNDINGS * epsilon(x) * jnp.maximum(1 / own.rows.weight - 1, 0) / tolerance
            strict = jnp.where(rows.long, 1 / (1 / _STRICTER + hidden), 1).astype(x.dtype)[None]
            effect = jnp.concatenate([strict * effect_of(move, solution), _STRICTER * slip])
            return jnp.concatenate([move / meant[None], slip]), effect, solution

        start = start.at[2].multiply(rows.long)
        return settle(propose, start, tolerance, self.max_steps, True, crowding)

    def update(self, system: System, solution: Solution) -> Array:
        return _sites(system, cavity(system, solution))

    def evidence(self, system: System, solution: Solution) -> Array:
        """Rasmussen and Williams' Eq. 3.65, for rows with weights."""
        system = weighed(system, solution.meant)
        rows, found = system.rows, cavity(system, solution)
        terms = rows.weight * found.log_scale + solution.sites[1] * solution.mean / 2
        terms -= (rows.weight - 1) * found.damping.log_det / 2
        if rows.meant is not None and slips(likelihood := system.model.likelihood):
            slip, usual = 1 - rows.meant, 2 * likelihood.lapse
            own = slip * answer_log_chances(system, solution, found)[1]
            own -= rel_entr(rows.meant, 1 - usual) + rel_entr(slip, usual)
            terms += rows.long * rows.repeats * own / totals(rows.blocks, jnp.ones_like(own))
        return jnp.sum(jnp.where(rows.active, terms, 0)) - solution.half_log_det

    def posterior(self, system: System, solution: Solution, converged: Array) -> Posterior:
        posterior = super().posterior(system, solution, converged)
        if not (chance := guesses(system.model.likelihood)):
            return posterior
        odds = posterior.log_evidence - _log_chance_of_guesses(system, solution)
        return evolve(posterior, predictable=jax.nn.sigmoid(odds + math.log(1 / chance - 1)))

    def tangent(self, system: System, solution: Solution) -> Array:
        """At a fixed point the sites may be held (Seeger, 2005). The margin acts through Z."""
        total, system = super().tangent(system, solution), weighed(system, solution.meant)
        rows, fixed = system.rows, lax.stop_gradient(system)
        if rows.blocks:
            log_det = Damping.of(rows.shared, solution.sites[0]).log_det
            total -= jnp.sum((rows.weight - 1) * log_det) / 2
        if rows.tie is None:
            return total
        found, likelihood = cavity(fixed, solution), fixed.model.likelihood
        assert isinstance(likelihood, Probit)
        felt = found.mean + fixed.shift, jnp.sqrt(1 + found.variance)
        slope = margin_slope(likelihood, fixed.rows, *felt, found.tilted.log_mass)
        return total + jnp.sum(jnp.where(rows.active, rows.weight * slope, 0) * rows.margin)


def cavity(system: Any, solution: Solution) -> Cavity:
    """The w answers of a row have equal sites, and one of them is taken out.

    For w < 1 the marginal is first given the rest of that one site. That is exact for a duel, and
    in a longer answer is done row by row.
    """
    rows, weight = system.rows, system.rows.weight
    damping = Damping.of(rows.shared, solution.sites[0])
    mean, variance, kept, alpha = solution.mean, solution.variance, solution.kept, solution.alpha
    leverage = 1 - kept
    if rows.blocks or jnp.ndim(weight):
        free, noise = damping.diagonals()
        signal, most = jnp.maximum(variance - noise, 0), jnp.maximum(weight, 1)
        leverage = solution.sites[0] / weight * signal / free
        shrunk = 1 / (1 + (most - weight) * leverage)
        alpha, leverage = alpha / weight * shrunk, leverage * shrunk
        mean += (most - weight) * signal * alpha / free
        variance = weight * noise + signal * shrunk
        kept = shrunk * ((most - 1) * free + kept) / most
    wider = variance / kept
    centre = mean - wider * alpha
    felt = centre + system.shift, jnp.sqrt(1 + wider)
    tilted = tilted_moments(system.model.likelihood, rows, *felt)
    squares = jnp.log(kept) + alpha * centre + solution.sites[1] / weight * mean
    return Cavity(centre, wider, tilted, tilted.log_mass - squares / 2, leverage, damping)


def _sites(system: System, found: Cavity) -> Array:
    kept, weight = 1 + found.variance * found.tilted.variance, system.rows.weight
    tau = found.tilted.shrinkage / kept
    nu = tau * found.mean + found.tilted.mean * jnp.sqrt(1 + found.variance) / kept
    return jnp.where(system.rows.active, jnp.stack([weight * tau, weight * nu]), 0)


def answer_log_chances(system: Any, solution: Solution, found: Cavity) -> tuple[Array, Array]:
    """For each row of a longer answer: the log chance of that answer if it was meant, and if not.

    The first is the sites' integral against the shared noise, at the posterior's mean. A slip is
    any answer of the same form with equal chance. Where ties make the sites' integral at equal
    utilities lower than that, it takes its place.
    """
    rows, (tau, nu) = system.rows, solution.sites
    level = jnp.broadcast_to(-system.shift, tau.shape)
    pull = found.damping.times(nu - tau * level, transposed=True)

    def log_chance(z: Array, alpha: Array) -> Array:
        peak = nu * z - (tau * z**2 + alpha * noise_times(rows.shared, alpha)) / 2
        return totals(rows.blocks, found.log_scale + peak / rows.weight - found.damping.log_det / 2)

    orders = jnp.zeros_like(tau)
    for block in rows.blocks:
        wins = jnp.sum(block.signs > 0, axis=1, dtype=tau.dtype)
        count = gammaln(wins.sum(axis=1) + 2) - gammaln(wins.max(axis=1) + 1)
        orders = block.put(orders, jnp.broadcast_to(count[:, None], block.rows.shape))
    equal = log_chance(level + noise_times(rows.shared, pull), pull)
    return log_chance(solution.mean, solution.alpha), jnp.minimum(equal, -orders)


def _log_chance_of_guesses(system: Any, solution: Solution) -> Array:
    """Of all the answers, if all options were as good as each other."""
    system = weighed(system, solution.meant)
    rows, ones = system.rows, jnp.ones_like(solution.mean)
    terms = tilted_moments(system.model.likelihood, rows, 0 * ones, ones).log_mass
    if rows.blocks:
        whole = answer_log_chances(system, solution, cavity(system, solution))[1]
        terms = jnp.where(rows.long, whole / totals(rows.blocks, ones), terms)
    return jnp.sum(jnp.where(rows.active, rows.repeats * terms, 0))


def require_probit(inference: object, model: Model) -> None:
    if not isinstance(model.likelihood, Probit):
        raise ValueError(
            f"{type(inference).__name__} needs the Probit likelihood and cannot take "
            f"{type(model.likelihood).__name__}; use Laplace or Variational for that"
        )
