"""Tunes a controller's gains from comparisons of its rollouts, all inside one `jit`.

A cart must move one metre. Someone watches two rollouts and says which they like more. Here a
formula with some noise stands in for them, and jaxpbo sees only which one won.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

import jaxpbo as pbo

STEP, STEPS, DRAG = 0.02, 250, 0.4  # seconds; of a rollout; newtons for each m/s


class Gains(NamedTuple):
    proportional: jax.Array | float
    integral: jax.Array | float
    derivative: jax.Array | float


def rollout(gains: Gains, mass: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cart's position and the force on it, at each step."""

    def step(cart: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        position, speed, summed = cart
        error = 1 - position
        force = gains.proportional * error + gains.integral * summed - gains.derivative * speed
        speed += STEP * (force - DRAG * speed - 1) / mass  # on a slope that pulls back by 1 N
        return jnp.array([position + STEP * speed, speed, summed + STEP * error]), (position, force)

    return jax.lax.scan(step, jnp.zeros(3), length=STEPS)[1]


def discomfort(gains: Gains, mass: jax.Array) -> jax.Array:
    """The watcher dislikes being off the mark, overshooting it, and hard pushes."""
    position, force = rollout(gains, mass)
    return abs(position - 1).mean() + jax.nn.relu(position.max() - 1) + 0.01 * (force**2).mean()


@jax.jit
def tune(key: jax.Array, mass: jax.Array) -> Gains:
    """The search is over the logarithms of the gains, laid out as one vector."""
    low, as_gains = ravel_pytree(Gains(1.0, 0.1, 0.3))
    high, _ = ravel_pytree(Gains(60.0, 20.0, 30.0))
    method = pbo.methods.get("default", jnp.log(jnp.stack([low, high])))

    def liking(x: jax.Array) -> jax.Array:
        return -jnp.log(discomfort(as_gains(jnp.exp(x)), mass))

    trace = pbo.optimize(key, method, pbo.judges.Probit(liking, 0.01), rounds=38, initial=2)
    return as_gains(jnp.exp(trace.recommendations[-1]))


def main() -> tuple[float, float]:
    mass, guess = jnp.array(2.0), Gains(10.0, 1.0, 1.0)
    gains = tune(jax.random.key(0), mass)
    before, after = (float(discomfort(own, mass)) for own in (guess, gains))
    print(*(f"{name} {gain:.1f}" for name, gain in gains._asdict().items()), sep=", ")
    print(f"discomfort {after:.2f} after 40 comparisons, against {before:.2f} for a first guess")
    return before, after


if __name__ == "__main__":
    main()
