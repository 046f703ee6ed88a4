"""Circles in the answers: no order of the options can agree with all of their wins."""

import collections
import copy
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxpbo.study._records import MOST_OPTIONS, Answer, Option, identity, marked

_MOST, _FEW = 20, 3
_SURPRISE = -1.645  # the z of a win that had a chance of 5%

Wins = dict[int, dict[int, Answer]]
Surprises = Callable[..., np.ndarray]  # as `Report.surprises`, of options


def circles(answers: Sequence[Answer], surprises: Surprises) -> tuple[tuple[Answer, ...], ...]:
    """The shortest circle through each win that lies on one, within one rater's answers.

    A few come with the latest first. But noise makes many, so of those only the circles through a
    surprising win count, the most surprising first and up to 20.
    """
    from scipy import sparse  # slow to import

    nodes: dict[tuple[object, ...], int] = {}
    options: dict[int, Option] = {}
    latest: dict[tuple[int, int], Answer] = {}
    for answer in reversed(answers):
        ids = [nodes.setdefault((answer.rater, *identity(o)), len(nodes)) for o in answer.options]
        options |= zip(ids, answer.options, strict=True)
        ranked = sorted(zip(ids, marked(answer), strict=True), key=lambda pair: pair[1])
        long = len(ids) > MOST_OPTIONS  # its neighbours imply the rest
        for (a, high), (b, low) in (
            itertools.pairwise(ranked) if long else itertools.permutations(ranked, 2)
        ):
            if high >= 0 and (low == -1 or high < low):
                latest.setdefault((a, b), answer)
    if not latest:
        return ()
    graph = sparse.coo_array((np.ones(len(latest)), np.array(list(latest)).T), (len(nodes),) * 2)
    _, component = sparse.csgraph.connected_components(graph, connection="strong")
    inner = {
        pair: answer for pair, answer in latest.items() if component[pair[0]] == component[pair[1]]
    }
    wins: Wins = collections.defaultdict(dict)
    for (a, b), answer in inner.items():
        wins[a][b] = answer

    def through(pairs: Iterable[tuple[int, int]], most: int) -> list[tuple[Answer, ...]]:
        found: dict[frozenset[int], tuple[Answer, ...]] = {}
        for a, b in pairs:
            circle = {step.id: step for step in (inner[a, b], *_path(wins, b, a))}
            found.setdefault(frozenset(circle), tuple(circle.values()))
            if len(found) == most:
                break
        return list(found.values())

    if len(found := through(inner, _FEW + 1)) > _FEW:
        a, b = np.transpose(list(inner))
        z = surprises([*options.values()], a, b)
        found = through(((a[i], b[i]) for i in np.argsort(z) if z[i] < _SURPRISE), _MOST)
    return copy.deepcopy(tuple(found))


def _path(wins: Wins, start: int, end: int) -> tuple[Answer, ...]:
    """The fewest wins that lead from `start` down to `end`. There is such a path."""
    paths: dict[int, tuple[Answer, ...]] = {start: ()}
    queue = collections.deque([start])
    while end not in paths:
        node = queue.popleft()
        for loser, answer in wins[node].items():
            if loser not in paths:
                paths[loser] = (*paths[node], answer)
                queue.append(loser)
    return paths[end]
