"""Tallies and records of packed answers, against plain loops over random ones."""

import collections
import itertools

import numpy as np
import pytest
from scipy import sparse

from jaxpbo.duels._packed import FAILED, Packed, first_equal
from jaxpbo.duels._tally import NOWHERE, tally
from jaxpbo.replay import Record, _infit
from jaxpbo.replay._record import _groups


def answers_of(seed, items=5):
    rng, answers = np.random.default_rng(seed), []
    for size in rng.choice([2, 2, 2, 3, 4, min(items, 40)], 120):
        ranks = rng.choice([0, 0, 1, 1, 2, -1, FAILED], size).tolist()
        answers.append((rng.permutation(items)[:size, None] * 1.0, tuple(ranks)))
    return answers, rng.choice([0.5, 1, 3], 120)


def in_order(points, ranks, numbers):
    own = [
        (r < 0, r, x[0], n) for x, r, n in zip(points, ranks, numbers, strict=True) if r != FAILED
    ]
    return sorted(own, key=lambda option: option[:2])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("merged", [False, True])
def test_a_tally_has_each_answers_rows_with_all_their_weight(seed, merged):
    answers, weights = answers_of(seed)
    numbers = [x[:, 0] % 2 * (i % 2) / 3 for i, (x, _) in enumerate(answers)]
    keys = np.arange(120) % 3 == 0
    found = tally(answers, 1, weights, keys if merged else None, np.concatenate(numbers)[:, None])
    expected, got, kinds = collections.Counter(), collections.Counter(), []
    for (x, ranks), own, weight, key in zip(answers, numbers, weights, keys, strict=True):
        order = in_order(x, ranks, own)
        if merged:
            order.sort(key=lambda o: (*o[:2], np.float64(o[2]).tobytes()))
        if ranked := [o for o in order if not o[0]]:
            pairs = [(ranked[min(i, len(ranked) - 1)], o) for i, o in enumerate(order[1:])]
            rows = tuple((a[2], b[2], a[1] == b[1], a[3] - b[3]) for a, b in pairs)
            expected[rows, key] += weight * bool(rows)
            kinds += [(rows, key, *(o[1] for o in order))] * bool(rows)
    leads = found.leads(np.concatenate(numbers))
    linked = [[r for r in own if r != NOWHERE] for group in found.links for own in group.rows]
    alone = sorted({*range(len(found.tie))} - {*itertools.chain(*linked)})
    for own in [*linked, *([row] for row in alone)]:
        rows = tuple((*found.options[r, :, 0], found.tie[r], leads[r]) for r in own)
        got[rows, keys[found.source[own[0]]]] += found.weight[own[0]]
    assert got == +expected
    assert len(linked) + len(alone) == len({*kinds} if merged else kinds)
    for rows, better in found.links:
        for own, places in zip(rows, better, strict=True):
            chain = [found.options[own[0], 0], *(found.options[r, 1] for r in own if r != NOWHERE)]
            assert all(
                found.options[r, 0] == chain[p]
                for r, p in zip(own, places, strict=True)
                if r != NOWHERE
            )


@pytest.mark.parametrize("seed", range(3))
def test_records_and_infits_pairs_count_each_two_options_once(seed):
    answers, weights = answers_of(seed, items=12)
    record = Record(answers, [None] * 120, [False] * 120, (2 * weights).tolist())
    expected, pairs = collections.defaultdict(collections.Counter), []
    for (x, ranks), times in zip(answers, 2 * weights, strict=True):
        for a, b in itertools.combinations(in_order(x, ranks, ranks), 2):
            if not a[0]:
                for own, kind in zip(
                    (a, b), ("ties",) * 2 if a[1] == b[1] else ("wins", "losses"), strict=True
                ):
                    expected[own[2]][kind] += times
                pairs.append((a[2] - b[2], a[1] != b[1]))
    for key, score in record.scores.items():
        own = {kind: n for kind, n in score.items() if n and kind != "group"}
        assert own == expected[np.frombuffer(key)[0]]
    gaps, won, _ = _infit._pairs(record.told, record.told.packed.points[:, 0])
    assert [*zip(gaps, won, strict=True)] == pairs


def test_some_answers_of_a_packed_list_are_those_of_the_list():
    answers, numbers = answers_of(0)[0], np.array([3, 4, 50, 119])
    for i, (x, ranks) in zip(numbers, Packed.of(answers).take(numbers), strict=True):
        assert (x == answers[i][0]).all() and ranks == answers[i][1]


def test_equal_rows_are_found_however_wide_they_are():
    rng = np.random.default_rng(0)
    rows = rng.choice([-1e12, 0.25, 7, 2**29], (8, 90))[rng.integers(8, size=200)]
    expected = [next(j for j in range(200) if (rows[j] == row).all()) for row in rows]
    assert first_equal(rows.T).tolist() == expected


@pytest.mark.parametrize("links", [0, 200, 500, 3000])
def test_groups_are_scipys_components_from_the_largest_down(links):
    ends = np.random.default_rng(links).integers(1000, size=(2, links))
    graph = sparse.coo_array((np.ones(links), ends), (1000, 1000))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1].tolist()
    sizes = collections.Counter(labels).most_common()
    numbers = {label: (n + 1) * (size > 1) for n, (label, size) in enumerate(sizes)}
    assert _groups(1000, ends) == [numbers[label] for label in labels]
