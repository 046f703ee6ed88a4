"""An option as the page shows it: named, blind, or as its measured outcomes."""

import json
import re
import warnings
from typing import Any

from jaxpbo._io.tables import listed
from jaxpbo._io.text import squashed
from jaxpbo.space import Catalogue, _texts
from jaxpbo.space._codec import Listed
from jaxpbo.study._history import History
from jaxpbo.study._records import Option, Question, identity
from jaxpbo.study._session import Session
from jaxpbo.study.page._gallery import Gallery, Render
from jaxpbo.study.storage._outcomes import Outcomes
from jaxpbo.study.storage._settings import Settings

Card = dict[str, Any]

_LETTERS = "ABCDEFGHIJ"
_BRIEF = 40  # characters of a name within a sentence
# Titles of columns: of what is judged, and of what it responds to.
_JUDGED = re.compile(
    "(text|reply|response|answer|completion|output|essay|body|story|poem|translation|summary"
    "|slogan|tagline|headline|caption|sentence)$"
)
_SETTING = re.compile("(question|prompt|instructions?|task|query|context|original)(text)?$")


class Cards:
    def __init__(self, session: Session, render: Render, blind: bool) -> None:
        self.gallery, self.rendered, self.blind = Gallery(session, render), bool(render), blind
        self._session = session
        self._body: tuple[Settings | None, str | None] = None, None

    def require_something_to_show(self) -> None:
        """On a blind page, since names and values are all that other options have."""
        with self._session.open() as (file, ledger):
            settings, retired, pictured = ledger.settings, ledger.retired(file), file.with_media()
            if not self.blind or self.rendered or settings.outcomes:
                return
            history = History(ledger, file)
        codec, body = settings.codec, self.body(settings)
        numbered = {identity(sample.params) for sample in history.samples}
        visible = isinstance(codec, Listed) and bool(pictured or body)
        if numbered and settings.reuse and not visible:
            kept = (o for o in history.settled().made() if identity(o) not in numbered)
            if names := [self.name(settings, option) for option in kept]:
                raise ValueError(
                    f"a blind page shows samples by their numbers, and with `reuse` it may ask "
                    f"about {listed(names)}, which have none; retire those first"
                )
        if numbered:
            return
        if not (isinstance(codec, Listed) and visible):
            raise ValueError(
                "a blind page hides names and values, and this study has nothing else to show. It "
                "needs a `render`, a catalogue with texts, pictures or sounds, or the numbers of "
                "samples from `suggest`"
            )
        items = [item for item in codec.space.items if codec.dump(item) not in pictured]
        if bare := [codec.dump(i) for i in items if not (i.get(body or "") or i in retired)]:
            raise ValueError(
                f"a blind page has no text, picture or sound to show for {listed(bare)}; retire "
                "those items first"
            )
        if items and len(texts := codec.space.texts) > 1:
            shown = [key for key in texts if key == body or _SETTING.search(squashed(key))]
            hidden = [key for key in texts if key not in shown]
            warnings.warn(
                f"The blind page shows the texts in {listed(shown)}"
                + (f", and hides those in {listed(hidden)}." if hidden else "."),
                stacklevel=4,
            )

    def body(self, settings: Settings) -> str | None:
        """The key of the text that a catalogue's items are judged by."""
        known, key = self._body
        if known is not settings:
            space = settings.codec.space
            key = _body(space) if isinstance(space, Catalogue) else None
            self._body = settings, key
        return key

    def of_question(self, settings: Settings, question: Question) -> list[Card]:
        ids = question.samples or [None] * len(question.options)
        cards = [
            self._shown(settings, question, i) | {"note": f"Sample {id}" * bool(id)}
            for i, id in enumerate(ids)
        ]
        if keys := self._contexts(settings, question):
            for card, option in zip(cards, question.options, strict=True):
                card["context"] = [[key, option[key]] for key in keys if option[key]]
                card["values"] = [row for row in card["values"] if row[0] not in keys]
        return cards

    def of_option(self, settings: Settings, option: Option, whole: bool = True) -> Card:
        """If it is not `whole`, it has no text, picture or sound."""
        codec, body = settings.codec, self.body(settings)
        name, units = (
            (codec.dump(option), codec.space.units) if isinstance(codec, Listed) else (None, {})
        )
        media = self.gallery.shown(option, name) if whole else {}
        if whole and body and not self.rendered:
            media["text"] = _text(option[body] or "", True)
        in_full = body if not (whole and self.rendered) else None
        values = [
            [key, f"{_text(value, bool(name))} {units.get(key, '')}".strip()]
            for key, value in option.items()
            if not name or (key not in (codec.names[0], in_full) and value is not None)
        ]
        # The key is text, since a browser would round its numbers.
        return {"name": name, "values": values, "key": json.dumps(codec.dump(option))} | media

    def name(self, settings: Settings, option: Option, sample: int | None = None) -> str:
        """Short enough to stand in a sentence."""
        if isinstance(settings.codec, Listed):
            return _texts.opening(settings.codec.dump(option), _BRIEF)
        values = ", ".join(f"{key} {value}" for key, value in option.items())
        return f"sample {sample}" if sample else _texts.opening(values, 2 * _BRIEF)

    def label(self, settings: Settings, question: Question, index: int) -> str:
        """An option's letter, with its name or its sample's number if the page shows those."""
        sample = question.samples[index] if question.samples else None
        named = isinstance(settings.compared, Listed) and not self.blind
        if named and len(question.options) < 5:
            return f"{_LETTERS[index]} ({self.name(settings, question.options[index])})"
        return _LETTERS[index] + f" (sample {sample})" * bool(sample)

    def _contexts(self, settings: Settings, question: Question) -> list[str]:
        """The keys of what the texts respond to. A short one might name an item, unless shared."""
        space, body = settings.codec.space, self.body(settings)
        if self.rendered or body is None or not isinstance(space, Catalogue):
            return []
        keys = (k for k in (*space.shown, *space.features) if _SETTING.search(squashed(k)))
        values = {key: {option[key] for option in question.options} for key in keys if key != body}
        return [
            key
            for key, own in values.items()
            if key in space.texts or (len(own) == 1 and " " in str(*own))
        ]

    def _shown(self, settings: Settings, question: Question, index: int) -> Card:
        option, codec = question.options[index], settings.codec
        if settings.outcomes:
            return {"values": measured(settings.outcomes, option, question.options[1 - index])}
        if not self.blind:
            return self.of_option(settings, option)
        name = codec.dump(option) if isinstance(codec, Listed) else None
        media = self.gallery.shown(option, name, f"{question.id} {index}")
        if not (any(media.values()) or self.rendered):  # beside a picture, a text may name it
            media = {"text": option.get(self.body(settings) or "")}
        return {"name": _LETTERS[index], "values": []} | media


def is_empty(card: Card) -> bool:
    """Whether it has nothing to judge by, except perhaps a name."""
    return not any(card.get(key) for key in ("text", "image", "audio", "note", "values"))


def measured(outcomes: Outcomes, own: Option, other: Option | None = None) -> list[list[Any]]:
    """Each outcome's name and value, which way is better, and whether it is ahead of the other."""
    rows = []
    for name, better in outcomes.better.items():
        if name in own:
            sign = {"higher": 1, "lower": -1, "free": 0}[better]
            value = f"{own[name]:.6g} {outcomes.units.get(name, '')}".strip()
            ahead = sign * (own[name] - (other or own)[name]) > 0
            rows.append([name, value, f"{better} is better" * bool(sign), ahead])
    return rows


def _body(catalogue: Catalogue) -> str | None:
    """Of several texts, one that is called such as reply; and then the longest."""
    called = [k for k in catalogue.shown if _JUDGED.search(squashed(k))]
    texts = {
        key: [item[key] for item in catalogue.items if isinstance(item[key], str)]
        for key in (*catalogue.texts, *called)
    }

    def claim(key: str) -> tuple[int, ...]:
        plain = not _SETTING.search(squashed(key))
        return plain, key in catalogue.texts, key in called, sum(map(len, texts[key]))

    return max((key for key in texts if texts[key]), key=claim, default=None)


def _text(value: Any, feature: bool) -> str:
    """A parameter is shown exactly, since it is a setting to use. A feature only describes."""
    return f"{value:.6g}" if feature and isinstance(value, float) else str(value)
