"""Choosing several samples together, before any of them is tasted."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo import domain
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._penalised import within_limits
from jaxpbo.loop import _samples
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._planning import planned, with_room
from jaxpbo.search import finalists
from jaxpbo.search._climb import highest
from jaxpbo.search._samples import Samples

_APART = 0.02  # of some range, by which two samples differ
_SPARE = 256  # options to fall back on
_TWIN = 1e6  # a fault worse than any ban


def renew_batch(
    key: Array, method: Method, state: State, posterior: Posterior, best: Array
) -> State:
    """The state with a new batch of samples, if the last is used up."""
    if method.batch is None:
        return state
    assert state.samples is not None
    samples, size = state.samples, state.duels.size
    given = (size == 0) & (method.start is not None)

    def chosen() -> Array:
        first = samples if method.start is None else samples.at[0].set(method.start)
        available, own = _samples.shown(method, state), jax.random.fold_in(key, 4)
        return choose_batch(own, method, posterior, best, available, first, given, len(samples))

    due = (size - state._initial) % method.batch == 0
    return evolve(state, samples=lax.cond(due, chosen, lambda: samples))


def choose_batch(
    key: Array,
    method: Method,
    posterior: Posterior,
    best: Array,
    available: Samples,
    batch: Array,
    given: Any,
    count: Any,
) -> Array:
    """The batch (n, d), whose first `given` rows stay, with new samples up to row `count`.

    Each is the new option of the best question, were the earlier ones made and their questions
    planned. With nothing to compare it with, the first is the recommendation `best`.
    """
    space, size, limits = domain.of(method.domain), method.num_options, posterior.limits
    rule = within_limits(method.acquisition, posterior)
    spare = space.points if isinstance(space, domain.Candidates) else space.spread(_SPARE)
    available = _samples.usable(available, limits)

    def add(number: Array, known: tuple[Posterior, Array]) -> tuple[Posterior, Array]:
        ahead, batch = known
        earlier = jnp.arange(len(batch)) < number
        made = _samples.with_due(available, batch, earlier)
        made = made._replace(due=jnp.zeros_like(made.due), new=1)

        def repeats(x: Array) -> Array:
            near = space.alike(x[:, None], made.points, _APART) & made.made[None]
            twin = (space.alike(x[:, None], batch, _APART / 10) & earlier[None]).any(axis=1)
            return _TWIN * twin + near.any(axis=1) / 2

        slots = _samples.slots_of(method, made, ahead, repeats)

        def searched() -> Array:
            ground = ahead, method.domain, method.search, None, True, None, slots
            queries, values = finalists(jax.random.fold_in(key, number), rule, *ground)
            points = jnp.concatenate([queries[:, size - 1], spare])
            faults = repeats(points) + (0 if limits is None else limits.bans(points))
            values = jnp.pad(values, (0, len(spare)), constant_values=-jnp.inf)
            pick = highest(values, faults == faults.min())
            return jnp.stack([points[pick], queries.at[pick, 0].get(mode="clip")])

        def known_pair() -> Array:
            point = jnp.where(number < given, batch[number], best)
            return jnp.stack([point, jnp.where(made.made.any(), slots.pools[0, 0], point)])

        pair = lax.cond((number >= given) & made.made.any(), searched, known_pair)
        return planned(ahead, number, pair), batch.at[number].set(pair[0])

    return lax.fori_loop(0, count, add, (with_room(posterior, len(batch)), batch))[1]
