"""Taking the titles, comments and other tags out of a picture or a sound, for a blind page.

Nothing is decoded, so every pixel and sample stays as it is. The usual libraries for this are under
the GPL, or bring all of FFmpeg.
"""

import struct
from collections.abc import Callable
from xml.parsers.expat import ExpatError

from jaxpbo.study.page._tags import _boxes, _ogg, _pictures, _sounds, _svg

_STRIPPERS: dict[str, Callable[[bytes], bytes]] = {
    "image/png": _pictures.png,
    "image/jpeg": _pictures.jpeg,
    "image/gif": _pictures.gif,
    "image/webp": _pictures.webp,
    "image/avif": _boxes.avif,
    "image/svg+xml": _svg.svg,
    "audio/wav": _sounds.wav,
    "audio/mpeg": _sounds.mp3,
    "audio/flac": _sounds.flac,
    "audio/ogg": _ogg.ogg,
    "audio/mp4": _boxes.m4a,
}


def stripped(data: bytes, kind: str) -> bytes:
    """A file of that media type. One that is not understood raises, since it may keep a tag."""
    try:
        return _STRIPPERS[kind](data)
    except (ValueError, LookupError, RecursionError, struct.error, ExpatError) as error:
        cause = str(error) if isinstance(error, ValueError | ExpatError) else "it is damaged"
        raise ValueError(
            f"the tags of this {kind} file cannot be taken out ({cause}); save it again"
        ) from None
