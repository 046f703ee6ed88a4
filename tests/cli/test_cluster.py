"""One experiment in two real processes, on loopback."""

import socket

import numpy as np
import pytest
from command import contents, finish, own_experiment, run, start, summary, traces, wait_for_a_trace

from jaxpbo.cli._cluster import Cluster

ARGUMENTS = ["run", "own.toml", "--seeds", 400]


def start_two(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--out", "two", "--distributed", "--coordinator", address, "--num-processes", 2]
    return [start(folder, *ARGUMENTS, *flags, "--process-id", i) for i in range(2)]


@pytest.mark.slow
def test_two_processes_survive_a_kill_and_agree_with_one(tmp_path):
    assert run(own_experiment(tmp_path), *ARGUMENTS, "--out", "one").returncode == 0

    processes = start_two(tmp_path)
    wait_for_a_trace(tmp_path / "two", *processes)
    processes[1].kill()
    survivor, _ = map(finish, processes)
    assert (
        survivor.returncode == 1
        and "run the same command again" in survivor.stderr.splitlines()[-1]
    )
    saved = {
        path: data for path, data in contents(tmp_path / "two").items() if path.suffix == ".npz"
    }
    assert 0 < len(saved) < 400

    for result in map(finish, start_two(tmp_path)):
        assert result.returncode == 0 and "200/200 seeds" in result.stderr, result.stderr
    assert saved.items() <= contents(tmp_path / "two").items()
    for name in ("queries", "ranks", "recommendations"):
        np.testing.assert_array_equal(
            traces(tmp_path / "two", name), traces(tmp_path / "one", name)
        )
    assert (
        summary(tmp_path / "two")[0]["regret_mean"] == summary(tmp_path / "one")[0]["regret_mean"]
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ((None, None, None), "outside srun"),
        (("127.0.0.1:9", 2, None), "--process-id"),
        (("127.0.0.1", 2, 0), "HOST:PORT"),
        (("127.0.0.1:9", 2, 2), "--process-id must be"),
    ],
)
def test_incomplete_settings_are_refused(settings, cause, monkeypatch):
    monkeypatch.delenv("SLURM_PROCID", raising=False)
    with pytest.raises(ValueError, match=cause):
        Cluster(*settings)
