"""A panel's answers, run through the steps of its scan. With no raters it is one person.

A question goes by the panel's latest fit and by all of its rater's own answers, so it costs the
same in a panel of any size.
"""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._ordering import with_checks
from jaxpbo.duels._tally import FAILED, extended
from jaxpbo.panel import Panel, _panel, _raters
from jaxpbo.panel._basis import Basis
from jaxpbo.panel._votes import Votes
from jaxpbo.replay import _states
from jaxpbo.replay._person import PersonLearner
from jaxpbo.replay._record import Record
from jaxpbo.replay._report import Beliefs, PosteriorReport

_FIRST_ROWS, _FIRST_OWN_ROWS = 1024, 128
_RECENT = 200  # pending questions that a new one keeps clear of
_SPARE_WORK = 1e8  # up to which there is room for more raters, so that they compile nothing


class _Fit(NamedTuple):
    panel: Panel
    seats: dict[str | None, int]  # each rater's index


class PanelLearner(PersonLearner):
    def beliefs(self, record: Record, rater: str | None = None, asking: bool = False) -> Beliefs:
        if not (rater or any(record.raters)) or (
            asking and len(record.told.answers) < self.initial
        ):
            return super().beliefs(record, rater, asking)
        (panel, seats), method, own = self._panel(record, asking), self.method, record.of(rater)
        posterior = panel.overall
        none = self.duels(record.only([]), _FIRST_OWN_ROWS)[0]
        if rater or (asking and None in record.raters):
            votes = self._votes(own.told, {rater: 0}, _FIRST_OWN_ROWS)
            if not panel.personal:
                votes = votes._replace(duels=_states.for_solver(method, votes.duels))
            others = panel.others(seats.get(rater, -1))
            posterior = call(
                _raters.personal, others, votes, method.inference, _raters.STEPS * asking
            )
        asked = _states.questions_of(own.answers, record.pending[-_RECENT:])
        state = _states.state_of(method, none, asked, len(record.answers) + len(record.pending))
        method = evolve(method, acquisition=with_checks(method.acquisition, len(own.told.answers)))
        return Beliefs(*_states.limited(method, state, record), posterior)

    def report(self, record: Record, rater: str | None = None) -> PosteriorReport:
        report = super().report(record, rater)
        if not rater and any(record.raters):
            report.panel = self._panel(record, False).panel
        return report

    def raters(self, record: Record, report: PosteriorReport, names: Sequence[str]) -> list[Any]:
        """Of each: their answers, consistency, agreement, lean and infit. NaN if they have none."""
        counts, figures = collections.Counter[Any](), {}
        for name, weight in zip(record.raters, record.weights, strict=True):
            counts[name] += round(weight)
        if any(record.told.raters):
            (panel, seats), points = self._panel(record, False), np.array([*record.tried.values()])
            worth = dict(zip(record.tried, report.felt(points)[0].tolist(), strict=True))
            traits = (
                panel.consistency,
                panel.agreement,
                panel.lean,
                _infits(record.told, seats, worth),
            )
            figures = {name: [float(own[i]) for own in traits] for name, i in seats.items()}
        return [(counts[name], *figures.get(name, [math.nan] * 4)) for name in names]

    def _panel(self, record: Record, asking: bool) -> _Fit:
        size = len(record.told.answers)
        seen = record.told.only(range((self.last_fit(size, 0) or 0) if asking else size))
        return self.remembered(f"panel {asking}", seen, self._fitted_panel)

    def _fitted_panel(self, record: Record) -> _Fit:
        seats = {name: i for i, name in enumerate(dict.fromkeys(record.raters))}
        method = self.method
        votes = self._votes(record, seats, _FIRST_ROWS)
        count = max(len(seats), 1)
        basis, room = Basis.of(method.model, votes.duels, count), max(count + -count % 16, 32)
        if not basis.personal:
            votes = votes._replace(duels=_states.for_solver(method, votes.duels))
        traits = _panel.usual_traits(
            basis, room if room * basis.size**3 <= _SPARE_WORK else count, float
        )
        return _Fit(
            call(_panel.learned, method.model, votes, basis, method.inference, traits), seats
        )

    def _votes(self, record: Record, seats: dict[str | None, int], first: int) -> Votes:
        firsts = (
            known and len(x) == 2 and bytes(x[0])
            for (x, _), known in zip(record.answers, record.sided, strict=True)
        )
        keys = [*zip(map(seats.__getitem__, record.raters), firsts, strict=True)]
        duels, source = self.duels(record, first, keys)
        sides = [
            bool(keys[i][1]) * (1 if keys[i][1] == bytes(x[0]) else -1)
            for i, x in zip(source, duels.options, strict=False)
        ]
        columns = [keys[i][0] for i in source], sides
        return Votes(duels, *(extended(np.array(own, np.int32), duels.capacity) for own in columns))


def _infits(record: Record, seats: dict[str | None, int], worth: dict[bytes, float]) -> np.ndarray:
    """Each rater's squared residuals over their expected sum, over the pairs that they judged.

    A pair scores x = 1, 0 or -1 with a chance in proportion to exp(slope gap x + tie (x = 0)), as
    in Davidson (1970). `slope` is the panel's, and `tie` each rater's own.
    """
    from scipy import optimize, special  # slow to import

    pairs = []
    for (points, ranks), rater, weight in zip(
        record.answers, record.raters, record.weights, strict=True
    ):
        known = [
            (rank, worth[p.tobytes()])
            for p, rank in zip(points, ranks, strict=True)
            if rank != FAILED
        ]
        known.sort(key=lambda own: (own[0] < 0, own[0]))
        reach = len(known) if len(known) <= 30 else 1  # of a longer answer, each with a far one
        for i, (rank, value) in enumerate(known):
            later = known[i + 1 :] if reach > 1 else known[i + len(known) // 3 :][:1]
            pairs += [(value - v, rank != r, seats[rater], weight) for r, v in later if rank >= 0]
    gap, won, seat, weight = np.reshape(np.array(pairs, float), (-1, 4)).T
    gap, seat, size = gap / (np.std([*worth.values()]) + 1e-12), seat.astype(int), len(seats)

    def chances(x: np.ndarray) -> np.ndarray:
        return special.log_softmax([x[0] * gap, x[1:][seat], -x[0] * gap], axis=0)

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        win, tie, lose = np.exp(logs := chances(x))
        slope = np.r_[
            weight @ (gap * (win - lose - won)), np.bincount(seat, weight * (tie - 1 + won), size)
        ]
        return 0.005 * x @ x - weight @ np.where(won, logs[0], logs[1]), slope + 0.01 * x

    win, _, lose = np.exp(
        chances(optimize.minimize(loss, np.zeros(1 + size), jac=True, method="L-BFGS-B").x)
    )
    squares = (won - win + lose) ** 2, win + lose - (win - lose) ** 2
    seen, due = (np.bincount(seat, weight * own, size) for own in squares)
    return np.where(due > 0, seen / np.maximum(due, 1e-300), 1)
