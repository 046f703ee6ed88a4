"""PNG, JPEG, GIF and WebP files with only their pixels, their colours and which way is up."""

import re
import struct
import zlib

from jaxpbo.study.page._tags import _riff

_PNG = b"IHDR PLTE IDAT IEND tRNS gAMA cHRM sRGB iCCP cICP mDCV cLLI sBIT pHYs acTL fcTL fdAT"
_WEBP = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP")
_HAS_EXIF, _HAS_XMP = 8, 4  # flags of a WebP
_JPEG = {0xE0: b"JFIF\0", 0xE2: b"ICC_PROFILE\0", 0xEE: b"Adobe"}  # of applications' segments
_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_EXIF, _ORIENTATION = b"Exif\0\0", 0x0112


def png(data: bytes) -> bytes:
    at, kind, kept = 8, b"", [data[:8]]
    while kind != b"IEND" and at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        if kind in _PNG.split():
            kept.append(data[at : at + size + 12])
        elif kind == b"eXIf" and (turn := _orientation(data[at + 8 : at + 8 + size])):
            kept += [len(turn).to_bytes(4), kind, turn, zlib.crc32(kind + turn).to_bytes(4)]
        at += size + 12
    return b"".join(kept)


def jpeg(data: bytes) -> bytes:
    at, kept = 2, [data[:2]]
    while (found := _MARKER.search(data, at)) and (marker := found[0][1]) != 0xD9:
        start = found.end()
        at = start + max(int.from_bytes(data[start : start + 2]), 2)
        body = data[start + 2 : at]
        if marker == 0xDA:  # a scan, whose pixels run up to the next marker
            at = after.start() if (after := _MARKER.search(data, at)) else len(data)
        if marker < 0xE0 or (marker in _JPEG and body.startswith(_JPEG[marker])):
            kept.append(data[found.start() : at])
        elif marker == 0xE1 and body.startswith(_EXIF) and (turn := _orientation(body)):
            kept += [found[0], (len(_EXIF + turn) + 2).to_bytes(2), _EXIF, turn]
    return b"".join([*kept, b"\xff\xd9"])


def gif(data: bytes) -> bytes:
    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags > 127 else 0

    at = 13 + palette(data[10])
    kept = [data[:at]]
    while at < len(data) and data[at] in b",!":
        start, picture = at, data[at] == ord(",")
        at += 11 + palette(data[at + 9]) if picture else 2
        while data[at]:
            at += data[at] + 1
        at += 1
        if picture or data.startswith((b"!\xf9", b"!\xff\x0bNETSCAPE2.0"), start):  # its timing
            kept.append(data[start:at])
    return b"".join([*kept, b";"])


def webp(data: bytes) -> bytes:
    chunks = [*_riff.chunks(data)]
    turn = _orientation(dict(chunks).get(b"EXIF", b""))
    kept = [(name, body) for name, body in chunks if name in _WEBP]
    if kept[0][0] == b"VP8X":
        flags = kept[0][1][0] & ~(_HAS_EXIF | _HAS_XMP) | _HAS_EXIF * bool(turn)
        kept = [(b"VP8X", bytes([flags]) + kept[0][1][1:]), *kept[1:]]
        kept += [(b"EXIF", turn)] * bool(turn)
    return _riff.joined(b"WEBP", kept)


def _orientation(exif: bytes) -> bytes:
    """Exif data that say only how the picture is turned; or none, if it is not."""
    exif = exif.removeprefix(_EXIF)
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (first,) = struct.unpack_from(f"{order}I", exif, 4)
        for i in range(*struct.unpack_from(f"{order}H", exif, first)):
            tag, _, _, value = struct.unpack_from(f"{order}HHIH", exif, first + 2 + 12 * i)
            if tag == _ORIENTATION and 1 < value <= 8:
                return b"MM\0*" + struct.pack(">IHHHIHHI", 8, 1, tag, 3, 1, value, 0, 0)
    except struct.error:  # a browser ignores such data too
        pass
    return b""
