"""Both memories of the climb's curvature, against the textbook's update and SciPy's maximum."""

import jax
import numpy as np
import pytest
from scipy import optimize

from jaxpbo._math import curvature, sobol
from jaxpbo._math.ascent import ascend

SIDES = [curvature.MOST_DENSE, curvature.MOST_DENSE + 1]


def bowl(rng, size):
    root = rng.normal(size=(size, size)) / size**0.5
    return root @ root.T + 0.5 * np.eye(size)


@pytest.mark.parametrize("size", SIDES)
def test_the_direction_is_that_of_bfgs(size):
    rng = np.random.default_rng(0)
    hessian, (gradient, *moves) = bowl(rng, size), rng.normal(size=(1 + curvature.MEMORY, size))
    known = curvature.Curvature.unknown(np.zeros((1, 1, size)))
    for s in moves:
        known, curved = known.learned(s[None, None], (hessian @ s)[None, None])
        assert curved
    inverse = 2 * np.sqrt(known.squares[0, 0, 0] / known.squares[0, 1, 0]) * np.eye(size)
    for s in moves:
        y = hessian @ s
        turn = np.eye(size) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    found = known.newton(gradient[None, None], np.array([1e9]))
    np.testing.assert_allclose(found[0, 0], inverse @ gradient, atol=1e-10)


@pytest.mark.parametrize("size", [*SIDES, 300])
def test_a_climb_finds_scipys_maximum_within_bounds(size):
    rng = np.random.default_rng(1)
    hessian, peak = bowl(rng, size), rng.uniform(-0.2, 1.2, size)

    def depth(x):
        return (x - peak) @ hessian @ (x - peak)

    def objective(x, _):
        value, gradient = jax.value_and_grad(depth)(x[0, 0])
        return -value[None], -gradient[None, None], None

    start = np.full(size, 0.5)
    top = ascend(objective, start[None, None], (0.0, 1.0), steps=40, radius=0.2, tolerance=1e-6)
    exact = optimize.minimize(
        depth, start, jac=lambda x: 2 * hessian @ (x - peak), bounds=[(0, 1)] * size
    )
    assert -top.value[0] - exact.fun < 1e-3 * (depth(start) - exact.fun)


def ripples(x, count):
    def height(x):
        return jax.numpy.sum(jax.numpy.cos(3 * x) - (x - 0.4) ** 2 / 4)

    return *jax.vmap(jax.value_and_grad(height))(x), count + len(x)


@pytest.mark.parametrize("size", [3, SIDES[1]])
def test_climbs_that_take_turns_end_where_they_would_together(size):
    starts = np.random.default_rng(2).uniform(-3, 3, (8, 1, size))
    effort = {"steps": 6, "radius": 0.2, "tolerance": 0.0, "carry": 0}
    together, queued = (ascend(ripples, starts, (-3, 3), **effort, lanes=n) for n in (None, 3))
    np.testing.assert_allclose(queued.x, together.x, atol=1e-9)
    np.testing.assert_array_equal(queued.steps, 6)


def test_taking_turns_finds_the_same_top_with_fewer_evaluations():
    effort = {"steps": 16, "radius": 0.2, "tolerance": 3e-4, "carry": 0}
    starts = np.random.default_rng(3).uniform(-3, 3, (100, 8, 1, 2))

    def climbed(lanes):
        how = {"negligible": lambda gained: 0.02 * gained, "lanes": lanes}
        return jax.vmap(lambda own: ascend(ripples, own, (-3, 3), **effort, **how))(starts)

    together, queued = climbed(None), climbed(3)
    lost = together.value.max(axis=1) - queued.value.max(axis=1)
    assert np.mean(lost < 0.02 * (together.value.max(axis=1) - together.first) + 1e-9) >= 0.9
    assert queued.carry.sum() < 0.8 * together.carry.sum()


def test_sobol_points_in_many_inputs_have_one_in_each_stratum():
    seeds = np.random.default_rng(0).integers(2**32, size=600, dtype=np.uint32)
    cells = np.sort(np.floor(64 * np.asarray(sobol.first(64, seeds, np.float64))), axis=0)
    assert (cells == np.arange(64)[:, None]).all()
