"""Choosing the next question, and the option to recommend."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxpbo import domain
from jaxpbo._math import sobol
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._base import best
from jaxpbo.acquisitions._penalised import thinned, within_limits
from jaxpbo.acquisitions._single import Thompson
from jaxpbo.duels import last_winner
from jaxpbo.duels._duels import only_winners
from jaxpbo.inference._refinement import Refinement
from jaxpbo.loop import _context, _samples
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import Belief, State, asked
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._planning import allowing_for
from jaxpbo.search import best_point, best_query, finalists
from jaxpbo.search._asked import wanted
from jaxpbo.search._climb import highest
from jaxpbo.search._samples import Samples
from jaxpbo.search._search import balances

_SPARE = 32  # random questions, for when none of the good ones will do


def count(state: State) -> Array:
    """How many questions have been asked."""
    return asked(state).size


def is_opening(state: State) -> Array:
    return count(state) < state._initial


def opening(method: Method, state: State, include: Array | None = None) -> Array:
    """The next question of the run's Sobol sequence."""
    space, available = _random_from(method, state), _available(method, state, include, opening=True)
    unit = sobol.at(asked(state).size, state._scramble, method.dtype)
    question = _placed(space, available, unit.reshape(method.num_options, -1))
    plain = type(space) is domain.Box and method.retired is None  # in which each is new
    if plain or not _avoids(method, state, available):
        return question
    return _allowed(method, state, question[None], jnp.zeros(1, method.dtype), None, available)


def propose(
    key: Array,
    method: Method,
    state: State,
    belief: Belief,
    best: Array | None = None,
    include: Array | None = None,
) -> Array:
    """The next question. `best` is the recommendation, if that has been found already."""
    if method.acquisition is None:
        return opening(method, state, include)
    posterior = belief.posterior
    available = _available(method, state, include)
    quick = _from_peak(method)
    near = quick or (not available and balances(method.search, method.acquisition, method.domain))
    if best is None and (near or (method.first and posterior.limits)):
        best = choose(method, state, posterior)
    rule = within_limits(method.acquisition, posterior)
    peak = best if near and not available else None
    if isinstance(method.inference, Refinement):
        draw_key = jax.random.fold_in(key, 2)
        refined = method.inference.refine(draw_key, belief.system, belief.solution, posterior)
        posterior = evolve(refined, limits=posterior.limits)
    posterior = _context.seen_from(method, posterior)
    first = _first(key, method, state, posterior, best)
    if belief.pending is not None:
        posterior = allowing_for(posterior, *belief.pending[:2])
    if first is not None and include is not None:
        first, available = include, None
    slots = available and _samples.slots_of(method, available, posterior)
    avoids = _avoids(method, state, available)
    how = first, avoids, peak, slots, quick and peak is not None
    queries, values = finalists(key, rule, posterior, method.domain, method.search, *how)
    questions = queries[:, : method.num_options]
    if avoids:
        question = _allowed(method, state, questions, values, first, available)
    else:
        question = questions[highest(values)]
    if method.start is None or method.batch or include is not None:
        return question
    return jnp.where(asked(state).size == 0, opening(method, state), question)


def choose(method: Method, state: State, posterior: Posterior) -> Array:
    if method.recommendation == "winner" and posterior.limits is None:
        return _context.moved(method, last_winner(state.duels)[0])
    posterior = _context.seen_from(method, posterior)
    top = best_point(posterior, method.domain, method.search, method.risk, method.rho)
    if method.recommendation == "mean":
        return top
    return _unless_banned(_context.moved(method, last_winner(state.duels)[0]), posterior, top)


def _available(
    method: Method, state: State, include: Array | None, opening: bool = False
) -> Samples | None:
    available = _samples.samples_of(method, state, opening)
    if include is not None:
        available = _samples.pinned(method, available, include)
    return available and _samples.usable(available, _samples.bans_of(method, state))


def _from_peak(method: Method) -> bool:
    """Whether the recommendation is quick to find, and is the top of what the question goes by."""
    drawn = isinstance(method.inference, Refinement) and method.inference.random
    space = domain.of(method.domain)
    free = type(space) is domain.Mixed and balances(method.search, method.acquisition, space)
    return (
        (free or type(space) is domain.Box)
        and method.recommendation == "mean"
        and method.first is None
        and method.risk is None
        and not drawn
        and method.failures is None
    )


def _may_skip(state: State) -> bool:
    return state._asked is not None or state._pending is not None or not only_winners(state.duels)


def _avoids(method: Method, state: State, available: Samples | None) -> bool:
    """Whether a question can be ruled out. If not, the run holds no code for it."""
    shown_alike = isinstance(method.domain, domain.Mixed) or available is not None
    limited = method.retired is not None or method.search.repeats is not None
    return shown_alike or limited or _may_skip(state)


def _random_from(method: Method, state: State) -> domain.Domain:
    """The domain; if it is a set, without what is banned."""
    space, limits = domain.of(method.domain), _samples.bans_of(method, state)
    if limits is None or not isinstance(space, domain.Candidates):
        return space
    return evolve(space, points=thinned(limits, space.points, method.num_options))


def _placed(space: domain.Domain, available: Samples | None, unit: Array) -> Array:
    question = space.place(unit)
    return question if available is None else available.filled(question, unit[:, -1] * 61 % 1)


def _allowed(
    method: Method,
    state: State,
    questions: Array,
    values: Array,
    first: Array | None,
    available: Samples | None,
) -> Array:
    """The best of the questions that nothing rules out, or else a random one."""
    space, past, limits = _random_from(method, state), asked(state), _samples.bans_of(method, state)
    seeds = state._scramble + (past.size.astype(jnp.uint32) + 1) * jnp.uint32(0x9E3779B1)
    unit = sobol.first(_SPARE, seeds, method.dtype).reshape(_SPARE, *questions.shape[1:])
    spare = jax.vmap(lambda unit: _placed(space, available, unit))(unit)
    questions = jnp.concatenate([questions, spare if first is None else spare.at[:, 0].set(first)])
    bans = None if limits is None else jax.vmap(limits.bans)(questions).sum(axis=1)
    allowed = wanted(questions, space, past, method.search.repeats, _may_skip(state), bans)
    return questions[highest(jnp.pad(values, (0, _SPARE), constant_values=-jnp.inf), allowed)]


def _first(
    key: Array, method: Method, state: State, posterior: Posterior, top: Array | None
) -> Array | None:
    if method.first is None:
        return None
    if method.first == "thompson":
        rule = method.acquisition if isinstance(method.acquisition, Thompson) else Thompson()
        key, drawn = jax.random.fold_in(key, 3), within_limits(rule, posterior)
        return best_query(key, drawn, posterior, method.domain, method.search)[0]
    point, exists = last_winner(state.duels)
    if method.first == "incumbent":
        point = posterior.compared[best(posterior.compared_mean)]
    point = jnp.where(exists, _context.moved(method, point), opening(method, state)[0])
    return point if top is None else _unless_banned(point, posterior, top)


def _unless_banned(point: Array, posterior: Posterior, other: Array) -> Array:
    if posterior.limits is None:
        return point
    return jnp.where(posterior.limits.bans(point[None])[0] > 0, other, point)
