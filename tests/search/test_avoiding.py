"""What the search avoids, and questions whose first option is given."""

import jax
import numpy as np
import pytest
from helpers import KEY

import jaxpbo as pbo

BOUNDS = np.array([[0.0, 10.0], [1.0, 20.0]])
POINTS = np.random.default_rng(0).uniform(*BOUNDS, (12, 2))


def utility(x):
    return -(
        ((x - np.broadcast_to([0.3, 17.0], x.shape)) / np.broadcast_to([1.0, 10.0], x.shape)) ** 2
    ).sum(-1)


def same(a, b, reach):
    near = (np.abs(a[:, None] - b) <= reach * np.diff(BOUNDS, axis=0)).all(axis=-1)
    return near.any(axis=0).all() and near.any(axis=1).all()


@pytest.mark.parametrize(
    ("name", "domain", "reach"),
    [("default", BOUNDS, 0.099), ("hb-ucb", BOUNDS, 0.099), ("ep-eubo", pbo.Candidates(POINTS), 0)],
    ids=["default", "a given first option", "candidates"],
)
def test_each_skip_brings_another_question_even_with_the_same_key(name, domain, reach):
    method, skipped = pbo.methods.get(name, domain), []
    state = pbo.init(KEY, method, capacity=16, initial=2)
    for step in range(16):
        options, state = pbo.ask(KEY, method, state)
        state = pbo.tell(state, options, int(utility(options).argmax()) if step < 6 else [-1, -1])
        if step >= 6:
            assert not any(same(np.asarray(options), other, reach) for other in skipped)
            skipped.append(np.asarray(options))


@pytest.mark.slow
def test_repeats_limit_a_rule_that_would_ask_one_question_for_ever():
    def favourite(posterior, pair, key):
        return utility(pair).sum()

    def asked(**options):
        domain = pbo.Candidates(POINTS)
        method = pbo.methods.get(
            "ep-eubo", domain, acquisition=favourite, refit_every=None, **options
        )
        trace = pbo.optimize(KEY, method, pbo.judges.NoiseFree(utility), 12, 0)
        return [frozenset(map(bytes, question)) for question in np.asarray(trace.queries)]

    free, limited = asked(), asked(repeats=2)
    assert len(set(free)) == 1 and limited[0] == limited[2] == free[0] != limited[1]
    assert max(map(limited.count, limited)) == 2


@pytest.mark.parametrize("domain", [BOUNDS, pbo.Candidates(POINTS)], ids=["box", "candidates"])
@pytest.mark.slow
def test_the_last_winner_and_two_challengers(domain):
    method = pbo.methods.get("ep-qeubo", domain, q=3, first="winner")
    trace = jax.device_get(pbo.optimize(KEY, method, pbo.judges.NoiseFree(utility), 12, 3))
    np.testing.assert_array_equal(trace.queries[:, 0], trace.state.duels.winners[2:14])
    assert all(len(np.unique(question, axis=0)) == 3 for question in trace.queries)
    assert utility(trace.recommendations[-1]) >= utility(POINTS).max() - 1e-12
