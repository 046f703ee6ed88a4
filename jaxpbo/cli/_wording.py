"""A study in the terminal: reading a typed answer, and printing as text or JSON."""

import contextlib
import dataclasses
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from jaxpbo._io.text import printable
from jaxpbo.cli import _prose
from jaxpbo.space import Catalogue, Choice, _texts
from jaxpbo.space._codec import is_continuous
from jaxpbo.space._latent import Vector
from jaxpbo.study._records import (
    Answer,
    Best,
    Estimate,
    Need,
    Needs,
    Option,
    Question,
    Sample,
    share,
)

FINISHED = "The batch is finished. `jaxpbo study suggest` gives the next."
_LETTERS = "ABCDEFGHIJ"
_COMMA = r",(?![-+\d\s.,eE]*\])"  # between parameters, and not within a list of numbers
_VERDICTS = {
    "supported": "The answers bear the anchors out",
    "contradicted": "The answers speak against the anchors",
    "unclear": "The answers do not yet say whether the anchors matter",
}


def parse(text: str, count: int) -> dict[str, Any]:
    """The arguments of `tell` for an answer such as B, B>A=C, tie or skip.

    It may end in, or only be, the word failed and those options' letters: A>C failed B.
    """
    letters, (answer, word, lost) = _LETTERS[:count], text.upper().partition("FAILED")
    typed, lost = "".join(answer.split()), re.sub(r"[\s,]", "", lost)
    if not word:
        return _answered(text, typed, letters)
    if not re.fullmatch(f"[{letters}]+", lost):
        raise ValueError(f"after failed come letters from A to {letters[-1]}; got {lost!r}")
    return (_answered(text, typed, letters) if typed else {}) | {
        "failed": [*map(letters.index, lost)]
    }


def option(text: str, space: Any, samples: Sequence[Sample] = ()) -> Any:
    """An option as it is typed: an item's name, a sample's number, a=1,b=x or a JSON object."""
    if isinstance(space, Catalogue):
        return text
    if text.strip().isdecimal():
        found = [sample.params for sample in samples if sample.id == int(text)]
        if not found:
            raise ValueError(f"there is no sample {text}")
        return found[0]
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"the option {text!r} is not valid JSON: {error}") from None
    pairs = [[side.strip() for side in pair.split("=", 1)] for pair in re.split(_COMMA, text)]
    if {*map(len, pairs)} != {2} or len({name for name, _ in pairs}) < len(pairs):
        raise ValueError(
            f"an option is name=value for each parameter, with commas between; got {text!r}"
        )
    return {name: _value(space.get(name), value) for name, value in pairs}


def measured(pairs: Sequence[str]) -> dict[str, Any]:
    """Outcomes as they are typed, each as name=value."""
    split = [pair.rpartition("=") for pair in pairs]
    values = {name.strip(): _value(None, value) for name, _, value in split}
    if "" in values or len(values) < len(split):
        raise ValueError(f"give each outcome once, as name=value; got {' '.join(pairs)!r}")
    return values


def _value(kind: Any, text: str) -> Any:
    """What does not fit is left as text, for the study to refuse."""
    if isinstance(kind, Choice):
        return {str(value): value for value in kind.values}.get(text, text)
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text


def _answered(text: str, typed: str, letters: str) -> dict[str, Any]:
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


def show(record: Any, as_json: bool = False, prefix: str = "", space: Any = None) -> None:
    """Print a question, an answer, a sample, a list of such, or the `Best` in a space.

    Of a catalogue's texts, a question shows the whole, and anything else the opening.
    """
    if as_json:
        print(json.dumps(record, default=_data))
        return
    for item in record if isinstance(record, list) else [record]:
        kinds: Any = {Question: _question, Answer: _answer, Sample: _sample, Best: _best}
        print(prefix + kinds[type(item)](item, space))


def needs(needs: Needs, space: Any) -> Iterator[str]:
    for title, options in (("To make", needs.make), ("To keep", needs.keep)):
        yield from listing(title, options, space)
    if needs.finished:
        yield FINISHED
    elif needs.questions:
        yield f"Questions left in this batch: {needs.questions}"


def listing(title: str, options: Sequence[Need], space: Any) -> Iterator[str]:
    if options:
        yield f"{title}:"
    for need in options:
        yield "  " + f"Sample {need.id}: " * bool(need.id) + described(need.params, space)


def space(space: Any) -> str:
    if not isinstance(space, Catalogue):
        return f"the parameters {', '.join(space)}"
    names = (
        name + " (categories)" * isinstance(space.items[0].get(name), str)
        for name in (*space.features, *space.blocks)
    )
    features = (
        f"the features {', '.join(names)}" if space.features or space.blocks else "no features"
    )
    texts = f" with texts in {', '.join(space.texts)}," * bool(space.texts)
    return f"{len(space.items)} items, named by {space.name},{texts} and {features}"


def _data(record: Any) -> dict[str, Any]:
    fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    fields |= {
        name: getattr(record, name) for name in ("winner", "interval") if hasattr(record, name)
    }
    return {
        name: None if value != value else value for name, value in fields.items()
    }  # JSON has no NaN


def described(option: Option, space: Any = None) -> str:
    short = {key: _texts.opening(text) for key, text in _texts_of(option, space).items()}
    return printable(", ".join(f"{name} {value}" for name, value in (option | short).items()))


def _texts_of(option: Option, space: Any) -> dict[str, str]:
    """Also any note of several lines."""
    return {
        key: value
        for key in (space.shown if isinstance(space, Catalogue) else ())
        if isinstance(value := option.get(key), str) and (key in space.texts or "\n" in value)
    }


def _sample(sample: Sample, space: Any) -> str:
    result = described(sample.outcomes) if sample.outcomes else "failed" * sample.failed
    return f"Sample {sample.id}: {described(sample.params, space)}" + f"; {result}" * bool(result)


def _title(question: Question) -> str:
    return printable(f"Question {question.id}" + f" for {question.rater}" * bool(question.rater))


def _question(question: Question, space: Any) -> str:
    shown = zip(_LETTERS, question.options, [*question.samples, *[None] * 10], strict=False)
    lines = [_title(question)]
    for letter, option, id in shown:
        texts = _texts_of(option, space)
        rest = described({key: value for key, value in option.items() if key not in texts})
        lines += [""] * bool(texts) + [f"  {letter}  " + f"Sample {id}: " * bool(id) + rest]
        for key, text in texts.items():
            lines += [printable(f"     {key}:")] * (len(texts) > 1)
            lines += _prose.lines(text, "     | ")
    return "\n".join(lines)


def _answer(answer: Answer, space: Any) -> str:
    if max(answer.ranks) < 0 and not answer.failed:
        return f"{_title(answer)}: skipped"
    worked = (
        p
        for i, p in enumerate(zip(answer.ranks, answer.options, strict=True))
        if i not in answer.failed
    )
    order = sorted(worked, key=lambda p: (p[0] < 0, p[0]))
    levels = (
        (" = " if rank >= 0 else " and ").join(f"({described(o, space)})" for _, o in group)
        for rank, group in itertools.groupby(order, key=lambda pair: pair[0])
    )
    parts = [
        " > ".join(levels),
        *(f"({described(answer.options[i], space)}) failed" for i in answer.failed),
    ]
    return f"{_title(answer)}: {'; '.join(filter(None, parts))}"


def _best(best: Best, space: Any) -> str:
    continuous = is_continuous(space)

    def line(title: str, estimate: Estimate) -> str:
        chance = "" if continuous else f", chance {estimate.chance:.0%}"
        figures = f"utility {estimate.utility:.2f} ± {estimate.sd:.2f}{chance}"
        measured = f"\n  measured: {described(estimate.outcomes)}" if estimate.outcomes else ""
        return f"{title}: {described(estimate.params, space)}{measured}\n  {figures}"

    plain = best.plain if best.plain and best.plain.params != best.params else None
    lines = [line("Best, risk-adjusted" if plain else "Best", best)]
    if plain:
        lines.append(line("Best by utility alone", plain))
    if best.anchor_verdict:
        lines.append(
            f"{_VERDICTS[best.anchor_verdict]} (log evidence {best.anchor_evidence:+.1f})."
        )
    lines += [line("Runner-up", other) for other in best.runners_up]
    if any(isinstance(value, Vector) for value in best.params.values()):
        lines.append("`jaxpbo study best --json` prints the numbers in full.")
    lines.append(f"Expected gain from another question: {best.expected_gain:.3f}")
    if continuous:
        lines.append(
            f"It has about {share(best):.0%} of all there is to gain over an average option."
        )
    lines.append(
        f"Shortfall: the true best is probably about {best.shortfall:.2f} better. "
        "Stop when that is too little to care about."
    )
    for circle in best.contradictions:
        lines.append(f"Contradiction: questions {', '.join(str(answer.id) for answer in circle)}")
    return "\n".join(lines + ["Warning: the inference did not converge."] * (not best.converged))
