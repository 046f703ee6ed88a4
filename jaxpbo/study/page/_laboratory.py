"""What the page says of samples: which to make, to keep and to measure, and which failed."""

from typing import Any

from jaxpbo.space._codec import Listed
from jaxpbo.study import _needs
from jaxpbo.study._history import History
from jaxpbo.study._records import Option, Question, identity
from jaxpbo.study._session import Session
from jaxpbo.study.page._cards import Card, Cards, measured
from jaxpbo.study.storage._settings import Settings
from jaxpbo.study.storage._transaction import Transaction


def is_one(file: Transaction, settings: Settings, rendered: bool) -> bool:
    """Whether someone has to make or run the options, which the page cannot then show."""
    unseen = not (isinstance(settings.codec, Listed) or rendered)
    return unseen or settings.reuse or bool(settings.outcomes or file.samples())


def failing(settings: Settings, made: bool, owner: bool) -> str | None:
    """Where a card offers "Did not work". What a `render` draws seldom fails, and an item never."""
    if settings.outcomes:
        return None
    return (
        "card" if made else "details" if owner and not isinstance(settings.codec, Listed) else None
    )


def can_compare(session: Session) -> bool:
    """Whether two samples have been measured."""
    return len(session.history().measured) > 1


def ends_batch(history: History, went_past: int) -> bool:
    """Whether the last answer finished a batch, so that the next question needs something new."""
    if history.settings.outcomes or went_past == len(history.samples) or not history.answered:
        return False
    return any(history.answered[-1].samples) and not history.batch_is_open()


def annotate(history: History, question: Question, cards: list[Card]) -> None:
    """Note on each card whether it is the start, and whether it has been made before."""
    settings, made = history.settings, [o for a in history.answered for o in a.options]
    for option, card in zip(question.options, cards, strict=True):
        notes = [*filter(None, [card["note"]]), *["Your start"] * (option == settings.start)]
        card["note"] = (
            ", ".join(notes) or ("Made before" if option in made else "New") * settings.reuse
        )


def lists(history: History, cards: Cards, made: bool) -> dict[str, Any]:
    settings, outcomes, needs = history.settings, history.settings.outcomes, _needs.needs(history)
    ids = {identity(sample.params): sample.id for sample in history.samples}

    def entry(option: Option, id: int | None) -> Card:
        so_far = outcomes and id and measured(outcomes, history.samples[id - 1].outcomes or {})
        return cards.of_option(settings, option, False) | {"id": id, "outcomes": so_far}

    def entries(options: list[Option]) -> list[Card]:
        distinct = {identity(option): option for option in options}
        return [entry(option, ids.get(key)) for key, option in distinct.items()]

    failures = [answer.options[i] for answer in history.answered for i in answer.failed]
    stocked = settings.reuse or bool(outcomes or history.samples)
    return {
        "made": made,
        "batches": made or not (cards.body(settings) or cards.gallery.has_media()),
        "samples": len(history.samples),
        "measured": len(history.measured) if outcomes else None,
        "outcomes": outcomes and outcomes.names,
        "constraints": settings.codec.constraints,
        "make": [entry(need.params, need.id) for need in needs.make if stocked],
        "keep": [entry(need.params, need.id) for need in needs.keep if stocked],
        "left": needs.questions,
        "failed": entries(failures + [s.params for s in history.samples if s.failed]),
        "retired": entries(history.retired),
    }
