"""Rules for designs and for questions, against plain Monte Carlo and exact volumes."""

import itertools

import jax
import numpy as np
import pytest
from helpers import KEY, assert_mean, matern52

import jaxpbo as pbo
from jaxpbo import bope
from jaxpbo.bope import _hypervolume

RNG = np.random.default_rng(0)
X = RNG.random((6, 2))
Y = np.stack([np.sin(5 * X[:, 0]) + X[:, 1], np.cos(4 * X[:, 1]) - X[:, 0]], axis=1)
NEW = np.array([[0.3, 0.1], [0.35, 0.3]])
DRAWS = 40_000


def utility():
    return bope.Linear(4).fit(KEY, pbo.Duels.from_pairs(Y[:2], Y[2:4]))


def outcome_model(noisy=False):
    return jax.device_get(bope.OutcomeGP(noisy).fit(X, Y, [[0, 0], [1, 1]]))


def joint_draws(gp, new):
    """(DRAWS, 6 + q, 2) true outcomes at the evaluated designs and the new ones."""
    columns, points = [], np.vstack([X, new])
    for j in range(2):
        prior = matern52(points, points, gp.lengthscale[j], gp.signal[j])
        weights = np.linalg.solve(prior[:6, :6] + gp.noise[j] * np.eye(6), prior[:6]).T
        mean, covariance = (
            gp.prior_mean[j] + weights @ (Y[:, j] - gp.prior_mean[j]),
            prior - weights @ prior[:6],
        )
        columns.append(np.random.default_rng(j).multivariate_normal(mean, covariance, DRAWS))
    return np.stack(columns, axis=-1)


def volume(points):
    """Dominated by the points, from 0, by summing the cells of the grid that they span."""
    edges = [np.unique([0, *column.clip(0)]) for column in points.T]
    corners = np.array(list(itertools.product(*(edge[1:] for edge in edges)))).reshape(
        -1, len(edges)
    )
    sizes = np.prod(
        np.reshape(list(itertools.product(*map(np.diff, edges))), corners.shape), axis=1
    )
    return sizes[(corners[:, None] <= points).all(axis=2).any(axis=1)].sum()


def test_ieubo_and_eubo():
    fitted = utility()
    members = np.asarray(fitted.members(Y[4:]))
    draws = np.random.default_rng(0).normal(members.mean(axis=0), members.std(axis=0), (400_000, 2))
    assert_mean(draws.max(axis=1), bope.IEUBO()(fitted, Y[4:]))
    assert bope.EUBO()(fitted, Y[4:]) == pytest.approx(members.max(axis=1).mean())


@pytest.mark.parametrize(("q", "noisy"), [(1, False), (2, True)])
def test_qneiuu(q, noisy):
    gp, fitted = outcome_model(noisy), utility()
    values = np.asarray(fitted.members(joint_draws(gp, NEW[:q]).reshape(-1, 2))).reshape(
        4, DRAWS, -1
    )
    gains = np.maximum(values[..., 6:].max(axis=2) - values[..., :6].max(axis=2), 0).mean(axis=0)
    assert gains.mean() > 0.05
    value = np.exp(bope.QNEIUU(q, 8192)(gp, fitted, NEW[:q], KEY))
    assert_mean(gains, value, slack=0.01 * gains.mean())


def test_qneiuu_keeps_a_gradient_where_no_draw_improves():
    gp, fitted = outcome_model(), utility()
    worst = X[np.argmin(fitted.mean(Y))][None] + 1e-3
    value, gradient = jax.jit(jax.value_and_grad(lambda x: bope.QNEIUU()(gp, fitted, x, KEY)))(
        worst
    )
    assert -40 < value < -20 and np.abs(gradient).max() > 0.01
    moved = worst + 1e-3 * gradient / np.abs(gradient).max()
    assert fitted.mean(gp.mean(moved)) > fitted.mean(gp.mean(worst))


@pytest.mark.parametrize(("count", "q"), [(2, 1), (2, 3), (3, 2), (4, 1)])
def test_hypervolume_gain_against_exact_values(count, q):
    rng = np.random.default_rng(count + q)
    known, new = rng.uniform(-0.1, 1, (20, 5, count)), rng.uniform(0.2, 1.2, (20, q, count))
    expected = [volume(np.vstack(both)) - volume(both[0]) for both in zip(known, new, strict=True)]

    def gain(known, new):
        return (_hypervolume.exact(known) if count == 2 else _hypervolume.estimated(known, 256))(
            new
        )

    error = np.abs(jax.jit(jax.vmap(gain))(known, new) - np.array(expected))
    assert error.mean() < (1e-12 if count == 2 else 0.05 * np.mean(expected))


def test_qnehvi():
    gp, reference = outcome_model(), np.array([-1.0, -2.0])
    gains = [volume(y - reference) - volume(Y - reference) for y in joint_draws(gp, NEW)[:2000]]
    assert_mean(gains, np.exp(bope.QNEHVI(2, 2048, reference)(gp, utility(), NEW, KEY)))


def test_qnehvi_still_sees_the_far_front_once_one_point_dominates_the_rest():
    x = np.array([[0, 0], [0.001, 0.001], [0.2, 0.6], [0.5, 0.9], [0.9, 0.7], [0.7, 1.0]])

    def outcomes(x):
        return np.stack([-x[:, 0], x[:, 0] / 2 - 2 * x[:, 1]], axis=1)

    gp, y, far = bope.OutcomeGP().fit(x, outcomes(x), [[0, 0], [1, 1]]), outcomes(x), [[0.6, 0.0]]
    reference = y.min(axis=0) - 0.1 * np.ptp(y, axis=0)
    gains = [volume(z - reference) - volume(y - reference) for z in joint(gp, y, far)]
    assert np.mean(gains) > 0.01
    assert_mean(gains, np.exp(bope.QNEHVI(num_samples=2048)(gp, utility(), far, KEY)))


def joint(gp, y, design):
    """The exact outcomes, each time with one draw of a new design's."""
    mean, sd = gp.mean(design)[0], np.sqrt(gp.variance(design)[0])
    return [np.vstack([y, new]) for new in np.random.default_rng(0).normal(mean, sd, (500, 2))]


def test_rules_that_need_directions_refuse_a_free_outcome():
    free = pbo._tracing.pytree.evolve(utility(), directions=("higher", "free"))
    with pytest.raises(ValueError, match="QNParEGO needs a direction for every outcome"):
        bope.QNParEGO()(outcome_model(), free, NEW[:1], KEY)
