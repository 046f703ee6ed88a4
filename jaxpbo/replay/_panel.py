"""A panel's answers, run through the steps of its scan. With no raters it is one person.

A question goes by the panel's latest fit and by all of its rater's own answers, so it costs the
same in a panel of any size.
"""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxpbo._tracing.programs import call
from jaxpbo._tracing.pytree import evolve
from jaxpbo.acquisitions._ordering import with_checks
from jaxpbo.duels._tally import extended
from jaxpbo.loop._pending import Pending
from jaxpbo.panel import Panel, _panel, _raters
from jaxpbo.panel._basis import Basis
from jaxpbo.panel._votes import Votes
from jaxpbo.replay import _states
from jaxpbo.replay._infit import infits
from jaxpbo.replay._person import PersonLearner
from jaxpbo.replay._record import Record
from jaxpbo.replay._report import PosteriorReport, Replayed, leans

_FIRST_ROWS, _FIRST_OWN_ROWS = 1024, 128
_RECENT = 200  # pending questions that a new one keeps clear of
_PLANNED = 16  # and those whose answers it allows for
_SPARE_WORK = 1e8  # up to which there is room for more raters, so that they compile nothing


class _Fit(NamedTuple):
    panel: Panel
    seats: dict[str | None, int]  # each rater's index


class PanelLearner(PersonLearner):
    _pinned: _Fit | None = None  # what a question goes by, whatever has been answered since

    def caught_up(self, record: Record, rater: str) -> "PanelLearner":
        """While another thread makes the panel's next fit, the one before it serves."""
        if "panel True" not in self._fits or self._is_alone(record, rater, True):
            return self
        if (turn := self._locks["catching up"]).acquire(blocking=False):
            try:
                self._panel(record, True)
            finally:
                turn.release()
        ready = self.understudy()
        fit = ready._pinned = self._fits["panel True"][1]
        own = record.of(rater).told
        ready.remembered("own", own, lambda _: self._own(fit, record, rater, True))
        return ready

    def understudy(self, **changes: Any) -> Self:
        return super().understudy(_pinned=None, **changes)

    def replayed(self, record: Record, rater: str | None = None, asking: bool = False) -> Replayed:
        if self._is_alone(record, rater, asking):
            return super().replayed(record, rater, asking)
        fit, method, own = self._panel(record, asking), self.method, record.of(rater)
        posterior = fit.panel.overall
        none = self.duels(Record.of_one([]), _FIRST_OWN_ROWS)[0]
        if self._pinned:
            posterior = self.remembered(
                "own", own.told, lambda _: self._own(fit, record, rater, asking)
            )
        elif rater or (asking and None in record.raters):
            posterior = self._own(fit, record, rater, asking)
        asked = _states.questions_of(own.answers, record.pending[-_RECENT:])
        state = _states.state_of(method, none, asked, len(record.answers) + len(record.pending))
        method = evolve(method, acquisition=with_checks(method.acquisition, len(own.told.answers)))
        return Replayed(*_states.limited(method, state, record), posterior)

    def pending(self, record: Record, rater: str | None) -> Pending | None:
        """Another's answer counts by the share of variance that the two tastes have in common.

        There is always room for some, so that raters who arrive together compile nothing new.
        """
        if self._is_alone(record, rater, True):
            return super().pending(record, rater)
        panel, seats = self._panel(record, True)
        usual = np.median(panel.agreement[: max(len(seats), 1)])
        own, *others = (
            panel.agreement[seats[name]] if name in seats else usual
            for name in (rater, *record.awaited)
        )
        mine = [name == rater for name in record.awaited]
        weights = np.where(mine, 1, (own * np.array(others)) ** 2)
        return _states.pending_of(self.method, record.pending, weights, _PLANNED)

    def report(self, record: Record, rater: str | None = None) -> PosteriorReport:
        report = super().report(record, rater)
        if not rater and any(record.raters):
            report.panel = self._panel(record, False).panel
        return report

    def raters(self, record: Record, report: PosteriorReport, names: Sequence[str]) -> list[Any]:
        """Of each: their answers, consistency, agreement, lean and infit. NaN if they have none."""
        (index, seat), figures = record.seats, {}
        totals = np.bincount(seat, np.asarray(record.weights, float)).round().astype(int).tolist()
        counts = collections.Counter(dict(zip(index, totals, strict=True)))
        if any((told := record.told).raters):
            panel, seats = self._panel(record, False)
            worth = report.mean_and_noise(told.packed.points)[0]
            traits = panel.consistency, panel.agreement, leans(panel, told), infits(told, worth)
            figures = {name: [float(own[i]) for own in traits] for name, i in seats.items()}
        return [(counts[name], *figures.get(name, [math.nan] * 4)) for name in names]

    def _own(self, fit: _Fit, record: Record, rater: str | None, asking: bool) -> Any:
        """A rater's posterior."""
        votes = self._votes(record.of(rater).told, _FIRST_OWN_ROWS)
        if not fit.panel.personal:
            votes = votes._replace(duels=_states.for_solver(self.method, votes.duels))
        others = fit.panel.others(fit.seats.get(rater, -1))
        return call(_raters.personal, others, votes, self.method.inference, _raters.STEPS * asking)

    def _is_alone(self, record: Record, rater: str | None, asking: bool) -> bool:
        early = asking and len(record.told.answers) < self.initial
        return early or not (rater or any(record.raters))

    def _panel(self, record: Record, asking: bool) -> _Fit:
        if asking and self._pinned:
            return self._pinned
        size = len(record.told.answers)
        seen = record.told.only(range((self.last_fit(size, 0) or 0) if asking else size))
        return self.remembered(f"panel {asking}", seen, self._fitted_panel)

    def _fitted_panel(self, record: Record) -> _Fit:
        method, seats, votes = self.method, record.seats[0], self._votes(record, _FIRST_ROWS)
        count = max(len(seats), 1)
        basis, room = Basis.of(method.model, votes.duels, count), max(count + -count % 16, 32)
        if not basis.personal:
            votes = votes._replace(duels=_states.for_solver(method, votes.duels))
        count = room if room * basis.size**3 <= _SPARE_WORK else count
        traits = _panel.usual_traits(basis, count, float)
        panel = call(_panel.learned, method.model, votes, basis, method.inference, traits)
        return _Fit(panel, seats)

    def _votes(self, record: Record, first: int) -> Votes:
        duels, rows = self.duels(record, first, seat := record.seats[1])
        columns = seat[rows.source], rows.leads(record.numbers)[:, 0]
        return Votes(duels, *(extended(own.astype(np.int32), duels.capacity) for own in columns))
