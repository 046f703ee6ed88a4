"""A small generator, which draws a flower from 64 standard normal numbers. See flower.toml.

As in a trained one, no single number means anything: each trait depends on them all.
"""

import jax
import jax.numpy as jnp
import numpy as np

SIZE = 320  # pixels
WEIGHTS = np.random.default_rng(0).normal(size=(12, 64)) / 8


def colour(red: jax.Array, blue: jax.Array, light: float) -> jax.Array:
    return jnp.clip(light + 0.42 * jnp.stack([red, -(red + blue) / 2, blue]), 0, 1)


@jax.jit
def generate(z: jax.Array) -> jax.Array:  # (64,) -> (SIZE, SIZE, 3)
    count, depth, size, twist, heart, shade, *hues = jnp.tanh(0.7 * WEIGHTS @ z)
    x, y = jnp.meshgrid(*[jnp.linspace(-1, 1, SIZE)] * 2)
    radius = jnp.hypot(x, y)[..., None]
    angle = jnp.arctan2(y, x)[..., None] + 0.8 * twist * radius

    def painted(below: jax.Array, edge: jax.Array, paint: jax.Array) -> jax.Array:
        cover = jax.nn.sigmoid(SIZE * (edge - radius))
        return below + cover * (paint - below)

    image = (0.2 + 0.12 * shade) * colour(hues[4], hues[5], 0.7)[None, None]
    for layer, reach in enumerate([1.0, 0.68]):
        petal = abs(jnp.cos(jnp.round(8 + 4.4 * count) * angle / 2 + layer * jnp.pi / 2))
        edge = reach * (0.8 + 0.17 * size) * (1 - (0.45 + 0.35 * depth) * (1 - petal**0.7))
        paint = colour(hues[2 * layer], hues[2 * layer + 1], 0.62)[None, None]
        image = painted(image, edge, paint * (0.6 + 0.45 * radius / edge))
    return painted(image, 0.13 + 0.08 * heart, jnp.array([[[1.0, 0.83, 0.25]]])).clip(0, 1)


def render(params: dict[str, np.ndarray]) -> np.ndarray:
    return np.asarray(generate(params["z"]))
