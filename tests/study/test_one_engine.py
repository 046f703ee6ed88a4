"""A study is the pure loop plus a file."""

import chex
import numpy as np
import pytest
from helpers import FIXTURES, KEY, uneven_duels
from studies import SPACE, SWEETS, create, play, report, taste

import jaxpbo as pbo
from jaxpbo._tracing.pytree import evolve
from jaxpbo.space._codec import codec_of


@pytest.mark.parametrize(
    ("space", "utility"),
    [
        pytest.param(SPACE, taste, marks=pytest.mark.slow),
        (SWEETS, lambda item: int(item["name"][-1])),
    ],
    ids=["parameters", "catalogue"],
)
def test_a_study_and_the_pure_steps_agree(tmp_path, space, utility):
    study, codec = create(tmp_path, space), codec_of(space)
    play(study, utility, 18)
    engine, method = study._session.now()[0].engines[0], pbo.methods.get("default", space, rho=0.0)
    chex.assert_trees_all_close(engine.method, method)
    # A study starts EP afresh and counts repeats, so compare where both have fully settled.
    method = evolve(method, inference=pbo.inference.EP(1e-9))
    engine._method, engine._fits = evolve(engine.method, inference=method.inference), {}
    state = pbo.init(KEY, method, capacity=18, initial=0)
    for number, answer in enumerate(study.answers):
        if number == 15:  # a study fits to the answers up to the last multiple of five
            _, state = pbo.ask(KEY, method, state)
        state = pbo.tell(state, [codec.encode(option) for option in answer.options], answer.ranks)

    best, results = report(study)
    x = state.duels.options.reshape(36, -1)
    pure = pbo.condition(state.model, state.duels, method.inference)
    np.testing.assert_allclose(results.posterior.mean(x), pure.mean(x), atol=1e-5)
    np.testing.assert_allclose(results.posterior.covariance(x), pure.covariance(x), atol=1e-5)
    assert best.params == codec.decode(pbo.recommend(KEY, method, state))


def imported(tmp_path, seed):
    pairs, counts = uneven_duels(seed, 60, 400, skew=1.2)
    rows = "".join(f"i{a:.0f},i{b:.0f}\n" for a, b in pairs.repeat(counts, axis=0))
    (tmp_path / "a.csv").write_text(f"winner,loser\n{rows}")
    items = pbo.space.Catalogue([{"name": f"i{i}"} for i in range(60)])
    study = create(tmp_path, items, name=f"{seed}.db")
    study.import_csv(tmp_path / "a.csv")
    return study, np.bincount(pairs[:, 0].astype(int), counts, 60)


@pytest.mark.slow
def test_uneven_answers_settle_and_no_item_is_best_on_one_win(tmp_path):
    for seed in range(10):
        study, wins = imported(tmp_path, seed)
        best = study.best()
        assert best.converged and wins[int(best.params["name"][1:])] > 1, seed


def test_34_wins_in_44_beat_a_single_win(tmp_path):
    study = create(tmp_path, pbo.space.Catalogue([{"name": f"i{i}"} for i in range(60)]))
    assert study.import_csv(FIXTURES / "uneven.csv") == 400
    best = study.best()
    assert best.converged and best.params["name"] == "i7"


def test_a_fit_that_fails_says_so(tmp_path):
    study, _ = imported(tmp_path, 0)
    engine = study._session.now()[0].engines[0]
    sound = engine.method
    engine._method = evolve(sound, inference=pbo.inference.EP(1e-9, 1))
    study.best()
    engine._method = sound  # only the fit, which is remembered, has failed
    assert not study.best().converged
