"""The counts of `make bench`, which reach into the package and so can break when it changes."""

import jax
import jax.numpy as jnp
import pytest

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
