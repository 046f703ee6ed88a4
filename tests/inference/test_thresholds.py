"""Size chooses a solver and never a model: both sides of each row of the table of thresholds.

`test_two_spaces.py` has the duels against the options, and `tests/panel/` a panel's.
"""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpbo as pbo
from experiments.benchmarks.people import answerers
from jaxpbo.duels import _blocks, _options
from jaxpbo.inference import EP
from jaxpbo.inference._condition import laid_out
from jaxpbo.loop import _diagnostics
from jaxpbo.replay import PanelLearner, Record, _states

RNG = np.random.default_rng(0)
FEATURES = RNG.random((300, 2))
BOWL = -8 * np.sum((FEATURES - 0.4) ** 2, axis=1)
WORTH = BOWL + 0.5 * RNG.normal(size=300)
SPACES = {
    "names": pbo.space.Catalogue(list(range(300))),
    "features": pbo.space.Catalogue(
        [{"name": i, "a": a, "b": b} for i, (a, b) in enumerate(FEATURES)]
    ),
    "parameters": {name: pbo.space.Float(0, 1) for name in "ab"},
}


def simulated(space, kind, count, size=300):
    points, worth = (
        (FEATURES, BOWL) if space == "parameters" else (np.arange(300.0)[:, None], WORTH)
    )
    told = answerers.answers(np.random.default_rng(1), worth[None, :size], kind, count)
    return points[:size], [(points[options], tuple(ranks.tolist())) for options, ranks, _ in told]


def leads(posterior, x):
    centre = np.eye(len(x)) - 1 / len(x)
    return centre @ posterior.mean(x), np.diagonal(centre @ posterior.covariance(x) @ centre) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "kind", "count"),
    [
        ("names", answerers.Kind(2), 2400),
        ("names", answerers.Kind(8), 300),
        ("features", answerers.Kind(2, ties=True), 1500),
        ("parameters", answerers.Kind(2), 1500),
    ],
    ids=["names", "rankings", "features and ties", "parameters"],
)
def test_the_graph_gives_the_dense_fit_and_posterior(monkeypatch, space, kind, count):
    (x, told), model = (
        simulated(space, kind, count),
        pbo.methods.get("default", SPACES[space]).model,
    )
    duels, found = pbo.Duels.from_ranks(*map(np.array, zip(*told, strict=True))), []
    for most in (1024, 100):
        monkeypatch.setattr(_options, "MOST_DENSE_ITEMS", most)
        own = laid_out(model, duels, EP(), most)
        assert (_options.of(own).graph is None) == (most == 1024)
        fitted, info = pbo.fit(model, own, EP(), max_steps=20)
        posterior = pbo.condition(fitted, own, EP())
        assert posterior.converged and not info.failed
        found.append(leads(posterior, x))
    (mean, sd), (sparse_mean, sparse_sd) = found
    assert np.sqrt(np.mean(((sparse_mean - mean) / sd) ** 2)) < 0.15
    np.testing.assert_allclose(sparse_sd, sd, rtol=0.15)


def test_the_graph_starts_above_1024_compared_items():
    model = pbo.methods.get("default", pbo.space.Catalogue(list(range(2000)))).model
    for size in (1024, 1025):
        chain = np.arange(2 * size)[:, None] % size * 1.0
        duels = laid_out(model, pbo.Duels.from_pairs(chain[1:], chain[:-1]), EP())
        assert (_options.of(duels).graph is None) == (size == 1024)


@pytest.mark.slow
def test_equal_answers_may_share_their_rows(monkeypatch):
    x, told = simulated("names", answerers.Kind(3), 60, size=4)
    space, found = pbo.domain.of(pbo.space.Catalogue(list(range(4)))), []
    for merged in (False, True):
        monkeypatch.setattr(_states, "is_merged", lambda _, merged=merged: merged)
        report = PanelLearner(space, {}, 0, 2, lambda point: point).report(Record.of_one(told))
        found.append(report.figures(x))
    np.testing.assert_allclose(*found, atol=0.02)


def test_small_and_large_blocks_are_inverted_alike():
    for size in (12, 13):
        roots = np.random.default_rng(size).normal(size=(5, size, size))
        matrices = np.eye(size) + roots @ roots.mT
        inverse, logs = jax.jit(_blocks._inverses)(matrices)
        np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-10)
        np.testing.assert_allclose(logs, np.linalg.slogdet(matrices)[1])


@pytest.mark.slow
def test_a_report_from_256_usual_items_is_that_from_all(monkeypatch):
    (x, told), method = (
        simulated("features", answerers.Kind(2), 1500),
        pbo.methods.get("default", SPACES["features"]),
    )
    duels = pbo.Duels.from_ranks(*map(np.array, zip(*told, strict=True)))
    posterior, found = pbo.condition(pbo.fit(method.model, duels, EP())[0], duels, EP()), []
    for usual in (256, len(x)):
        monkeypatch.setattr(_diagnostics, "_USUAL", usual)
        found.append(
            jax.jit(lambda *own: _diagnostics.league(*own))(
                jax.random.key(0), method, posterior, 5.0
            )
        )
    (lead, sd, chance), (all_lead, all_sd, all_chance) = found
    assert stats.pearsonr(lead, all_lead)[0] > 0.9999 and abs(lead - all_lead).max() < 0.02
    np.testing.assert_allclose(sd, all_sd, rtol=0.1)
    np.testing.assert_allclose(chance, all_chance, atol=0.03)
