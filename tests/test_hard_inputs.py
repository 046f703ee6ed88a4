"""Small inputs that break other preference tools, in both precisions."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, matern52

import jaxpbo as pbo
from jaxpbo.inference import EP, Gibbs, Laplace, Variational
from jaxpbo.likelihoods import Logistic, Probit

GRID = np.linspace(0, 1, 11)[:, None]
SETUPS = {
    "laplace": (Laplace(), Probit),
    "logistic": (Laplace(), Logistic),
    "ep": (EP(), Probit),
    "variational": (Variational(), Probit),
}
setups = pytest.mark.parametrize("setup", SETUPS)


def line(points, pairs, capacity=4):
    x = np.reshape(points, (-1, 1))[np.reshape(pairs, (-1, 2)).astype(int)]
    return pbo.Duels.from_pairs(x[:, 0], x[:, 1], capacity)


def model(likelihood=Probit, noise=0.1, **options):
    return pbo.Model(pbo.kernels.Matern52([0.3], 1.0), likelihood(noise), **options)


def believe(setup, duels, noise=0.1):
    inference, likelihood = SETUPS[setup]
    posterior = pbo.condition(model(likelihood, noise), duels, inference)
    assert posterior.converged
    return posterior


def assert_same(a, b):
    np.testing.assert_allclose(a.mean(GRID), b.mean(GRID), atol=1e-3)
    np.testing.assert_allclose(a.covariance(GRID), b.covariance(GRID), atol=1e-3)


@setups
def test_no_duels_give_the_prior(setup, dtype):
    posterior = believe(setup, line([0.5], []))
    np.testing.assert_allclose(posterior.mean(GRID), 0, atol=1e-6)
    np.testing.assert_allclose(posterior.covariance(GRID), matern52(GRID, GRID, 0.3), atol=1e-3)
    assert posterior.log_evidence == pytest.approx(0, abs=1e-4)


def test_no_duels_and_no_capacity(dtype):
    nothing = pbo.Duels.from_pairs(np.zeros((0, 1)), np.zeros((0, 1)))
    posterior = pbo.condition(model(), nothing, Gibbs(10), KEY)
    np.testing.assert_allclose(posterior.covariance(GRID), matern52(GRID, GRID, 0.3), atol=1e-5)
    assert pbo.acquisitions.EI()(posterior, GRID[:1]) == pytest.approx(1 / np.sqrt(2 * np.pi))


@setups
def test_repeated_points_and_self_duels(setup, dtype):
    distinct = believe(setup, line([0.2, 0.8, 0.5], [(0, 1), (0, 2), (0, 1)]))
    assert_same(
        believe(setup, line([0.2, 0.8, 0.2, 0.5, 0.2 + 1e-9], [(0, 1), (2, 3), (4, 1)])), distinct
    )
    assert_same(believe(setup, line([0.2, 0.8, 0.5], [(0, 1), (0, 2), (2, 2), (0, 1)])), distinct)


@setups
def test_contradictions_give_equal_means(setup, dtype):
    mean = believe(setup, line([0.2, 0.8], [(0, 1), (1, 0)])).mean([[0.2], [0.8]])
    np.testing.assert_allclose(mean, 0, atol=1e-3)


@pytest.mark.parametrize("inference", [Laplace(), EP()], ids=["laplace", "ep"])
def test_a_cycle_gives_equal_means(inference, dtype):
    corners = 0.5 + 0.3 * np.array([[np.cos(t), np.sin(t)] for t in 2 * np.pi / 3 * np.arange(3)])
    duels = pbo.Duels.from_pairs(corners, np.roll(corners, 1, axis=0))
    posterior = pbo.condition(pbo.Model(pbo.kernels.RBF(0.3), Probit(0.1)), duels, inference)
    np.testing.assert_allclose(posterior.mean(corners), 0, atol=1e-3)


@setups
def test_a_long_chain_closed_by_one_contradiction(setup, dtype):
    duels = line(np.linspace(0, 1, 20), [(i, i + 1) for i in range(19)] * 20 + [(19, 0)], None)
    for noise in (1.0, 0.01, 1e-4):
        posterior = believe(setup, duels, noise)
        chex.assert_tree_all_finite([posterior.mean(GRID), posterior.log_evidence])
        assert (posterior.variance(GRID) >= 0).all()
        assert posterior.mean(GRID)[0] > posterior.mean(GRID)[-1]


@pytest.mark.parametrize("inference", [Laplace(), EP()], ids=["laplace", "ep"])
def test_fits_stay_in_their_limits_and_follow_the_flip_rate(inference, dtype):
    close = line(
        0.5 + 0.001 * np.arange(10), [(i, i + 1)[:: 1 if i % 2 else -1] for i in range(9)], 100
    )
    fitted, info = pbo.fit(model(), close, inference)
    limits = {name: prior.limits for name, prior in model().priors.items()}
    assert info.converged
    assert limits["lengthscale"][0] <= fitted.kernel.lengthscale[0] <= limits["lengthscale"][1]
    assert limits["variance"][0] <= fitted.kernel.variance / 0.1 <= limits["variance"][1]

    for flips in (0, 30):
        duels = line([0.2, 0.8], [(0, 1)] * (100 - flips) + [(1, 0)] * flips, 100)
        posterior = pbo.condition(pbo.fit(model(), duels, inference)[0], duels, inference)
        # Laplace is known to be timid about lopsided duels.
        slack = 0.2 if isinstance(inference, Laplace) and not flips else 0.02
        assert posterior.win_probability([[0.2], [0.8]]) == pytest.approx(
            1 - flips / 100, abs=slack
        )


def test_a_failed_fit_keeps_the_model_and_says_so(dtype):
    duels = line([0.2, 0.8], [(0, 1)] * 100, 100)
    fitted, info = pbo.fit(model(), duels, EP(tolerance=1e-9, max_steps=1))
    assert info.failed and not info.converged
    assert (fitted.kernel.lengthscale[0], fitted.kernel.variance) == (dtype(0.3), 1.0)


@pytest.mark.slow
def test_the_same_questions_and_quality_in_any_units(dtype):
    def run(lower, upper):
        bounds = jnp.array([[lower] * 2, [upper] * 2])

        def unit(x):
            return (x - lower) / (upper - lower)

        judge = pbo.judges.NoiseFree(lambda x: -jnp.sum((unit(x) - 0.3) ** 2))
        trace = pbo.optimize(KEY, pbo.methods.get("ep-eubo", bounds), judge, rounds=30)
        return unit(trace.queries[0]), unit(trace.recommendations[-1])

    run = jax.jit(run)
    first, _ = run(0.0, 1.0)
    for ends in [(0.0, 1.0), (0.0, 200.0), (1e-6, 1e-4)]:
        question, best = run(*ends)
        np.testing.assert_allclose(question, first, atol=5e-3 if dtype is np.float32 else 1e-6)
        np.testing.assert_allclose(best, 0.3, atol=0.06)


@pytest.mark.slow
def test_degenerate_anchors_give_a_positive_map_and_a_finite_run(dtype):
    problem, rng = pbo.problems.get("hartmann6"), np.random.default_rng(0)
    cases = [np.full((1, 6), 0.4), np.full((30, 6), 0.4), 0.4 + 1e-4 * rng.normal(size=(30, 6))]
    for anchors in cases:
        noise = pbo.methods.get("hb-rahbo", problem.bounds, anchors).risk(
            np.vstack([anchors, rng.random((9, 6))])
        )
        assert ((noise > 0) & (noise <= 1)).all()
    for anchors in cases[1:]:
        method = pbo.methods.get("laplace-raeubo", problem.bounds, anchors)
        trace = pbo.optimize(KEY, method, problem.judge, rounds=12)
        chex.assert_tree_all_finite(trace)
        assert trace.converged.all()


UNIT = [[0.0, 0.0], [1.0, 1.0]]
PAIR = pbo.Duels.from_pairs(np.float32([[0.1]]), np.float32([[0.2]]))
FAULTS = {
    "winners must be finite, got nan at index": lambda: pbo.Duels.from_pairs([[np.nan]], [[0.0]]),
    "winners and losers must have the same shape": lambda: pbo.Duels.from_pairs(
        [[0.0]], [[0.0, 1]]
    ),
    "losers must have shape": lambda: pbo.Duels.from_pairs([[0.0]], [0.0]),
    "capacity 1 is less": lambda: pbo.Duels.from_pairs(UNIT, UNIT, capacity=1),
    "ranks must hold ranks": lambda: pbo.Duels.from_ranks([UNIT], [[0, -2]]),
    "bounds .* dimension 1 has 1.0 >= 1.0": lambda: pbo.methods.get("ep-eubo", [[0, 1], [1, 1]]),
    r"bounds must have shape \(2, d\)": lambda: pbo.methods.get("ep-eubo", [[0, 1]] * 3),
    "noise level must be positive": lambda: pbo.noise.Constant(-1.0),
    "noise must be positive at every": lambda: pbo.condition(
        model(noise=lambda x: -x[0]), PAIR, EP()
    ),
    "noise scale must be positive": lambda: pbo.noise.AnchorKDE(UNIT, 0.1, scale=-1),
    "bandwidth must be positive": lambda: pbo.noise.AnchorKDE(UNIT, 0.0),
    "anchors must be finite": lambda: pbo.noise.loo_bandwidth([[np.inf]]),
    "anchors must hold at least one": lambda: pbo.noise.AnchorKDE(np.zeros((0, 2)), 0.1),
    r"anchors must have shape \(n, 2\)": lambda: pbo.methods.get("hb-rahbo", UNIT, [[0.5]]),
    "lengthscale must be positive": lambda: pbo.kernels.RBF([0.1, -0.1], 1.0),
    "lengthscale has 2 inputs": lambda: pbo.fit(
        pbo.Model(pbo.kernels.RBF([1, 1]), Probit(1)), PAIR, EP()
    ),
    "tie_margin must be at least 0": lambda: Probit(0.1, tie_margin=-1),
    "unknown method 'ep-ubo'; did you mean 'ep-eubo'": lambda: pbo.methods.get("ep-ubo", UNIT),
    "unknown problem 'hartman3'; did you mean 'hartmann3'": lambda: pbo.problems.get("hartman3"),
    "option of hb-rahbo 'gama'; did you mean 'gamma'": lambda: pbo.methods.get(
        "hb-rahbo", UNIT, UNIT, gama=1
    ),
    "needs anchors": lambda: pbo.methods.get("hb-rahbo", UNIT),
    "EP needs the Probit likelihood and cannot take Logistic": lambda: pbo.condition(
        model(Logistic), PAIR, EP()
    ),
    "Gibbs needs the Probit": lambda: pbo.condition(model(Logistic), PAIR, Gibbs(), KEY),
    "Gibbs .* needs a key": lambda: pbo.condition(model(), PAIR, Gibbs()),
    "inference must be an instance": lambda: pbo.condition(model(), PAIR, EP),
    "key must come from": lambda: pbo.init(0, pbo.methods.get("random", UNIT), 5),
    "2 distinct options, got 1": lambda: pbo.Candidates([[1.0], [1.0]]),
    "rounds must be an integer": lambda: pbo.optimize(
        KEY, pbo.methods.get("random", UNIT), min, 2.5
    ),
    "GB of memory.*Variational": lambda: pbo.optimize(
        KEY, pbo.methods.get("random", UNIT), min, 10**7
    ),
    "x must be finite": lambda: believe("ep", line([0.5], [])).mean([[np.nan]]),
    r"query must have shape \(2, 1\)": lambda: pbo.acquisitions.EUBO()(
        believe("ep", line([0.5], [])), GRID
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_errors_name_their_cause(message, dtype):
    with pytest.raises((ValueError, TypeError), match=message):
        FAULTS[message]()


def test_tell_never_loses_an_answer_in_silence(dtype):
    state = pbo.init(KEY, pbo.methods.get("random", UNIT), capacity=2)
    for answer in (2, -1, 0.0, True, [0, 1, 2], [0, -2]):
        with pytest.raises((ValueError, TypeError), match="answer"):
            pbo.tell(state, UNIT, answer)
    with pytest.raises(ValueError, match="options must be finite"):
        pbo.tell(state, [[0, np.nan], [1, 1]], 0)
    invalid = jax.jit(pbo.tell)(state, np.array(UNIT), 7)
    assert invalid.dropped == 1 and (invalid.duels.ranks == -1).all()

    full = pbo.tell(pbo.tell(state, UNIT, 0), UNIT, 1)
    with pytest.raises(ValueError, match="full"):
        pbo.tell(full, UNIT, 0)
    flagged = jax.jit(pbo.tell)(full, np.zeros((2, 2)), 0)
    assert flagged.dropped == 1 and full.dropped == 0
    np.testing.assert_array_equal(flagged.duels.winners, UNIT)
    assert pbo.tell(full.with_capacity(3), UNIT, 0).duels.size == 3
