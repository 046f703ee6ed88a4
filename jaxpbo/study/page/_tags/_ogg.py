"""Ogg files of Vorbis, Opus, FLAC or Speex. Comments are blanked where they stand."""

import zlib
from collections.abc import Iterator

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# What a codec's first packet starts with; and what stands before and after its comments.
_CODECS = {b"\1vorbis": (7, b"\1"), b"OpusHead": (8, b""), b"Speex   ": (0, b"")}
_FLAC, _FLAC_COMMENTS, _FLAC_PADDING = b"\x7fFLAC", 4, 1

Piece = tuple[bytearray, int, int]  # of a packet: its page, and where it starts and ends there


def ogg(data: bytes) -> bytes:
    """Other streams than those of sound, such as a cover or an index, are left out."""
    kept: list[bytearray] = []
    streams: list[list[bytearray]] = []
    current: dict[bytes, list[bytearray]] = {}  # by serial number, which a chain may use again
    for page in _pages(data):
        serial = bytes(page[14:18])
        if page[5] & 2 and page.startswith((*_CODECS, _FLAC), 27 + page[26]):
            streams.append([])
            current[serial] = streams[-1]
        elif page[5] & 2:
            current.pop(serial, None)
        if serial in current:
            current[serial].append(page)
            kept.append(page)
    if not streams:
        raise ValueError("it is not Vorbis, Opus, FLAC or Speex")
    for pages in streams:
        _blank(_packets(pages))
    return b"".join(kept)


def _pages(data: bytes) -> Iterator[bytearray]:
    at = 0
    while at >= 0 and at + 27 <= len(data):
        body = at + 27 + data[at + 26]
        if (end := body + sum(data[at + 27 : body])) <= len(data):
            yield bytearray(data[at:end])
        at = data.find(b"OggS", end)


def _packets(pages: list[bytearray]) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
    for page in pages:
        start = at = 27 + page[26]
        for size in page[27:at]:
            at += size
            if size < 255:
                yield [*pieces, (page, start, at)]
                pieces, start = [], at
        pieces += [(page, start, at)] * (at > start)
    if pieces:
        yield pieces


def _blank(packets: Iterator[list[Piece]]) -> None:
    first = _read(next(packets))
    for pieces in packets:
        packet = _read(pieces)
        if not first.startswith(_FLAC):
            before, after = next(own for start, own in _CODECS.items() if first.startswith(start))
            _write(
                pieces, packet[:before] + _no_comments(len(packet) - before - len(after)) + after
            )
            return
        if packet[0] == 0xFF:  # the first frame of sound
            return
        if packet[0] & 127 == _FLAC_COMMENTS:
            _write(pieces, packet[:4] + _no_comments(len(packet) - 4))
        else:
            kind = bytes([packet[0] & 128 | _FLAC_PADDING])
            _write(pieces, kind + packet[1:4] + bytes(len(packet) - 4))


def _no_comments(size: int) -> bytes:
    """A list of none, after an encoder's name of as many spaces as fill the size."""
    if size < 8:
        raise ValueError("its comments are damaged")
    return (size - 8).to_bytes(4, "little") + b" " * (size - 8) + bytes(4)


def _read(pieces: list[Piece]) -> bytes:
    return b"".join(page[start:end] for page, start, end in pieces)


def _write(pieces: list[Piece], packet: bytes) -> None:
    at = 0
    for page, start, end in pieces:
        page[start:end] = packet[at : (at := at + end - start)]
        page[22:26] = bytes(4)
        # Ogg's checksum is zlib's with the bits of each byte in reverse, and none inverted.
        mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        page[22:26] = mirrored.to_bytes(4, "big").translate(_MIRRORED)
