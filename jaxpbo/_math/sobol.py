"""Sobol points that are indexed and scrambled inside `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import DTypeLike

from jaxpbo._math.arrays import broadcasting

_BITS = 16
PERIOD = 2**_BITS  # after which the sequence repeats
_SWAPS = ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF))
_EVEN_MULTIPLIERS = (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6)  # Burley (2020)


def _engine(dim: int, scramble: bool) -> Any:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dim, scramble=scramble, bits=32, seed=0)


@functools.cache
def fixed(size: int, dim: int) -> np.ndarray:
    """(size, dim) well-spread points of the unit cube, the same on every call."""
    return _engine(dim, True).random_base2((size - 1).bit_length())[:size]


@functools.cache
def _directions(dim: int) -> np.ndarray:
    """(_BITS, dim) direction numbers, lowest bit first. In Gray order, point 2^k - 1 is the kth."""
    engine, points = _engine(dim, False), []
    for bit in range(1, _BITS + 1):
        points.append(engine.fast_forward(2**bit - 1 - engine.num_generated).random(1)[0])
    return _reverse((np.array(points) * 2**32).astype(np.uint32))


def _reverse(x: Any) -> Any:
    for shift, mask in _SWAPS:
        x = ((x >> shift) & np.uint32(mask)) | ((x & np.uint32(mask)) << shift)
    return x


@broadcasting
def _scrambled(digits: Array, seeds: Array, dtype: DTypeLike) -> Array:
    """Owen's scrambling by a hash in which each digit depends only on those before it."""
    x = digits + seeds
    for multiplier in _EVEN_MULTIPLIERS:
        x = x ^ (x * np.uint32(multiplier))
    return ((_reverse(x) >> 9).astype(dtype) + 0.5) / 2**23


def first(size: int, seeds: Array, dtype: DTypeLike) -> Array:
    """The first `size` points, (size, d), scrambled by random words `seeds` (d,)."""
    used = (np.arange(size)[:, None] >> np.arange(_BITS) & 1).astype(np.uint32)
    digits = np.bitwise_xor.reduce(used[:, :, None] * _directions(len(seeds)), axis=1)
    return _scrambled(jnp.asarray(digits), seeds, dtype)


def at(index: Array, seeds: Array, dtype: DTypeLike) -> Array:
    """Point number `index`, (d,), of the same sequence."""
    used = (index.astype(jnp.uint32) >> jnp.arange(_BITS, dtype=jnp.uint32)) & 1
    terms = used[:, None] * _directions(len(seeds))
    return _scrambled(lax.reduce(terms, np.uint32(0), lax.bitwise_xor, (0,)), seeds, dtype)


def normal(key: Array | None, size: int, dim: int, dtype: DTypeLike) -> Array:
    """(size, dim) well-spread standard normals. With no key they are the same on every call."""
    if key is None:
        uniform = jnp.asarray(fixed(size, dim), dtype)
    else:
        uniform = first(size, jax.random.bits(key, (dim,), "uint32"), dtype)
    return ndtri(jnp.clip(uniform, 1e-7, 1 - 1e-7))
