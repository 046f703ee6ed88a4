"""The loop's state for a record of questions, of any sizes and in any number."""

import collections
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxpbo._tracing.pytree import evolve
from jaxpbo.duels import Duels
from jaxpbo.duels._duels import with_ties
from jaxpbo.duels._options import MOST_DENSE_POINTS
from jaxpbo.duels._packed import FAILED, Answer
from jaxpbo.duels._tally import extended, padded
from jaxpbo.inference._condition import laid_out
from jaxpbo.inference._failures import Failures
from jaxpbo.loop._method import Method
from jaxpbo.loop._pending import Pending
from jaxpbo.loop._state import State, restored
from jaxpbo.replay._learner import Plan
from jaxpbo.replay._record import Record
from jaxpbo.search._asked import Asked
from jaxpbo.search._samples import Samples

FIRST_CAPACITY = 256  # rows; it doubles as they grow, and equal answers then share theirs
_MOST_ASKED = 8192  # distinct questions that can rule out a new one
_ROWS, _MOST_TRIALS = 256, 2048  # the first size of a list of options, and the most that were tried
_FIRST_RETIRED = 16


def filler_of(space: Any) -> np.ndarray:
    """A point for the rows that are not used."""
    return jax.tree.leaves(space)[0][0]


def is_merged(record: Record) -> bool:
    return (record.told.packed.sizes - 1).sum() > FIRST_CAPACITY


def for_solver(method: Method, duels: Duels) -> Duels:
    """A small study is compiled for any answer, and a large one for those that it has."""
    if duels.capacity <= 2 * FIRST_CAPACITY:
        return duels
    duels = with_ties(duels, bool((duels.ranks == 0).all(axis=1).any()))
    return laid_out(method.model, duels, method.inference, MOST_DENSE_POINTS)


def state_of(method: Method, duels: Duels, asked: Sequence[Answer] = (), size: int = 0) -> State:
    """One whose fit is due. It avoids what was `asked`, and has had `size` questions in all."""
    room = min(2 * duels.capacity, _MOST_ASKED), method.num_options, 1
    return restored(method, duels, _asked(asked, np.tile(filler_of(method.domain), room), size))


def questions_of(answers: Sequence[Answer], pending: Sequence[np.ndarray]) -> list[Answer]:
    """A pending one has the ranks of a skip."""
    return [*answers, *((points, (-1,) * len(points)) for points in pending)]


def pending_of(method: Method, questions: Sequence[np.ndarray], weights: Any, room: int) -> Pending:
    """The weightiest of the questions, and among equals the latest."""
    fits = [len(points) == method.num_options for points in questions]
    weights = np.where(fits, weights, 0.0)
    kept = [i for i in np.argsort(weights, kind="stable")[-room:] if weights[i] > 0]
    options = np.tile(filler_of(method.domain), (room, method.num_options, 1))
    options[: len(kept)] = np.reshape([questions[i] for i in kept], (-1, *options.shape[1:]))
    return Pending(options, extended(weights[kept], room), *np.full(2, len(kept), np.int32))


def limited(method: Method, state: State, record: Record) -> tuple[Method, State]:
    """The method, which fits no more, and the state, with what failed or was retired."""
    if FAILED in record.packed.ranks:
        method, state = evolve(method, failures=Failures()), evolve(state, _trials=_trials(record))
    if record.retired:
        size = padded(len(record.retired), _FIRST_RETIRED)
        method = evolve(method, retired=np.resize(record.retired, (size, method.dim)))
    return evolve(method, refit_every=None), state


def with_all_limits(method: Method, state: State) -> tuple[Method, State]:
    """A small study gets those that it lacks, empty, so that one program serves it either way."""
    if state.duels.capacity > 2 * FIRST_CAPACITY:
        return method, state
    if method.retired is None:
        method = evolve(method, retired=np.full((_FIRST_RETIRED, method.dim), np.nan))
    if method.failures is None:
        points = np.tile(filler_of(method.domain), (_ROWS, 1, 1))
        arrays: Any = points, np.full((_ROWS, 1), -1, np.int32), np.int32(0)
        times: Any = np.ones(_ROWS, np.int32)
        method = evolve(method, failures=Failures())
        state = evolve(state, _trials=Duels(*arrays, counts=times))
    return method, state


def samples_of(method: Method, plan: Plan) -> Samples:
    size, due = padded(len(plan.made), _ROWS), {point.tobytes() for point in plan.due}
    points = extended(np.reshape(plan.made, (-1, method.dim)), size, filler_of(method.domain))
    marks = extended(np.array([point.tobytes() in due for point in plan.made], bool), size)
    return Samples(points, np.arange(size) < len(plan.made), marks, np.int32(plan.new))


def _trials(record: Record) -> Duels:
    """Which options worked. If there are too many, the failures and the latest are kept."""
    counts = collections.Counter(
        (rank == FAILED, point.tobytes())
        for points, ranks in reversed(record.answers)
        if set(ranks) != {-1}
        for point, rank in zip(points, ranks, strict=True)
    )
    kept = sorted(counts, key=lambda trial: not trial[0])[:_MOST_TRIALS]
    size, points = padded(len(kept), _ROWS), [np.frombuffer(point)[None] for _, point in kept]
    ranks = extended(np.array([[FAILED * failed] for failed, _ in kept], np.int32), size, -1)
    times = extended(np.array([counts[trial] for trial in kept], np.int32), size, 1)
    arrays: Any = extended(points, size, points[0]), ranks, np.int32(len(kept)), times
    return Duels(*arrays[:3], counts=arrays[3])


def _asked(questions: Sequence[Answer], options: np.ndarray, size: int) -> Asked:
    """The latest distinct questions of the method's own size, as many as `options` has room for."""
    times, unwanted, latest = (np.zeros(len(options), kind) for kind in (np.int32, bool, bool))
    rows: dict[frozenset[bytes], int] = {}
    answered = False
    for points, ranks in reversed(questions):
        told = max(ranks) >= 0
        if len(points) == options.shape[1]:
            row = rows.setdefault(frozenset(map(bytes, points)), len(rows))
            if row < len(options):
                options[row] = points
                times[row] += told
                unwanted[row] |= not told
                latest[row] |= told and not answered
        answered |= told
    return Asked(options, times, unwanted, latest, np.int32(size))
