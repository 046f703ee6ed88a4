"""Many questions, a context, earlier people and a resumed state: with each other, and the rest."""

import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY

import jaxpbo as pbo

pytestmark = pytest.mark.slow

S = pbo.space
SPACE = {
    "gain": S.Float(0, 1),
    "taps": S.Int(1, 9),
    "speed": S.Float(0, 2),
    "shoe": S.Choice(["flat", "heel", "boot"]),
}
ANCHORS = np.array([[0.2, 3, 0.5, 0], [0.3, 4, 1.0, 1], [0.25, 5, 1.5, 0]])
SPEEDS = np.random.default_rng(0).uniform(0, 2, (2, 24)).round(2)


def worth(x):
    return x[..., 0] - (x[..., 1] - 5) ** 2 / 16 + (x[..., 3] == 1)


def judge(key, options):
    return jnp.argsort(jnp.argsort(-worth(options)))


def everything(name="default", **options):
    pairs = np.random.default_rng(1).uniform([0, 1, 0, 0], [0.6, 8, 2, 2], (20, 2, 4))
    pairs[..., [1, 3]], pairs[:, 1, 2] = pairs[..., [1, 3]].round(), pairs[:, 0, 2]
    earlier = [pbo.Duels.from_ranks(pairs, np.argsort(-worth(pairs)))]
    return pbo.methods.get(
        name, SPACE, ANCHORS, rho=0.5, earlier=earlier, context=["speed"], **options
    )


def test_all_at_once_over_seeds_and_through_a_file(tmp_path):
    def failing(key, options):
        return jnp.where(options[:, 1] == 9, -2, judge(key, options))

    method = everything(constraints=["gain + 0.1 * taps <= 1.4"], failures=True)
    speeds = np.tile(SPEEDS, 2)[..., None]
    keys, given = jax.random.split(KEY, 2), {"at_once": 4, "contexts": speeds}
    state = pbo.init(KEY, method, 64, 2)
    trace = pbo.optimize_seeds(keys, method, failing, 48, state=state, **given)
    pbo.save(tmp_path / "a.npz", trace.state)
    state = pbo.load(tmp_path / "a.npz", method)
    assert jax.tree.all(jax.tree.map(np.array_equal, state, trace.state))
    assert trace.converged.all() and state.duels.size.tolist() == [48, 48]
    shown = np.concatenate([trace.queries, trace.recommendations[:, :, None]], axis=2)
    gain, taps, speed, shoe = np.moveaxis(shown, -1, 0)
    assert (speed == speeds).all() and (gain + 0.1 * taps <= 1.4 + 1e-9).all()
    assert {*taps.flat} <= {*range(1, 10)} and {*shoe.flat} <= {0, 1, 2}
    assert (taps[:, -1, -1] != 9).all() and (shoe[:, -1, -1] == 1).all()
    assert (state.model.kernel.trust > 0.3).all()


def test_lowers_for_accelerators_under_vmap_with_no_callback(dtype):
    method = everything()

    def run(key, speeds):
        state = pbo.init(key, method, 4, 1)
        questions, state = pbo.ask_many(key, method, state, 2, context=speeds[0])
        state = pbo.tell(state, questions, jax.vmap(judge, (None, 0))(key, questions))
        return pbo.optimize(key, method, judge, 24, state=state, at_once=2, contexts=speeds)

    arguments = jax.random.split(KEY, 2), SPEEDS.astype(dtype)
    exported = jax.export.export(jax.jit(jax.vmap(run)), platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback", text)
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
    assert {a.dtype for a in exported.out_avals if a.dtype.kind == "f"} == {np.dtype(dtype)}


@pytest.mark.parametrize("name", ["hb-rahbo", "ep-qeubo", "variational-eubo"])
def test_other_methods_take_them_too(name):
    method = everything(name)
    trace = jax.eval_shape(
        lambda: pbo.optimize(KEY, method, judge, 22, 2, at_once=4, contexts=SPEEDS[0])
    )
    assert trace.queries.shape == (22, method.num_options, 4)


@pytest.mark.parametrize("name", ["controller", "slow_judge"])
def test_the_examples(name):
    with jax.enable_x64(False):
        example = runpy.run_path(str(Path(__file__).parents[2] / f"examples/{name}.py"))
        before, after = example["main"]()
    assert after < before / 2
