"""Running `jaxpbo` as a user does, in a process of its own."""

import csv
import os
import subprocess
import sys
import time

import numpy as np

COMMAND = [sys.executable, "-m", "jaxpbo"]
OWN_PROBLEM = """
import jax.numpy as jnp
import jaxpbo as pbo

hill = pbo.problems.Problem(
    lambda x: -jnp.sum((x - 3) ** 2), [[0], [10]], optimum=0, anchors=[[1.0], [2.0], [2.5]]
)
untraceable = pbo.problems.Problem(lambda x: float(x[0]), [[0], [1]], optimum=1)
person = pbo.judges.Python(lambda options: 0)


def plain(key, options):
    return 0 if options[0, 0] > 0 else 1


def broken(problem):
    return 1 / 0


def wide(problem):
    return pbo.methods.get("random", 2 * problem.bounds)
"""
OWN_CONFIG = """
problems = ["own:hill"]
methods = [{ name = "random", label = "Sobol, fixed", options = { fit_steps = 2 } }]
rounds = 5
"""


def own_experiment(folder):
    (folder / "own.py").write_text(OWN_PROBLEM)
    (folder / "own.toml").write_text(OWN_CONFIG)
    return folder


def start(folder, *arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2", "no_proxy": "127.0.0.1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(folder, *arguments):
    return finish(start(folder, *arguments))


def wait_for_a_trace(folder, *processes):
    deadline = time.monotonic() + 240
    while not any(folder.glob("traces/*/*/*.npz")):
        assert time.monotonic() < deadline and all(p.poll() is None for p in processes)
        time.sleep(0.01)


def summary(folder):
    with (folder / "summary.csv").open() as file:
        return list(csv.DictReader(file))


def traces(folder, name):
    return np.stack([np.load(path)[name] for path in sorted(folder.glob("traces/*/*/*.npz"))])


def contents(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*.*")
        if path.name != ".lock" and path.is_file()
    }
