"""The network of Wang et al.: positive weights make it rise with every input (Sill, 1997)."""

import dataclasses
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpbo._math.arrays import broadcasting, dot
from jaxpbo._tracing.pytree import part, static

Layers = list[tuple[Array, Array]]  # weights (inputs, outputs) and biases (outputs,)

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "squared-sigmoid": lambda x: jax.nn.sigmoid(x) ** 2,
    "sigmoid": jax.nn.sigmoid,
    "leaky-relu": lambda x: jax.nn.leaky_relu(x, 0.25),
    "swish": jax.nn.swish,  # not monotone
}
_LOG_RANGE = 6.0  # of the initial weights
_LEAST_LEAN = 1e-4
_BEND = 2.0  # the largest initial weight on a free input, and the largest bias that goes with it


@dataclasses.dataclass(frozen=True)
class Architecture:
    """`signs` has an entry for each input, or is None for a network with no constraint."""

    widths: tuple[int, ...]  # the inputs, each hidden layer, and 1
    activation: str
    signs: tuple[int, ...] | None

    def initial(self, key: Array, lean: Array) -> Layers:
        """Random parameters. Where weights are constrained, these are their logarithms, and the
        first layer weighs the inputs in the proportions of `lean`, (k,)."""
        shapes = list(itertools.pairwise(self.widths))
        sizes = [(inputs + 1) * outputs for inputs, outputs in shapes]
        uniform = jax.random.uniform(key, (sum(sizes),), lean.dtype)
        blocks = jnp.split(uniform, np.cumsum(sizes)[:-1])
        layers = []
        for (inputs, _), block in zip(shapes, blocks, strict=True):
            u, bias = block.reshape(inputs + 1, -1)[:-1], 2 * block.reshape(inputs + 1, -1)[-1] - 1
            if self.signs is None:
                layers.append(((2 * u - 1) / inputs**0.5, bias / inputs**0.5))
                continue
            weight = 1 / inputs - u * (_LOG_RANGE + 2 / inputs)
            if not layers:
                weight += jnp.log(jnp.abs(lean) / jnp.linalg.norm(lean) + _LEAST_LEAN)[:, None]
                # A sweet spot needs units that bend within the data, and not all at one place.
                weight = jnp.where(
                    self.free, _BEND * (2 * u - 1) / max(int(self.free.sum()), 1) ** 0.5, weight
                )
                bias *= _BEND * inputs if self.free.any() else 1
            layers.append((weight, bias / inputs))
        return layers

    def constrained(self, parameters: Layers) -> Layers:
        if self.signs is None:
            return parameters
        (first, bias), *rest = parameters
        sign = np.array(self.signs, np.int32)[:, None]
        first = jnp.where(self.free, first, sign * jnp.exp(jnp.where(self.free, 0, first)))
        return [(first, bias), *((jnp.exp(weight), bias) for weight, bias in rest)]

    @broadcasting
    def apply(self, layers: Layers, z: Array) -> Array:  # (n, k) -> (n,)
        # Activations are centred, which only moves the next biases. Otherwise a hundred positive
        # terms would saturate the next layer from the start, and members would stall.
        activate = ACTIVATIONS[self.activation]
        for weight, bias in layers[:-1]:
            z = activate(dot(z, weight) + bias) - activate(jnp.zeros((), z.dtype))
        return jnp.sum(z * layers[-1][0][:, 0], axis=1)  # a last bias would cancel in every duel

    @property
    def free(self) -> np.ndarray:
        """(k, 1) the inputs of a constrained network whose first weights may take either sign."""
        return np.array(self.signs)[:, None] == 0


@part
class Networks:
    """M networks, whose arrays have a leading axis of members."""

    layers: Layers
    architecture: Architecture = static()

    def __call__(self, z: Array) -> Array:  # (n, k) -> (M, n)
        return jax.vmap(self.architecture.apply, (0, None))(self.layers, z)
