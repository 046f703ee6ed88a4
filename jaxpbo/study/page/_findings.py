"""The results on the page. They are computed once for each state of the study, and then shared."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxpbo._tracing import checks
from jaxpbo.replay import reliability
from jaxpbo.space._codec import Listed, is_continuous
from jaxpbo.space._texts import opening
from jaxpbo.study import _plots
from jaxpbo.study._history import History
from jaxpbo.study._records import Estimate, Rater, identity, share
from jaxpbo.study._results import Results
from jaxpbo.study._session import Session
from jaxpbo.study.page._cards import Cards, measured
from jaxpbo.study.storage._settings import Settings
from jaxpbo.study.storage._transaction import Transaction

Found = dict[str, Any]

_REST, _LONGEST_REST = 4, 10  # times the last computation, and seconds: a panel's raters come first
_THUMBNAILS, _EXCERPT = 30, 140  # of the leading items; and characters of a text
_FEWEST = 10  # answers, before which a rater's figures are only the prior's
_PRIVATE = ("raters", "contradictions")


class Findings:
    def __init__(
        self, session: Session, cards: Cards, version: Callable[[Transaction], str]
    ) -> None:
        self._session, self._cards, self._version = session, cards, version
        self._lock = threading.Lock()
        self._kept: dict[Any, tuple[float, Found]] = {}  # with the time until which they will do

    def results(self, owner: bool, rows: Any) -> Found:
        """With the ranking's first `rows`. They are out of date if their `version` is."""
        found = self._latest(self._results, owner, patient=True)
        if rows is not None and found.get("ranking"):
            first = found["ranking"]["rows"][: checks.count("rows", rows)]
            found = found | {"ranking": found["ranking"] | {"rows": first}}
        return found if owner else {k: v for k, v in found.items() if k not in _PRIVATE}

    def best(self, owner: bool) -> Found:
        """For the route `best`."""
        found = self._latest(self._best, owner, patient=not owner)
        public = {k: v for k, v in found.items() if k not in _PRIVATE}
        return found if owner else public | {"contradictions": []}

    def _latest(self, compute: Callable[[History], Found], owner: bool, patient: bool) -> Found:
        """A rater never waits for someone else's computation, which would use up the threads."""
        until, found = self._kept.get(compute, (-math.inf, {"version": None}))
        if (patient and time.monotonic() < until) or not self._lock.acquire(blocking=owner):
            return found
        try:
            found, start = self._kept.get(compute, (0, found))[1], time.monotonic()
            with self._session.open() as (file, ledger):
                if (version := self._version(file)) == found["version"]:
                    return found
                history, panel = History(ledger, file), bool(file.raters())
            found = compute(history) | {"version": version}
            rest = min(_REST * (time.monotonic() - start), _LONGEST_REST) * panel
            self._kept[compute] = time.monotonic() + rest, found
            return found
        finally:
            self._lock.release()

    def _results(self, history: History) -> Found:
        settings, told = history.settings, history.record.told
        found: Found = {"answers": len(told.answers), "aim": settings.aim}
        if not told.answers:
            return found
        results = Results(settings, history.record, None, history)
        listed = isinstance(settings.codec, Listed) and not settings.outcomes
        if settings.aim == "best" or not listed:
            found |= self._recommendation(results, plotted=not listed)
        if listed or settings.outcomes or settings.aim == "order":
            found["ranking"] = self._ranking(results, history)
        counts = np.bincount(told.seats[1])
        enough = [name for name, seat in told.seats[0].items() if counts[seat] >= _FEWEST]
        raters = [_figures(rater) for rater in results.raters() if rater.name in enough]
        return found | {"raters": raters, "converged": bool(results.report.converged)}

    def _best(self, history: History) -> Found:
        results = Results(history.settings, history.record, None, history)
        found = self._recommendation(results, plotted=True)
        return found.pop("best") | found | {"raters": [*map(_figures, results.raters())]}

    def _recommendation(self, results: Results, plotted: bool) -> Found:
        best, settings = results.best(), results.settings
        plain = best.plain if best.plain and best.plain.params != best.params else None
        plots = _plots.plots(results, best.params) if plotted else []
        for plot in plots:
            items = map(settings.codec.checked, plot.pop("items", ()))
            plot["thumbnails"] = [self._cards.of_option(settings, i).get("image") for i in items]
        sample = results.measured.get(settings.codec.encode(best.params).tobytes())
        own = self._estimate(settings, best, whole=True) | {
            "sample": sample and sample.id,
            "runners_up": [self._estimate(settings, other) for other in best.runners_up],
            "plain": plain and self._estimate(settings, plain),
            "shortfall": best.shortfall,
            "share": share(best) if is_continuous(settings.codec.space) else None,
            "anchor_verdict": best.anchor_verdict,
        }
        circles = [[answer.id for answer in circle] for circle in best.contradictions]
        return {"best": own, "plots": plots, "contradictions": circles}

    def _ranking(self, results: Results, history: History) -> Found:
        settings, ranking, rows = results.settings, results.ranking(), []
        body, pictured = self._cards.body(settings), not settings.outcomes
        points = np.stack([settings.codec.encode(e.params) for e in ranking])
        noise = results.report.rate(points)[2].tolist() if settings.anchors else None
        failed = {identity(a.options[i]) for a in history.answered for i in a.failed}
        for place, e in enumerate(ranking, 1):
            card = self._cards.of_option(settings, e.params, pictured and place <= _THUMBNAILS)
            pictured = pictured and not (card.get("audio") or card.get("text"))
            sample = results.measured.get(points[place - 1].tobytes())
            rows.append(
                self._estimate(settings, e)
                | {
                    "sample": sample and sample.id,
                    "noise": noise and noise[place - 1],
                    "interval": e.interval,
                    "record": [e.wins, e.losses, e.ties] if e.group else None,
                    "image": card.get("image"),
                    "excerpt": body and opening(str(e.params[body] or "")[:1000], _EXCERPT),
                    "failed": identity(e.params) in failed,
                    "retired": e.params in history.retired,
                }
            )
        compared = [e for e in ranking if e.group]
        return {
            "rows": rows,
            "total": len(rows),
            "range": [min(e.interval[0] for e in ranking), max(e.interval[1] for e in ranking)],
            "reliability": reliability([e.utility for e in compared], [e.sd for e in compared]),
            "groups": len({e.group for e in compared}),
            "uncompared": sum(not (r["record"] or r["retired"] or r["failed"]) for r in rows),
        }

    def _estimate(self, settings: Settings, estimate: Estimate, whole: bool = False) -> Found:
        names, outcomes = ("utility", "sd", "chance", "disagreement"), settings.outcomes
        return {name: getattr(estimate, name) for name in names} | {
            "outcomes": outcomes and estimate.outcomes and measured(outcomes, estimate.outcomes),
            "params": self._cards.of_option(settings, estimate.params, whole),
        }


def _figures(rater: Rater) -> Found:
    """JSON has no NaN."""
    return {k: v if v == v else None for k, v in dataclasses.asdict(rater).items()}
