"""The loop: by hand, as a scan, over seeds, and as a guest in a user's own JAX program."""

import dataclasses
import logging
import re
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY

import jaxpbo as pbo

BOUNDS = np.array([[-1.0, 10.0], [1.0, 20.0]])
ANCHORS = np.array([[-0.6, 12.0], [-0.5, 13.0], [-0.7, 13.5], [-0.3, 12.5]])
PEAK = np.array([0.5, 17.0])


def utility(x, peak=PEAK):
    return -jnp.sum(((x - jnp.asarray(peak, x.dtype)) / np.array([1.0, 5.0], x.dtype)) ** 2)


JUDGE = pbo.judges.NoiseFree(utility)


@pytest.mark.slow
def test_the_scan_is_the_four_steps():
    """Replay a staged run by hand, with the scan's own keys."""
    method = pbo.methods.get("ep-eubo", BOUNDS, refit_every=3)
    trace = pbo.optimize(KEY, method, JUDGE, rounds=8, initial=4, stages=2)
    keys = jax.random.split(KEY, (14, 2))
    state = pbo.init(keys[0, 0], method, capacity=12, initial=4)
    for step in range(12):
        options, state = pbo.ask(keys[1 + step, 0], method, state)
        state = pbo.tell(state, options, JUDGE(KEY, options))
        if step >= 4:
            np.testing.assert_allclose(options, trace.queries[step - 4], atol=1e-5)
            np.testing.assert_allclose(
                pbo.recommend(KEY, method, state), trace.recommendations[step - 4], atol=1e-5
            )
    np.testing.assert_array_equal(state.duels.ranks[4:], trace.ranks)
    assert trace.converged.shape == (8,) and trace.converged.all()
    assert pbo.tell(trace.state, trace.queries[0], [0, 0]).duels.size == 13


@pytest.mark.slow
def test_first_question_and_a_recommendation_after_a_cycle(dtype):
    method = pbo.methods.get("hb-ei", BOUNDS)
    state = pbo.init(KEY, method, capacity=4, initial=0)
    options, state = pbo.ask(KEY, method, state)
    assert options.dtype == dtype and (options[0] != options[1]).any()
    for pair in ([0, 1], [1, 2], [2, 0]):
        state = pbo.tell(state, ANCHORS[pair], 0)
    points = np.vstack([options, pbo.recommend(KEY, method, state)])
    assert ((points >= BOUNDS[0]) & (points <= BOUNDS[1])).all()


@pytest.mark.slow
def test_seeds_are_independent_repeatable_and_compiled_once(dtype, caplog):
    method, keys = pbo.methods.get("laplace-eubo", BOUNDS), jax.random.split(jax.random.key(0), 6)
    first_keys, other_keys = keys[:3], keys[jnp.array([4, 2, 0])]
    first = pbo.optimize_seeds(first_keys, method, JUDGE, rounds=25)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        other = pbo.optimize_seeds(other_keys, method, JUDGE, rounds=25)
    assert not caplog.records
    np.testing.assert_array_equal(other.queries[1:], first.queries[::-2])
    assert (first.queries[0] != first.queries[1]).any()
    assert first.recommendations.shape == (3, 25, 2) and first.recommendations.dtype == dtype
    np.testing.assert_allclose(
        (np.asarray(first.recommendations[:, -1]) - PEAK) / np.array([2, 10]), 0, atol=0.1
    )


def test_new_numbers_in_the_parts_are_not_traced_again():
    @chex.assert_max_traces(n=1)
    def kernel(x, y):
        return jnp.exp(-jnp.sum((x - y) ** 2))

    chex.clear_trace_counter()
    duels = pbo.Duels.from_pairs(ANCHORS[:2], ANCHORS[2:], counts=[1, 2])
    evidence = set()
    for lapse in (0.01, 0.02):
        model = pbo.Model(kernel, pbo.likelihoods.Probit(10 * lapse, lapse=lapse))
        evidence.add(float(pbo.condition(model, duels, pbo.inference.EP(lapse)).log_evidence))
    assert len(evidence) == 2


@pytest.mark.slow
def test_seeds_in_batches_on_chosen_devices():
    method, keys = pbo.methods.get("random", BOUNDS, refit_every=None), jax.random.split(KEY, 5)
    devices = jax.devices()[1:]
    batched = pbo.optimize_seeds(keys, method, JUDGE, 3, batch_size=2, devices=devices)
    assert batched.queries.devices() == set(devices)
    np.testing.assert_array_equal(
        batched.queries[4], pbo.optimize(keys[4], method, JUDGE, 3).queries
    )


@pytest.mark.slow
def test_inside_jit_and_vmap_with_traced_gamma_and_judge(dtype):
    def run(gamma, peak):
        method = pbo.methods.get("hb-rahbo", BOUNDS, ANCHORS, gamma=gamma, rho=0.0)

        def judge(key, options):
            return jnp.argmax(jax.vmap(utility, (0, None))(options, peak))

        trace = pbo.optimize(KEY, method, judge, rounds=25)
        return trace.recommendations[-1], method.risk(trace.queries[:, 1]).mean()

    peaks = jnp.array([PEAK, [0.2, 12.0], PEAK])
    best, noise = jax.jit(jax.vmap(run))(jnp.array([0.0, 0.0, 100.0]), peaks)
    assert best.dtype == dtype
    np.testing.assert_allclose(np.asarray(best - peaks)[:2] / np.array([2, 10]), 0, atol=0.25)
    assert noise[2] < 0.1 < noise[0]


@pytest.mark.slow
def test_a_judge_that_closes_over_a_tracer_leaks_nothing():
    method = pbo.methods.get("random", BOUNDS, refit_every=None)

    def run(sign):
        return pbo.optimize(KEY, method, lambda _, x: jnp.argmax(sign * x[:, 0]), rounds=2).ranks

    with jax.checking_leaks():
        assert jax.eval_shape(run, 1.0).shape == (2, 2)


def test_the_refit_stays_a_branch_under_vmap():
    method = pbo.methods.get("ep-eubo", BOUNDS)

    def branches(function, keys):
        return len(re.findall(r"\bcond\[", str(jax.make_jaxpr(function)(keys))))

    def run(key):
        return pbo.optimize(key, method, JUDGE, rounds=3)

    assert branches(jax.vmap(run), jax.random.split(KEY, 2)) == branches(run, KEY) >= 3


@pytest.mark.parametrize(
    "name", ["hb-anpei", "laplace-raeubo", "default", "variational-logei", "eiig"]
)
@pytest.mark.slow
def test_lowers_for_accelerators_with_no_callback(name, dtype):
    method = pbo.methods.get(name, BOUNDS, ANCHORS)
    run = jax.jit(lambda key: pbo.optimize(key, method, pbo.judges.Probit(utility, 0.1), rounds=3))
    text = jax.export.export(run, platforms=["cuda", "tpu"])(KEY).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"custom_call @\w*callback", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.parametrize("name", pbo.methods._pbo.names())
@pytest.mark.slow
def test_every_method_keeps_the_dtype_of_its_domain(name):
    domain = pbo.Candidates(np.float32(ANCHORS)) if len(name) % 2 else np.float32(BOUNDS)
    method = pbo.methods.get(name, domain, ANCHORS)
    trace = jax.eval_shape(lambda key: pbo.optimize(key, method, JUDGE, rounds=2), KEY)
    assert trace.queries.shape == (2, 3 if name == "ep-qeubo" else 2, 2)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(trace)} == {
        "float32",
        "int32",
        "uint32",
        "bool",
    }


@pytest.mark.parametrize("name", ["default", "hb-ts", "ts-muc", "ep-qeubo", "variational-eubo"])
@pytest.mark.slow
def test_finds_the_best_candidate(name):
    points = np.random.default_rng(0).uniform(*BOUNDS, (12, 2))
    trace = pbo.optimize(
        KEY, pbo.methods.get(name, pbo.Candidates(points)), JUDGE, rounds=30, initial=3
    )
    index = np.all(np.asarray(trace.state.duels.options)[:33, :, None] == points, axis=-1)
    assert (index.sum(axis=2) == 1).all() and (index.sum(axis=1) <= 1).all()
    np.testing.assert_array_equal(trace.recommendations[-1], max(points, key=utility))


@pytest.mark.slow
def test_one_point_rules_challenge_the_last_winner_and_can_recommend_it():
    method = pbo.methods.get("duel-ucb", BOUNDS, recommendation="winner", refit_every=None)
    trace = pbo.optimize(KEY, method, JUDGE, rounds=6)
    np.testing.assert_array_equal(trace.queries[:, 0], trace.state.duels.winners[7:13])
    np.testing.assert_array_equal(trace.recommendations, trace.state.duels.winners[8:14])
    np.testing.assert_array_equal(
        trace.state.model.kernel.lengthscale, method.model.kernel.lengthscale
    )


@pytest.mark.slow
def test_anchors_reach_only_the_recommendation_of_a_risk_neutral_method():
    plain, anchored = (
        pbo.methods.get("ep-kg", BOUNDS, anchors, rho=30.0) for anchors in (None, ANCHORS)
    )
    same = jax.tree.map(np.array_equal, dataclasses.replace(anchored, risk=None), plain)
    assert all(jax.tree.leaves(same)) and anchored.acquisition.rho == 0

    state = pbo.init(KEY, anchored, capacity=3, initial=9)
    for loser in ANCHORS[:3]:
        state = pbo.tell(state, [PEAK, loser], 0)
    posterior = pbo.condition(state.model, state.duels, anchored.inference)
    grid = np.stack(np.meshgrid(*np.linspace(*BOUNDS, 101).T), axis=-1).reshape(-1, 2)
    points = np.vstack([pbo.recommend(KEY, anchored, state), grid])
    values = posterior.mean(points) - 30 * anchored.risk(points)
    assert values[0] > values[1:].max() - 1e-3


@pytest.mark.slow
def test_users_own_parts_with_ties_skips_and_bad_answers():
    def optimism(posterior, pair, key):
        return jnp.sum(posterior.mean(pair)) + 3 * jnp.linalg.norm(pair[0] - pair[1])

    def judge(key, options):
        answers = jnp.array([[0, 1], [0, 0], [-1, -1], [0, -5]])
        return answers[jax.random.randint(key, (), 0, 4)]

    kernel = lambda x, y: jnp.exp(-jnp.sum((x - y) ** 2))  # noqa: E731
    model = pbo.Model(kernel, pbo.likelihoods.Probit(lambda x: 1 + x[0] ** 2, tie_margin=0.2))
    trace = pbo.optimize(KEY, pbo.Method(model, pbo.inference.EP(), optimism, BOUNDS), judge, 30, 0)
    chex.assert_tree_all_finite(trace)
    assert {tuple(ranks) for ranks in trace.ranks.tolist()} == {(0, 1), (0, 0), (-1, -1)}
    assert 0 < trace.state.dropped == np.sum(~trace.converged) < np.sum(trace.ranks[:, 0] == -1)
    until = 1 + np.argmax(trace.ranks[:, 0] == -1)  # after a skip, its favourite may be ruled out
    spans = np.abs(trace.queries[:, 0] - trace.queries[:, 1])
    np.testing.assert_allclose(spans[:until], [[2, 10]] * int(until))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Explicit", "Auto"])
def test_seeds_run_on_the_mesh_that_is_set(kind):
    method, keys = pbo.methods.get("ep-eubo", BOUNDS), jax.random.split(KEY, 3)
    plain = pbo.optimize_seeds(keys, method, JUDGE, 3, 2)
    with jax.set_mesh(jax.make_mesh((2, 1), ("a", "b"), (jax.sharding.AxisType[kind],) * 2)):
        trace = pbo.optimize_seeds(jax.random.split(KEY, 3), method, JUDGE, 3, 2)
        assert trace.recommendations.mean(axis=0).shape == plain.recommendations.shape[1:]
        with pytest.raises(ValueError, match="leave devices out"):
            pbo.optimize_seeds(keys, method, JUDGE, devices=jax.devices()[:1])
    np.testing.assert_allclose(trace.queries, plain.queries, atol=1e-6)


@pytest.mark.slow
def test_fits_thin_out_as_the_answers_grow():
    method = pbo.methods.get("random", BOUNDS, refit_every=2, refit_growth=0.5, fit_steps=2)
    state, fits = pbo.init(KEY, method, capacity=20, initial=2), []
    for size in range(20):
        options, after = pbo.ask(KEY, method, state)
        fits += [size] * bool(after._fitted != state._fitted)
        state = pbo.tell(after, options, JUDGE(KEY, options))
    assert fits == [2, 4, 6, 9, 13, 19]
    assert pbo.methods.get("default", BOUNDS, refit_every=7).refit_growth == 0


@pytest.mark.slow
def test_a_refit_after_one_answer_among_hundreds_still_moves():
    method = pbo.methods.get("random", BOUNDS, refit_every=1, variance=0.01)
    pairs = np.random.default_rng(0).uniform(*BOUNDS, (400, 2, 2))
    duels = pbo.Duels.from_ranks(pairs, np.argsort(pairs[..., 0]))
    state = dataclasses.replace(pbo.init(KEY, method, 400), duels=duels, _fitted=np.int32(399))
    assert pbo.ask(KEY, method, state)[1].model.kernel.variance > 0.02


def test_importing_changes_nothing():
    script = """
import os, sys
import jax
before = dict(os.environ), dict(jax.config.values)
from jaxpbo import *
assert dict(os.environ) == before[0]
assert all(jax.config.values[name] == value for name, value in before[1].items())
jax.config.update("jax_num_cpu_devices", 3)  # raises if a backend has started
heavy = {"matplotlib", "typer", "pooch", "msgspec", "tensorflow_probability", "scipy.stats"}
heavy |= {"optax", "starlette", "uvicorn"}
assert not heavy & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
