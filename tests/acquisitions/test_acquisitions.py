"""Acquisitions against reference values and their definitions, and the search for their maxima."""

import itertools

import chex
import jax
import numpy as np
import pytest
from helpers import (
    KEY,
    REFERENCE,
    X,
    assert_mean,
    finite_difference,
    reference_duels,
    reference_model,
    reference_noise,
    reference_posterior,
)
from scipy import optimize, special

import jaxpbo as pbo
from jaxpbo import acquisitions as a
from jaxpbo.inference import EP, Gibbs, Hallucination, Laplace, LinESS, Variational
from jaxpbo.likelihoods import Logistic, Probit
from jaxpbo.search import best_query

EXPECTED = REFERENCE["acquisitions_on_ep_probit"]
NAMED = {
    "EI": a.EI(),
    "UCB(eta=2)": a.UCB(eta=2.0),
    "ANPEI(gamma=10)": a.ANPEI(gamma=10.0),
    "RAHBO(eta=2, gamma=10)": a.RAHBO(eta=2.0, gamma=10.0),
    "EUBO": a.EUBO(),
    "RAEUBO(alpha=10)": a.RAEUBO(alpha=10.0),
    "KnowledgeGradient": a.KnowledgeGradient(),
    "KnowledgeGradient(rho=10)": a.KnowledgeGradient(rho=10.0),
    "MUC": a.MUC(),
}
EVERY = [*NAMED.values(), a.Thompson(32), a.DuelUCB(), a.EIIG(), a.QEUBO(), a.QLogEI()]
CUBE = np.array([[0.0, 0.0], [1.0, 1.0]])


def name(part):
    return type(part).__name__


def test_reference_values(dtype):
    tight = [(EP(1e-10), 1e-6)] if dtype is np.float64 else []
    for inference, tolerance in [(EP(), 1e-3), *tight]:
        posterior = reference_posterior(inference)
        got = {label: rule(posterior, X[: rule.num_points]) for label, rule in NAMED.items()}
        got |= {
            "win_probability": posterior.win_probability(X[:2]),
            "incumbent": posterior.incumbent(),
        }
        assert {label: float(value) for label, value in got.items()} == pytest.approx(
            EXPECTED, abs=tolerance
        )
        assert {value.dtype for value in got.values()} == {np.dtype(dtype)}


def test_the_default_hedges_with_a_quiet_look_ahead_more_as_the_signal_grows():
    posterior, keys = reference_posterior(), jax.random.split(KEY, 400)
    quiet = reference_model(Probit(lambda x: reference_noise()(x) / 100))
    expected = a.KnowledgeGradient()(pbo._tracing.pytree.evolve(posterior, model=quiet), X)
    best = max(REFERENCE["winners"], key=lambda x: posterior.mean([x])[0])
    ratio = float(1.5 / reference_noise()(best))
    for hedge_ratio, chance in ((ratio, 1 / 2), (2 * ratio, 1 / 17)):
        rule = pbo.methods.get("default", CUBE, hedge_ratio=hedge_ratio).acquisition
        values = np.asarray(jax.vmap(rule, (None, None, 0))(posterior, X, keys))
        hedged = ~np.isclose(values, EXPECTED["KnowledgeGradient"], atol=1e-4)
        np.testing.assert_allclose(values[hedged], expected)
        assert_mean(hedged, chance)


def test_anpei_can_penalise_the_variance():
    value = a.ANPEI(penalty="variance")(reference_posterior(), X[:1])
    assert value == pytest.approx(
        EXPECTED["EI"] - 10 * REFERENCE["noise_at_test_points"][0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("inference", "logistic"), [(Gibbs(), False), (Laplace(), True)], ids=["gibbs", "logistic"]
)
def test_rules_match_their_definitions_by_monte_carlo(inference, logistic):
    posterior = reference_posterior(
        inference, (Logistic if logistic else Probit)(reference_noise())
    )
    f, noise = np.asarray(posterior.sample(KEY, X, 400_000)), REFERENCE["noise_at_test_points"]
    if logistic:
        p = special.expit(f[:, 1] / noise[1] - f[:, 0] / noise[0])
    else:
        p = special.ndtr((f[:, 1] - f[:, 0]) / np.sqrt(noise[0] + noise[1]))

    def entropy(p):
        return special.entr(p) + special.entr(1 - p)

    assert_mean(1 - p, posterior.win_probability(X[:2]))
    assert_mean((p - p.mean()) ** 2, a.MUC()(posterior, X[:2]))
    assert_mean(
        0.1 * np.log(p.mean()) + entropy(p.mean()) - entropy(p),
        a.EIIG()(posterior, X[:2]),
        slack=1e-3,
    )
    assert_mean(f[:, 1] - f[:, 0] < a.DuelUCB()(posterior, X[:2]), 0.95)
    assert_mean((1 - p) * f[:, 2] + p * f[:, 3], a.KnowledgeGradient()(posterior, X))
    assert_mean(f[:, :3].max(axis=1), a.QEUBO(3, 4096)(posterior, X[:3]))
    gain = np.maximum(f[:, :2].max(axis=1) - float(posterior.incumbent()), 0)
    assert_mean(gain, np.exp(a.QLogEI(2, 4096)(posterior, X[:2], KEY)))


def values_and_gradients(posterior, queries):
    def one(rule):
        score = jax.value_and_grad(lambda query: rule(posterior, query, KEY))
        return jax.vmap(score)(queries[:, : rule.num_points])

    return [one(rule) for rule in EVERY]


@pytest.mark.parametrize(
    "inference", [Laplace(), Gibbs(), LinESS(), Hallucination(), Variational()], ids=name
)
@pytest.mark.slow
def test_each_acquisition_and_its_gradient_with_each_inference(inference):
    direction = np.random.default_rng(0).normal(size=X.shape)
    queries = np.stack([X, X + 1e-5 * direction, X - 1e-5 * direction])
    results = jax.jit(values_and_gradients)(reference_posterior(inference), queries)
    for rule, (values, gradients) in zip(EVERY, jax.device_get(results), strict=True):
        slope = np.sum(gradients[0] * direction[: rule.num_points])
        assert slope == pytest.approx((values[1] - values[2]) / 2e-5, rel=2e-3, abs=1e-6), name(
            rule
        )


@pytest.mark.slow
def test_finite_at_equal_points_at_compared_points_and_with_unused_rows(dtype):
    posterior = pbo.condition(reference_model(), reference_duels(20), EP())
    winners = np.array(REFERENCE["winners"])
    queries = np.stack([X[[0, 0, 0, 0]], winners[[0, 0, 0, 0]], winners[:4], X]).astype(dtype)
    results = jax.jit(values_and_gradients)(posterior, queries)
    chex.assert_tree_all_finite(results)
    eubo = results[EVERY.index(NAMED["EUBO"])][0]
    np.testing.assert_allclose(
        eubo[:2], posterior.mean(queries[:2, 0]), atol=np.finfo(dtype).eps ** 0.5
    )


def test_gradient_by_the_anchors(dtype):
    def value(anchors):
        model = reference_model(Probit(reference_noise(anchors)))
        return a.RAEUBO(0.1)(pbo.condition(model, reference_duels(), EP(1e-11)), X[:2])

    anchors = np.array(REFERENCE["noise"]["anchors"])
    gradient = jax.jit(jax.grad(value))(anchors)
    assert gradient.dtype == dtype
    with jax.enable_x64():
        expected = finite_difference(value, anchors)
    np.testing.assert_allclose(gradient, expected, atol=1e-4 if dtype is np.float32 else 1e-7)


@pytest.mark.parametrize("rule", [a.QEUBO(3), a.QLogEI(3)], ids=["QEUBO", "QLogEI"])
def test_a_compiled_maximum_of_draws_keeps_its_whole_gradient(rule):
    rng, method = np.random.default_rng(0), pbo.methods.get("default", np.outer([0, 1.0], [1, 1]))
    duels = pbo.Duels.from_pairs(*rng.random((2, 5, 2)))
    score = rule.bind(pbo.condition(method.model, duels, method.inference), KEY)
    query = rng.random((3, 2))
    expected = finite_difference(jax.jit(score), query, 1e-7)
    np.testing.assert_allclose(jax.jit(jax.grad(score))(query), expected, atol=1e-5)


maximise = jax.jit(best_query)


def test_knowledge_gradient_tends_to_eubo_as_the_noise_vanishes():
    def maximum(rule, noise):
        # The beliefs stay the same, and only the next duel's noise changes.
        model = reference_model(Probit(pbo.noise.Constant(noise)))
        posterior = pbo._tracing.pytree.evolve(reference_posterior(), model=model)
        return rule(posterior, maximise(KEY, rule, posterior, CUBE, pbo.Search(steps=200)))

    gaps = [
        maximum(a.EUBO(), n) - maximum(a.KnowledgeGradient(), n) for n in (1.0, 0.1, 0.01, 1e-6)
    ]
    assert gaps[0] > 0.05 and np.all(np.diff(gaps) < 0)
    assert abs(gaps[-1]) < 1e-4


@pytest.mark.parametrize(
    "rule", [a.RAHBO(), a.RAEUBO(), a.KnowledgeGradient(10.0), a.QEUBO()], ids=name
)
def test_search_reaches_what_scipy_does(rule):
    posterior, shape = reference_posterior(), (rule.num_points, 2)
    loss = jax.jit(jax.value_and_grad(lambda x: -rule(posterior, x.reshape(shape))))
    starts = np.random.default_rng(0).random((8, 2 * rule.num_points))
    theirs = max(
        -optimize.minimize(loss, x, jac=True, bounds=[(0, 1)] * len(x)).fun for x in starts
    )
    query = maximise(KEY, rule, posterior, CUBE, pbo.Search())
    assert ((query >= 0) & (query <= 1)).all()
    assert rule(posterior, query) > theirs - 0.01


@pytest.mark.parametrize("rule", [a.EI(), a.RAEUBO(), a.MUC(), a.KnowledgeGradient(1.0)], ids=name)
def test_enumeration_finds_the_best_query_of_distinct_options(rule):
    posterior, points = reference_posterior(), np.random.default_rng(0).random((7, 2))
    every = np.array(
        [
            q
            for q in itertools.product(range(7), repeat=rule.num_points)
            if len(q) == 1 or q[0] != q[1]
        ]
    )
    best = jax.jit(jax.vmap(lambda query: rule(posterior, query)))(points[every]).max()
    with_repeats = pbo.Candidates(np.concatenate([points, points]))
    query = maximise(KEY, rule, posterior, with_repeats, pbo.Search())
    assert rule(posterior, query) == pytest.approx(float(best), abs=1e-9)
