"""Preference exploration as a scan, by hand, and from the command line."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from command import summary, traces
from helpers import FIXTURES, KEY, lapack_batches

import jaxpbo as pbo
from jaxpbo import bope
from jaxpbo.cli import _run
from jaxpbo.experiment import config

VALUES = json.loads((FIXTURES / "problems.json").read_text())
PROBLEMS = [name for name in VALUES if "outcomes" in VALUES[name]]
METHODS = [name for name in pbo.methods.names() if name.startswith(("bope-", "qn"))]
BOUNDS = np.array([[0.0], [10.0]])
SMALL = {"candidates": 32, "restarts": 2}


def outcomes(x):
    return jnp.stack([x[0], 100 - x[0] ** 2])


def utility(y):  # its best design is 7
    return 14 * y[0] + y[1]


JUDGE = pbo.judges.NoiseFree(utility)


@pytest.mark.parametrize("name", PROBLEMS)
def test_reference_values_and_the_optimum(name):
    problem, expected = pbo.problems.get(name), VALUES[name]
    np.testing.assert_array_equal(problem.bounds, expected["bounds"])
    both = jax.jit(lambda x: (problem.outcomes(x), problem.utility(problem.outcomes(x))))
    y, values = both(np.array(expected["x"]))
    np.testing.assert_allclose(y, expected["outcomes"], atol=1e-9)
    np.testing.assert_allclose(values, expected["utility"], rtol=1e-8)
    found = pbo.problems.OutcomeProblem(problem.outcomes, problem.utility, problem.bounds).optimum
    assert found == pytest.approx(problem.optimum, abs=1e-5)


@pytest.mark.slow
def test_a_run_finds_the_trade_off_and_asks_only_new_observed_pairs():
    method = pbo.methods.get("bope-monne", BOUNDS, hidden=(20, 5), **SMALL)
    trace = jax.device_get(bope.optimize(KEY, method, outcomes, JUDGE, 10, 4, 4))
    assert trace.designs.shape == (14, 1) and trace.converged.all()
    np.testing.assert_allclose(trace.outcomes[:, 1], 100 - trace.designs[:, 0] ** 2)
    assert abs(trace.recommendations[-1, 0] - 7) < 0.5 < abs(trace.designs[:4] - 7).min()
    index = (trace.state.duels.options[:14, :, None] == trace.outcomes).all(axis=-1).argmax(axis=-1)
    np.testing.assert_array_equal(trace.outcomes[index[4:]], trace.queries)
    assert len({frozenset(pair) for pair in index.tolist() if pair[0] != pair[1]}) == 14


@pytest.mark.slow
def test_by_hand_with_drawn_outcomes_a_nan_and_a_full_state():
    method = pbo.methods.get("bope-pbo", BOUNDS, num_members=8, **SMALL)
    state = bope.init(KEY, method, num_outcomes=2, capacity=12, initial=2, initial_designs=3)
    with pytest.raises(ValueError, match="2 or more evaluations"):
        bope.ask(KEY, method, state)
    for step, key in enumerate(jax.random.split(KEY, 12)):
        x, state = bope.suggest(key, method, state)
        with pytest.raises(ValueError, match="outcomes must be finite, got nan"):
            bope.observe(state, x, [[np.nan, 1.0]])
        state = bope.observe(state, x, outcomes(x[0])[None])
        if step >= 2:
            options, state = bope.ask(key, method, state)
            state = bope.tell(state, options, JUDGE(key, options))
    origins = np.asarray(state._origins[:10, :, 0])
    np.testing.assert_allclose(state.duels.options[:10, :, 0], origins, atol=0.5)
    assert np.abs(np.asarray(state.designs) - 7).min() < 0.5 and state.converged
    with pytest.raises(ValueError, match="full"):
        bope.observe(state, x, [[1.0, 1.0]])
    flagged = jax.jit(bope.observe)(state.with_capacity(13), x, jnp.array([[np.nan, 1.0]]))
    assert flagged.dropped == 1 and flagged.measured.used.sum() == 12


def test_initial_pairs_are_undominated_while_there_are_any():
    y = np.array([[0, 3], [2, 2], [3, 0], [1, 1], [0, 0], [-1, 2.5]])
    method = pbo.methods.get("bope-linear", BOUNDS)
    state, asked = bope.observe(bope.init(KEY, method, 2, 8), np.arange(6.0)[:, None], y), []
    for key in jax.random.split(KEY, 4):
        _, options = jax.jit(bope._choices.random_pair)(key, method, state)
        state = bope.tell(state, options, 0)
        asked.append({y.tolist().index(option) for option in options.tolist()})
    assert sorted(map(sorted, asked[:3])) == [[0, 1], [0, 2], [1, 2]] and asked[3] & {3, 5}


def test_nan_outcomes_and_wrong_shapes_are_refused():
    method = pbo.methods.get("bope-random", BOUNDS)
    with pytest.raises(ValueError, match=r"outcomes .* must be finite, got nan"):
        bope.optimize(KEY, method, lambda x: jnp.log(x - 5), JUDGE)
    with pytest.raises(ValueError, match=r"outcomes must give shape \(k,\)"):
        bope.optimize(KEY, method, jnp.sum, JUDGE)
    with pytest.raises(TypeError, match=r"must be a jaxpbo\.Method"):
        pbo.optimize(KEY, method, JUDGE)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_keeps_float32_and_lowers_for_accelerators(name):
    options = {"q": 2, "noisy": True} if name in ("bope-gp", "qnparego") else {}
    method = pbo.methods.get(name, np.float32(BOUNDS), **options)
    run = jax.jit(lambda key: bope.optimize(key, method, outcomes, JUDGE, 3)).trace(KEY)
    trace = run.out_info
    assert trace.designs.shape == (16 + 3 * options.get("q", 1), 1)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(trace)} == {
        "float32",
        "int32",
        "uint32",
        "bool",
    }
    if options:
        assert not lapack_batches(run.lower())
    if name == "bope-monne":
        text = run.lower(lowering_platforms=("cuda", "tpu")).as_text()
        assert "stablehlo.while" in text and not re.search(r"custom_call @\w*callback", text)


@pytest.mark.slow
def test_the_command_runs_seeds_and_reports_the_papers_regret(tmp_path):
    method = {"name": "bope-known", "options": {"q": 2, **SMALL}}
    problem = {"name": "dtlz2-linear", "initial_designs": 20}
    settings = {"problems": [problem], "methods": [method], "seeds": 2, "rounds": 6}
    _run.experiment(config.parse(settings | {"out": str(tmp_path)}))
    values = traces(tmp_path, "outcomes") @ [3.5, 6.5]
    assert values.shape == (2, 32) and (tmp_path / "figure.png").exists()
    np.testing.assert_allclose(
        traces(tmp_path, "value"), np.maximum.accumulate(values, 1)[:, 21::2]
    )
    (row,) = summary(tmp_path)
    assert float(row["regret_mean"]) == pytest.approx(-3.5 - values.max(axis=1).mean())
    assert float(row["recommended_regret_max"]) < 0.1
    assert float(row["recommended_regret_mean"]) == pytest.approx(float(row["regret_mean"]))
