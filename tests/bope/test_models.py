"""Models of the utility of outcomes, and of the outcomes themselves."""

import chex
import hypothesis
import jax
import numpy as np
import pytest
from helpers import KEY, matern52
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxpbo as pbo
from jaxpbo import bope
from jaxpbo.bope import _training
from jaxpbo.bope._network import Architecture
from jaxpbo.bope._pairs import Pairs

DIRECTIONS = ["higher", "lower", "free"]
SMALL = {"hidden": (20, 5), "directions": DIRECTIONS}
MODELS = {
    "monne": bope.MoNNE(**SMALL),
    "bmnn": bope.BMNN(epochs=400, **SMALL),
    "linear": bope.Linear(directions=DIRECTIONS),
    "gp": bope.PreferenceGP(directions=DIRECTIONS),
}
PROBES = np.random.default_rng(1).random((200, 3))


def truth(y):
    return 2 * np.sqrt(y[..., 0]) - y[..., 1] - 0.7 * y[..., 2]


def duels(winners, losers):
    return pbo.Duels.from_pairs(np.reshape(winners, (-1, 3)), np.reshape(losers, (-1, 3)), 32)


def judged(scale=1.0, shift=0.0):
    y = np.random.default_rng(0).random((32, 2, 3))
    y = np.take_along_axis(y, np.argsort(-truth(y))[..., None], axis=1) * scale + shift
    return duels(y[:, 0], y[:, 1])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_learns_the_order_in_any_units(name):
    fitted = MODELS[name].fit(KEY, judged())
    members = np.asarray(fitted.members(PROBES))
    assert fitted.converged and members.shape == (MODELS[name].num_members, 200)
    assert stats.kendalltau(fitted.mean(PROBES), truth(PROBES)).statistic > 0.7
    scale, shift = np.array([1e4, 1e-3, 1.0]), np.array([0, 5e-3, -7])
    rescaled = MODELS[name].fit(KEY, judged(scale, shift))
    np.testing.assert_allclose(rescaled.members(PROBES * scale + shift), members, atol=1e-4)


@pytest.mark.parametrize("name", ["monne", "bmnn", "linear"])
@hypothesis.settings(max_examples=8)
@hypothesis.given(seed=st.integers(0, 2**31), reach=st.sampled_from([0.1, 1, 30]))
def test_no_member_goes_against_a_direction_whatever_the_answers(name, seed, reach):
    rng = np.random.default_rng(seed)
    fitted = MODELS[name].fit(jax.random.key(seed), duels(*rng.normal(size=(2, 12, 3))))
    y = reach * rng.normal(size=(200, 3))
    better = y + reach * rng.exponential(size=(200, 3)) * (rng.random((200, 3)) < 0.6) * [1, -1, 0]
    assert (fitted.members(better) >= fitted.members(y) - 1e-12).all()


def test_members_are_normalised_over_the_distinct_compared_outcomes():
    y = PROBES[:4]
    members = np.asarray(
        MODELS["monne"].fit(KEY, duels(y[[0, 0, 0, 1]], y[[1, 2, 3, 2]])).members(PROBES)
    )
    np.testing.assert_allclose(members[:, :4].max(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(members[:, :4].std(axis=1), 1)
    assert (members[:, :4].argmax(axis=1) == 0).all() and members.std(axis=0).mean() > 0.05


@pytest.mark.parametrize("name", MODELS)
def test_degenerate_answers_give_finite_and_sensible_results(name):
    a, b, c = [0.9, 0.8, 0.5], [0.2, 0.1, 0.5], [0.1, 0.9, 0.5]  # c is the worst in every way
    cases = {
        "none": duels([], []),
        "one": duels(a, b),
        "dominated": duels([a, b], [c, c]),
        "contradictory": duels([a, b, a], [b, a, c]),
        "self": duels(a, a),
    }
    for case, data in cases.items():
        fitted = MODELS[name].fit(KEY, data)
        chex.assert_tree_all_finite([fitted.members(PROBES), fitted.variance(PROBES)])
        mean = np.asarray(fitted.mean(np.resize([a, b, c], (200, 3))))
        assert mean[0] > mean[1] or case != "one"
        assert mean[0] > mean[2] or (name == "gp" and case in ("none", "self", "one"))


def test_a_free_outcome_can_have_a_sweet_spot_and_a_tie_levels_two_outcomes():
    y = np.random.default_rng(0).random((32, 2, 3)) * [0.1, 0.1, 1]
    y = np.take_along_axis(y, np.argsort(np.abs(y[..., 2] - 0.5))[..., None], axis=1)
    line = np.linspace([0.05, 0.05, 0], [0.05, 0.05, 1], 200)
    assert 80 < np.argmax(MODELS["monne"].fit(KEY, duels(y[:, 0], y[:, 1])).mean(line)) < 120

    a, b, c = [0.9, 0.8, 0.5], [0.2, 0.1, 0.5], [0.1, 0.9, 0.5]
    tied = pbo.Duels.from_ranks([[a, b], [a, c]], [[0, 0], [0, 1]], 32)
    members = np.asarray(MODELS["monne"].fit(KEY, tied).members(np.resize([a, b, c], (200, 3))))
    np.testing.assert_allclose(members[:, 0], members[:, 1], atol=0.05)


def test_float32_and_an_ablation_that_can_learn_a_fall():
    with jax.enable_x64(False):
        y = np.linspace(0, 1, 9)[:, None]
        falling = pbo.Duels.from_pairs(y[:-1], y[1:])
        free = bope.MoNNE(1, (20,), "swish", monotone=False).fit(KEY, falling).members(y)
        assert free.dtype == np.float32 and free.shape == (1, 9) and (np.diff(free) < 0).all()


def test_the_hinge_loss_with_ties():
    rng, architecture = (
        np.random.default_rng(0),
        Architecture((2, 3, 1), "squared-sigmoid", (1, -1)),
    )
    layers = [(rng.normal(size=(2, 3)), rng.normal(size=3)), (rng.normal(size=(3, 1)), np.zeros(1))]
    pairs = Pairs(rng.normal(size=(40, 2, 2)), rng.random(40) < 0.3, rng.random(40) < 0.7)

    def expected(log_scale):
        hidden = (
            special.expit(pairs.ends @ (np.exp(layers[0][0]) * [[1], [-1]]) + layers[0][1]) ** 2
        )
        gap = (hidden @ np.exp(layers[1][0]))[..., 0] @ [1, -1]
        return np.where(pairs.tie, abs(gap), np.maximum(1 - np.exp(log_scale) * gap, 0))[
            pairs.active
        ].sum()

    hinge = jax.jit(lambda p, data: _training.hinge(architecture, p, _training.chunked(data)))
    loss, (_, slope) = hinge((layers, np.float64(0.5)), pairs)
    assert loss == pytest.approx(expected(0.5))
    assert slope == pytest.approx((expected(0.5 + 1e-6) - expected(0.5 - 1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_the_paths_of_a_preference_gp_have_its_moments_and_anchors_sharpen_it():
    plain, anchored = (
        bope.PreferenceGP(2000, anchors).fit(KEY, judged())
        for anchors in (None, 0.3 + PROBES[:9] / 9)
    )
    members = np.asarray(plain.members(PROBES[:5]))
    np.testing.assert_allclose(members.mean(axis=0), plain.mean(PROBES[:5]), atol=0.1)
    np.testing.assert_allclose(members.var(axis=0), plain.variance(PROBES[:5]), rtol=0.3)
    noise = anchored._function.posterior.noise(
        anchored._standard(np.array([[0.35] * 3, [1.0] * 3]))
    )
    assert anchored.converged and noise[0] < 0.01 and noise[1] > 0.9


@pytest.mark.parametrize("noisy", [False, True])
def test_the_outcome_gp_matches_a_numpy_solve_at_the_best_hyperparameters(noisy):
    rng, bounds = np.random.default_rng(0), np.array([[0.0, 100.0], [2.0, 300.0]])
    x, new = rng.uniform(*bounds, (2, 30, 2))
    y = np.stack(
        [1e4 * np.sin(4 * x[:, 0]) + 30 * x[:, 1], np.cos(x[:, 1] / 30), np.full(30, 0.1)], 1
    )
    y += noisy * rng.normal(size=y.shape) * [500, 0.1, 0]
    gp = jax.device_get(bope.OutcomeGP(noisy).fit(x, y, bounds))
    for j in range(2):
        cross, gram = (matern52(a, x, gp.lengthscale[j], gp.signal[j]) for a in (new, x))
        weights = np.linalg.solve(gram + gp.noise[j] * np.eye(30), cross.T).T
        mean = y[:, j].mean() + weights @ (y[:, j] - y[:, j].mean())
        variance = gp.signal[j] - np.sum(weights * cross, axis=1)
        np.testing.assert_allclose(gp.mean(new)[:, j], mean, atol=1e-5 * y[:, j].std())
        np.testing.assert_allclose(gp.variance(new)[:, j], variance, atol=1e-7 * gp.signal[j])
    np.testing.assert_allclose(gp.mean(new)[:, 2], 0.1)
    if not noisy:
        return
    assert 0.05 < gp.noise[1] ** 0.5 < 0.2
    z = stats.zscore(y[:, 1])

    def loss(logs):
        matrix = matern52(x, x, np.exp(logs[:2]) * [2, 200]) + np.exp(logs[2]) * np.eye(30)
        prior = np.sum(((logs - np.log([0.5**0.5, 0.5**0.5, 0.01])) / [1.5, 1.5, 3]) ** 2)
        return (
            31 * np.log(1 + z @ np.linalg.solve(matrix, z)) + np.linalg.slogdet(matrix)[1] + prior
        ) / 2

    ours = np.log([*gp.lengthscale[1] / [2, 200], gp.noise[1] / gp.signal[1]])
    assert loss(ours) < optimize.minimize(loss, ours).fun + 0.05


FAULTS = {
    "outcomes must be finite, got nan": lambda: bope.OutcomeGP().fit(
        [[0.5]], [[np.nan]], [[0], [1]]
    ),
    "directions has 3 entries, but there are 1": lambda: MODELS["linear"].fit(
        KEY, pbo.Duels.from_pairs([[0.0]], [[1.0]])
    ),
    "unknown direction 'high'; did you mean 'higher'": lambda: bope.MoNNE(directions=["high"]),
    "unknown activation": lambda: bope.MoNNE(activation="tanh"),
    "needs its function": lambda: bope.Known().fit(KEY, judged()),
    "takes no anchors": lambda: pbo.methods.get("bope-monne", [[0], [1]], [[0.5]]),
    "not a set of designs": lambda: pbo.methods.get("bope-pbo", pbo.Candidates(PROBES)),
    "did you mean 'num_members'": lambda: pbo.methods.get("bope-monne", [[0], [1]], members=1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_errors_name_their_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message]()
