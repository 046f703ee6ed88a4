"""Training a network on pairs with the hinge loss (Wang et al., Sec. 4.1)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpbo.bope._network import Architecture, Layers
from jaxpbo.bope._pairs import Pairs

INITIAL_LOG_SCALE = 5.0  # of α
_CHUNK = 16  # pairs that go through the network at once
_LAST_RATE = 0.01  # as a share of the first
_PROGRESS = 0.99  # a loss below this share of the best so far counts as progress


class Chunks(NamedTuple):
    """The pairs with the active ones first, so that an epoch's cost follows their number."""

    pairs: Pairs  # each array is (chunks, _CHUNK, ...)
    used: Array  # chunks with an active pair


def chunked(pairs: Pairs) -> Chunks:
    order = jnp.argsort(~pairs.active, stable=True)

    def split(array: Array) -> Array:
        padding = [(0, -len(order) % _CHUNK)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array[order], padding).reshape(-1, _CHUNK, *array.shape[1:])

    return Chunks(jax.tree.map(split, pairs), -(-pairs.active.sum() // _CHUNK))


def gaps(architecture: Architecture, layers: Layers, pairs: Pairs) -> Array:
    """g(better) - g(worse) for each pair."""
    values = architecture.apply(layers, pairs.ends.reshape(-1, pairs.ends.shape[-1]))
    return jnp.sum(values.reshape(-1, 2) * jnp.array([1, -1], values.dtype)[None], axis=1)


def hinge(
    architecture: Architecture, parameters: tuple[Layers, Array], data: Chunks
) -> tuple[Array, Any]:
    """The loss of (a network's parameters, log α), and its gradient.

    It is the sum of max(0, 1 - α gap) over wins and of |gap| over ties.
    """

    def loss(weights: tuple[Layers, Array], pairs: Pairs) -> Array:
        gap = gaps(architecture, weights[0], pairs)
        terms = jnp.where(pairs.tie, jnp.abs(gap), jax.nn.relu(1 - weights[1] * gap))
        return jnp.sum(jnp.where(pairs.active, terms, 0))

    def transformed(parameters: tuple[Layers, Array]) -> tuple[Layers, Array]:
        return architecture.constrained(parameters[0]), jnp.exp(parameters[1])

    weights, pull_back = jax.vjp(transformed, parameters)

    def add(i: Array, total: Any) -> Any:
        chunk = jax.tree.map(lambda array: array[i], data.pairs)
        return jax.tree.map(jnp.add, total, jax.value_and_grad(loss)(weights, chunk))

    zero = jax.tree.map(jnp.zeros_like, (parameters[1], weights))
    value, gradient = lax.fori_loop(0, data.used, add, zero)
    return value, pull_back(gradient)[0]


class _Epoch(NamedTuple):
    parameters: Any
    optimiser: Any
    number: Array
    best: Any  # the parameters with the lowest loss
    lowest: Array
    mark: Array  # the loss at the last progress
    since: Array  # epochs since then


def minimise(
    objective: Callable[[Any, Array], tuple[Array, Any]],
    start: Any,
    epochs: Any,
    learning_rate: Array,
    patience: Any = None,
) -> Any:
    """Adam on a cosine schedule. `objective(parameters, epoch)` gives a loss and its gradient.

    With `patience`, it stops at a loss of zero or after that many epochs without progress, and
    returns the best parameters that it saw. Otherwise it returns the last.
    """
    import optax  # slow to import

    adam, schedule = optax.scale_by_adam(), optax.cosine_decay_schedule(1.0, 1, _LAST_RATE)

    def step(epoch: _Epoch) -> _Epoch:
        loss, gradient = objective(epoch.parameters, epoch.number)
        direction, optimiser = adam.update(gradient, epoch.optimiser)
        rate = (learning_rate * schedule(epoch.number / epochs)).astype(loss.dtype)
        moved = jax.tree.map(lambda p, d: p - rate * d, epoch.parameters, direction)
        better, progress = loss < epoch.lowest, loss < _PROGRESS * epoch.mark
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), epoch.parameters, epoch.best)
        return _Epoch(
            parameters=moved,
            optimiser=optimiser,
            number=epoch.number + 1,
            best=best,
            lowest=jnp.where(better, loss, epoch.lowest),
            mark=jnp.where(progress, loss, epoch.mark),
            since=jnp.where(progress, 0, epoch.since + 1),
        )

    def unfinished(epoch: _Epoch) -> Array:
        hopeful = True if patience is None else (epoch.lowest > 0) & (epoch.since < patience)
        return (epoch.number < epochs) & hopeful

    zero, high = jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, jax.tree.leaves(start)[0].dtype)
    last = lax.while_loop(
        unfinished, step, _Epoch(start, adam.init(start), zero, start, high, high, zero)
    )
    return last.parameters if patience is None else last.best
