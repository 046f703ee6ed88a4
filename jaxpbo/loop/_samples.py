"""What a run can show: which options are retired or fail, and which samples exist."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo import domain, kernels
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._base import differ
from jaxpbo.inference._failures import trials_of
from jaxpbo.loop._method import Method
from jaxpbo.loop._state import State, asked
from jaxpbo.noise import charged
from jaxpbo.posterior import Posterior
from jaxpbo.posterior._limits import Limits
from jaxpbo.search._samples import Samples, Slots, first_of_each, shortlist


def bans_of(method: Method, state: State) -> Limits | None:
    """The limits that need no model, or None if a run can have none."""
    if method.retired is None and method.failures is None:
        return None
    trials = None if method.failures is None else state._trials or trials_of(state.duels)
    return Limits(domain.of(method.domain), method.retired, trials)


def limits_of(method: Method, state: State) -> Limits | None:
    limits, model = bans_of(method, state), state.model
    if limits is None:
        return None
    unit = jnp.sqrt(kernels.diagonal(model.kernel, state.duels.options[0]).mean())
    if method.failures is None:
        return evolve(limits, unit=unit)
    works = method.failures.learn(limits.trials, model.bounds)
    daring = method.failures.daring(limits.trials, works)
    return evolve(limits, works=works, daring=daring, sure=method.failures.sure, unit=unit)


def samples_of(method: Method, state: State, opening: bool = False) -> Samples | None:
    """The samples for the next question, or None if it is free to show anything."""
    if state._available is not None:
        return state._available
    available, size = None, asked(state).size
    if method.reuse or (method.batch and not opening):
        available = shown(method, state)
    if available is not None and method.batch and not opening:
        assert state.samples is not None
        available = with_due(available, state.samples, _untasted(state, method.batch))
        own = jnp.arange(len(available.points)) < method.batch
        available = available._replace(
            made=first_of_each(available.points, available.made | own), new=0
        )
    if method.start is not None and opening:
        available = with_due(available or nothing(method), method.start[None], (size == 0)[None])
    return available


def shown(method: Method, state: State) -> Samples:
    """The options of all questions so far, which only `reuse` keeps."""
    capacity, count, dim = state.duels.options.shape
    points = state.duels.options.reshape(-1, dim)
    made = first_of_each(
        points, (jnp.arange(capacity * count) < state.duels.size * count) & method.reuse
    )
    return Samples(points, made, jnp.zeros_like(made), 1)


def nothing(method: Method) -> Samples:
    none = jnp.zeros(0, bool)
    return Samples(jnp.zeros((0, method.dim), method.dtype), none, none, method.num_options)


def with_due(available: Samples, points: Array, due: Array) -> Samples:
    """With more points (n, d) in front, of which only the `due` count as made."""
    repeated = (~differ(available.points[:, None], points) & due[None]).any(axis=1)
    return Samples(
        jnp.concatenate([points, available.points]),
        jnp.concatenate([due, available.made & ~repeated]),
        jnp.concatenate([due, available.due & ~due.any()]),
        available.new,
    )


def pinned(method: Method, available: Samples | None, point: Array) -> Samples:
    """The samples for a question that must show this point. If that is new, no other may be."""
    available = available or nothing(method)
    new = ~(available.made & ~differ(available.points, point)).any()
    available = with_due(available, point[None], jnp.ones(1, bool))
    return available._replace(new=jnp.maximum(available.new - new, 0))


def usable(available: Samples, limits: Limits | None) -> Samples:
    """Without the samples that are banned, unless they are due."""
    if limits is None:
        return available
    return available._replace(
        made=available.due | (available.made & (limits.bans(available.points) == 0))
    )


def slots_of(
    method: Method, available: Samples, posterior: Posterior, avoided: Any = None
) -> Slots:
    """In a finite set the free places go to hopeful options, and not to `avoided(points)` ones."""

    def charge(x: Array) -> Array:
        return charged(method.risk, method.rho, x)

    others = None
    if isinstance(method.domain, domain.Candidates):
        at = posterior.moments(points := method.domain.points)
        faults = jnp.zeros(len(points)) if avoided is None else avoided(points)
        if posterior.limits is not None:
            faults += posterior.limits.bans(points)
        allowed = faults <= jnp.sort(faults)[(method.num_options - 1) * (avoided is None)]
        others = shortlist(points, at.mean + 2 * jnp.sqrt(at.variance) - charge(points), allowed)
    merit = posterior.mean(available.points) - charge(available.points)
    return available.slots(merit, method.num_options, others)


def _untasted(state: State, batch: int) -> Array:
    """Which samples of the present batch no question has shown yet."""
    duels, row = state.duels, jnp.arange(state.duels.capacity)
    since = (row >= duels.size - (duels.size - state._initial) % batch) & (row < duels.size)
    assert state.samples is not None
    met = ~differ(state.samples[:, None, None], duels.options).all(axis=2)
    return ~(met & since[None]).any(axis=1)
