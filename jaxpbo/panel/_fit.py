"""Fitting the kernel and every rater's traits together, by the evidence times their priors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import TINY, dot
from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels._blocks import totals
from jaxpbo.inference import EP
from jaxpbo.inference._ep import answer_log_chances, cavity
from jaxpbo.inference._fit import Logs
from jaxpbo.inference._solver import Solution, cold, shift_of, warm, weighed
from jaxpbo.model import Model
from jaxpbo.panel._system import PanelSystem
from jaxpbo.panel._votes import Traits, Votes

CENTRE, _CENTRE_SD = 0.7, 0.8  # its normal prior
# Student's t, by its scale and degrees of freedom: most raters are usual, and a few far from it.
_PRIORS = Traits(None, (0.4, 2.0), (0.35, 4.0), (0.12, 2.0), (0.3, 2.0), (0.3, 2.0))
_OPPOSED = 0.1  # the prior chance that a rater's agreement lies around minus the usual one
_FIRST_STEP, _LONGEST_STEP, _LIMIT, _FLAT = 0.2, 0.6, 6.0, 1e-5  # the last is a slope of nothing
_TASTE_FIRST = 3  # steps, so that someone who disagrees is not at once taken to be guessing
_SWEEPS, _ROUGHLY = 3, 0.02  # of EP in each step, at most; and its tolerance there
_CLEARLY = 2.5  # standard errors, by which a rater opposes the others to start as opposed


class Fitted(NamedTuple):
    model: Model
    traits: Traits
    system: Any
    solution: Solution
    log_evidence: Array
    honesty: Array  # (R,) the log odds of each rater's answers, left out in turn, over guesses
    converged: Array


def fitted(
    system_of: Callable[[Model, Traits], Any],
    model: Model,
    traits: Traits,
    votes: Votes,
    solver: EP,
    steps: Any,
    fixed: tuple[str, ...] = (),
) -> Fitted:
    """By Rprop (Riedmiller and Braun, 1993), whose steps need no common scale.

    They cost as much for each rater as for one. The traits, or the "model", that are `fixed` stay.
    """
    logs = Logs(evolve(model, priors={}) if "model" in fixed else model, votes.duels)
    answered = jax.ops.segment_sum(votes.told * 1, votes.rater, len(traits.lean)) > 0

    def parts(x: tuple[Array, Traits]) -> tuple[Model, Traits]:
        return model if "model" in fixed else logs.model(x[0]), x[1]

    def log_posterior(x: Any, start: Array, last: Array) -> tuple[Array, Any]:
        system, tolerance = system_of(*parts(x)), jnp.where(last, solver.tolerance, _ROUGHLY)
        most, frozen = jnp.where(last, solver.max_steps, _SWEEPS), lax.stop_gradient(system)
        solution, converged = evolve(solver, tolerance=tolerance, max_steps=most).solve(
            frozen, start
        )
        prior = (
            jnp.sum(answered * _log_priors(x[1])) - ((x[1].centre - CENTRE) / _CENTRE_SD) ** 2 / 2
        )
        prior += logs.log_prior(x[0], lengthscale=1 / _relevance(x[1], answered))
        if "model" not in fixed and isinstance(system, PanelSystem):
            prior += _occam(system, lax.stop_gradient(solution), x[1], votes)
        return solver.tangent(system, solution) + prior, (solution, converged)

    def step(number: Array, carry: Any) -> Any:
        x, lengths, before, start, _ = carry
        slopes, found = jax.grad(log_posterior, has_aux=True)(x, start, number == steps)
        free = Traits(*(name not in fixed for name in Traits._fields))
        free = free._replace(precision=(number >= _TASTE_FIRST) | ("model" in fixed))
        signs = jax.tree.map(
            lambda slope, free: jnp.where(
                (abs(slope) > _FLAT) & free & (number < steps), jnp.sign(slope), 0
            ),
            slopes,
            ("model" not in fixed, free),
        )
        lengths = jax.tree.map(_adapted, lengths, signs, before)
        kernel, own = jax.tree.map(lambda v, length, sign: v + length * sign, x, lengths, signs)
        x = jnp.clip(kernel, *logs.limits), jax.tree.map(lambda v: v.clip(-_LIMIT, _LIMIT), own)
        return x, lengths, signs, warm(start, found[0]), found

    x, start = (logs.start, traits), cold(votes.duels)
    found = jax.eval_shape(log_posterior, x, start, jnp.ones((), bool))[1]
    lengths, signs = (jax.tree.map(lambda v, n=n: jnp.full_like(v, n), x) for n in (_FIRST_STEP, 0))
    first = x, lengths, signs, start, jax.tree.map(jnp.zeros_like, found)
    x, *_, (solution, converged) = lax.fori_loop(0, steps + 1, step, first)
    system = weighed(system_of(*parts(x)), solution.meant)
    odds = jax.ops.segment_sum(_against_guesses(system, solution), votes.rater, len(answered))
    evidence = solver.evidence(system, solution)
    ending = evidence, odds + _log_priors(x[1]), converged & jnp.isfinite(evidence)
    return Fitted(*parts(x), system, solution, *ending)


def with_camps(traits: Traits, votes: Votes, system: Any) -> Traits:
    """A start at which those who clearly oppose the larger camp are taken to.

    Two equal camps cancel in the shared taste, so no gradient would part them. They show in the
    leading eigenvector of how far each two raters' wins point the same way.
    """
    rows, count = system.rows, len(traits.lean)
    wins = rows.repeats * (rows.active if rows.tie is None else rows.active & ~rows.tie)

    def by_rater(values: Array) -> Array:
        return jax.ops.segment_sum(values, votes.rater, count)

    tastes = by_rater(wins[:, None] * system.features)
    tastes *= lax.rsqrt(jnp.sum(tastes**2, axis=1, keepdims=True) + TINY)

    def others(sides: Array) -> Array:
        return dot(sides, tastes)[None] - sides[:, None] * tastes

    def turned(_: Array, sides: Array) -> Array:
        sides = jnp.sum(tastes * others(sides), axis=1) + sides * jnp.sum(tastes**2, axis=1) / 2
        return sides / (abs(sides).max() + TINY)

    sides = lax.fori_loop(0, 30, turned, 1.5 + jnp.cos(jnp.arange(count, dtype=tastes.dtype)))
    sides *= jnp.where(jnp.sign(sides).sum() < 0, -1, 1)
    along = jnp.sum(system.features * others(sides)[votes.rater], axis=1)
    opposed = by_rater(wins * along) < -_CLEARLY * jnp.sqrt(by_rater(wins * along**2))
    return traits._replace(offset=jnp.where(opposed, -2 * traits.centre, traits.offset))


def _against_guesses(system: Any, solution: Solution) -> Array:
    """(r,) the log odds of each answer given all the others, over those of a guess.

    A guesser may press the tie button too, so a duel counts only by which side won.
    """
    rows, found = system.rows, cavity(system, solution)
    mean, win = found.mean + system.shift, system.model.likelihood.win
    won, lost = (win(side * mean - rows.margin, found.variance)[0] + TINY for side in (1, -1))
    odds = jnp.where(False if rows.tie is None else rows.tie, 0, jnp.log(2 * won / (won + lost)))
    if rows.blocks:
        whole = jnp.subtract(*answer_log_chances(system, solution, found))
        whole -= totals(rows.blocks, found.leverage)
        whole = jnp.logaddexp(whole, jnp.log(2 * system.model.likelihood.lapse))
        odds = jnp.where(rows.long, whole / totals(rows.blocks, jnp.ones_like(odds)), odds)
    return jnp.where(rows.active, rows.repeats * odds, 0)


def _occam(system: PanelSystem, solution: Solution, traits: Traits, votes: Votes) -> Array:
    """What integrating out each rater's agreement and bowl takes from the log evidence, by Laplace.

    Without it, many raters with a few answers each pay nothing for a larger variance or a lower
    usual agreement, at which those two traits can explain whatever they answered. A rater's answers
    count as independent here, and the term moves only what the raters have in common.
    """
    a = traits._replace(offset=lax.stop_gradient(traits.offset)).agreement[votes.rater]
    found, sites = solution.factor, solution.sites[0]
    shared = dot(system.features, dot(found.shared, found.messages.shift.sum(axis=0)))
    precision = sites / (1 + sites * (1 - a**2) * jnp.sum(system.features**2, axis=1))
    slopes = (
        _PRIORS.offset[0] * (1 - a**2) * shared,
        _PRIORS.bowl[0] * shift_of(system.model, votes.duels, system.rows),
    )
    known = (jax.ops.segment_sum(precision * s**2, votes.rater, len(traits.lean)) for s in slopes)
    return -jnp.log1p(sum(known)).sum() / 2


def _relevance(traits: Traits, answered: Array) -> Array:
    """The share of the panel's answers that tell a rater which inputs matter to them.

    Those are their own, and the others' as far as tastes are shared.
    """
    count = jnp.maximum(answered.sum(), 1).astype(traits.lean.dtype)
    shared = jnp.sum(answered * lax.stop_gradient(traits.agreement) ** 2) / count
    return (1 + (count - 1) * shared) / count


def _adapted(length: Array, sign: Array, before: Array) -> Array:
    factor = jnp.where(sign * before < 0, 0.5, 1 + 0.2 * sign * before)
    return jnp.minimum(length * factor, _LONGEST_STEP)


def _log_priors(traits: Traits) -> Any:  # (R,)
    def student(value: Array, scale: float, freedom: float) -> Array:
        return -(freedom + 1) / 2 * jnp.log1p((value / scale) ** 2 / freedom)

    usual, opposed = (student(traits.offset + n * traits.centre, *_PRIORS.offset) for n in (0, 2))
    camps = jnp.logaddexp(usual + jnp.log1p(-_OPPOSED), opposed + jnp.log(_OPPOSED))
    return camps + sum(student(v, *prior) for v, prior in zip(traits[2:], _PRIORS[2:], strict=True))
