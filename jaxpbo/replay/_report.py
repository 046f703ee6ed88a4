"""The report of a posterior: the best option and its rivals, and an estimate of any option."""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve
from jaxpbo._tracing.shapes import all_small_alike, any_size
from jaxpbo.loop import _diagnostics, _questions, _steps
from jaxpbo.loop._method import Method
from jaxpbo.loop._samples import limits_of
from jaxpbo.loop._state import Belief, State
from jaxpbo.noise import charged
from jaxpbo.panel import Panel
from jaxpbo.panel._panel import win_and_loss
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._limits import EXACT
from jaxpbo.replay._learner import RUNNERS_UP, Leaders, Report, in_parts
from jaxpbo.replay._record import Record

_POINTS = 256  # among which chances are found, in a space of parameters
_NOTICEABLE = 0.1  # the share of a range by which two rivals differ
_CURVE = 41  # points along one parameter
_SHORTLISTED = 1024  # items, beyond which padding would take places on a search's shortlist
_CLEAR = np.log(3)  # a Bayes factor that is worth a verdict


class Replayed(NamedTuple):
    """What the core goes on from. With no `posterior`, that is the state's own."""

    method: Method
    state: State
    posterior: Posterior | None = None

    def updated(self) -> tuple[State, Belief]:
        if self.posterior is None:
            return _steps.update(self.method, self.state)
        return self.state, Belief(evolve(self.posterior, limits=limits_of(self.method, self.state)))


class Effect(NamedTuple):
    """What a `lead` adds to an option in a duel, in sds of the duel's noise."""

    mean: float
    sd: float
    lead: float  # 1 for a side, and a usual one for a control
    unit: float  # the noise's sd, as a utility
    doubt: float  # the relative sd of that unit

    def utilities(self) -> list[float]:
        """Its estimate, and the ends between which it lies with a chance of 95%."""
        sd = math.hypot(self.sd, self.doubt * self.mean)
        return [self.unit * (self.mean + z * sd) for z in (0, -1.96, 1.96)]

    def chances(self) -> list[float]:
        """Likewise, of a win with that lead over an equal option."""
        return [NormalDist().cdf(self.mean + z * self.sd) for z in (0, -1.96, 1.96)]


class PosteriorReport(Report):
    """With a `panel`, it also says where the raters disagree."""

    panel: Panel | None = None

    def __init__(
        self, key: Any, replayed: Replayed, record: Record, rounded: Callable[..., Any]
    ) -> None:
        self.method, self.posterior = replayed.method, call(_posterior, replayed)
        self._key, self._state, self._record, self._rounded = key, replayed.state, record, rounded
        self._rows = float(np.dot(record.told.packed.sizes - 1, record.told.weights))
        self._listed = isinstance(self.method.domain, domain.Items)
        self.converged = bool(self.posterior.converged & replayed.state.converged)
        self.compared = self.method.domain.points if self._listed else [*record.tried.values()]

    def figures(self, x: np.ndarray, chances: bool = True) -> np.ndarray:
        """An item's chance is among all the items, and any other point's among these points."""
        if self._listed:
            return self._league[:, x[:, 0].astype(int)]
        figures = in_parts(_standing, x, self._rows, self._key, self.method, self.posterior)
        if chances:
            top = np.argsort(-(figures[0] + 2 * figures[1]), kind="stable")[:_POINTS]
            figures[2, top] = in_parts(
                _diagnostics.chances, x[top], self._key, self.method, self.posterior
            )
        return figures

    def leaders(self) -> Leaders:
        best, ahead, usual = call(_advice, self._key, self.method, self._state, self.posterior)
        tried = [*self._record.tried.values()]
        x: Any = self.compared
        if not self._listed:
            x = np.unique([*map(self._rounded, usual[: max(0, 16 - len(tried))]), *tried], axis=0)
        x = np.concatenate([self._recommended(best, tried)[None], x])
        value, *_, bans = self.rate(x)
        rivals = 1 + np.argsort(-value[1:], kind="stable")
        x = x[np.r_[0, rivals[bans[rivals] == 0]][: None if self._listed else _POINTS]]
        figures, apart = self.figures(x, chances=False), (x != x[0]).any(axis=1)
        if not self._listed:
            figures[2], apart = in_parts(_rivals, x, self._key, self.method, self.posterior)
        others = [i for i in np.argsort(-figures[2], kind="stable") if i and apart[i]]
        kept = [0, *others[:RUNNERS_UP]]
        return Leaders(x[kept], figures[:, kept], *ahead.tolist())

    def mean_and_noise(self, compared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, mean, noise, _ = self.rate(compared)
        return mean, noise

    def details(self, x: np.ndarray) -> dict[str, Any]:
        if self.panel is None:
            return {}
        return {"disagreement": in_parts(_disagreement, x, self.panel.summary()).tolist()}

    def win_probabilities(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        beliefs = self.posterior if self.panel is None else self.panel.summary()
        with all_small_alike(self.panel is None):
            win, loss = in_parts(_wins_and_losses, np.hstack([first, second]), beliefs)
        return win / (win + loss)

    def effects(self) -> list[Effect]:
        """If they were learned: that of the first side, and then that of each control."""
        if (told := self._record.told).effects is None:
            return []
        posterior, noise = self.posterior, float(self.posterior.model.likelihood.noise.level)
        known = np.isfinite(posterior.compared_mean)
        means, scaled = posterior.compared_mean[known], self.figures(posterior.compared[known])[0]
        unit = float(np.sqrt(2 * noise) * scaled.std() / (means.std() + 1e-12))
        doubt = float(np.linalg.norm(self._league[1, : len(self.compared)])) / len(self.compared)
        assert posterior.factors.effects is not None
        leads = [1.0, *(float(f"{lead:.1g}") for lead in told.usual_leads)]
        figures = (posterior.factors.effects * (told.priors * leads)[None]).T.tolist()
        if self.panel is not None and any(told.sided):  # only the sum of both is well known
            own, weights = leans(self.panel, told), np.multiply(told.weights, told.sided)
            figures[0][0] = float(np.average(own[told.seats[1]], weights=weights))
        return [
            Effect(m, sd, lead, unit, doubt) for (m, sd), lead in zip(figures, leads, strict=True)
        ]

    def rate(self, x: np.ndarray) -> np.ndarray:
        """Rows of the risk-adjusted mean, the mean, the noise and the bans."""
        return in_parts(
            _rate, x, self.method, self.posterior, size=4096 if len(x) > 4096 else _POINTS
        )

    def without_risk(self) -> "PosteriorReport":
        replayed = Replayed(evolve(self.method, rho=0.0), self._state, self.posterior)
        return PosteriorReport(self._key, replayed, self._record, self._rounded)

    def against(self, even: "PosteriorReport") -> tuple[float, str]:
        """The log Bayes factor of this noise map over an even one, and that in a word."""
        evidence = float(self.posterior.log_evidence - even.posterior.log_evidence)
        verdict = "supported" if evidence > 0 else "contradicted"
        return evidence, verdict if abs(evidence) > _CLEAR else "unclear"

    def line(self, point: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Options along one parameter; and that coordinate of the point, and then of each."""
        return call(_line, self.method.domain, point, column)

    @functools.cached_property
    def _league(self) -> np.ndarray:
        each = self._rows / len(self.compared)
        return call(_diagnostics.league, self._key, self.method, self.posterior, each)

    def _recommended(self, point: np.ndarray, tried: list[np.ndarray]) -> np.ndarray:
        """Where options fail, one that is known to work must not be rounded off."""
        if self.method.failures is None or self._listed or not tried:
            return self._rounded(point)
        same = in_parts(_same, np.array(tried), self.method.domain, point)
        return tried[same.argmax()] if same.any() else self._rounded(point)


def leans(panel: Panel, record: Record) -> np.ndarray:
    """Each rater's, with any advantage that the first side has for all."""
    effects = panel.overall.factors.effects
    return np.asarray(panel.lean) + (0 if effects is None else effects[0, 0] * record.priors[0])


@any_size()
def _posterior(replayed: Replayed) -> Posterior:
    return replayed.updated()[1].posterior


@any_size(_SHORTLISTED)
def _advice(key: Array, method: Method, state: State, posterior: Posterior) -> tuple[Array, ...]:
    best = _questions.choose(method, state, posterior)
    ahead = [
        f(key, method, posterior, best) for f in (_diagnostics.gain, _diagnostics.lead_of_best)
    ]
    return best, jnp.stack(ahead), method.domain.spread(16)


def _rivals(key: Array, method: Method, posterior: Posterior, x: Array) -> Array:
    """Each point's chance, and whether it differs noticeably from the earlier ones that do."""
    near = method.domain.alike(x[:, None], x, _NOTICEABLE)
    apart = lax.fori_loop(
        0, len(x), lambda i, kept: kept.at[i].set(~(near[i] & kept).any()), jnp.zeros(len(x), bool)
    )
    chances = _diagnostics.chances(key, method, posterior, jnp.where(apart[:, None], x, x[0]))
    return jnp.stack([chances, apart])


@any_size()
def _rate(method: Method, posterior: Posterior, x: Array) -> Array:
    mean = posterior.mean(x)
    bans = jnp.zeros_like(mean) if posterior.limits is None else posterior.limits.bans(x)
    return jnp.stack([mean - charged(method.risk, method.rho, x), mean, posterior.noise(x), bans])


def _standing(rows: Array, key: Array, method: Method, posterior: Posterior, x: Array) -> Array:
    return jnp.stack([*_diagnostics.standing(key, method, posterior, x, rows), jnp.zeros(len(x))])


@any_size()
def _disagreement(panel: Panel, x: Array) -> Array:
    return panel.disagreement(x)


@any_size()
def _wins_and_losses(beliefs: Posterior | Panel, x: Array) -> Array:
    def both(pair: Array) -> Array:
        if isinstance(beliefs, Panel):
            return win_and_loss(beliefs, pair)
        return jnp.stack([beliefs.win_probability(own) for own in (pair, pair[::-1])])

    return jax.vmap(both)(x.reshape(len(x), 2, -1)).T


def _same(space: Any, point: Array, others: Array) -> Array:
    return space.alike(point[None], others, 2 * EXACT)


def _line(space: Any, point: Array, column: Array) -> tuple[Array, Array]:
    own, values = space.coordinates(point), jnp.linspace(0, 1, _CURVE)
    values *= 1 - 1e-3 * jnp.array(space.wraps)[column]
    unit = jnp.tile(own, (_CURVE, 1)).at[:, column].set(values)
    line = space.nearest(space.projected(unit, jnp.ones_like(own).at[column].set(1000)))
    return line, space.coordinates(jnp.concatenate([point[None], line]))[:, column]
