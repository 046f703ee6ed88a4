"""Utility models made of networks. They differ in where their members come from."""

import math
from abc import abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxpbo._math import tfp
from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks
from jaxpbo._tracing.pytree import assign, cast, part, static
from jaxpbo.bope import _pairs, _training
from jaxpbo.bope._linear import Linear
from jaxpbo.bope._network import ACTIVATIONS, Architecture, Layers, Networks
from jaxpbo.bope._pairs import Pairs
from jaxpbo.bope._utility import UtilityModel
from jaxpbo.duels import Duels

_LOG_WEIGHT, _LOG_VARIANCE = -3.0, -5.0  # where a BMNN starts


@part
class _NetworkModel(UtilityModel):
    num_members: int = static(default=8)
    hidden: Any = static(default=(100, 10))
    activation: str = static(default="squared-sigmoid")
    monotone: bool = static(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("hidden", self.hidden, tuple | list, "the widths of the hidden layers")
        checks.choice("activation", self.activation, ACTIVATIONS)
        assign(
            self,
            num_members=checks.count("num_members", self.num_members),
            hidden=tuple(checks.count("a width in hidden", width) for width in self.hidden),
            monotone=checks.flag("monotone", self.monotone),
        )

    @property
    def directed(self) -> bool:
        return self.monotone

    def learn(self, key: Array, duels: Duels) -> Networks:
        count, dtype = duels.options.shape[-1], duels.options.dtype
        sign, pairs = _pairs.signs(self.directions, count), _pairs.pairs(duels)
        if self.monotone:  # no weights could change the order of a pair with no trade-off
            useful = _pairs.trade_off(pairs.ends[:, 0], pairs.ends[:, 1], sign)
            pairs = pairs._replace(active=pairs.active & useful)
        signs = tuple(sign.tolist()) if self.monotone else None
        architecture = Architecture((count, *self.hidden, 1), self.activation, signs)
        # A hundred random units average out to the same trade-off in every member, and training
        # from a wrong one tends to flatten a network. So each starts from a plausible linear one.
        leans = jnp.ones((self.num_members, count))
        if self.monotone:
            linear = Linear(self.num_members, directions=self.directions)
            leans = linear.learn(jax.random.fold_in(key, 1), duels).weights
        # Training needs no more than float32. The result is evaluated in the duels' dtype.
        model, pairs, leans = cast((self, pairs, leans), jnp.float32)
        parameters = cast(model._draw(key, architecture, pairs, leans), dtype)
        return Networks(jax.vmap(architecture.constrained)(parameters), architecture)

    @abstractmethod
    def _draw(self, key: Array, architecture: Architecture, pairs: Pairs, leans: Array) -> Layers:
        """Every member's parameters."""


@part
class _Trained(_NetworkModel):
    epochs: Any = 1600
    learning_rate: Any = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(
            self,
            epochs=checks.cap("epochs", self.epochs),
            learning_rate=checks.positive("learning_rate", self.learning_rate),
        )


@part
class MoNNE(_Trained):
    """The monotonic neural network ensemble (Wang et al., Sec. 4.1).

    Attributes:
        num_members: networks, each trained on every pair from a start of its own.
        hidden: the widths of the hidden layers.
        activation: "squared-sigmoid", "sigmoid", "leaky-relu" or "swish". The last is not monotone.
        monotone: False lifts every constraint on the weights.
        epochs, learning_rate: of Adam, whose rate falls on a cosine to a hundredth.
        patience: a member stops at a loss of zero, or after this many epochs with no 1% gain.
        directions: for each outcome "higher", "lower" or "free". By default higher is better.
    """

    patience: Any = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, patience=checks.cap("patience", self.patience))

    def _draw(self, key: Array, architecture: Architecture, pairs: Pairs, leans: Array) -> Layers:
        data = _training.chunked(pairs)

        def member(own: tuple[Array, Array]) -> Layers:
            start = architecture.initial(*own), jnp.float32(_training.INITIAL_LOG_SCALE)
            return _training.minimise(
                lambda parameters, _: _training.hinge(architecture, parameters, data),
                start,
                self.epochs,
                self.learning_rate,
                self.patience,
            )[0]

        # One after another, so that each stops as soon as it can.
        return lax.map(member, (jax.random.split(key, self.num_members), leans))


@part
class BMNN(_Trained):
    """One monotonic network with mean-field Gaussian parameters (Wang et al., App. A.5.3).

    It minimises the expected hinge loss plus `kl_weight` times the divergence from a prior of unit
    variance around its start. The members are draws. Its other attributes are those of `MoNNE`.
    """

    num_members: int = static(default=16)
    kl_weight: Any = 1e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, kl_weight=checks.number("kl_weight", self.kl_weight, minimum=0))

    @broadcasting
    def _draw(self, key: Array, architecture: Architecture, pairs: Pairs, leans: Array) -> Layers:
        data, keys = _training.chunked(pairs), jax.random.split(key, 3)
        layers = architecture.initial(keys[0], jnp.ones_like(leans[0]))
        if architecture.signs is not None:
            free: list[Any] = [architecture.free, *[False] * (len(layers) - 1)]
            near = [
                jnp.where(f, w, _LOG_WEIGHT + (w - w.mean()) / 10)
                for f, (w, _) in zip(free, layers, strict=True)
            ]
            layers = [(weight, bias) for weight, (_, bias) in zip(near, layers, strict=True)]
        prior, unravel = ravel_pytree(layers)

        def objective(parameters: tuple[Array, Array, Array], epoch: Array) -> tuple[Array, Any]:
            mean, log_variance, log_scale = parameters
            normal = jax.random.normal(jax.random.fold_in(keys[1], epoch), mean.shape, mean.dtype)
            step = jnp.exp(log_variance / 2) * normal
            loss, (slopes, by_scale) = _training.hinge(
                architecture, (unravel(mean + step), log_scale), data
            )
            slope = ravel_pytree(slopes)[0]
            by_mean = slope + self.kl_weight * (mean - prior)
            by_variance = (slope * step + self.kl_weight * jnp.expm1(log_variance)) / 2
            return loss, (by_mean, by_variance, by_scale)

        start = prior, jnp.full_like(prior, _LOG_VARIANCE), jnp.float32(_training.INITIAL_LOG_SCALE)
        mean, log_variance, _ = _training.minimise(
            objective, start, self.epochs, self.learning_rate
        )
        normal = jax.random.normal(keys[2], (self.num_members, len(mean)), mean.dtype)
        return jax.vmap(unravel)(mean + jnp.exp(log_variance / 2) * normal)


@part
class NUTS(_NetworkModel):
    """A network sampled by the No-U-Turn sampler (Wang et al., App. A.3). It needs the extra `tfp`.

    Every parameter has a standard normal prior, and a pair is won with the sigmoid of its gap. The
    members are successive draws after `warmup` steps that adapt the step size. As in the paper it
    is not monotone by default. Its other attributes are those of `MoNNE`.
    """

    num_members: int = static(default=50)
    activation: str = static(default="swish")
    monotone: bool = static(default=False)
    warmup: int = static(default=50)

    def __post_init__(self) -> None:
        super().__post_init__()
        assign(self, warmup=checks.count("warmup", self.warmup))

    def _draw(self, key: Array, architecture: Architecture, pairs: Pairs, leans: Array) -> Layers:
        start_key, chain_key = jax.random.split(key)
        start, unravel = ravel_pytree(architecture.initial(start_key, leans[0]))

        def log_density(flat: Array) -> Array:
            gap = _training.gaps(architecture, architecture.constrained(unravel(flat)), pairs)
            return _pairs.log_likelihood(gap, pairs) - jnp.sum(flat**2) / 2

        step = 0.1 / math.sqrt(len(start))
        draws = tfp.nuts(chain_key, log_density, start, step, self.warmup, self.num_members)
        return jax.vmap(unravel)(draws)
