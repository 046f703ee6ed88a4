"""Settings and fixtures for every test."""

import os

# Before NumPy and JAX load: small matrices are faster on one thread, and the tests are bound by
# compiling, which a lower optimisation level shortens.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_PLATFORMS", "cpu")

import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    """Runs a test as a float32 user (64-bit mode off) and as a float64 user would."""
    with jax.enable_x64(request.param is np.float64):
        yield request.param
