"""Questions of more than two options: their worth against Monte Carlo, and who asks them."""

import jax
import numpy as np
import pytest
from helpers import KEY, reference_posterior

import jaxpbo as pbo
from jaxpbo.acquisitions._batch import RAQEUBO
from jaxpbo.acquisitions._best_of import QKnowledgeGradient
from jaxpbo.space import Choice, Float, Int

CUBE = np.outer([0.0, 1.0], np.ones(10))


@pytest.mark.parametrize("rho", [0.0, 3.0])
@pytest.mark.parametrize("lapse", [0.0, 0.05])
def test_for_two_options_it_is_the_knowledge_gradient(rho, lapse):
    noise = reference_posterior().model.likelihood.noise
    posterior = reference_posterior(likelihood=pbo.likelihoods.Probit(noise, lapse=lapse))
    rules = QKnowledgeGradient(2, rho), pbo.acquisitions.KnowledgeGradient(rho)
    ours, exact = (jax.jit(jax.vmap(rule.bind(posterior, KEY))) for rule in rules)
    queries = np.random.default_rng(0).random((20, 4, posterior.compared.shape[1]))
    swapped = queries[:, [0, 1, 3, 2]]  # the rules may differ on which advice comes first
    both = (np.sort([score(queries), score(swapped)], axis=0) for score in (ours, exact))
    np.testing.assert_allclose(*both, atol=1e-8)


@pytest.mark.parametrize("q", [3, 4, 8])
def test_what_the_best_of_many_teaches_against_monte_carlo(q):
    posterior = reference_posterior(likelihood=pbo.likelihoods.Probit(0.1))
    score, rng = jax.jit(QKnowledgeGradient(q).bind(posterior, KEY)), np.random.default_rng(q)
    ours, true = [], []
    for options in rng.random((30, q, posterior.compared.shape[1])):
        mean = np.asarray(posterior.mean(options))
        f = rng.multivariate_normal(mean, posterior.covariance(options), 40_000)
        winners = np.argmax(f + 0.1**0.5 * rng.normal(size=f.shape), axis=1)
        true.append(f[np.arange(len(f)), winners].mean() - mean.mean())
        ours.append(score(np.concatenate([options, options])) - mean.mean())
    assert np.corrcoef(ours, true)[0, 1] > 0.95
    assert 0.75 < np.mean(ours) / np.mean(true) < 1


def test_default_takes_q_in_every_domain():
    def rule(space, **options):
        method = pbo.methods.get("default", space, q=4, **options)
        assert method.num_options == 4
        return type(method.acquisition)

    mixed, labels = {"a": Float(0, 1), "b": Int(1, 5)}, {"a": Choice([*"abcde"])}
    assert rule(CUBE) is rule(mixed) is rule(CUBE, anchors=CUBE) is QKnowledgeGradient
    assert rule(labels) is rule(pbo.Candidates(np.eye(5))) is RAQEUBO
    assert rule(mixed, num_samples=32) is rule(mixed, alpha=1.0) is RAQEUBO
    with pytest.raises(ValueError, match="questions of two options"):
        rule(CUBE, hedge_ratio=9.0)
    with pytest.raises(ValueError, match="q must be"):
        pbo.methods.get("default", CUBE, q=1)


@pytest.mark.slow
def test_the_best_of_four_teaches_more_than_a_duel():
    def regret(q):
        method, found = pbo.methods.get("default", CUBE, q=q), []
        for seed in range(64):
            person = pbo.problems.person("peak", 10, seed)
            trace = pbo.optimize(jax.random.key(seed), method, person.judge, 18, 2)
            found.append(1 - person.utility(trace.recommendations[-1]) / person.optimum)
        return np.mean(found)

    assert regret(4) < 0.7 * regret(2)
