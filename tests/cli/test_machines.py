"""The command on hardware that is not at hand, by stand-ins."""

import errno
import sys

import jax
import pytest
from command import own_experiment, run, summary

from jaxpbo import cli
from jaxpbo.cli import _app, _cluster, _process, _run
from jaxpbo.experiment import config, runner, store

BATCH = {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "4", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}


@pytest.mark.parametrize(
    ("platform", "flags", "precision"),
    [
        ("tpu", [], "float32"),
        ("tpu", ["--precision", "float64"], "float64"),
        ("gpu", [], "float64"),
    ],
)
def test_float32_is_the_default_on_a_tpu_alone(monkeypatch, platform, flags, precision):
    seen = []
    monkeypatch.setattr(_app, "devices", lambda: [type("Device", (), {"platform": platform})])
    monkeypatch.setattr(_process, "configure", lambda given, *_: seen.append(given))
    monkeypatch.setattr(_process, "use", seen.append)
    monkeypatch.setattr(_run, "experiment", lambda settings: seen.append(settings.precision))
    monkeypatch.setattr(sys, "argv", ["jaxpbo", "run", *flags])
    with pytest.raises(SystemExit):
        cli.main()
    assert seen[-2:] == [precision] * 2


def test_a_batch_script_without_srun_is_told_so(monkeypatch):
    for name, value in BATCH.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(ValueError, match="outside srun"):
        _cluster.Cluster(None, None, None)


@pytest.mark.parametrize(("nodes", "devices"), [("4", []), ("2", None)])
def test_a_nodes_only_task_keeps_all_its_gpus(monkeypatch, nodes, devices):
    step = {"SLURM_STEP_NODELIST": "localhost", "SLURM_STEP_NUM_NODES": nodes}
    for name, value in (BATCH | step).items():
        monkeypatch.setenv(name, value)
    assert _cluster.Cluster(None, None, None)._devices() == devices


@pytest.mark.parametrize(
    ("given", "devices"),
    [
        ({"SLURM_GPUS_PER_TASK": "1", "CUDA_VISIBLE_DEVICES": "0"}, []),
        ({"SLURM_GPUS_PER_TASK": "2", "CUDA_VISIBLE_DEVICES": "2,3"}, []),
        ({"ROCR_VISIBLE_DEVICES": "3"}, []),
        ({"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
    ],
)
def test_a_task_with_gpus_of_its_own_uses_those(monkeypatch, given, devices):
    step = {"SLURM_STEP_NODELIST": "localhost", "SLURM_STEP_NUM_NODES": "1", "SLURM_LOCALID": "3"}
    for name, value in (BATCH | step | given).items():
        monkeypatch.setenv(name, value)
    assert _cluster.Cluster(None, None, None)._devices() == devices


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_killed_runs_marker_is_named(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    with store.locked(tmp_path):
        assert (tmp_path / ".running").exists()
    (tmp_path / ".running").write_text("4242\nanother-node\n")
    with pytest.raises(ValueError, match=r"If none is running, delete .*\.running"):
        store.locked(tmp_path).__enter__()
    (tmp_path / ".running").unlink()
    with store.locked(tmp_path), pytest.raises(ValueError, match="another run"):
        store.locked(tmp_path).__enter__()


def test_running_out_of_memory_names_the_flag_which_does_not_make_another_experiment(
    tmp_path, monkeypatch
):
    batches = []

    def compiled(jobs, seeds, batch_size):
        batches.append(batch_size)
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(runner, "compiled", compiled)
    settings = {"problems": ["branin"], "methods": ["random"], "out": str(tmp_path)}
    for more in ({}, {"batch_size": 8}):
        with pytest.raises(OSError, match="a lower --batch-size"):
            _run.experiment(config.parse(settings | more))
    assert batches == [None, 8]


@pytest.mark.slow
def test_labels_stay_text_and_seeds_run_in_batches(tmp_path):
    text = (own_experiment(tmp_path) / "own.toml").read_text()
    (tmp_path / "own.toml").write_text(text.replace("Sobol, fixed", "=1+1\\u001b[31m"))
    done = run(tmp_path, "run", "own.toml", "--seeds", 5, "--batch-size", 2, "--out", "out")
    assert done.returncode == 0 and "\x1b" not in done.stdout + done.stderr
    assert "=1+1\\x1b[31m" in done.stdout
    (row,) = summary(tmp_path / "out")
    assert row["method"] == "'=1+1\\x1b[31m" and row["seeds"] == "5"


def test_a_platform_that_is_not_there_gets_one_line(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "nowhere")
    done = run(tmp_path, "run")
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "set JAX_PLATFORMS=cpu" in done.stderr
