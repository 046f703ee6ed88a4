"""WAV, MP3 and FLAC files with only what a decoder needs."""

import re

from jaxpbo.study.page._tags import _riff

_FLAC_KEPT = (0, 3)  # the stream's description, and the table for seeking
_RATES = (44_100, 48_000, 32_000)  # of MPEG-1; those of 2 and 2.5 are a half and a quarter
_KILOBITS = {  # by whether it is MPEG-1, and the layer
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_KILOBITS[False, 3] = _KILOBITS[False, 2]
_ID3 = re.compile(rb"ID3[\x02-\x04]..[\0-\x7f]{4}", re.DOTALL)
_START = re.compile(rb"\xff[\xe2-\xfd]|ID3")


def wav(data: bytes) -> bytes:
    kept: dict[bytes, bytes] = {}
    for name, body in _riff.chunks(data):
        if name in (b"fmt ", b"fact", b"data"):
            kept.setdefault(name, body)
    if not {b"fmt ", b"data"} <= kept.keys():
        raise ValueError("it has no samples")
    return _riff.joined(b"WAVE", kept.items())


def mp3(data: bytes) -> bytes:
    """Its frames, and nothing between them. The first may say how long the encoder's delay is."""
    at = _after_id3(data, 0)
    if data.startswith(b"fLaC", at):
        return flac(data[at:])
    data, frames, following = _without_last_tags(data), [], False
    while at < len(data):
        size = _frame_size(data, at)
        # Elsewhere than after a frame, such as in a tag's picture, a header may be chance.
        if size and (following or at + size == len(data) or _frame_size(data, at + size)):
            frames.append(data[at : at + size])
            at, following = at + size, True
        elif (after := _after_id3(data, at)) > at:
            at, following = after, False
        else:
            found = _START.search(data, at + 1)
            at, following = found.start() if found else len(data), False
    if not frames:
        raise ValueError("it has no frames of MP3 at a standard bit rate")
    return b"".join(frames)


def flac(data: bytes) -> bytes:
    at, last, kept = 4, False, []
    while not last:
        last, kind = data[at] > 127, data[at] & 127
        end = at + 4 + int.from_bytes(data[at + 1 : at + 4])
        kept += [(kind, data[at + 1 : end])] * (kind in _FLAC_KEPT)
        at = end
    if not kept or at > len(data):
        raise ValueError("its header is damaged")
    blocks = (bytes([k | 128 * (i == len(kept))]) + rest for i, (k, rest) in enumerate(kept, 1))
    return b"".join([b"fLaC", *blocks, _without_last_tags(data[at:])])


def _after_id3(data: bytes, at: int) -> int:
    """Where the ID3v2 tags that start here end."""
    while _ID3.match(data, at):
        at += 10 + _seven_bits(data[at + 6 : at + 10]) + 10 * bool(data[at + 5] & 16)
    return at


def _seven_bits(digits: bytes) -> int:
    return sum(digit << 7 * place for place, digit in enumerate(reversed(digits)))


def _without_last_tags(data: bytes) -> bytes:
    """ID3v1 and its extension, APE, Lyrics3 and an appended ID3v2, in any order."""
    while True:
        if data[-32:-24] == b"APETAGEX":
            size = int.from_bytes(data[-20:-16], "little") + 32 * (data[-9] > 127)
        elif data[-128:-125] == b"TAG":
            size = 128 + 227 * (data[-355:-351] == b"TAG+")
        elif data.endswith(b"LYRICS200") and data[-15:-9].isdigit():
            size = int(data[-15:-9]) + 15
        elif data[-10:-6] == b"3DI\4":
            size = _seven_bits(data[-4:]) + 20
        else:
            return data
        if not 0 < size <= len(data):
            raise ValueError("a tag at its end is damaged")
        data = data[:-size]


def _frame_size(data: bytes, at: int) -> int:
    """Or 0, if no frame of layer II or III starts here."""
    header = int.from_bytes(data[at : at + 4])
    version, layer = header >> 19 & 3, 4 - (header >> 17 & 3)
    bits, rate, padding = header >> 12 & 15, header >> 10 & 3, header >> 9 & 1
    if header >> 21 != 0x7FF or version == 1 or layer not in (2, 3) or bits in (0, 15) or rate == 3:
        return 0
    samples = 576 if layer == 3 and version != 3 else 1152
    hertz = _RATES[rate] // {3: 1, 2: 2, 0: 4}[version]
    return samples * 125 * _KILOBITS[version == 3, layer][bits - 1] // hertz + padding
