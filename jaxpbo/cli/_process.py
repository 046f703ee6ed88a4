"""The settings that the command makes for its own process. The library makes none."""

import os

import jax
import threadpoolctl

from jaxpbo._tracing.cache import folder as cache_folder


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def configure(precision: str, seeds: int, cache: bool) -> None:
    """One JAX device and one BLAS thread for each core. Call this before JAX computes anything."""
    import scipy.linalg  # noqa: F401 (loads the LAPACK that JAX uses, so that it can be limited)

    threadpoolctl.threadpool_limits(1)
    jax.config.update("jax_enable_x64", precision == "float64")
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        jax.config.update("jax_num_cpu_devices", min(cores(), seeds))
    jax.config.update("jax_enable_compilation_cache", cache)
    if cache and "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
