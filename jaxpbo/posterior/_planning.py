"""A posterior that allows for duels which are planned, but not yet answered.

An answer would move the mean either way, so the mean stays. The covariance shrinks as it would for
either answer to an even duel.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxpbo._math.arrays import dot
from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels import _rows
from jaxpbo.posterior._posterior import Factors, Posterior


def allowing_for(posterior: Posterior, questions: Array, weights: Array) -> Posterior:
    """With the questions (k, q, d) planned, each as the duels between its neighbouring options.

    A weight (k,) below 1 stands for the answer of someone who only partly shares the taste.
    """
    pairs = jnp.stack([questions[:, :-1], questions[:, 1:]], axis=2)
    pairs, weights = pairs.reshape(-1, *pairs.shape[2:]), jnp.repeat(weights, pairs.shape[1])
    ranks = jnp.cumsum(weights > 0)

    def add(number: Array, ahead: Posterior) -> Posterior:
        index = jnp.argmax(ranks > number)
        return planned(ahead, number, pairs[index], weights[index])

    return lax.fori_loop(0, ranks[-1], add, with_room(posterior, len(pairs)))


def with_room(posterior: Posterior, count: int) -> Posterior:
    """The same Gaussian, with a column for each of its points, and room to plan `count` duels."""
    points, weights, alpha, root, spread, draws, *_ = posterior.factors

    def by_points(rows: Array) -> Array:  # (k, r) -> (k, p + 2 count)
        blocks = rows.reshape(len(rows), len(weights), 1, -1)
        columns = jnp.sum(weights[None] * blocks, axis=1).reshape(len(rows), -1)
        return jnp.pad(columns, [(0, 0), (2 * count, 0)])

    factors = Factors(
        jnp.pad(points, [(2 * count, 0), (0, 0)], "edge"),
        jnp.ones((1, 1, len(points) + 2 * count), points.dtype),
        jnp.pad(_rows.spread(weights, alpha), (2 * count, 0)),
        jnp.pad(by_points(root), [(count, 0), (0, 0)]),
        None if spread is None else by_points(spread),
        None if draws is None else by_points(draws),
        prior=posterior.factors.prior,
    )
    return evolve(posterior, factors=factors)


def planned(posterior: Posterior, number: Array, pair: Array, weight: Any = 1) -> Posterior:
    """A posterior `with_room`, once the duel of this number is planned to be the pair (2, d)."""
    factors, at, signs = posterior.factors, posterior.moments(pair), jnp.array([1, -1], pair.dtype)
    places = 2 * number + jnp.arange(2)
    if factors.draws is not None:  # each of a sampler's components must stay a Gaussian
        at = at._replace(uncertain=None)
    row = -dot(dot(signs, at.explained), factors.root)
    if at.uncertain is not None and factors.spread is not None:
        row += dot(dot(signs, at.uncertain), factors.spread)
    variance = jnp.maximum(dot(dot(signs, posterior.between(at, at)), signs), 0)
    noise = posterior.model.likelihood.variance(pair).sum()
    row = row.at[places].add(signs) * jnp.sqrt(weight * 2 / math.pi / (variance + noise))
    points, root = factors.points.at[places].set(pair), factors.root.at[number].set(row)
    return evolve(posterior, factors=factors._replace(points=points, root=root))
