"""Pictures and sounds: from a catalogue's files, or from what a user's `render` returns."""

import io
import re
import warnings
import wave
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxpbo.space import Catalogue
from jaxpbo.study.page import _tags

_LARGEST = 20_000_000  # bytes of a catalogue's file
_SIGNATURES = {
    "image/png": rb"\x89PNG",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/avif": rb"....ftypavif",
    "audio/wav": rb"RIFF....WAVE",
    "audio/mpeg": rb"ID3|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
    "audio/ogg": rb"OggS",
    "audio/flac": rb"fLaC",
    "audio/mp4": rb"....ftyp(?:M4[AB]|mp4[12]|iso[m2-9]|3gp[4-9]|3g2a|dash|F4A)",
}
# Any declaration, comments and document type, which may define entities; and then the root.
_SVG = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s++|<\?[^>]*+>|<!--(?>.*?-->)|<!DOCTYPE[^\[>]*+(?:\[(?>.*?\]\s*>)|>))*+"
    rb"<svg(?=[\s>/])([^>]*+)",
    re.DOTALL,
)
_FILM = re.compile(rb"hdlr\0{8}vide")  # a track of video, since films have the same brands of MP4
_NAMESPACES = {b"xmlns": b"2000/svg", b"xmlns:xlink": b"1999/xlink"}
_RATES, _MOST_CHANNELS = (1000, 768_000), 8
_KINDS = "a PNG, JPEG, GIF, WebP, AVIF, SVG, WAV, MP3, Ogg, FLAC or M4A file"


def type_of(data: bytes) -> str | None:
    """By the content, never by a name."""
    if data[4:8] == b"ftyp" and data[8:11] not in (b"M4A", b"avi") and _FILM.search(data):
        return None
    found = (kind for kind, start in _SIGNATURES.items() if re.match(start, data[:4096], re.DOTALL))
    return next(found, "image/svg+xml" if _SVG.match(data[:100_000]) else None)


def for_browsers(data: bytes) -> bytes:
    """A browser shows an SVG only if it names the namespaces that it uses."""
    root = _SVG.match(data[:100_000])
    for name, address in _NAMESPACES.items() if root else ():
        if root and not re.search(name + rb"\s*=", root[1]) and name[6:] in data:
            at = root.start(1)
            data = data[:at] + b' %s="http://www.w3.org/%s"' % (name, address) + data[at:]
    return data


def untagged(data: bytes) -> bytes:
    """A picture or a sound without whatever may name it. It raises if that cannot be made sure."""
    return _tags.stripped(data, type_of(data) or "unknown")


def of_catalogue(space: Any) -> Iterator[tuple[str, bytes]]:
    for item, path in space.images.items() if isinstance(space, Catalogue) else ():
        if re.search(r"(^|/)https?:/", path.as_posix()):
            raise ValueError(f"the image of {item!r} is a web address, and nothing is downloaded")
        if path.is_dir():
            raise IsADirectoryError(f"{path}, the image of {item!r}, is a folder and not a file")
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
        return for_browsers(value.encode()) if _SVG.match(value.encode()[:100_000]) else value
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
    return for_browsers(buffer.getvalue())


def _write_sound(buffer: io.BytesIO, rate: Any, samples: Any) -> None:
    if np.ndim(rate) and not np.ndim(samples):
        raise TypeError("a sound is (rate, samples), and this is (samples, rate)")
    if np.ndim(rate) or not _RATES[0] <= rate <= _RATES[1]:
        raise ValueError(
            f"a sound is (rate, samples), with a rate from {_RATES[0]:,} to {_RATES[1]:,} Hz"
        )
    level = _level(samples)
    level = level[:, None] if level.ndim == 1 else level
    if level.ndim == 2 and len(level) <= _MOST_CHANNELS and len(level) < level.shape[1]:
        level = level.T
    if level.ndim != 2 or not level.size or level.shape[1] > _MOST_CHANNELS:
        raise ValueError(
            f"samples must be (n,), (n, channels) or (channels, n), got {np.shape(samples)}"
        )
    if not np.isfinite(level).all():
        raise ValueError("the samples of a sound must be finite")
    if (peak := abs(level).max()) > 1 + 1e-4:
        warnings.warn(
            f"a sound reaches {peak:.3g}, and is clipped to the range -1 to 1", stacklevel=1
        )
    with wave.open(buffer, "wb") as file:
        file.setparams((level.shape[1], 2, int(rate), 0, "NONE", ""))
        file.writeframes(np.round(level.clip(-1, 1) * 32767).astype("<i2").tobytes())


def _level(samples: Any) -> np.ndarray:
    """Integers span their type, as in a WAV file. No file has 64 bits, so those count as 16."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "iu":
        return samples.astype(float)
    half = 2.0 ** (8 * samples.itemsize - 1) if samples.itemsize < 8 else 2.0**15
    centred = samples - half * (samples.dtype.kind == "u" and samples.itemsize < 8)
    return centred / (half - (half == 2**15))
