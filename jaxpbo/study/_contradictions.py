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
    forms: dict[object, list[tuple[int, int]]] = {}
    for answer in reversed(answers):
        ids = []
        for option in answer.options:
            ids.append(node := nodes.setdefault((answer.rater, identity(option)), len(nodes)))
            options[node] = option
        if (form := (answer.ranks, answer.failed)) not in forms:
            forms[form] = _wins(marked(answer))
        for i, j in forms[form]:
            latest.setdefault((ids[i], ids[j]), answer)
    if not latest:
        return ()
    graph = sparse.coo_array((np.ones(len(latest)), np.array(list(latest)).T), (len(nodes),) * 2)
    component = sparse.csgraph.connected_components(graph, connection="strong")[1].tolist()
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


def _wins(ranks: Sequence[int]) -> list[tuple[int, int]]:
    """Which of an answer's options beat which. In a long one, its neighbours imply the rest."""
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    long = len(ranks) > MOST_OPTIONS
    pairs = itertools.pairwise(order) if long else itertools.permutations(order, 2)
    return [(i, j) for i, j in pairs if ranks[i] >= 0 and (ranks[j] == -1 or ranks[i] < ranks[j])]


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
