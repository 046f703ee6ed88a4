"""The panel's posterior against a dense one, its gradient, and its scan."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY
from scipy import stats

import jaxpbo as pbo
from jaxpbo._tracing.pytree import evolve
from jaxpbo.inference._solver import cold
from jaxpbo.panel import _basis, _panel, _raters
from jaxpbo.panel._system import Chunks, PanelSystem
from jaxpbo.panel._votes import Traits, Votes

SIZE, EXACT = 5, pbo.inference.EP(1e-10, 500)
ITEMS = pbo.space.Catalogue([{"name": i, "x": (3 * i) % 5} for i in range(SIZE)])
OWN = [[0.5, -1.4, 0], [0.2, -0.3, 0], [0, 0.4, -0.2], [0.1, -0.5, 0], [0.3, 0, -0.4]]
TRAITS = Traits(np.array(0.6), *np.array(OWN))


def small(size=24):
    rng = np.random.default_rng(0)
    pairs = rng.permuted(np.tile(np.arange(float(SIZE)), (size, 1)), axis=1)[:, :2, None]
    raters, sides = rng.choice(3, size, p=[0.7, 0.2, 0.1]), rng.choice([-1.0, 0, 1], size)
    votes = Votes(pbo.Duels.from_pairs(pairs[:, 0], pairs[:, 1]), raters, sides)
    return pbo.methods.get("default", ITEMS, lapse=0.0).model, jax.tree.map(jnp.asarray, votes)


def mixed():
    """Duels, ties, and rankings of three whose rows share their noise."""
    rng, sizes = np.random.default_rng(0), [2, 2, 3] * 6
    options = [rng.permutation(SIZE)[:q, None] * 1.0 for q in sizes]
    ranks = [[0, 0] if i % 6 == 0 else [*range(q)] for i, q in enumerate(sizes)]
    raters = np.repeat(rng.choice(3, len(sizes)), np.subtract(sizes, 1))
    votes = Votes(pbo.Duels.from_ranks(options, ranks), raters, np.ones(len(raters)))
    model = pbo.methods.get("default", ITEMS, lapse=0.0).model
    model = evolve(model, likelihood=evolve(model.likelihood, tie_margin=0.2))
    return model, jax.tree.map(jnp.asarray, votes)


def dense_ep(mean, covariance, rows, shifts):
    """Sequential EP on all the utilities at once, for the chances Φ(row·f + shift)."""
    tau, nu = np.zeros((2, len(rows)))
    for i in np.tile(range(len(rows)), 40):
        precision = np.linalg.inv(covariance) + rows.T * tau @ rows
        sigma = np.linalg.inv(precision)
        mu = sigma @ (np.linalg.solve(covariance, mean) + rows.T @ nu)
        v = 1 / (1 / (rows[i] @ sigma @ rows[i]) - tau[i])
        m = v * (rows[i] @ mu / (rows[i] @ sigma @ rows[i]) - nu[i])
        z = (m + shifts[i]) / np.sqrt(1 + v)
        ratio = stats.norm.pdf(z) / stats.norm.cdf(z)
        tilted = v - v**2 * ratio * (z + ratio) / (1 + v)
        tau[i], nu[i] = 1 / tilted - 1 / v, (m + v * ratio / np.sqrt(1 + v)) / tilted - m / v
    return mu, sigma


@pytest.mark.slow
def test_the_posterior_is_the_dense_one(monkeypatch):
    monkeypatch.setattr(_panel._fit, "with_camps", lambda traits, *_: traits)
    (model, votes), x = small(), np.arange(float(SIZE))[:, None]
    panel = jax.jit(_panel.learned)(
        model, votes, _basis.Basis.of(model, votes.duels, 3), EXACT, TRAITS, 0
    )
    a, pairs, raters, sides = map(np.array, (TRAITS.agreement, votes.duels.options, *votes[1:]))
    rows, scale = np.zeros((len(raters), 3, SIZE)), np.exp(TRAITS.precision[raters]) / 0.2**0.5
    for i, (winner, loser) in enumerate(pairs[..., 0].astype(int)):
        rows[i, raters[i], [winner, loser]] = scale[i], -scale[i]
    mean, covariance = dense_ep(
        np.kron(1 + TRAITS.bowl, model.kernel.mean(x)),
        np.kron(np.outer(a, a) + np.diag(1 - a**2), model.kernel.matrix(x, x)),
        rows.reshape(len(raters), -1),
        sides * TRAITS.lean[raters],
    )
    centre = np.eye(SIZE) - 1 / SIZE  # answers say nothing of the level

    def same(posterior, weights):
        pick = np.kron(weights, centre)
        np.testing.assert_allclose(centre @ posterior.mean(x), pick @ mean, atol=1e-5)
        np.testing.assert_allclose(
            centre @ posterior.covariance(x) @ centre, pick @ covariance @ pick.T, atol=1e-5
        )

    same(panel.overall, np.ones(3) / 3)
    for rater in range(3):  # with no doubt about the traits
        others = panel.others(rater)._replace(doubt=0.0, bend=0.0)
        same(
            jax.jit(_raters.personal)(others, votes.of(rater), EXACT, 0),
            np.eye(3)[rater],
        )


@pytest.mark.slow
def test_a_rater_is_fitted_alike_in_the_duels_and_in_the_weights(monkeypatch):
    (model, votes), x = mixed(), np.arange(float(SIZE))[:, None]
    model = evolve(model, likelihood=evolve(model.likelihood, lapse=0.02))
    basis = _basis.Basis.of(model, votes.duels, 3)
    others, found = jax.jit(_panel.learned)(model, votes, basis, EXACT, TRAITS, 0).others(0), []
    for most in (votes.duels.capacity, votes.duels.capacity - 1):
        monkeypatch.setattr(_raters, "MOST_IN_DUELS", most)
        own = jax.jit(lambda *given: _raters.personal(*given))(others, votes.of(0), EXACT)
        found.append(np.r_[own.mean(x), own.covariance(x).ravel(), own.log_evidence])
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("shared", [False, True], ids=["personal tastes", "one taste"])
def test_the_gradient_is_that_of_the_evidence(shared):
    (model, votes), rng = mixed(), np.random.default_rng(1)
    start = jax.tree.map(jnp.asarray, (model.kernel.lengthscale, TRAITS))

    @jax.jit
    @jax.value_and_grad
    def evidence(point):
        own = pbo.model.with_values(model, {"lengthscale": point[0]}), point[1]
        if shared:
            system = _raters.shared_system(EXACT, votes, *own)
        else:
            system = PanelSystem.of(votes, model.bounds.points, Chunks.of(votes.rater, 3), *own)
        frozen = jax.lax.stop_gradient(system)
        solution = EXACT.solve(frozen, cold(votes.duels))[0]
        tangent = EXACT.tangent(system, solution)
        return EXACT.evidence(frozen, solution) + tangent - jax.lax.stop_gradient(tangent)

    for _ in range(3):
        way = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), start)
        up, down = (
            evidence(jax.tree.map(lambda a, b, h=h: a + h * b, start, way))[0]
            for h in (1e-5, -1e-5)
        )
        slope = sum(map(np.vdot, jax.tree.leaves(evidence(start)[1]), jax.tree.leaves(way)))
        np.testing.assert_allclose((up - down) / 2e-5, slope, rtol=1e-4)


@pytest.mark.parametrize("raters", [[0] * 9, [2, 0, 1] * 3, [1] * 7 + [0, 2]])
def test_blocks_hold_every_row_once_beside_its_raters_others(raters):
    blocks, rows = Chunks.of(jnp.array(raters), 3), jnp.arange(1, 10)
    np.testing.assert_array_equal(blocks.flat(blocks.gathered(rows)), rows)
    assert blocks.gathered(rows).sum() == 45
    np.testing.assert_array_equal(blocks.owner[blocks.place // blocks.rows.shape[1]], raters)


@pytest.mark.slow
def test_a_panel_of_one_is_one_person_whatever_the_answers():
    (model, votes), x = mixed(), np.arange(float(SIZE))[:, None]
    alone, votes = (
        pbo.condition(model, votes.duels, EXACT),
        Votes(votes.duels, 0 * votes.rater, votes.side),
    )
    basis = _basis.Basis.of(model, votes.duels, 1)
    panel = jax.jit(_panel.learned)(
        model, votes, basis, EXACT, _panel.usual_traits(basis, 1, float), 0
    )
    np.testing.assert_allclose(panel.overall.mean(x), alone.mean(x), atol=1e-4)
    np.testing.assert_allclose(panel.overall.covariance(x), alone.covariance(x), atol=1e-4)
    assert panel.overall.log_evidence == pytest.approx(float(alone.log_evidence), abs=1e-3)


def voted(seed, tastes, count, noise=0.5):
    """Random duels of items without features, by raters (R, n) in turn."""
    rng, (size, items) = np.random.default_rng(seed), tastes.shape
    pairs, raters = np.argsort(rng.random((count, items)))[:, :2], np.arange(count) % size
    ranks = np.argsort(
        -rng.normal(tastes[raters[:, None], pairs], np.resize(noise, size)[raters, None])
    )
    model = pbo.methods.get("default", pbo.space.Catalogue(list(range(items)))).model
    return model, pbo.Duels.from_ranks(pairs[..., None] * 1.0, ranks), raters, size


@pytest.mark.slow
def test_two_raters_against_two_are_two_camps():
    for seed in range(20):
        worth = np.random.default_rng([1, seed]).normal(size=10)
        a = pbo.panel.fit(*voted(seed, np.outer([1, 1, -1, -1], worth), 200)).agreement
        assert (a * np.sign(a[0]) * np.array([1, 1, -1, -1]) > 0.5).all(), seed


@pytest.mark.slow
def test_many_raters_with_three_answers_each_predict_as_well_as_their_pool():
    """Each rater's own fit could explain three answers, whatever they were."""
    method, count = pbo.methods.get("default", np.outer([0.0, 1], np.ones(4))), 200
    losses = jax.jit(
        jax.vmap(lambda belief, pair: -jnp.log(belief.win_probability(pair)), (None, 0))
    )
    for rng in map(np.random.default_rng, range(3)):
        x, ideals = rng.random((count, 23, 2, 4)), rng.normal(rng.random(4), 0.15, (count, 4))
        gaps = np.diff(-3 * np.sum((x - ideals[:, None, None]) ** 2, axis=-1))
        pairs = np.where(rng.normal(gaps)[..., None] > 0, x[:, :, ::-1], x)
        duels = pbo.Duels.from_pairs(*pairs[:, :3].reshape(-1, 2, 4).swapaxes(0, 1))
        panel = pbo.panel.fit(method.model, duels, np.repeat(np.arange(count), 3), count)
        model = pbo.fit(method.model, duels, method.inference)[0]
        pooled = pbo.condition(model, duels, method.inference)
        more = [losses(panel.of(r), pairs[r, 3:]) - losses(pooled, pairs[r, 3:]) for r in range(60)]
        assert np.mean(more) < 0.02


@pytest.mark.slow
def test_no_step_between_128_and_129_items():
    worth, taus = np.random.default_rng(1).normal(size=129), []
    for size in (128, 129):
        panel = pbo.panel.fit(*voted(0, np.tile(worth[:size], (4, 1)), 2000))
        mean = panel.overall.mean(np.arange(float(size))[:, None])
        assert len(np.unique(mean)) == size
        taus.append(stats.kendalltau(mean, worth[:size])[0])
    assert min(taus) > 0.8 and abs(np.diff(taus)) < 0.03


@pytest.mark.slow
def test_without_personal_tastes_the_order_and_the_raters_are_the_same(monkeypatch):
    rng, x = np.random.default_rng(1), np.arange(60.0)[:, None]
    tastes = np.outer([1, 1, 1, 1, -1, 1], rng.normal(size=60)) + rng.normal(0, 0.3, (6, 60))
    given = voted(0, tastes, 1800, [0.5, 0.5, 0.5, 0.5, 0.5, 30])
    personal = pbo.panel.fit(*given)
    monkeypatch.setattr(_basis, "MOST_WORK", 0)
    shared = pbo.panel.fit(*given)
    assert personal.personal and not shared.personal and shared.converged
    for read in (lambda p: p.overall, lambda p: p.of(0), lambda p: p.of(4)):
        assert stats.pearsonr(read(shared).mean(x), read(personal).mean(x))[0] > 0.97
    np.testing.assert_allclose(shared.consistency, personal.consistency, atol=0.15)
    assert shared.agreement[4] < -0.5 and shared.consistency[5] < 0.1


@pytest.mark.slow
def test_the_scan_fits_as_often_as_the_method_says():
    def judge(key, options, rater):
        return jnp.argmax(options[:, 0] + 2 * jax.random.normal(key, (2,)))

    method = pbo.methods.get("default", ITEMS, refit_every=4)
    often, seldom = (
        pbo.panel.optimize(KEY, evolve(method, refit_every=n), judge, [0, 1, 2] * 8, 3).queries
        for n in (4, 100)
    )
    assert (often[:4] == seldom[:4]).all() and (often != seldom).any()


def test_bad_raters_are_refused():
    model, duels = small()[0], pbo.Duels.from_pairs([[0.0]], [[1.0]])
    for raters, cause in (([3], "from 0 to 2"), ([0, 1], "1 indices"), ([0.5], "1 indices")):
        with pytest.raises(ValueError, match=cause):
            pbo.panel.fit(model, duels, raters, 3)


@pytest.mark.slow
def test_seeds_of_a_panel_with_an_opposed_rater(dtype):
    method, turns = (
        pbo.methods.get("default", np.array([[0, 0], [1, 1]], dtype)),
        np.tile(range(4), 25),
    )

    def judge(key, options, rater):
        ideal = jnp.where(rater == 3, 0.15, 0.8)
        return pbo.judges.Probit(lambda x: -8 * jnp.sum((x - ideal) ** 2), 0.02)(key, options)

    traces = pbo.panel.optimize_seeds(jax.random.split(KEY, 2), method, judge, turns, 4)
    assert traces.recommendations.dtype == dtype and traces.converged.mean() > 0.95
    ideals = np.broadcast_to(np.array([0.8, 0.8, 0.8, 0.15])[None, :, None], (2, 4, 2))
    np.testing.assert_allclose(traces.recommendations[:, -4:], ideals, atol=0.2)
    assert (
        traces.panel.agreement.argmin(axis=1) == 3
    ).all() and traces.panel.consistency.min() > 0.7
