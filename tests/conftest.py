"""Settings and fixtures for every test."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

# These must be set before NumPy and JAX load. The tests spend their time compiling, so they turn
# LLVM's optimisation off; run them with XLA_FLAGS= (empty) to test with it on.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)

import hypothesis
import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"  # for the processes that tests start
# Tracing makes many objects that last, and asks where in the source each operation stands.
gc.set_threshold(100_000)
jax.config.update("jax_traceback_in_locations_limit", 0)
hypothesis.settings.register_profile(
    "quick", max_examples=20, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """Workers and commands share the programs compiled in this run, and never the user's cache."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ["XDG_CACHE_HOME"] = str(root / "cache")
    jax.config.update("jax_compilation_cache_dir", str(root / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session", autouse=True)
def _no_rehearsals():
    """Hundreds of short studies would each compile all that they could ever need."""
    from jaxpbo._tracing import ahead

    ahead.enabled = False


@pytest.fixture(autouse=True)
def _spare_mappings():
    """Compiled programs hold memory mappings, and XLA aborts at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    """Runs a test as a float32 user (64-bit mode off) and as a float64 user would."""
    with jax.enable_x64(request.param is np.float64):
        yield request.param
