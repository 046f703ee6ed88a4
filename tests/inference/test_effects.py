"""Effects that EP integrates out, against a GP that has them as further inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpbo as pbo
from jaxpbo.duels import _options
from jaxpbo.duels._duels import tallied
from jaxpbo.duels._tally import tally
from jaxpbo.inference._solver import cold

EP, PRIOR, NOISE = pbo.inference.EP(1e-8), np.array([0.5, 1.2]), 0.3
POINTS = np.linspace(0, 1, 7)[:, None]


def answers_with_numbers(sizes):
    rng, answers, numbers = np.random.default_rng(0), [], []
    for size in sizes:
        x = rng.permutation(POINTS)[:size]
        own = np.stack([np.arange(size) == 0, 2 * x[:, 0] + rng.normal(size=size) / 3], axis=1)
        felt = np.sin(4 * x[:, 0]) + own @ [0.4, 0.5] + NOISE**0.5 * rng.normal(size=size)
        answers.append((x, np.argsort(np.argsort(-felt)).tolist()))
        numbers.append(own)
    return answers, numbers


def model_of(variance):
    return pbo.Model(pbo.kernels.RBF(0.3, variance), pbo.likelihoods.Probit(NOISE))


@jax.jit
def solved(variance, duels):
    """The posterior, and the slope of its evidence by the variance."""

    def system_of(variance):
        return EP.system(model := model_of(variance), duels, EP.gram(model, duels))

    solution, converged = EP.solve(system := system_of(variance), cold(duels))
    slope = jax.grad(lambda own: EP.tangent(system_of(own), solution))(variance)
    return EP.posterior(system, solution, converged), slope


@pytest.mark.parametrize(
    ("space", "sizes"),
    [
        ("duels", [2] * 40),
        ("options", [2] * 40),
        pytest.param("options", [2, 3, 4] * 8, marks=pytest.mark.slow),
        pytest.param("graph", [2] * 40, marks=pytest.mark.slow),
    ],
)
def test_effects_are_those_of_a_linear_kernel_on_the_numbers(space, sizes):
    answers, numbers = answers_with_numbers(sizes)
    rows, effects = tally(answers, 1), np.pad(np.concatenate(numbers) * PRIOR, [(0, 0), (0, 2)])
    duels = tallied(rows, POINTS[0], 64 if space == "duels" else 512, effects)
    duels = _options.found(duels, 3 if space == "graph" else np.inf)
    assert (_options.of(duels) is None) == (space == "duels")
    found, slope = solved(1.5, duels)
    mean, sd = found.factors.effects

    def reference(variance):
        def kernel(a, b):
            linear = 2 * NOISE * jnp.sum(PRIOR**2 * a[1:] * b[1:])
            return model_of(variance).kernel(a[:1], b[:1]) + linear

        return pbo.condition(pbo.Model(kernel, found.model.likelihood), wide, EP)

    inputs = [np.hstack([x, own]) for (x, _), own in zip(answers, numbers, strict=True)]
    wide = pbo.Duels.from_ranks(inputs, [ranks for _, ranks in answers])
    expected = reference(1.5)
    x = np.pad(POINTS, [(0, 0), (0, 2)])
    x = np.concatenate([x, x[:1] + np.eye(3)[1:]])
    contrasts = np.eye(9)[1:] - np.eye(9)[:1]
    means = contrasts @ expected.mean(x)
    sds = np.diag(contrasts @ expected.covariance(x) @ contrasts.T) ** 0.5
    own, unit = contrasts[:6, :7], (2 * NOISE) ** 0.5 * PRIOR
    atol = 5e-3 if space == "graph" else 1e-5
    assert found.converged and expected.converged
    np.testing.assert_allclose(np.r_[own @ found.mean(POINTS), unit * mean], means, atol=atol)
    variances = np.diag(own @ found.covariance(POINTS) @ own.T)
    np.testing.assert_allclose(np.r_[variances**0.5, unit * sd], sds, atol=atol)
    np.testing.assert_allclose(found.log_evidence, expected.log_evidence, atol=10 * atol)
    up, down = (solved(1.5 + step, duels)[0].log_evidence for step in (1e-3, -1e-3))
    np.testing.assert_allclose(slope, (up - down) / 2e-3, atol=10 * atol)
