"""Where a standard normal vector of n numbers lies: at a length of about √n, with none far out."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpbo._math.arrays import broadcasting, safe_sqrt
from jaxpbo.space._latent import LARGEST, THICKNESS

_FAINT = 1e-4  # a number below it has no direction to be stretched in
_STRETCHES = 8


@broadcasting
def scaled(z: Array) -> Array:
    """Vectors (..., n) at the nearest length that is usual."""
    length = safe_sqrt(jnp.sum(z * z, axis=-1, keepdims=True))
    usual = z.shape[-1] ** 0.5
    return z * (jnp.clip(length, usual - THICKNESS, usual + THICKNESS) / length)


@broadcasting
def nearest(z: Array) -> Array:
    """`scaled`, and with no number beyond `LARGEST`. The others make up for what those lose."""
    size, z = z.shape[-1], jnp.clip(scaled(z), -LARGEST, LARGEST)
    least = max(size**0.5 - THICKNESS, 0) ** 2
    fill = _FAINT * np.random.default_rng(0).normal(size=size).astype(z.dtype)

    def short(z: Array) -> Array:
        return jnp.sum(z * z, axis=-1, keepdims=True) < least * (1 - _FAINT)

    def stretched(state: tuple[Array, Any]) -> tuple[Array, Any]:
        z, count = state
        free, some = abs(z) < LARGEST, jnp.where(abs(z) < _FAINT, fill, z)
        own, held = (jnp.sum(some**2 * which, -1, keepdims=True) for which in (free, ~free))
        long = jnp.clip(some * safe_sqrt((least - held) / own), -LARGEST, LARGEST)
        return jnp.where(short(z) & free, long, z), count + 1

    return lax.while_loop(lambda s: short(s[0]).any() & (s[1] < _STRETCHES), stretched, (z, 0))[0]
