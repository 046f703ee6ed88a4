"""Parts that a researcher writes from the declared interfaces alone."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, X, reference_duels, reference_posterior

import jaxpbo as pbo
from jaxpbo import acquisitions as a


def own(cls):
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


@own
class BradleyTerry(pbo.likelihoods.Likelihood):
    noise: float

    def log_win(self, z):
        return -jnp.logaddexp(0, -z)


@own
class Bell(pbo.kernels.Kernel):
    lengthscale: float

    def __call__(self, x, y):
        return jnp.exp(-jnp.sum((x - y) ** 2) / (2 * self.lengthscale**2))


@own
class Spread(a.Acquisition):
    weight: float

    def bind(self, posterior, key):
        def score(pair):
            at = posterior.moments(pair)
            gap = at.variance.sum() - 2 * posterior.between(at, at)[0, 1]
            return at.mean.mean() + self.weight * jnp.sqrt(gap + 1e-9)

        return score


@pytest.mark.parametrize("inference", [pbo.inference.Laplace(), pbo.inference.Variational()])
def test_a_link_and_a_kernel_alone_give_what_our_closed_forms_do(inference):
    pairs = reference_duels()
    duels = pbo.Duels.from_ranks(pairs.options, pairs.ranks.at[0].set(0))  # with a tie
    mine = pbo.condition(pbo.Model(Bell(0.3), BradleyTerry(0.125)), duels, inference)
    model = pbo.Model(pbo.kernels.RBF(0.3), pbo.likelihoods.Logistic(0.5))
    theirs = pbo.condition(model, duels, inference)
    np.testing.assert_allclose(mine.mean(X), theirs.mean(X), atol=1e-6)
    np.testing.assert_allclose(mine.covariance(X), theirs.covariance(X), atol=1e-6)
    for rule in (a.MUC(), a.EIIG(), a.KnowledgeGradient()):
        query = X[: rule.num_points]
        assert rule(mine, query) == pytest.approx(float(rule(theirs, query)), abs=3e-4)


@pytest.mark.slow
def test_all_three_run_in_the_scan():
    model = pbo.Model(Bell(0.3), BradleyTerry(0.01), [[0.0, 0.0], [1.0, 1.0]])
    judge = pbo.judges.NoiseFree(lambda x: -jnp.sum((x - 0.3) ** 2))
    trace = pbo.optimize(KEY, pbo.Method(model, pbo.inference.Laplace(), Spread(1.0)), judge, 25)
    np.testing.assert_allclose(trace.recommendations[-1], 0.3, atol=0.1)
    assert trace.converged.all() and trace.state.model.kernel.lengthscale != 0.3


def test_broken_promises_are_named():
    class Plain(a.Acquisition):
        def bind(self, posterior, key):
            return posterior.mean

    method = pbo.methods.get("ep-eubo", [[0.0, 0.0], [1.0, 1.0]])
    with pytest.raises(TypeError, match="make Plain a frozen dataclass"):
        dataclasses.replace(method, acquisition=Plain())
    with pytest.raises(AssertionError, match="an acquisition's score"):
        pbo.search.best_query(KEY, Plain(), reference_posterior(), method.domain, method.search)
