"""What the page was lately told to show, under addresses that cannot be guessed."""

import collections
import hmac
import json
import secrets
import threading
import warnings
from collections.abc import Callable
from typing import Any

from jaxpbo.space._latent import with_arrays
from jaxpbo.study._records import Option
from jaxpbo.study._session import Session
from jaxpbo.study.page import _media

_KEPT, _KEPT_BYTES = 4096, 400_000_000

Render = Callable[[Option], Any] | None


class Gallery:
    def __init__(self, session: Session, render: Render) -> None:
        if render is not None and not callable(render):
            raise TypeError(f"render must be a function of an option, got {render!r}")
        self._session, self._render, self._secret = session, render, secrets.token_bytes(32)
        self._kept: collections.OrderedDict[str, str | bytes] = collections.OrderedDict()
        self._lock = threading.Lock()  # a user's `render` need not be safe in threads

    def shown(self, option: Option, item: str | None, place: str = "") -> dict[str, Any]:
        """Its text, picture or sound. In a blind `place` its address is like no other."""
        name = hmac.digest(self._secret, json.dumps([option, place]).encode(), "sha256").hex()[:32]
        with self._lock:
            if name not in self._kept:
                self._kept[name] = self._content(option, item, bool(place))
            self._kept.move_to_end(name)
            content = self._kept[name]
            while len(self._kept) > 24 and (
                len(self._kept) > _KEPT or sum(map(len, self._kept.values())) > _KEPT_BYTES
            ):
                self._kept.popitem(last=False)
        if isinstance(content, str):
            return {"text": content or None}
        return {(_media.type_of(content) or "").partition("/")[0]: f"media/{name}"}

    def has_media(self) -> bool:
        """Whether the catalogue has pictures or sounds."""
        with self._session.open() as (file, _):
            return bool(file.with_media())

    def media(self, name: str) -> bytes | None:
        """No name leads to the file system."""
        found = self._kept.get(name)
        return found if isinstance(found, bytes) else None

    def _content(self, option: Option, item: str | None, blind: bool) -> str | bytes:
        if self._render is None:
            with self._session.open() as (file, _):
                stored = _media.for_browsers(file.media(item or "") or b"") or ""
        try:
            found = _media.rendered(self._render(with_arrays(option))) if self._render else stored
            return _media.untagged(found) if blind and isinstance(found, bytes) else found
        except Exception as error:  # the user's own code, so it can be anything
            what = "render failed" if self._render else "the file cannot be shown"
            if not blind:
                return f"{what}: {type(error).__name__}: {error}"
            where = f" for {item!r}" * bool(item)  # like the cause, that may name the option
            warnings.warn(f"{what}{where}: {type(error).__name__}: {error}", stacklevel=1)
            return f"{what}; see the server's output"
