"""Pictures and sounds: from a catalogue's files, or from what a user's `render` returns."""

import io
import re
import wave
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo.space import Catalogue

_LARGEST = 20_000_000  # bytes of a catalogue's file
_SIGNATURES = {
    "image/png": rb"\x89PNG",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/avif": rb"....ftypavif",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<svg[\s>]",
    "audio/wav": rb"RIFF....WAVE",
    "audio/mpeg": rb"ID3|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
    "audio/ogg": rb"OggS",
    "audio/flac": rb"fLaC",
    "audio/mp4": rb"....ftypM4A",
}
_KINDS = "a PNG, JPEG, GIF, WebP, AVIF, SVG, WAV, MP3, Ogg, FLAC or M4A file"


def type_of(data: bytes) -> str | None:
    """By the content, never by a name."""
    found = (kind for kind, start in _SIGNATURES.items() if re.match(start, data[:4096], re.DOTALL))
    return next(found, None)


def of_catalogue(space: Any) -> Iterator[tuple[str, bytes]]:
    for item, path in space.images.items() if isinstance(space, Catalogue) else ():
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}, which is the image of {item!r}")
        if path.stat().st_size > _LARGEST:
            raise ValueError(f"{path} is over the limit of {_LARGEST:,} bytes")
        if not type_of(data := path.read_bytes()):
            raise ValueError(f"{path}, the image of {item!r}, is not {_KINDS}")
        yield item, data


def rendered(value: Any) -> str | bytes:
    """Text, or the bytes of a file that `type_of` knows."""
    buffer = io.BytesIO()
    if isinstance(value, str):
        return value.encode() if type_of(value.encode()) == "image/svg+xml" else value
    if isinstance(value, Path | bytes):
        buffer.write(value.read_bytes() if isinstance(value, Path) else value)
    elif hasattr(value, "savefig"):
        value.savefig(buffer, format="png")
    elif hasattr(value, "getpixel"):
        value.save(buffer, format="png")
    elif isinstance(value, tuple) and len(value) == 2:
        _write_sound(buffer, *value)
    elif np.ndim(value) in (2, 3):
        from matplotlib.image import imsave  # slow to import

        pixels = np.asarray(value)
        pixels = (
            pixels.clip(0, 1) if pixels.dtype.kind == "f" else pixels.clip(0, 255).astype(np.uint8)
        )
        imsave(buffer, np.dstack([pixels] * 3) if pixels.ndim == 2 else pixels, format="png")
    if not type_of(buffer.getvalue()):
        raise TypeError(
            "render must return text, an image (an array, or from PIL or Matplotlib), "
            f"(rate, samples), or the Path or bytes of {_KINDS}; got {type(value).__name__}"
        )
    return buffer.getvalue()


def _write_sound(buffer: io.BytesIO, rate: int, samples: Any) -> None:
    samples = np.asarray(samples)
    samples = samples.clip(-1, 1) * 32767 if samples.dtype.kind == "f" else samples
    with wave.open(buffer, "wb") as file:
        file.setparams((samples[0].size, 2, int(rate), 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())
