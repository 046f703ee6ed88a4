"""Maximising a score in a box, by gradient ascent from several starts."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo._math.arrays import TINY, epsilon
from jaxpbo._math.ascent import ascend
from jaxpbo.acquisitions._base import Score, scores
from jaxpbo.domain import Box, Mixed
from jaxpbo.kernels import Peaked
from jaxpbo.kernels._earlier import own_kernel
from jaxpbo.kernels._stationary import Stationary
from jaxpbo.model import widths

_FIRST_STEP, _TOLERANCE = 0.15, 3e-4  # of a climb, in lengthscales
_FLAT = 1e-11  # a slope that is only rounding, which a climb would follow as far as any other
_NEGLIGIBLE = 0.02  # of what the climbs have gained
_LANES, _FEW = 3 / 8, 4  # the share of the climbs that run at once, if they are more than a few
_PROBE = 0.01  # lengthscales along the gradient, whose projection gives its feasible part
MANY_INPUTS = 12  # beyond which more inputs give a search no more work
_COARSE = 10  # an input with at most this many levels stays put in a climb


def climb(
    score: Score, starts: Array, box: Box, kernel: Any, steps: Any, near: bool = False
) -> Array:
    """The best query that gradient ascent reaches from any of `starts`, (restarts, size, d)."""
    tops, values = climbs(score, starts, box, kernel, steps, near)
    return tops[highest(values)]


def highest(values: Array, allowed: Any = True) -> Array:
    """Equal peaks, such as a pair in either order, must not be told apart by rounding."""
    values = jnp.where(allowed & ~jnp.isnan(values), values, -jnp.inf)
    top = values.max()
    return jnp.argmax(allowed & (values >= top - 32 * epsilon(top) * jnp.abs(top)))


def climbs(
    score: Score,
    starts: Array,
    box: Box,
    kernel: Any,
    steps: Any,
    near: bool = False,
    held: Array | None = None,
) -> tuple[Array, Array]:
    """The queries that the climbs end at, and their scores.

    A climb measures each input in lengthscales, in which a peak is about round. Rounding its end to
    an option can lose more than it gained, so among named parameters the starts are kept too.
    If a start is known to be `near` the top, and `steps` is None, they stop once little is left.
    The points of a query that are `held`, (size,), stay exactly as they are.
    """
    if all(box.labels):
        return starts, scores(score, starts)
    _, size, dim = starts.shape
    negligible = (lambda gained: _NEGLIGIBLE * gained) if near and steps is None else None
    steps = 4 * max(size, 2) + 2 + min(dim, MANY_INPUTS) // 2 if steps is None else steps
    kernel = own_kernel(kernel)
    width = widths(kernel, box)
    reach = jnp.maximum(
        width / (kernel.lengthscale if isinstance(kernel, Stationary | Peaked) else width / 3), 1
    )[None]

    fixed: Any = False
    if isinstance(box, Mixed):
        fixed = np.array(box.labels) | ((box.levels > 0) & (box.levels <= _COARSE))

    def scaled(u: Array) -> Array:
        x = box.relaxed(u / reach)
        if isinstance(box, Mixed):
            x = jnp.where(fixed[None], lax.stop_gradient(box.stepped(u / reach)), x)
        return score(x)

    def project(u: Array) -> Array:
        return (
            box.projected(u / reach[None], reach[0], fixed) * reach[None] if box.constrained else u
        )

    def objective(u: Array, _: None) -> tuple[Array, Array, None]:
        value, gradient = jax.vmap(jax.value_and_grad(scaled))(u)
        gradient *= abs(gradient) > _FLAT
        if box.constrained:
            length = (abs(gradient).max(axis=2, keepdims=True) + TINY) / _PROBE
            gradient = (project(u + gradient / length) - u) * length
        return value, gradient if held is None else gradient * ~held[None, :, None], None

    u = box.coordinates(starts) * reach[None]
    turn = np.array([box.wraps], reach.dtype)
    low, high = (np.reshape(end, (1, -1)).astype(reach.dtype) for end in box.extent)
    ends = (low - turn) * reach, (high + turn) * reach
    top = ascend(
        objective,
        u,
        ends,
        steps=steps,
        radius=_FIRST_STEP,
        tolerance=_TOLERANCE,
        negligible=negligible,
        project=project,
        lanes=math.ceil(_LANES * len(u)) if negligible and len(u) > _FEW else None,
    )
    tops = box.nearest(top.x / reach[None])
    if held is not None:
        tops = jnp.where(held[None, :, None], starts, tops)
    if not isinstance(box, Mixed):
        return tops, scores(score, tops) if box.constrained else top.value
    queries = jnp.concatenate([tops, starts])
    return queries, scores(score, queries)
