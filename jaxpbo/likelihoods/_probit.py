"""The probit likelihood, with ties and slips."""

import functools
from typing import Any, TypeGuard

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.scipy.stats import norm

from jaxpbo._math import bumps, gaussian
from jaxpbo._math.gaussian import Truncated
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, evolve, part, static
from jaxpbo.duels import Duels, _rows
from jaxpbo.duels._blocks import Block, totals
from jaxpbo.duels._rows import Rows
from jaxpbo.likelihoods._base import Likelihood, option_levels
from jaxpbo.noise import as_noise

LEAST_TIE = 1e-3  # in standard deviations of the noise: a tie needs some width to have a chance
_GRADES = 0.85  # chosen so that intervals hold for rankings in coarse grades


@part
class Probit(Likelihood):
    """Each option is felt as f(x) plus normal noise of variance n(x) (Sinaga et al., Eq. 3).

    An option wins if it is felt to be better by more than `tie_margin`, in units of utility, and
    two options tie if they are felt to be closer than that. With no margin, a tie says that they
    were felt to be equal. In one question, every comparison of an option shares its noise draw.

    With the chance 2 `lapse` an answer is a slip of the hand, and is given at random. So a duel
    goes the wrong way with the chance `lapse`, and no one answer can outweigh many. EP weighs a
    longer answer as a whole in the same way; Laplace and the variational GP take it as meant.
    """

    noise: Any
    tie_margin: Any = 0.0
    lapse: Any = 0.0
    _slips: bool = static(default=False, init=False)
    _fits_margin: bool = static(default=False, init=False)  # see `fitting_margin`
    _guesses: float = static(default=0.0, init=False)  # see `guessing`

    def __post_init__(self) -> None:
        margin = checks.number("tie_margin", self.tie_margin, minimum=0)
        lapse = checks.number("lapse", self.lapse, minimum=0)
        known = checks.concrete(lapse)
        if known is not None and known >= 0.5:
            raise ValueError(f"lapse must be below 0.5, got {known}")
        slips = known is None or bool(known)  # a lapse of 0 compiles no code
        assign(self, noise=as_noise(self.noise), tie_margin=margin, lapse=lapse, _slips=slips)

    def log_win(self, z: Array) -> Array:
        return self._slipped(gaussian.above(-z), self.lapse, self.lapse).log_mass

    def duel(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        scale = jax.lax.rsqrt(first + second)
        return scale, scale, self.tie_margin * scale

    def rows(self, duels: Duels, share_noise: bool = True) -> Rows:
        signs, active, tie = _rows.contrasts(duels)
        noise = option_levels(self.noise, duels)
        variance = jnp.where(
            active.reshape(len(signs), -1), jnp.sum(signs**2 * noise[None], axis=1), 1
        )
        scale, (blocks, long) = jax.lax.rsqrt(variance), _rows.blocks_of(duels, signs, active)
        margin = self.tie_margin * scale.ravel()
        rows = Rows(signs * scale[:, None], active, tie, margin, _rows.repeats(duels), long)
        if self._fits_margin:
            rows = rows._replace(margin=_margins(duels, rows, blocks))
        if share_noise and blocks:
            rows = _rows.share_noise(duels, rows, blocks, noise)
        rows = _rows.with_effects(duels, rows, scale)
        if tie is None:
            return rows
        return rows._replace(margin=jnp.maximum(rows.margin, jnp.where(tie, LEAST_TIE, -1)))

    def link(self, rows: Rows, z: Array) -> tuple[Array, Array, Array]:
        tilted = tilted_moments(self, rows, z, jnp.ones_like(z))
        return tilted.log_mass, tilted.mean, tilted.shrinkage

    def win(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        scale = jax.lax.rsqrt(1 + variance)
        win, slope = gaussian.cdf(mean * scale), gaussian.pdf(mean * scale) * scale
        if not self._slips:
            return win, slope
        return self.lapse + (1 - 2 * self.lapse) * win, (1 - 2 * self.lapse) * slope

    def doubt(self, mean: Array, variance: Array) -> Array:
        meant = bumps.probit_doubt().mean(mean, variance)
        return self.lapse * (1 - self.lapse) + (1 - 2 * self.lapse) ** 2 * meant

    def entropy(self, mean: Array, variance: Array) -> Array:
        if self._slips:
            return super().entropy(mean, variance)
        return bumps.probit_entropy().mean(mean, variance)

    def _slipped(self, meant: Truncated, lapse: Any, floor: Any, unknown: Any = 0.0) -> Truncated:
        """The moments once the chance is `floor` + (1 - 2 `lapse`) times that of the meant answer.

        `unknown` is the share of the felt difference's variance that is not noise.
        """
        if not self._slips:
            return meant
        log_meant = meant.log_mass + jnp.log1p(-2 * lapse)
        log_floor = jnp.where(floor > 0, jnp.log(jnp.where(floor > 0, floor, 1)), -jnp.inf)
        log_mass = jnp.logaddexp(log_meant, log_floor)
        share = jax.nn.sigmoid(log_meant - log_floor)
        # The doubt whether it was meant widens the exact marginal, at worst beyond the cavity. No
        # site can do that, and sites that come close make EP swing. So a large doubt only tapers
        # the narrowing. The marginal is then too narrow, which makes other answers pull harder and
        # the surprise count for more; its own pull is cut to make up for that.
        sure, doubt = meant.shrinkage, (1 - share) * meant.mean**2
        excess = share * jnp.maximum(doubt - sure / 4, 0) ** 2 / (doubt + sure / 2 + 1e-15)
        tapered = (0.75 * sure) ** 2 / (doubt + sure / 2 + 1e-15)
        shrinkage = share * jnp.where(doubt < sure / 4, sure - doubt, tapered)
        pull = share * meant.mean / (1 + 2 * unknown * excess)
        return Truncated(log_mass, pull, 1 - shrinkage, shrinkage)


def slips(likelihood: Likelihood) -> TypeGuard[Probit]:
    return isinstance(likelihood, Probit) and likelihood._slips


def fitting_margin(likelihood: Probit) -> Probit:
    """The likelihood whose tie margin is fitted as soon as a duel is a tie.

    That margin is only for duels. A longer answer is often forced to be strict, or else is in
    coarse grades, so its own ties say how coarse it is. A slip may then be a tie too.
    """
    return evolve(likelihood, _fits_margin=True)


def guessing(likelihood: Probit, chance: float) -> Probit:
    """The likelihood of a person whose answers, with this prior chance, follow no taste at all.

    All options are then as good as each other, so it changes no decision. It only tempers the
    chance of a win, until the answers show that they can be predicted.
    """
    return evolve(likelihood, _guesses=chance)


def guesses(likelihood: Likelihood) -> float:
    return likelihood._guesses if isinstance(likelihood, Probit) else 0.0


def _margins(duels: Duels, rows: Rows, blocks: list[Block]) -> Array:
    """(r,) in sds of a duel's noise, where the margin is fitted.

    Twins may tie every time, and one margin for all would then make every other answer look
    lopsided. So a pair's margin is at least that which could explain its own ties. In a longer
    answer, options that tie were felt as equal, and the more of them do, the further apart its
    grades were felt.
    """
    duel = rows.active if rows.long is None else rows.active & ~rows.long
    margin, dtype = rows.margin * duel, rows.margin.dtype
    if rows.tie is None:
        return margin
    counts = jnp.stack([rows.tie, rows.active], axis=1).astype(dtype)
    share = jnp.zeros_like(margin)
    if duels.ranks.shape[1] == 2:
        ties, count = _rows.pair_totals(duels, counts * (duel * rows.repeats)[:, None]).T
        # The lower end of Wilson's interval, at 3 standard errors and without one tie.
        ties, count = jnp.maximum(ties - 1, 0), jnp.maximum(count, 1)
        share = duel * (ties + 4.5 - 3 * jnp.sqrt(ties * (1 - ties / count) + 2.25)) / (count + 9)
    if blocks:
        ties, count = (totals(blocks, own) for own in counts.T)
        share += _GRADES * (rows.long & ~rows.tie) * ties / jnp.maximum(count, 1)
    return jnp.maximum(margin, jax.lax.stop_gradient(ndtri(0.5 + jnp.clip(share, 0, 0.999) / 2)))


def fits_margin(likelihood: Likelihood) -> TypeGuard[Probit]:
    return isinstance(likelihood, Probit) and likelihood._fits_margin


def tilted_moments(likelihood: Probit, rows: Rows, mean: Array, sd: Array) -> Truncated:
    """The moments of (v - mean) / sd given each row's answer, for a felt v ~ N(mean, sd²)."""
    meant = gaussian.above((rows.margin - mean) / sd)
    if rows.tie is not None:
        tie = gaussian.between(-mean / sd, jnp.where(rows.tie, rows.margin, 1) / sd)
        meant = Truncated(*(jnp.where(rows.tie, a, b) for a, b in zip(tie, meant, strict=True)))
    return likelihood._slipped(meant, *_slips(likelihood, rows, rows.margin), 1 - sd**-2)


def margin_slope(likelihood: Probit, rows: Rows, mean: Array, sd: Array, log_mass: Array) -> Array:
    """The derivative of `tilted_moments`' log mass by each row's margin, where rows may tie."""
    assert rows.tie is not None
    upper, lower = (norm.logpdf(end, mean, sd) - log_mass for end in (rows.margin, -rows.margin))
    meant = jnp.where(rows.tie, jnp.exp(upper) + jnp.exp(lower), -jnp.exp(upper))
    of_margin = functools.partial(_slips, likelihood, rows)
    (lapse, floor), (_, slope) = jax.jvp(of_margin, (rows.margin,), (jnp.ones_like(mean),))
    return (1 - 2 * lapse) * meant + slope * jnp.exp(jnp.where(floor > 0, -log_mass, 0))


def _slips(likelihood: Probit, rows: Rows, margin: Array) -> tuple[Any, Any]:
    """Each row's lapse, and the chance that a slip gives its answer.

    A slip belongs to a whole answer, so no single row of a longer one has any.
    """
    lapse = likelihood.lapse * (1.0 if rows.long is None else ~rows.long)
    if rows.tie is None:
        return lapse, lapse
    if not likelihood._fits_margin:
        return lapse * ~rows.tie, lapse * ~rows.tie
    wins = gaussian.cdf(-margin)  # as often as between equal options
    return lapse, 2 * lapse * jnp.where(rows.tie, 1 - 2 * wins, wins)
