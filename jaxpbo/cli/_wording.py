"""A study in the terminal: reading a typed answer, and printing as text or JSON."""

import dataclasses
import itertools
import json
import re
from typing import Any

from jaxpbo.space import Catalogue
from jaxpbo.study._records import Answer, Best, Estimate, Option, Question

_LETTERS = "ABCDEFGHIJ"
_VERDICTS = {
    "supported": "The answers bear the anchors out",
    "contradicted": "The answers speak against the anchors",
    "unclear": "The answers do not yet say whether the anchors matter",
}


def parse(text: str, count: int) -> dict[str, Any]:
    """The arguments of `tell` for an answer such as B, B>A=C, tie or skip."""
    typed, letters = "".join(text.upper().split()), _LETTERS[:count]
    if typed in ("TIE", "T", "=", "SKIP", "S"):
        return {"skip" if typed.startswith("S") else "tie": True}
    if not re.fullmatch(rf"[{letters}]([>=][{letters}])*", typed) or len(set(typed[::2])) < len(
        typed[::2]
    ):
        raise ValueError(
            f"an answer is a letter from A to {letters[-1]}, a ranking such as B>A, tie or skip; "
            f"got {text!r}"
        )
    places = {letter: rank for rank, level in enumerate(typed.split(">")) for letter in level[::2]}
    return {"ranks": [places.get(letter, -1) for letter in letters]}


def show(record: Any, as_json: bool = False, prefix: str = "") -> None:
    """Print a question, an answer, a list of answers or a `Best`."""
    if as_json:
        print(json.dumps(record, default=_data))
        return
    for item in record if isinstance(record, list) else [record]:
        kind: Any = {Question: _question, Answer: _answer, Best: _best}[type(item)]
        print(prefix + kind(item))


def space(space: Any) -> str:
    if not isinstance(space, Catalogue):
        return f"the parameters {', '.join(space)}"
    names = (
        name + " (categories)" * isinstance(space.items[0][name], str) for name in space.features
    )
    features = f"the features {', '.join(names)}" if space.features else "no features"
    return f"{len(space.items)} items, named by {space.name}, and {features}"


def _data(record: Any) -> dict[str, Any]:
    fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return fields | ({"winner": record.winner} if isinstance(record, Answer) else {})


def _option(option: Option) -> str:
    return ", ".join(f"{name} {value}" for name, value in option.items())


def _question(question: Question) -> str:
    lines = (
        f"  {letter}  {_option(o)}" for letter, o in zip(_LETTERS, question.options, strict=False)
    )
    return "\n".join([f"Question {question.id}", *lines])


def _answer(answer: Answer) -> str:
    if max(answer.ranks) < 0:
        return f"Question {answer.id}: skipped"
    order = sorted(zip(answer.ranks, answer.options, strict=True), key=lambda p: (p[0] < 0, p[0]))
    levels = (
        (" = " if rank >= 0 else " and ").join(f"({_option(option)})" for _, option in group)
        for rank, group in itertools.groupby(order, key=lambda pair: pair[0])
    )
    return f"Question {answer.id}: {' > '.join(levels)}"


def _estimate(title: str, estimate: Estimate) -> str:
    figures = f"utility {estimate.utility:.2f} ± {estimate.sd:.2f}, chance {estimate.chance:.0%}"
    return f"{title}: {_option(estimate.params)}\n  {figures}"


def _best(best: Best) -> str:
    plain = best.plain if best.plain and best.plain.params != best.params else None
    lines = [_estimate("Best, risk-adjusted" if plain else "Best", best)]
    if plain:
        lines.append(_estimate("Best by utility alone", plain))
    if best.anchor_verdict:
        lines.append(
            f"{_VERDICTS[best.anchor_verdict]} (log evidence {best.anchor_evidence:+.1f})."
        )
    lines += [_estimate("Runner-up", other) for other in best.runners_up]
    lines.append(f"Expected gain from another question: {best.expected_gain:.3f}")
    lines.append(
        f"Shortfall: the true best is probably about {best.shortfall:.2f} better. "
        "Stop when that is too little to care about."
    )
    for circle in best.contradictions:
        lines.append(f"Contradiction: questions {', '.join(str(answer.id) for answer in circle)}")
    return "\n".join(lines + ["Warning: the inference did not converge."] * (not best.converged))
