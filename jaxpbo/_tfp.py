"""TensorFlow Probability's kernels and distributions, for those who install the extra `tfp`."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxpbo import kernels
from jaxpbo._pytree import Function, is_numeric, part

_SAME: dict[str, Callable[..., Any]] = {
    "ExponentiatedQuadratic": kernels.RBF,
    "MaternThreeHalves": kernels.Matern32,
    "MaternFiveHalves": kernels.Matern52,
}


@part
class _Kernel:
    """Any TFP kernel, as a function of two points."""

    kernel: Any

    def __call__(self, x: Array, y: Array) -> Array:
        return _apply(self.kernel, x, y)


def _apply(kernel: Any, x: Array, y: Array) -> Array:
    return kernel.apply(x.astype(kernel.dtype or x.dtype), y.astype(kernel.dtype or y.dtype))


def from_kernel(kernel: Any) -> Any:
    """A TFP kernel as one of ours, and anything else unchanged. This imports nothing.

    The three that jaxpbo has too, with or without `FeatureScaled`, become ours and can be fitted.
    """
    if not (hasattr(kernel, "feature_ndims") and hasattr(kernel, "apply")):
        return kernel
    if kernel.feature_ndims != 1 or kernel.batch_shape != ():
        raise ValueError("a TFP kernel must have feature_ndims=1 and no batch shape")
    base, scale = kernel, 1.0
    if type(kernel).__name__ == "FeatureScaled":
        base, scale = kernel.kernel, _length(kernel.scale_diag, kernel.inverse_scale_diag)
    if type(base).__name__ in _SAME:
        variance = 1.0 if base.amplitude is None else base.amplitude**2
        length = _length(base.length_scale, base.inverse_length_scale)
        return _SAME[type(base).__name__](scale * length, variance)
    return _Kernel(kernel) if is_numeric(kernel) else Function(lambda x, y: _apply(kernel, x, y))


def _length(direct: Any, inverse: Any) -> Any:
    if direct is not None:
        return direct
    return 1.0 if inverse is None else 1 / inverse


def mixture(means: Array, lower: Array) -> Any:
    """An even mixture of normals with `means` (s, n) and one Cholesky factor, or just a normal."""
    distributions = _imported().distributions
    if len(means) == 1:
        return distributions.MultivariateNormalTriL(means[0], lower)
    picks = distributions.Categorical(logits=jnp.zeros(len(means), means.dtype))
    return distributions.MixtureSameFamily(
        picks, distributions.MultivariateNormalTriL(means, lower)
    )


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
