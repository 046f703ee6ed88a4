"""The core's report, with a study's names: the best option, a ranking, and the raters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxpbo.replay import Learner, PanelLearner, Record
from jaxpbo.study._contradictions import circles
from jaxpbo.study._records import Answer, Best, Estimate, Option, Rater, Sample
from jaxpbo.study.storage._settings import Settings

if TYPE_CHECKING:
    from jaxpbo.study._history import History


class Results:
    """Those of one `rater`, or else of all. `measured` are any samples with outcomes."""

    def __init__(
        self,
        settings: Settings,
        record: Record,
        rater: str | None = None,
        history: "History | None" = None,
        learner: Learner | None = None,
    ) -> None:
        self.settings, self.codec, self._learner = (
            settings,
            settings.codec,
            learner or settings.learner,
        )
        self.report: Any = self._learner.report(record, rater)
        self._record = record
        self._rater = rater
        self._counted = record.of(rater) if rater else record
        self._answers = [a for a in history.answered if rater in (None, a.rater)] if history else []
        self.measured = dict[bytes, Sample]()
        if history and settings.outcomes:
            self.measured = {self.codec.encode(s.params).tobytes(): s for s in history.measured}
            self._counted = history.by_designs()

    def best(self) -> Best:
        points, figures, gain, shortfall = self.report.leaders()
        (first, *others), anchored = self._estimates(points, figures), dict[str, Any]()
        if self.settings.anchors and isinstance(self._learner, PanelLearner):
            even = self._learner.even.report(self._record, self._rater)
            anchored["anchor_evidence"], anchored["anchor_verdict"] = self.report.against(even)
            plain = self.report.without_risk().leaders() if self.settings.rho else (points, figures)
            anchored["plain"] = self._estimates(plain[0][:1], plain[1][:, :1])[0]
        return Best(
            **vars(first),
            runners_up=tuple(others),
            expected_gain=gain,
            contradictions=self._circles(self._answers),
            converged=self.report.converged,
            shortfall=shortfall,
            **anchored,
        )

    def ranking(self) -> list[Estimate]:
        found = self.predict([*map(self.codec.exact, self.report.compared)])
        return sorted(found, key=lambda estimate: -estimate.utility)

    def predict(self, options: list[Option]) -> list[Estimate]:
        if not options:
            return []
        x = np.stack([*map(self.codec.encode, options)])
        return self._estimates(x, self.report.figures(x))

    def win_probabilities(self, options: Sequence[Option], first: Any, second: Any) -> np.ndarray:
        """That the options at the indices `first` beat those at `second`."""
        x = np.stack([*map(self.codec.encode, options)])
        return self.report.win_probabilities(x[first], x[second])

    def raters(self, names: Sequence[str] = ()) -> list[Rater]:
        """By default, those who have answered."""
        names = names or [name for name in dict.fromkeys(self._record.raters) if name]
        if not (names and isinstance(self._learner, PanelLearner)):
            return []
        figures = self._learner.raters(self._record, self.report, names)
        return [Rater(name, *own) for name, own in zip(names, figures, strict=True)]

    def _estimates(self, x: np.ndarray, figures: np.ndarray) -> list[Estimate]:
        details, found = self.report.details(x), []
        for i, (point, (lead, sd, chance)) in enumerate(zip(x, figures.T.tolist(), strict=True)):
            more = {name: values[i] for name, values in details.items()}
            if outcomes := self.settings.outcomes:
                sample = self.measured.get(point.tobytes())
                more["outcomes"] = dict(
                    (sample and sample.outcomes) or outcomes.exact(more["outcomes"])
                )
            score = self._counted.scores.get(point.tobytes(), {})
            found.append(Estimate(self.codec.exact(point), lead, sd, chance, **more, **score))
        return found

    def _circles(self, answers: Sequence[Answer]) -> tuple[tuple[Answer, ...], ...]:
        def surprises(options: list[Option], *ends: Any) -> np.ndarray:
            return self.report.surprises(
                np.stack([*map(self.settings.compared.encode, options)]), *ends
            )

        return circles(answers, surprises)
