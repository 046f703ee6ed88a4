"""Paired tests, intervals and ranks, against SciPy's closed forms and against simulation."""

import itertools

import numpy as np
import pytest
from scipy import stats

from jaxpbo.results import _comparing, _statistics
from jaxpbo.results._table import estimate


def test_ranks_and_wins():
    cells = {
        ("p", "a"): np.array([1.0, 5, 2]),
        ("p", "b"): np.array([2.0, 4, 2]),
        ("q", "a"): np.array([0.0, 0, 0]),
        ("q", "b"): np.array([9.0, 9, 9]),
    }
    ranks = _statistics.with_overall(_statistics.ranks(cells))
    assert ranks["p", "a"].tolist() == [1, 2, 1.5] and ranks["All", "b"].tolist() == [2, 1.5, 1.75]
    won = _statistics.wins(cells, [("a", "b"), ("a", "absent")])
    assert {pair: v.tolist() for pair, v in won.items()} == {
        ("p", "a over b"): [100, 0, 50],
        ("q", "a over b"): [100, 100, 100],
    }


@pytest.mark.parametrize("scale", [1e-6, 0.01, 1, 300])
def test_an_estimate_is_the_mean_and_its_standard_error(scale):
    values = scale * np.random.default_rng(0).normal(2, 1, 30)
    mean, error = map(float, estimate(values).split(" ± "))
    assert mean == pytest.approx(values.mean(), abs=stats.sem(values) / 2)
    assert error == pytest.approx(stats.sem(values), rel=0.3)
    assert estimate(np.full(3, 1e-5)) == estimate(np.array([1e-5])) == "1e-05"


def test_few_seeds_get_the_exact_p():
    gaps = np.random.default_rng(0).normal(0.5, 1, (3, 10))
    flipped = abs(np.array([*itertools.product([-1, 1], repeat=10)]) @ gaps.T)
    exact = np.mean(flipped >= abs(gaps.sum(axis=1)) - 1e-12, axis=0)
    np.testing.assert_allclose(_statistics.paired_test(gaps, "mean")[0], exact)
    wilcoxon = stats.wilcoxon(gaps, axis=1, method="exact").pvalue
    np.testing.assert_allclose(_statistics.paired_test(gaps, "median")[0], wilcoxon)


@pytest.mark.parametrize("seeds", [500, 501])
def test_many_seeds_agree_with_students_t_on_both_sides_of_the_threshold(seeds):
    gaps = np.random.default_rng(0).normal(0.06, 1, (1, 501))[:, :seeds]
    student = stats.ttest_1samp(gaps[0], 0)
    assert _statistics.paired_test(gaps, "mean")[0][0] == pytest.approx(student.pvalue, abs=0.015)
    ends = _statistics.interval(gaps, "mean", 0.95)[:, 0]
    np.testing.assert_allclose(ends, student.confidence_interval(), atol=0.012)


def test_equal_methods_and_one_seed_give_no_verdict():
    for values in (np.ones(8), np.ones(1), np.ones(600)):
        cells = {("p", "a"): values, ("p", "b"): values}
        for kind in ("mean", "median"):
            (row,) = _comparing.compared(cells, None, kind, 0.05)
            assert (row["p"], row["won"], row["verdict"]) == (1, 0.5, "within noise")
            assert row["low"] == 0 or len(values) == 1


def regrets(rng, shape):
    """Skewed, with a share of runs that settle on a lesser peak."""
    return rng.lognormal(-4, 1, shape) + 0.8 * (rng.random(shape) < 0.08)


@pytest.mark.parametrize("kind", ["mean", "median"])
def test_p_is_uniform_with_no_true_difference(kind):
    a, b = regrets(np.random.default_rng(0), (2, 1000, 10))
    p, _ = _statistics.paired_test(a - b, kind)
    for level in (0.05, 0.2):
        assert stats.binomtest(int(np.sum(p <= level)), len(p), level).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(("problems", "methods", "level"), [(1, 2, 0.05), (3, 3, 0.2)])
def test_a_table_has_a_false_verdict_as_often_as_its_level(problems, methods, level):
    rng, found, trials = np.random.default_rng(0), 0, 500
    for _ in range(trials):
        values = regrets(rng, (problems, methods, 11)) + regrets(rng, (problems, 1, 11))
        cells = {(str(p), str(m)): values[p, m] for p, m in np.ndindex(problems, methods)}
        rows = _comparing.compared(cells, "0", "mean", level, intervals=False)
        found += any(row["verdict"] != "within noise" for row in rows)
    assert stats.binomtest(found, trials, level).pvalue > 0.001


def test_intervals_cover():
    values = np.random.default_rng(0).gamma(4, 1, (100, 30))
    for kind, truth in (("mean", 4), ("median", stats.gamma.median(4))):
        low, high = _statistics.interval(values[: 100 if kind == "mean" else 30], kind, 0.8)
        covered = (low < truth) & (truth < high)
        assert stats.binomtest(int(covered.sum()), len(covered), 0.8).pvalue > 0.01
