"""Where a latent's options lie, and the scan in hundreds of inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpbo as pbo
from jaxpbo.domain import _shell
from jaxpbo.search._climb import MANY_INPUTS
from jaxpbo.space import Choice, Float, Int, Latent

MIXED = {"a": Float(0, 1), "z": Latent(16), "b": Float(0, 1), "c": Choice([*"xy"]), "n": Int(1, 4)}


def assert_usual(z):
    z = np.asarray(z, float)
    assert np.abs(np.linalg.norm(z, axis=-1) - z.shape[-1] ** 0.5).max() <= 1.01
    assert np.abs(z).max() <= 4


def low_rank(seed, size):
    """A utility of sd 1, and the share of the gain that a point misses."""
    rng = np.random.default_rng(seed)
    weights, target = rng.normal(size=(4, size)) / size**0.5, rng.normal(size=4)
    mean, sd = 4 + target @ target, (8 + 4 * target @ target) ** 0.5
    depth = jax.tree_util.Partial(_depth, weights, target, sd)
    return depth, lambda z: -depth(z) * sd / mean


def _depth(weights, target, sd, z):
    return -jnp.sum((weights @ z - target) ** 2) / sd


@pytest.mark.parametrize("size", [1, 2, 9, 64, 600])
def test_any_vector_is_brought_to_the_shell_and_a_usual_one_stays(size, dtype):
    rng = np.random.default_rng(size)
    normal = rng.normal(size=(200, size))
    odd = [np.zeros(size), np.eye(size)[0], 1e3 * np.eye(size)[0], np.full(size, 1e-7)]
    z = np.concatenate([normal, odd, rng.standard_cauchy((50, size))]).astype(dtype)
    near = np.asarray(_shell.nearest(z))
    assert near.dtype == dtype
    assert_usual(near)
    length = np.linalg.norm(z, axis=1)
    usual = (abs(length - size**0.5) < 1) & (abs(z).max(axis=1) < 4) & (length > 1e-3)
    assert usual[:200].mean() > 0.7
    np.testing.assert_allclose(near[usual], z[usual], rtol=1e-5)


def test_random_options_are_standard_normal():
    z = np.asarray(pbo.domain.checked({"z": Latent(64)}).spread(256))
    assert_usual(z)
    assert stats.kstest(z.ravel(), "norm").statistic < 0.01


def test_what_cannot_be_a_latent_or_go_with_one_is_named():
    for n in (0, 2.5, True, 5000):
        with pytest.raises((TypeError, ValueError), match="Latent"):
            Latent(n)
    for space, options, message in [
        ({"y": Latent(2000), "z": Latent(49)}, {}, "2,048 numbers at most"),
        (MIXED, {"context": ["z"]}, "Latent cannot be in a context"),
        (MIXED, {"context": [5]}, "Latent cannot be in a context"),
        (MIXED, {"constraints": ["a + z <= 1"]}, "is a Latent"),
        ({"z": Latent(3)}, {"start": {"z": [1, 2]}}, "list of 3 numbers, got 2"),
        ({"z": Latent(3)}, {"start": {"z": [1, 2, 30]}}, "standard normal"),
    ]:
        with pytest.raises(ValueError, match=message):
            pbo.methods.get("default", space, **options)
    with pytest.raises(ValueError, match="outcomes cannot go with a Latent"):
        pbo.methods.get("bope-gp", MIXED)
    assert pbo.methods.get("default", MIXED, context=["b"]).context == (17,)


def test_more_inputs_choose_a_search_and_never_a_model():
    few, many = (
        pbo.methods.get("default", np.outer([0, 1], np.ones(d)))
        for d in (MANY_INPUTS, MANY_INPUTS + 1)
    )
    assert jax.tree.structure(few.model.priors) == jax.tree.structure(many.model.priors)
    for a, b in zip(*(jax.tree.leaves(m.model.priors) for m in (few, many)), strict=True):
        np.testing.assert_allclose(a, b, rtol=0.1)
    assert few.search.candidates > many.search.candidates
    assert pbo.methods.get("default", many.domain, restarts=100).search.restarts == 100


@pytest.mark.slow
def test_the_search_is_as_good_on_both_sides_of_many_inputs():
    def regret(dim):
        method, found = pbo.methods.get("default", np.outer([0, 1], np.ones(dim))), []
        for seed in range(32):
            person = pbo.problems.person("peak", dim, seed)
            trace = pbo.optimize(jax.random.key(seed), method, person.judge, 38, 2)
            found.append(1 - person.utility(trace.recommendations[-1]) / person.optimum)
        return np.mean(found)

    assert regret(MANY_INPUTS + 1) < 1.4 * regret(MANY_INPUTS)


@pytest.mark.slow
def test_the_scan_steers_a_latent_and_stays_where_normal_vectors_are(dtype):
    method, missed = pbo.methods.get("default", {"z": Latent(128)}), []
    for seed in range(6):
        utility, regret = low_rank(seed, 128)
        trace = pbo.optimize(jax.random.key(seed), method, pbo.judges.Probit(utility, 0.125), 78, 2)
        assert trace.recommendations.dtype == dtype
        assert_usual(trace.recommendations)
        assert_usual(trace.state.duels.options)
        missed.append(regret(trace.recommendations[-1]))
    assert np.mean(missed) < 0.25  # a random option misses 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"constraints": ["a + b <= 1"], "q": 3, "failures": True},
        {"context": ["b"], "first": "winner", "q": 3},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_latent_among_other_parameters_and_abilities(options, tmp_path):
    start = {"a": 0.2, "z": np.zeros(16), "b": 0.3, "c": "x", "n": 2}
    method, key = pbo.methods.get("default", MIXED, start=start, **options), jax.random.key(0)
    given = {"context": [0.3]} if "context" in options else {}
    state = pbo.init(key, method, 24, initial=2)
    for turn in range(24):
        shown, state = pbo.ask(jax.random.key(turn), method, state, **given)
        shown = np.asarray(shown)
        assert_usual(shown[shown[:, 1:17].any(axis=1), 1:17])  # the start is the user's own
        assert len(np.unique(shown, axis=0)) == 3 and (shown[:, 18:] % 1 == 0).all()
        assert (shown[:, 17] == 0.3 if given else shown[:, 0] + shown[:, 17] <= 1 + 1e-6).all()
        state = pbo.tell(state, shown, int(np.argmax(shown[:, 1:5].sum(axis=1) + shown[:, 18])))
    pbo.save(tmp_path / "run.npz", state)
    best = pbo.recommend(key, method, pbo.load(tmp_path / "run.npz", method), **given)
    np.testing.assert_array_equal(best, pbo.recommend(key, method, state, **given))
    assert best[1:5].sum() > 2  # one sd of a random option
