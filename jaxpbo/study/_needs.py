"""What has to be at hand for the questions to come."""

from collections.abc import Iterable

from jaxpbo.study._history import History
from jaxpbo.study._records import Need, Needs, identity


def needs(history: History) -> Needs:
    """A pending question may yet be skipped, so it uses up nothing of its batch."""
    ids = {identity(sample.params): sample.id for sample in history.samples}
    if history.settings.outcomes:
        make = tuple(Need(ids[identity(option)], option) for option in history.untasted)
        return Needs(make, (), 0, bool(ids) and not make)
    settled = history.settled()
    asked = [option for question in history.pending for option in question.options]
    running, at_hand = settled.batch_is_open(), settled.made()
    kept = {*map(identity, at_hand)} - {*map(identity, settled.untasted)}
    if not history.settings.reuse:  # an option that comes up again is made anew, with no number
        ids = {key: ids[key] for key in map(identity, at_hand)} | {
            identity(option): id
            for question in history.pending
            for option, id in zip(question.options, question.samples, strict=False)
            if id
        }
    wanted = {identity(o): o for o in (*at_hand, *asked, *([] if running else history.first))}

    def listed(keys: Iterable[tuple[object, ...]]) -> tuple[Need, ...]:
        found = (Need(ids.get(key), dict(wanted[key])) for key in keys)
        return tuple(sorted(found, key=lambda need: (need.id is None, need.id)))

    return Needs(
        listed(key for key in wanted if key not in kept),
        listed(key for key in wanted if key in kept),
        settled.questions_left(history.pending),
        bool(history.samples) and not running,
    )
