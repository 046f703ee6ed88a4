"""TensorFlow Probability's distributions and sampler, for those who install the extra `tfp`."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo._math.arrays import broadcasting


@broadcasting
def mixture(means: Array, lower: Array) -> Any:
    """An even mixture of normals with `means` (s, n) and one Cholesky factor, or just a normal."""
    distributions = _imported().distributions
    if len(means) == 1:
        return distributions.MultivariateNormalTriL(means[0], lower)
    picks = distributions.Categorical(logits=jnp.zeros(len(means), means.dtype))
    return distributions.MixtureSameFamily(
        picks, distributions.MultivariateNormalTriL(means, lower)
    )


@broadcasting
def nuts(
    key: Array,
    log_density: Callable[[Array], Array],
    start: Array,
    step_size: float,
    warmup: int,
    size: int,
) -> Array:
    """`size` draws by the No-U-Turn sampler, after `warmup` steps that adapt its step size."""
    mcmc = _imported().mcmc
    sampler = mcmc.NoUTurnSampler(log_density, jnp.asarray(step_size, start.dtype))
    adaptive = mcmc.DualAveragingStepSizeAdaptation(sampler, warmup)
    return mcmc.sample_chain(
        size, start, kernel=adaptive, num_burnin_steps=warmup, trace_fn=None, seed=key
    )


def _imported() -> Any:
    try:
        from tensorflow_probability.substrates import jax as tfp
    except ImportError as error:
        raise ImportError(
            "this needs TensorFlow Probability: install jaxpbo's extra `tfp`"
        ) from error
    return tfp
