"""What a panel's answers say: of each rater's taste, of the panel's, and of the raters."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpbo import domain, kernels
from jaxpbo._math.arrays import dot
from jaxpbo._tracing import checks
from jaxpbo._tracing.compiler import compiled
from jaxpbo._tracing.pytree import cast, evolve, part
from jaxpbo._tracing.shapes import any_size
from jaxpbo.duels import Duels
from jaxpbo.inference import EP, _effects
from jaxpbo.inference._condition import check_inference, laid_out, smaller
from jaxpbo.kernels._earlier import Earlier
from jaxpbo.model import Model, check_dimension, with_mean
from jaxpbo.panel import _basis, _fit, _raters
from jaxpbo.panel._basis import Basis
from jaxpbo.panel._raters import Others
from jaxpbo.panel._system import Chunks, Message, PanelSystem
from jaxpbo.panel._votes import Traits, Votes
from jaxpbo.posterior import Posterior

STEPS = 30  # of a fit
_DOUBT = 0.3  # in a panel whose raters all seem to agree alike
_HONEST = 3.0  # the prior log odds that a rater does not only guess
_ONE_TASTE = 1.5  # the `centre` where no personal taste is learned


class _Tastes(NamedTuple):
    messages: Message
    means: Array  # (R, m) of the raters' weights


@part
class Panel:
    """Beliefs about a panel. Each rater's utility is a·shared + √(1 - a²)·personal.

    Both parts have the model's kernel, so alone a rater has just the model's prior.

    Where that costs too much, only the shared part is fitted, with each rater's noise, lean and
    agreement; `of` then adds the personal part from that rater's own answers.

    Attributes:
        model: with its fitted hyperparameters.
        agreement: (R,) each rater's a, from -1 to 1. It is negative for an opposed taste.
        lean: (R,) towards the option that stands first, in sds of the rater's noise.
        consistency: (R,) the share of what decides a typical duel that is taste, and not noise or
            the lean. An unusual taste does not lower it.
        overall: the `Posterior` of the mean utility of the raters who have answered.
        converged: whether EP met its tolerance and the result is finite.
    """

    model: Model
    agreement: Array
    lean: Array
    consistency: Array
    overall: Posterior
    converged: Array
    _traits: Traits
    _tastes: _Tastes | None  # None if personal tastes cost too much
    _shares: Array  # (R,) in the overall mean
    _votes: Votes
    _solver: EP

    def of(self, rater: Any) -> Posterior:
        """One rater's utility, given everyone's answers."""
        index = checks.concrete(rater)
        if index is not None and not (index.dtype.kind in "iu" and 0 <= index < len(self.lean)):
            raise ValueError(
                f"rater must be an index from 0 to {len(self.lean) - 1}, got {rater!r}"
            )
        return _of(self, rater)

    def disagreement(self, x: ArrayLike) -> Array:  # (n, d) -> (n,)
        """The sd of the raters' expected utilities, in sds of a rater's utility over the domain.

        Noise does not raise it, since only what the answers bear out moves an expectation.
        """
        x = jnp.asarray(checks.points("x", x, self.overall.compared.shape[-1]), self.lean.dtype)
        return _disagreement(self, x)

    @property
    def personal(self) -> bool:
        """Whether personal tastes were fitted with the panel."""
        return self._tastes is not None

    def summary(self) -> "Panel":
        """With only what describes the raters, so that its shapes do not depend on the answers."""
        tastes = self._tastes and self._tastes._replace(messages=Message(None, None))
        overall = evolve(self.overall, compared=self.overall.compared[:1], compared_mean=None)
        return evolve(self, overall=overall, _tastes=tastes, _votes=None)

    def others(self, rater: Any) -> Others:
        """An index beyond the raters is a newcomer's. It also runs on the host."""
        mine = np.arange(len(self.lean)) == rater
        own = ((trait * mine).sum(keepdims=True) for trait in self._traits[1:])
        traits, message = Traits(self._traits.centre, *own), None
        if self._tastes is not None:
            precision, shift = self._tastes.messages
            message = Message(
                (precision * ~mine[:, None, None]).sum(0), (shift * ~mine[:, None]).sum(0)
            )
        apart = self.agreement - (self._shares * self.agreement).sum()
        doubt = (_DOUBT**2 + (self._shares * apart**2).sum()) ** 0.5
        bend = (self._shares * self._traits.bowl**2).sum() ** 0.5
        return Others(self.overall, traits, message, doubt, bend)


def fit(
    model: Model, duels: Duels, raters: ArrayLike, num_raters: int, *, sides: bool = False
) -> Panel:
    """Learn from duels of two options, of which `raters` (capacity,) says who answered each.

    With `sides`, a duel's options stand as they were shown, and each rater's lean is learned.
    """
    solver, count = EP(0.01), checks.count("num_raters", num_raters)
    check_inference(model, solver)
    checks.instance("duels", duels, Duels, "a jaxpbo.Duels")
    check_dimension(model, duels.options.shape[-1], "the duels")
    if duels.options.shape[1] != 2 or not duels.capacity:
        raise ValueError("a panel needs at least one duel, and each of two options")
    raters = checked_raters(raters, count, duels.capacity)
    basis = Basis.of(model, duels, count)
    if not basis.personal and checks.concrete(duels.options) is not None:
        duels = laid_out(model, duels, solver)
    side = np.full(duels.capacity, checks.flag("sides", sides), np.int8)
    return _fit_votes(model, Votes(duels, raters, side), basis, solver, count)


def checked_raters(raters: Any, count: int, size: int | None = None) -> Array:
    raters = jnp.asarray(raters)
    if raters.ndim != 1 or raters.dtype.kind not in "iu" or len(raters) != (size or len(raters)):
        raise ValueError(
            f"raters must be {size or 'some'} indices, got {raters.dtype}{[*raters.shape]}"
        )
    known = checks.concrete(raters)
    if known is not None and not (known.min() >= 0 and known.max() < count):
        raise ValueError(
            f"raters must be from 0 to {count - 1}, got {known.min()} to {known.max()}"
        )
    return raters.astype(jnp.int32)


@compiled(4)
def _fit_votes(model: Model, votes: Votes, basis: Basis, solver: EP, count: int) -> Panel:
    model, solver = cast((model, solver), dtype := votes.duels.options.dtype)
    return learned(model, votes, basis, solver, usual_traits(basis, count, dtype))


def usual_traits(basis: Basis, count: int, dtype: Any) -> Traits:
    centre = np.asarray(_fit.CENTRE if basis.personal else _ONE_TASTE, dtype)
    return Traits(centre, *np.zeros((len(Traits._fields) - 1, count), dtype))


@any_size()
def learned(
    model: Model, votes: Votes, basis: Basis, solver: EP, traits: Traits, steps: Any = STEPS
) -> Panel:
    traits, tastes = jax.tree.map(jnp.asarray, traits), None
    answered = jax.ops.segment_sum(votes.told * 1, votes.rater, len(traits.lean)) > 0
    shares = (answered | ~answered.any()).astype(traits.lean.dtype)
    shares /= shares.sum()
    if basis.personal:
        found, points = _fitted_on(basis, model, votes, solver, traits, steps)
        overall, tastes = _mean_taste(found, points, shares)
    else:
        if isinstance(model.bounds, domain.Items):
            votes = votes._replace(duels=smaller(solver, votes.duels, model.bounds.points))
        system_of = functools.partial(_raters.shared_system, solver, votes)
        found = _fit.fitted(system_of, model, traits, votes, solver, steps, ("centre", "bowl"))
        overall = solver.posterior(found.system, found.solution, found.converged)
        overall = evolve(overall, predictable=None)  # a panel tells its guessers one by one
    traits, a = found.traits, found.traits.agreement
    taste = _signal(found.model, votes.duels.options) * jnp.exp(2 * traits.precision)
    taste *= 1 if basis.personal else a**2
    consistency = taste / (taste + 1 + traits.lean**2) * jax.nn.sigmoid(found.honesty + _HONEST)
    figures = found.model, a, traits.lean, consistency, overall, found.converged
    return Panel(*figures, traits, tastes, shares, votes, solver)


def newcomers_prior(
    model: Model, votes: Votes, basis: Basis, solver: EP, traits: Traits
) -> Earlier:
    """The kernel of someone who may follow any of the raters, with nothing known of them yet."""
    found, points = _fitted_on(
        basis, model, votes, solver, jax.tree.map(jnp.asarray, traits), STEPS
    )
    weights, root = found.solution.factor, found.system.root
    bowl = _raters.mean_weights(found.model, points, root)
    tastes = weights.mean + found.traits.bowl[:, None] * bowl[None]
    both = model.kernel, found.model.kernel
    return Earlier(*both, points, root, tastes, weights.covariance, bowl).weighed(0)


def _fitted_on(
    basis: Basis, model: Model, votes: Votes, solver: EP, traits: Traits, steps: Any
) -> tuple[_fit.Fitted, Array]:
    points, chunks = basis.points(model, votes), Chunks.of(votes.rater, len(traits.lean))
    system_of = functools.partial(PanelSystem.of, votes, points, chunks)
    traits = _fit.with_camps(traits, votes, system_of(model, traits))
    return _fit.fitted(system_of, model, traits, votes, solver, steps), points


def _mean_taste(found: _fit.Fitted, basis: Array, shares: Array) -> tuple[Posterior, _Tastes]:
    own = _effects.taken_out(found.system, found.solution)
    weights, a = own.factor, found.traits.agreement

    def summed(factors: Array) -> Array:
        return jnp.sum(factors[:, None, None] * weights.given, axis=0)

    moved, bowl = summed(shares * a), _raters.mean_weights(found.model, basis, found.system.root)
    covariance = dot(dot(moved, weights.shared), moved.T) + summed(shares**2 * (1 - a**2))
    means = weights.mean + found.traits.bowl[:, None] * bowl[None]
    if own.effects is not None:
        more = _effects.doubts(found.system, own, lambda s: dot(shares, s.factor.mean))
        covariance += dot(more.T, more)
    overall = _raters.on_basis(found, basis, found.system.root, dot(shares, means), covariance)
    effects = own.effects and own.effects.figures
    overall = evolve(overall, factors=overall.factors._replace(effects=effects))
    return overall, _Tastes(weights.messages, means)


@compiled()
def _of(panel: Panel, rater: Array) -> Posterior:
    return _raters.personal(panel.others(rater), panel._votes.of(rater), panel._solver, 0)


def win_and_loss(panel: Panel, pair: Array) -> Array:
    """(2,) the chances that each of the options (2, d) wins, before a rater drawn at random.

    Their personal taste has its prior variance, less what the raters' means already show of it.
    """
    model, a, signs = panel.model, panel.agreement, jnp.array([1, -1], pair.dtype)
    scale, _, margin = model.likelihood.duel(*panel.overall.noise(pair))
    gaps, variance = scale * dot(_means(panel, pair), signs), panel.overall.duel(pair)[1]
    if panel.personal:
        prior = scale**2 * dot(dot(kernels.matrix(model.kernel, pair, pair), signs), signs)
        shown = dot(panel._shares, (gaps - dot(panel._shares, gaps)) ** 2)
        variance += jnp.maximum(dot(panel._shares, 1 - a**2) * prior - shown, 0)
    gain, margin = jnp.exp(panel._traits.precision), margin * jnp.exp(panel._traits.margin)
    wins = (model.likelihood.win(s * gain * gaps - margin, gain**2 * variance)[0] for s in (1, -1))
    return jnp.stack([dot(panel._shares, own) for own in wins])


def _means(panel: Panel, x: Array) -> Array:
    """(R, n) each rater's expected utilities."""
    if panel._tastes is None:
        return panel.agreement[:, None] * panel.overall.mean(x)[None]
    factors = panel.overall.factors
    features = dot(factors.root, kernels.matrix(panel.model.kernel, factors.points, x))
    return with_mean(panel.model, x, dot(panel._tastes.means, features))


@compiled()
def _disagreement(panel: Panel, x: Array) -> Array:
    model, means = panel.model, functools.partial(_means, panel)
    usual, used = _basis.usual(model, x)
    own = means(x) - jax.vmap(lambda row: row.mean(where=used))(means(usual))[:, None]
    variance = dot(panel._shares, (own - dot(panel._shares, own)[None]) ** 2)
    return jnp.sqrt(
        variance / (_signal(model, x) * model.likelihood.variance(usual).mean(where=used))
    )


def _signal(model: Model, like: Array) -> Array:
    """The prior variance of the utility over the domain, as a multiple of the noise's."""
    x, used = _basis.usual(model, like)
    gram, mean = kernels.matrix(model.kernel, x, x), with_mean(model, x, jnp.zeros(len(x), x.dtype))
    shared = gram.mean(where=None if used is None else jnp.outer(used, used))
    variance = jnp.diagonal(gram).mean(where=used) - shared + mean.var(where=used)
    return variance / model.likelihood.variance(x).mean(where=used)
