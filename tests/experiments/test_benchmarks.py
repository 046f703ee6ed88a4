"""The counts of `make bench`, which reach into the package, and the peers' recorded runs."""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from experiments.benchmarks.people import peers, records, run
from experiments.benchmarks.speed import arithmetic, kernels
from jaxpbo._math.gaussian import pdf
from jaxpbo.search import _climb


@pytest.mark.parametrize("lanes", [None, 2])
def test_each_point_that_a_climb_evaluates_is_counted(lanes, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # other tests need their programs

    def slope(x, carry):
        return x.sum(axis=(1, 2)), jnp.ones_like(x), carry

    def run():
        options = {"steps": 3, "radius": 0.01, "tolerance": 0.0, "lanes": lanes}
        return _climb.ascend(slope, jnp.zeros((4, 2, 3)), (0.0, 1.0), **options).x

    per_round = 4 * 2 * 3 / arithmetic.SEEDS / arithmetic.ROUNDS
    assert arithmetic.loop_counts(run) == {"pair": pytest.approx(per_round)}


def test_a_kernel_is_put_down_to_its_file():
    usual = jax.config.jax_traceback_in_locations_limit  # the tests keep no places in the source
    jax.config.update("jax_traceback_in_locations_limit", 10)
    try:
        text = jax.jit(lambda x: pdf(x)).lower(jnp.zeros(7)).compile().as_text()
    finally:
        jax.config.update("jax_traceback_in_locations_limit", usual)
    assert kernels.kernels(text, lines=False)["_math/gaussian.py", "fusion"] > 0


def test_a_peers_recorded_runs_give_way_to_new_ones(tmp_path, capsys):
    args = argparse.Namespace(out=tmp_path)
    assert run.runs_of("botorch", args) == records.read(records.RECORDED, "botorch") != {}
    assert "botorch is read from" in capsys.readouterr().out
    records.add(tmp_path, "botorch", "peak-4", 0, {10: 0.5}, 1.0)
    assert run.runs_of("botorch", args) == {("peak-4", 0): {10: 0.5}}
    assert run.runs_of("climber", args) == {}


@pytest.mark.parametrize("peer", peers.OUTSIDE)
def test_the_docs_report_every_recorded_run(peer):
    lines = (Path(__file__).parents[2] / "docs/choosing.md").read_text().splitlines()
    runs = records.read(records.RECORDED, peer)
    assert runs
    for case in {case for case, _ in runs}:
        found = {seed: regret[40] for (own, seed), regret in runs.items() if own == case}
        assert sorted(found) == list(range(len(found))), "no person is left out"
        values = list(found.values())
        cell = f"| {np.mean(values):.3f} ± {stats.sem(values):.3f} ({len(values)}) |"
        assert cell in next(line for line in lines if line.startswith(f"| {case} |"))
