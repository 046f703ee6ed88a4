"""The kept programs: never stale, never someone else's, and never in the way."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from command import run, summary

from jaxpbo._tracing import cache, executables, programs

CLOSURE = """
import jax.numpy as jnp
import numpy as np
import jaxpbo as pbo

ideal = jnp.asarray(np.full(40, IDEAL))
hill = pbo.problems.Problem(lambda x: -jnp.sum((x[0] - ideal) ** 2), [[0], [1]], optimum=0)
"""
QUICK = ["run", "--problem", "own:hill", "--method", "random", "--seeds", 2, "--rounds", 20]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return cache.folder()


@pytest.mark.slow
@pytest.mark.parametrize("simplified", "01")
def test_edited_data_are_used_and_a_damaged_entry_is_replaced(
    folder, tmp_path, monkeypatch, simplified
):
    monkeypatch.setenv("JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS", simplified)
    for ideal in (0.2, 0.8):
        (tmp_path / "own.py").write_text(CLOSURE.replace("IDEAL", str(ideal)))
        done = run(tmp_path, *QUICK, "--out", ideal)
        assert done.returncode == 0, done.stderr
        trace = np.load(tmp_path / f"{ideal}/traces/own_hill/random/seed-0000.npz")
        assert abs(trace["recommendations"][-1, 0] - ideal) < 0.15
        assert float(summary(tmp_path / str(ideal))[0]["regret_max"]) < 1
    if simplified == "0":
        kept = sorted(folder.iterdir())
        for path in kept:
            path.write_bytes(path.read_bytes()[:100])
        assert "arning" not in run(tmp_path, *QUICK, "--out", "again").stderr
        assert sum(cache.load(path) is not None for path in kept) == 2  # the loop and its metrics


@pytest.mark.slow
def test_a_study_works_where_its_programs_cannot_be_stored(folder, tmp_path):
    script = (
        "import jaxpbo as pbo\n"
        "study = pbo.Study.create('a.db', {'x': pbo.space.Float(0, 1)}, initial=0)\n"
        "assert len(study.ask().options) == 2"
    )
    settings = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=settings, check=True)


def test_a_fingerprint_tells_closed_over_arrays_apart_and_gives_up_on_callbacks():
    def of(data):
        return executables.fingerprint(lambda x: jax.jit(lambda: x + data)().sum(), np.ones(()))

    data = np.arange(5000.0)
    assert of(data) == of(data.copy()) != of(data + (data == 2500))
    shape = jax.ShapeDtypeStruct((), float)
    assert executables.fingerprint(lambda x: jax.pure_callback(abs, shape, x), 1.0) is None


def test_the_longest_unused_programs_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST", 3500)
    for age, name in enumerate("abc"):
        cache.store(folder / name, bytes(1000))
        os.utime(folder / name, (age, age))
    assert cache.load(folder / "a") == bytes(1000)
    cache.store(folder / "d", bytes(1000))
    assert sorted(path.name for path in folder.iterdir()) == ["a", "c", "d"]


def test_what_another_user_owns_or_can_change_is_not_loaded(folder, monkeypatch):
    for name in "ab":
        cache.store(folder / name, b"code")
    (folder / "a").chmod(0o666)
    assert cache.load(folder / "a") is None and cache.load(folder / "b") == b"code"
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.load(folder / "b") is None
    with pytest.warns(UserWarning, match="another user owns"):
        assert cache.folder() is None


@pytest.mark.parametrize("platform", ["gpu", "tpu"])
def test_a_study_with_no_cpu_backend_runs_on_a_gpu_and_explains_a_tpu(monkeypatch, platform):
    device = type("Device", (), {"platform": platform})

    def local_devices(backend=None):
        if backend:
            raise RuntimeError(f"Unknown backend {backend}")
        return [device]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    if platform == "gpu":
        assert programs._device() is device
    else:
        with pytest.raises(OSError, match="set JAX_PLATFORMS=tpu,cpu"):
            programs._device()
