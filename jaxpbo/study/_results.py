"""What a study reports: the best option, its rivals, and curves of what it has learned."""

import math
from typing import Any

import numpy as np

from jaxpbo import _sobol, _tally
from jaxpbo.space import Choice, Float
from jaxpbo.study._asking import alike, key_from
from jaxpbo.study._codec import Items, Parameters
from jaxpbo.study._learner import POINTS, Learner
from jaxpbo.study._records import Best, Estimate

_RUNNERS_UP = 4
_NOTICEABLE = 0.1  # the share of a range by which two rivals differ
_CLEAR = math.log(3)  # a Bayes factor that is worth a verdict
_CURVE, _CURVES, _BARS = 41, 12, 12  # points on a curve, the most curves, and the most bars


class Results:
    def __init__(self, learner: Learner, answers: list[_tally.Answer]) -> None:
        self._learner, self._answers, self._codec = learner, answers, learner.settings.codec
        self._belief = learner.belief(answers)
        self._key = key_from(np.random.default_rng(learner.settings.seed))
        self._unit = math.sqrt(self._belief.posterior.model.kernel.variance)
        self._usual = self._codec.place(_sobol.fixed(POINTS, len(self._codec.labelled)))
        if isinstance(self._codec, Items) and self._codec.size <= POINTS:
            self._usual = self._codec.points

    def best(self, contradictions: Any) -> Best:
        learner, posterior = self._learner, self._belief.posterior
        ahead, outcomes = learner.look_ahead(self._key, self._belief)
        (first, *others), value = self._ranking(learner.rho, outcomes)
        anchored: dict[str, Any] = {}
        if learner.settings.anchors:
            constant = learner.belief(self._answers, constant_noise=True).posterior
            evidence = float(posterior.log_evidence - constant.log_evidence)
            verdict = "supported" if evidence > 0 else "contradicted"
            anchored = {
                "plain": self._ranking(0.0, outcomes)[0][0],
                "anchor_evidence": evidence,
                "anchor_verdict": verdict if abs(evidence) > _CLEAR else "unclear",
            }
        return Best(
            **vars(first),
            runners_up=tuple(others),
            expected_gain=max(ahead - value, 0.0) / self._unit,
            contradictions=contradictions,
            converged=bool(posterior.converged),
            **anchored,
        )

    def plots(self, best: Best) -> list[dict[str, Any]]:
        """The leading items; or for each parameter, a slice through the best option."""
        codec = self._codec
        if isinstance(codec, Items):
            top = codec.points[np.argsort(-self._rate(codec.points)[0])[:_BARS]]
            return [self._plot("", [codec.dump(codec.decode(point)) for point in top], top, None)]
        return [self._slice(codec, name, best) for name in codec.names[:_CURVES]]

    def _ranking(self, rho: float, extra: np.ndarray) -> tuple[list[Estimate], float]:
        """The best by mean - rho n and the likeliest others; and that value of the best."""
        x = self._contenders(rho, extra)
        mean, lead, sd, noise = self._rate(x)
        value = mean - rho * noise
        first = int(value.argmax())
        kept = [first]
        for index in np.argsort(-(value + 2 * sd * isinstance(self._codec, Items))):
            if len(kept) < POINTS and not alike(self._codec, x[kept], x[index], _NOTICEABLE).any():
                kept.append(index)
        draws = self._learner.draws(self._key, self._belief, x[kept]) - rho * noise[kept]
        chances = np.bincount(draws.argmax(axis=1), minlength=len(kept)) / len(draws)
        order = [0, *(1 + np.argsort(-chances[1:], kind="stable")[:_RUNNERS_UP])]
        figures = np.stack(
            [lead[kept] / self._unit, sd[kept] / self._unit, chances], axis=1
        ).tolist()
        estimates = [Estimate(self._codec.decode(x[kept[i]]), *figures[i]) for i in order]
        return estimates, float(value[first])

    def _contenders(self, rho: float, extra: np.ndarray) -> np.ndarray:
        codec = self._codec
        if isinstance(codec, Items):
            return codec.points
        found = [self._learner.peak(self._key, self._belief, rho), *extra]
        tried = [point for points, ranks in self._answers if max(ranks) >= 0 for point in points]
        x = np.unique([*found, *tried, *self._usual[: max(0, 16 - len(tried))]], axis=0)
        return np.stack([codec.encode(codec.decode(point)) for point in x])

    def _rate(self, x: np.ndarray) -> np.ndarray:
        return self._learner.rate(self._belief, x, self._usual)

    def _slice(self, codec: Parameters, name: str, best: Best) -> dict[str, Any]:
        kind: Any = codec.space[name]
        values = list(
            dict.fromkeys(kind._decode(unit) for unit in np.linspace(0, 1, _CURVE).tolist())
        )
        x = np.stack([codec.encode(best.params | {name: value}) for value in values])
        if isinstance(kind, Choice):
            top = np.argsort(-self._rate(x)[0])[:_BARS]
            return self._plot(name, [values[i] for i in top], x[top], None)
        title = name + " (log scale)" * (isinstance(kind, Float) and kind.log)
        at = {
            "x": [kind._encode(value) for value in values],
            "best": kind._encode(best.params[name]),
        }
        return self._plot(title, values, x, at)

    def _plot(self, title: str, labels: list[Any], x: np.ndarray, at: Any) -> dict[str, Any]:
        _, lead, sd, noise = self._rate(x)
        return (at or {}) | {
            "title": title,
            "labels": [str(label) for label in labels],
            "utility": (lead / self._unit).tolist(),
            "sd": (sd / self._unit).tolist(),
            "noise": noise.tolist() if self._learner.settings.anchors else None,
        }
