"""The model of a study, and the calls to the core that fit it and consult it.

Every result is a function of the settings and the answers alone. Nothing learned is stored, so a
study goes on the same way in any process, and an undone answer leaves no trace.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo import _grid, _tally, acquisitions, priors
from jaxpbo._numerics import dot
from jaxpbo._pytree import evolve
from jaxpbo._shortlist import shortlist
from jaxpbo.acquisitions._batch import RAQEUBO
from jaxpbo.acquisitions._eubo import QUIET, Hedged
from jaxpbo.inference import EP, Sharpened
from jaxpbo.inference._fit import refit
from jaxpbo.inference._solver import no_sites
from jaxpbo.likelihoods import Slipping
from jaxpbo.model import Model
from jaxpbo.noise import SMOOTHING, Constant, best_bandwidth
from jaxpbo.posterior import Posterior
from jaxpbo.study._codec import Items
from jaxpbo.study._programs import call
from jaxpbo.study._settings import Settings

FIRST_CAPACITY, MOST_ROWS = 256, 4096  # distinct comparisons; the capacity doubles in between
POINTS = 256  # that the core rates at once
_FIT_ROWS, _FIT_EVERY, _FIT_STEPS, _FIT_TOLERANCE = 512, 5, 12, 0.05
_NOISE, _SIGNAL = priors.TYPICAL_NOISE, priors.TYPICAL_SIGNAL * priors.TYPICAL_NOISE  # variances
_FLOOR = 0.02  # of an anchor map: nobody is infallible
_WIDEST = 0.2  # bandwidth: a few anchors far apart would otherwise give a flat map
_LAPSE = 0.01
_TIE_MARGIN = 0.15  # once the person has used a tie
_SOLVER = EP(0.05, 50)
_DRAWS = 4000

_background = ThreadPoolExecutor(1, "jaxpbo-compile")


class Belief(NamedTuple):
    posterior: Posterior
    sharpened: Posterior  # for choosing questions


class Learner:
    def __init__(self, settings: Settings) -> None:
        self.settings, self._dim = settings, len(settings.codec.labelled)
        self._fits: dict[Any, Any] = {}
        self._outgrown: set[int] = set()
        self._asked = 0

    def belief(self, answers: list[_tally.Answer], constant_noise: bool = False) -> Belief:
        """With hyperparameters fitted to the answers up to the last multiple of five."""
        answers = [answer for answer in answers if max(answer[1]) >= 0]
        kernel = self._kernel(answers[: len(answers) - len(answers) % _FIT_EVERY], constant_noise)
        data = self._pack(_tally.blocks(answers))
        return call(_condition, evolve(self._model(data, constant_noise), kernel=kernel), data)

    def questions(self, key: np.ndarray, belief: Belief) -> np.ndarray:
        """Good questions (n, q, d), the best first."""
        posterior = belief.posterior if self.settings.anchors else belief.sharpened
        queries, values = call(shortlist, key, self._rule, posterior, self.settings.codec.domain)
        return queries[np.argsort(-values, kind="stable"), : self.settings.num_options]

    def look_ahead(self, key: np.ndarray, belief: Belief) -> tuple[float, np.ndarray]:
        """The expected value of the recommendation after the best duel, and what it could be."""
        rule = acquisitions.KnowledgeGradient(self.rho)
        queries, values = call(shortlist, key, rule, belief.posterior, self.settings.codec.domain)
        return float(np.nanmax(values)), queries[np.nanargmax(values), 2:]

    def peak(self, key: np.ndarray, belief: Belief, rho: float) -> np.ndarray:
        """The maximiser of mean - rho n."""
        rule = acquisitions.RAHBO(0.0, rho)
        queries, values = call(shortlist, key, rule, belief.posterior, self.settings.codec.domain)
        return queries[np.nanargmax(values), 0]

    def rate(self, belief: Belief, x: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Rows of the mean, the lead over the `usual` points' average, its sd, and the noise."""
        weights = (np.arange(POINTS) < len(usual)) / len(usual)
        parts = [
            call(_rate, belief.posterior, _padded(x[start:]), _padded(usual), weights)
            for start in range(0, len(x), POINTS)
        ]
        return np.concatenate(parts, axis=1)[:, : len(x)]

    def draws(self, key: np.ndarray, belief: Belief, x: np.ndarray) -> np.ndarray:
        return call(_draws, key, belief.posterior, _padded(x))[:, : len(x)]

    def prepare(self, rows: int) -> None:
        """Compile what asking needs now. From half full, also start on the next size in a thread,
        unless this may be a script that asks once and ends."""
        capacity, self._asked = _capacity(rows), self._asked + 1
        if self._asked == 1 and capacity == FIRST_CAPACITY:
            self._rehearse(capacity)
        due = capacity < 2 * rows and capacity < 4 * FIRST_CAPACITY and self._asked > 2
        if due and capacity not in self._outgrown:
            self._outgrown.add(capacity)
            _background.submit(self._rehearse, 2 * capacity)

    @property
    def rho(self) -> float:
        return self.settings.rho if self.settings.anchors else 0.0

    def _rehearse(self, capacity: int) -> None:
        small = _tally.pack([], self._dim, min(capacity, _FIT_ROWS))
        call(_fit, self._model(small, False), small, 1)
        data = _tally.pack([], self._dim, capacity)
        self.questions(np.zeros(2, np.uint32), call(_condition, self._model(data, False), data))

    @functools.cached_property
    def _rule(self) -> Any:
        if self.settings.num_options > 2:
            return RAQEUBO(self.settings.num_options, alpha=self.rho)
        if isinstance(self.settings.codec, Items):  # an item must be tried to be known
            return acquisitions.KnowledgeGradient(self.rho, QUIET)
        return acquisitions.KnowledgeGradient(self.rho) if self.settings.anchors else Hedged()

    @functools.cached_property
    def _prior(self) -> Model:
        codec, usual = self.settings.codec, priors.defaults(self._dim)
        noise: Any = Constant(_NOISE)
        if self.settings.anchors:
            anchors = np.stack([codec.encode(anchor) for anchor in self.settings.anchors])
            cube = _grid.Grid(np.zeros(self._dim), codec.labelled)
            bandwidth = SMOOTHING * float(call(_bandwidth, anchors, cube))
            noise = _grid.GridKDE(anchors, bandwidth, floor=_FLOOR, labelled=codec.labelled)
            signal = priors.LogNormal(_SIGNAL, priors.SIGNAL_SD)
            usual["variance"] = evolve(usual["variance"], distribution=signal)
        lengthscale = np.full(self._dim, priors.typical_lengthscale(self._dim))
        kernel = _grid.GridKernel(lengthscale, _SIGNAL, codec.labelled)
        return Model(kernel, Slipping(noise, lapse=_LAPSE), priors=usual)

    def _model(self, data: _tally.Tally, constant_noise: bool) -> Model:
        model, tied = self._prior, (data.ranks[:, 1] == 0).any()
        noise = model.likelihood.noise
        if constant_noise:  # a map floored at its top, under the prior of a study with no anchors
            noise = evolve(noise, floor=1.0, scale=_NOISE)
            model = evolve(model, priors=priors.defaults(self._dim))
        margin = _TIE_MARGIN if tied else 0.0
        return evolve(model, likelihood=evolve(model.likelihood, noise=noise, tie_margin=margin))

    def _kernel(self, answers: list[_tally.Answer], constant_noise: bool) -> Any:
        if not answers:
            return self._prior.kernel
        key = [(points.tobytes(), ranks) for points, ranks in answers]
        known = self._fits.get(constant_noise)
        if known is None or known[0] != key:
            blocks = _tally.blocks(answers)
            within = np.cumsum([len(rows) for rows in reversed(blocks)]) <= _FIT_ROWS
            data = self._pack(blocks[-within.sum() :])
            known = key, call(_fit, self._model(data, constant_noise), data, _FIT_STEPS)
            self._fits[constant_noise] = known
        return known[1]

    def _pack(self, blocks: list[list[_tally.Row]]) -> _tally.Tally:
        return _tally.pack(blocks, self._dim, _capacity(sum(map(len, blocks))))


def _capacity(rows: int) -> int:
    return FIRST_CAPACITY * 2 ** math.ceil(math.log2(max(rows / FIRST_CAPACITY, 1)))


def _padded(x: np.ndarray) -> np.ndarray:
    return np.resize(x[:POINTS], (POINTS, x.shape[1]))


def _bandwidth(anchors: Array, cube: _grid.Grid) -> Array:
    squares = _grid.squares(anchors, anchors, 1.0, cube.labelled)
    return best_bandwidth(squares, len(cube.labelled), 0.0, _WIDEST)


def _fit(model: Model, data: _tally.Tally, steps: Array) -> Any:
    return refit(model, data, _SOLVER, no_sites(data), steps, _FIT_TOLERANCE)[0].kernel


def _condition(model: Model, data: _tally.Tally) -> Belief:
    system = _SOLVER._system(model, data, _SOLVER._gram(model, data))
    solution, converged = _SOLVER._solve(system, no_sites(data))
    posterior = _SOLVER._posterior(system, solution, converged)
    return Belief(posterior, Sharpened()._refine(jax.random.key(0), system, solution, posterior))


def _rate(posterior: Posterior, x: Array, usual: Array, weights: Array) -> Array:
    at, base = posterior._moments(x), posterior._moments(usual)
    with_base, within = (dot(posterior._between(a, base), weights) for a in (at, base))
    variance = jnp.maximum(at.variance - 2 * with_base + dot(weights, within), 0)
    lead = at.mean - dot(weights, base.mean)
    return jnp.stack([at.mean, lead, jnp.sqrt(variance), posterior._noise(x)])


def _draws(key: Array, posterior: Posterior, x: Array) -> Array:
    return posterior.sample(key, x, _DRAWS)
