"""A study's answers as a table, with a row for each option."""

from collections.abc import Container, Sequence
from typing import Any

from jaxpbo.sheets._long import FORMAT, MARKS
from jaxpbo.space._codec import Codec
from jaxpbo.space._latent import cell
from jaxpbo.study._history import History
from jaxpbo.study._records import Answer, Option, identity


def of(history: History) -> list[list[Any]]:
    pairs = zip(history.answered, history.record.sided, strict=True)
    unsided = {answer.id for answer, sided in pairs if not sided}
    return rows(history.settings.compared, history.answered, history.retired, unsided)


def rows(
    codec: Codec, answers: Sequence[Answer], retired: Sequence[Option], unsided: Container[int]
) -> list[list[Any]]:
    """A sheet that needs none of the columns of format 2 is of format 1."""
    gone = {*map(identity, retired)}
    marks = [
        {
            "failed": "yes" * (i in answer.failed),
            "sample": (answer.samples and answer.samples[i]) or "",
            "retired": "yes" * (identity(option) in gone),
            "rater": answer.rater or "",
            "sorted": "yes" * (answer.rater is not None and answer.id in unsided),
        }
        for answer in answers
        for i, option in enumerate(answer.options)
    ]
    more = [title for title in MARKS if any(own[title] for own in marks)]
    shown = ((a.id, *pair) for a in answers for pair in zip(a.options, a.ranks, strict=True))
    table: list[list[Any]] = [["question", "rank", *codec.names, *more, "format"]]
    for (id, option, rank), own in zip(shown, marks, strict=True):
        values = (cell(option[name]) for name in codec.names)
        table.append([id, rank + 1 or "", *values, *map(own.get, more), FORMAT if more else 1])
    return table
