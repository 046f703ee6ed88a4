"""A study as its page shows it: to its owner, to a rater, or blind."""

import dataclasses
import json
import math
import time
from typing import Any

from jaxpbo._tracing import checks
from jaxpbo.space._codec import Listed, is_continuous
from jaxpbo.study import _asking, _plots
from jaxpbo.study._records import Estimate, Option, Question, share
from jaxpbo.study._session import Session
from jaxpbo.study.page._gallery import Gallery, Render
from jaxpbo.study.storage._outcomes import Outcomes
from jaxpbo.study.storage._settings import Settings

_FRESH = 10  # seconds for which raters share one result


class Display:
    def __init__(
        self, session: Session, render: Render, blind: bool = False, shared: bool = False
    ) -> None:
        self.session, self.gallery = session, Gallery(session, render)
        self.blind, self.shared = checks.flag("blind", blind), checks.flag("share", shared)
        if blind and shared:
            raise ValueError("a blind page shows no results, so it cannot share them")
        if render and session.settings.outcomes:
            raise ValueError("a study with outcomes shows their values, and takes no render")
        if render is None and session.settings.codec.latents:
            raise ValueError("nobody can judge a Latent by its numbers: the page needs a `render`")
        self._latest: tuple[float, dict[str, Any]] = -math.inf, {}

    def steers(self, rater: str | None) -> bool:
        return rater is None and not self.blind

    def sees_results(self, rater: str | None) -> bool:
        return self.steers(rater) or self.shared

    def question(self, rater: str | None) -> dict[str, Any]:
        question = _asking.ask(self.session, False, None, rater)
        with self.session.open() as (file, ledger):
            settings, (answers, last) = ledger.settings, file.latest(rater)
            if rater is None and file.raters():  # the owner's undo is for the owner's answers
                last = next((row.id for row in file.answered()[::-1] if row.rater is None), None)
        ids = question.samples or [None] * len(question.options)
        options = [self._shown(settings, question, i) for i in range(len(question.options))]
        for option, id in zip(options, ids, strict=True):
            option["note"] = f"Sample {id}" * bool(id)
        return {
            "title": "" if self.blind else self.session.path.stem,
            "rater": rater,
            "id": question.id,
            "options": options,
            "answers": answers,
            "last": last,
            "measured": settings.outcomes is not None,
            "results": self.sees_results(rater),
            "supply": self._supply(question, options) if self.steers(rater) else None,
        }

    def best(self, rater: str | None) -> dict[str, Any]:
        if rater is not None and time.monotonic() < self._latest[0] + _FRESH:
            return self._latest[1]
        self._latest = (
            time.monotonic(),
            self._latest[1],
        )  # so that others do not start the same work
        results = self.session.results()
        best, settings = results.best(), results.settings
        plain, plots = best.plain, _plots.plots(results, best.params)
        for plot in plots:
            items = map(settings.codec.checked, plot.pop("items", ()))
            plot["thumbnails"] = [self._option(settings, item).get("image") for item in items]
        found = self._estimate(settings, best, media=True) | {
            "runners_up": [self._estimate(settings, other) for other in best.runners_up],
            "plain": self._estimate(settings, plain)
            if plain and plain.params != best.params
            else None,
            "shortfall": best.shortfall,
            "share": share(best) if is_continuous(settings.codec.space) else None,
            "anchor_verdict": best.anchor_verdict,
            "contradictions": [],
            "plots": plots,
        }
        self._latest = time.monotonic(), found
        if rater is not None:
            return found
        raters = results.raters()
        circles = [[answer.id for answer in circle] for circle in best.contradictions]
        return found | {"contradictions": circles, "raters": [*map(dataclasses.asdict, raters)]}

    def _supply(self, question: Question, shown: list[dict[str, Any]]) -> dict[str, Any]:
        """It also adds to the options' notes."""
        history = self.session.history()
        settings, made = history.settings, [o for a in history.answered for o in a.options]
        for option, own in zip(question.options, shown, strict=True):
            notes = [*filter(None, [own["note"]]), *["Your start"] * (option == settings.start)]
            own["note"] = (
                ", ".join(notes) or ("Made before" if option in made else "New") * settings.reuse
            )
        wanted = (
            s
            for s in history.samples
            if (s.id in question.samples and not s.outcomes) or s.params in history.untasted
        )
        return {
            "constraints": settings.codec.constraints,
            "samples": [self._option(settings, s.params, False) | {"id": s.id} for s in wanted],
            "retired": [self._option(settings, option, False) for option in history.retired],
        }

    def _estimate(
        self, settings: Settings, estimate: Estimate, media: bool = False
    ) -> dict[str, Any]:
        figures = {
            name: getattr(estimate, name) for name in ("utility", "sd", "chance", "disagreement")
        }
        outcomes = (
            settings.outcomes
            and estimate.outcomes
            and _measured(settings.outcomes, estimate.outcomes)
        )
        return figures | {
            "outcomes": outcomes,
            "params": self._option(settings, estimate.params, media),
        }

    def _option(self, settings: Settings, option: Option, media: bool = True) -> dict[str, Any]:
        codec = settings.codec
        name, units = (
            (codec.dump(option), codec.space.units) if isinstance(codec, Listed) else (None, {})
        )
        values = [
            [key, f"{_text(value, bool(name))} {units.get(key, '')}".strip()]
            for key, value in option.items()
            if not name or (key != codec.names[0] and value is not None)
        ]
        # The key is text, since a browser would round its numbers.
        shown = {"name": name, "values": values, "key": json.dumps(codec.dump(option))}
        return shown | self.gallery.shown(option, name) if media else shown

    def _shown(self, settings: Settings, question: Question, index: int) -> dict[str, Any]:
        option, codec = question.options[index], settings.codec
        if settings.outcomes:
            return {"values": _measured(settings.outcomes, option, question.options[1 - index])}
        if not self.blind:
            return self._option(settings, option)
        name = codec.dump(option) if isinstance(codec, Listed) else None
        media = self.gallery.shown(option, name, f"{question.id} {index}")
        return {"name": "ABCDEFGHIJ"[index], "values": []} | media


def _measured(outcomes: Outcomes, own: Option, other: Option | None = None) -> list[list[Any]]:
    """Each outcome's name and value, which way is better, and whether it is ahead of the other."""
    rows = []
    for name, better in outcomes.better.items():
        lead = (own[name] - (other or own)[name]) * {"higher": 1, "lower": -1, "free": 0}[better]
        value = f"{own[name]:.6g} {outcomes.units.get(name, '')}".strip()
        rows.append([name, value, f"{better} is better" * (better != "free"), lead > 0])
    return rows


def _text(value: Any, feature: bool) -> str:
    """A parameter is shown exactly, since it is a setting to use. A feature only describes."""
    return f"{value:.6g}" if feature and isinstance(value, float) else str(value)
