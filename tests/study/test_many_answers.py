"""Studies of thousands of distinct comparisons."""

import numpy as np
import pytest
from scipy import stats
from studies import create, report

from jaxpbo.space import Catalogue, Float

pytestmark = pytest.mark.slow


def judged(tmp_path, worth, pairs, rng):
    """A study of items with the feature `size`, after noisy answers about the pairs."""
    items = [{"name": f"i{i}", "size": i} for i in range(len(worth))]
    study, felt = create(tmp_path, Catalogue(items)), worth[pairs] + rng.normal(size=pairs.shape)
    ordered = np.take_along_axis(pairs, np.argsort(-felt), axis=1)
    (tmp_path / "a.csv").write_text("winner,loser\n" + "".join(f"i{a},i{b}\n" for a, b in ordered))
    assert study.import_csv(tmp_path / "a.csv") == len(pairs)
    return study


def test_5000_distinct_comparisons_are_solved_in_the_items_and_all_are_fitted(tmp_path):
    rng = np.random.default_rng(0)
    worth = np.r_[3 * rng.normal(size=90), np.zeros(40)]
    pairs = np.transpose(np.triu_indices(130, 1))[-5000:]  # the last 780 are among equals
    study = judged(tmp_path, worth, pairs, rng)
    best, results = report(study)
    seen = np.unique(pairs)
    mean = np.asarray(results.posterior.mean(seen[:, None].astype(float)))
    assert best.converged and len(results.posterior.factors.alpha) <= 112
    assert stats.pearsonr(mean, worth[seen])[0] > 0.97
    # The judge's noise has variance 1, and the model's is 0.1.
    assert 0.7 < np.polyfit(worth[seen], mean / 0.1**0.5, 1)[0] < 1.3
    assert len(study.ask().options) == 2


def test_many_options_and_many_answers_are_solved_as_a_graph(tmp_path):
    rng, study = np.random.default_rng(0), create(tmp_path, {"x": Float(0, 1), "y": Float(0, 1)})
    pairs = rng.random((4200, 2, 2))
    felt = -8 * np.sum((pairs - [0.3, 0.8]) ** 2, axis=2) + 0.3 * rng.normal(size=(4200, 2))
    rows = np.take_along_axis(pairs, np.argsort(-felt)[..., None], axis=1).reshape(-1, 4)
    header = "winner_x,winner_y,loser_x,loser_y"
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", ",", header=header, comments="")
    study.import_csv(tmp_path / "a.csv")
    best, results = report(study)
    assert best.converged and len(results.posterior.factors.alpha) == 192
    np.testing.assert_allclose([best.params["x"], best.params["y"]], [0.3, 0.8], atol=0.05)


def test_a_champion_among_over_4096_items_is_first(tmp_path):
    rows = [(f"i{i}", f"i{i + 1}") for i in range(4200)]
    rows += [("champion", f"i{100 * i}") for i in range(40)]
    study = create(tmp_path, Catalogue([*{name: 0 for row in rows for name in row}]))
    study.import_csv([{"winner": a, "loser": b} for a, b in rows])
    best = study.best()
    assert best.converged and best.params == study.ranking()[0].params == {"name": "champion"}
    study.retire(best)
    assert best.params not in [*study.ask().options, *(s.params for s in study.suggest(3))]
