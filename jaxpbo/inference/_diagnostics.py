"""Whether a sampler mixed. Both functions take (chains, draws, ...), such as `posterior.chains`."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxpbo._math.arrays import broadcasting
from jaxpbo._tracing import checks


@broadcasting
def autocorrelation(chains: ArrayLike) -> Array:
    """The autocorrelation at each lag, (draws, ...), pooled over the chains.

    It is measured against the spread of all the chains together (Vehtari et al., 2021), so it stays
    high when they have not met. A quantity that never varies, as in an unused row, gives NaN.
    """
    x = jnp.asarray(checks.floats("chains", chains))
    if x.ndim < 2 or x.shape[1] < 2:
        raise ValueError(f"chains must have shape (chains, draws >= 2, ...), got {x.shape}")
    draws, means = x.shape[1], x.mean(axis=1, keepdims=True)
    power = jnp.abs(jnp.fft.rfft(x - means, 2 * draws, axis=1)) ** 2
    sums = jnp.fft.irfft(power, axis=1)[:, :draws].mean(axis=0)
    between = means[:, 0].var(axis=0, ddof=1) if len(x) > 1 else 0
    # Put each chain's own mean back: lagged products then estimate the covariance about the whole.
    return (sums / draws + between) / (sums[0] / draws + between)


def effective_sample_size(chains: ArrayLike) -> Array:
    """How many independent draws would estimate each quantity's mean as well, (...).

    Autocorrelations are summed by Geyer's initial monotone sequence.
    """
    correlation = autocorrelation(chains)
    count, draws = jnp.asarray(chains).shape[:2]
    pairs = correlation[: draws // 2 * 2].reshape(draws // 2, 2, *correlation.shape[1:]).sum(axis=1)
    time = 2 * jnp.maximum(jnp.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    return count * draws / jnp.maximum(time, 1)
