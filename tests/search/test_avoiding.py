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


@pytest.mark.slow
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


@pytest.mark.parametrize("anchors", [None, [[5.0]]], ids=["plain", "anchors"])
@pytest.mark.parametrize(
    "domain",
    [pbo.space.Catalogue(list("abcdefghijkl")), pbo.Candidates(np.arange(12.0)[:, None])],
    ids=["catalogue", "candidates"],
)
def test_a_leader_that_only_a_slip_could_topple_still_meets_an_untried_option(domain, anchors):
    """The knowledge gradient is 0 for every pair here, and so asks about the first ones again."""
    rough = {"lengthscale": 0.02, "roughness": 100.0, "refit_every": None, "repeats": None}
    anchors = anchors and (anchors if isinstance(domain, pbo.Candidates) else ["f"])
    extra = {"rho": 0, "bandwidth": 0.1} if anchors else {}
    method = pbo.methods.get("default", domain, anchors, **rough, **extra)
    state = pbo.init(KEY, method, 48, initial=0)
    for loser in [*range(1, 10)] * 5:
        state = pbo.tell(state, [[0.0], [loser]], 0)
    asked = sorted(pbo.ask(KEY, method, state)[0].ravel().tolist())
    assert asked[0] == 0 and asked[1] in (10, 11)
