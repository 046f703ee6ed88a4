"""Simulated people, and judges who slip."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import jaxpbo as pbo

FAMILIES = ["peak", "bound", "extremes", "two-peaks", "threshold", "sparse"]
DRAWS = 40_000

values = jax.jit(lambda utility, x: utility(x))
answers = jax.jit(jax.vmap(lambda judge, key, options: judge(key, options), (None, 0, None)))


def first_input(x):
    return x[0]


def keys():
    return jax.random.split(jax.random.key(0), DRAWS)


@pytest.mark.parametrize("dim", [1, 4, 30])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_utility_is_standard_and_its_optimum_is_the_maximum(family, dim):
    person = pbo.problems.person(family, dim, seed=3)
    x = np.random.default_rng(0).random((DRAWS, dim))
    u = np.asarray(values(person.utility, x))
    assert abs(u.mean()) < 5 / np.sqrt(DRAWS)
    assert abs(np.mean(u**2) - 1) < 5 * np.std(u**2) / np.sqrt(DRAWS)

    def loss(x):
        return -float(values(person.utility, x))

    starts = [*x[np.argsort(-u)[:3]], 0.25 + person.peaks[0] / 2]
    climbed = max(-minimize(loss, start, bounds=person.bounds.T).fun for start in starts)
    assert max(climbed, u.max()) <= person.optimum + 1e-9
    assert climbed == pytest.approx(person.optimum, abs=1e-4)
    assert -loss(person.peaks[0]) == pytest.approx(person.optimum)


def test_all_people_of_one_dimension_share_a_program(dtype):
    traces = []

    @jax.jit
    def ask(judge, options):
        traces.append(judge.utility(options).dtype)
        return judge(jax.random.key(0), options)

    for seed, family in enumerate(FAMILIES):
        person = pbo.problems.person(family, 3, seed, noise=1 + seed, lapse=seed and seed / 10)
        ask(person.judge, jnp.eye(2, 3, dtype=dtype))
    assert traces == [dtype]


def test_only_the_seed_picks_the_taste():
    a, b, c = (pbo.problems.person("peak", 2, *given) for given in [(0,), (0, 0.1, 0.0), (1,)])
    assert a.optimum == b.optimum != c.optimum


def test_noise_is_the_sd_of_the_difference_and_slips_come_on_top():
    person = pbo.problems.person("peak", 2, noise=2.0, lapse=0.2)
    pair = np.array([[0.0, 0.0], person.peaks[0]])
    meant = norm.cdf(np.diff(person.utility(pair))[0] / 2.0)
    share = answers(person.judge, keys(), pair).mean()
    assert abs(share - (0.8 * meant + 0.2 * (1 - meant))) < 5 * 0.5 / np.sqrt(DRAWS)


def test_a_slip_goes_to_each_other_option_alike():
    judge = pbo.judges.Probit(first_input, 1e-9, 0.3)
    shares = np.bincount(answers(judge, keys(), np.array([[0.0], [2.0], [1.0]]))) / DRAWS
    np.testing.assert_allclose(shares, [0.15, 0.7, 0.15], atol=5 * 0.5 / np.sqrt(DRAWS))


def test_without_a_lapse_a_key_gives_the_plain_probit_answer(dtype):
    options = jnp.array([[0.0], [0.2], [0.1]], dtype)
    felt = options.T + jax.vmap(lambda key: jax.random.normal(key, (3,), dtype))(keys())
    found = answers(pbo.judges.Probit(first_input, 1.0), keys(), options)
    np.testing.assert_array_equal(found, felt.argmax(axis=1))


def test_a_slip_does_not_hide_a_nan():
    judge = pbo.judges.Probit(first_input, 1.0, 0.5)
    assert (answers(judge, keys(), np.array([[0.0], [np.nan]])) == -1).all()


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"family": "peek"}, ValueError, "did you mean 'peak'"),
        ({"dim": 0}, ValueError, "dim must be at least 1"),
        ({"dim": 2.5}, TypeError, "dim must be an integer"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"noise": 0}, ValueError, "noise must be positive"),
        ({"lapse": 1}, ValueError, "lapse must be below 1"),
        ({"lapse": -0.1}, ValueError, "lapse must be at least 0"),
    ],
)
def test_a_wrong_argument_is_named(given, error, message):
    with pytest.raises(error, match=message):
        pbo.problems.person(**{"family": "peak", "dim": 2} | given)
