"""The settings that the command makes for its own process. The library makes none."""

import os

import jax
import threadpoolctl

from jaxpbo._tracing.compiler import cores


def configure(precision: str, seeds: int, cache: bool) -> None:
    """One JAX device and one BLAS thread for each core. Call this before JAX computes anything."""
    import scipy.linalg  # noqa: F401 (loads the LAPACK that JAX uses, so that it can be limited)

    threadpoolctl.threadpool_limits(1)
    use(precision)
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        jax.config.update("jax_num_cpu_devices", min(cores(), seeds))
    jax.config.update("jax_enable_compilation_cache", cache)
    # Tracing would ask where in the source each operation stands.
    jax.config.update("jax_traceback_in_locations_limit", 0)


def use(precision: str) -> None:
    jax.config.update("jax_enable_x64", precision == "float64")
