"""M4A and AVIF files. They point into themselves, so tags are blanked where they stand."""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

# In each kind of box, those that a player needs.
_SAMPLES = b"stsd stts ctts stsc stsz stz2 stco co64 stss sdtp sgpd sbgp"
_NEEDED = {
    b"": b"ftyp styp moov mdat moof sidx mfra",
    b"moov": b"mvhd trak mvex iods udta",
    b"trak": b"tkhd edts mdia",
    b"mdia": b"mdhd hdlr minf",
    b"minf": b"smhd vmhd dinf stbl",
    b"stbl": _SAMPLES,
    b"moof": b"mfhd traf",
    b"traf": b"tfhd tfdt trun sdtp sgpd sbgp",
    b"udta": b"meta",
    b"meta": b"hdlr ilst",
    b"ilst": b"----",
}
_NEEDED_IN_AVIF = _NEEDED | {
    b"": b"ftyp meta moov mdat",
    b"moov": b"mvhd trak",
    b"trak": b"tkhd tref edts mdia",
    b"meta": b"hdlr dinf pitm iloc iinf iref iprp idat grpl",
}
_GAPLESS = b"iTunSMPB"  # the one tag that matters: how many samples the encoder added
_NO_PICTURES = (b"Exif", b"mime", b"uri ")


class Box(NamedTuple):
    kind: bytes
    name: int  # where its kind is written
    start: int  # of its body
    end: int


def m4a(data: bytes) -> bytes:
    """A track that is not sound holds such as the titles of chapters."""
    file, whole = bytearray(data), Box(b"", 0, 0, len(data))
    tracks = {track: _is_sound(data, track) for track in _at(data, whole, b"moov", b"trak")}
    if not any(tracks.values()):
        raise ValueError("it has no track of sound")
    for track in (track for track, sound in tracks.items() if not sound):
        for table in _at(data, track, b"mdia", b"minf", b"stbl"):
            for start, size in _chunks(data, table):
                _zero(file, start, start + size)
        _free(file, track)
    _prune(file, whole, _NEEDED)
    return bytes(file)


def avif(data: bytes) -> bytes:
    """An item of tags becomes one of a type that no reader knows."""
    file, whole = bytearray(data), Box(b"", 0, 0, len(data))
    for meta in [*_at(data, whole, b"meta"), *_at(data, whole, b"moov", b"trak", b"meta")]:
        extents = dict(_extents(data, meta))
        for entry in _at(data, meta, b"iinf", b"infe"):
            kind = entry.start + (8 if data[entry.start] == 2 else 10)
            _zero(file, kind + 4, entry.end)  # its name
            if data[kind : kind + 4] in _NO_PICTURES:
                file[kind : kind + 4] = b"skip"
                for start, size in extents.get(
                    int.from_bytes(data[entry.start + 4 : kind - 2]), ()
                ):
                    _zero(file, start, start + size)
        for description in _at(data, meta, b"iprp", b"ipco", b"udes"):
            _zero(file, description.start, description.end)
    _prune(file, whole, _NEEDED_IN_AVIF)
    return bytes(file)


def _inside(data: bytes | bytearray, box: Box) -> Iterator[Box]:
    at = box.start
    if box.kind == b"meta" and data[at + 4 : at + 8] != b"hdlr":  # QuickTime's has no version
        at += 4
    if box.kind == b"iinf":  # a version and a count
        at += 8 if data[at] else 6
    while at + 8 <= box.end:
        size, kind = struct.unpack_from(">I4s", data, at)
        start = at + (16 if size == 1 else 8)
        size = int.from_bytes(data[at + 8 : start]) if size == 1 else size or box.end - at
        if size < start - at:
            raise ValueError("a box has an impossible size")
        if kind == b"moov" and at + size > box.end:  # a track that it lost could hold titles
            raise ValueError("it is cut short")
        yield Box(kind, at + 4, start, min(at + size, box.end))
        at += size


def _at(data: bytes, box: Box, *path: bytes) -> list[Box]:
    found = [box]
    for kind in path:
        found = [inner for outer in found for inner in _inside(data, outer) if inner.kind == kind]
    return found


def _is_sound(data: bytes, track: Box) -> bool:
    return any(
        data.startswith(b"soun", box.start + 8) for box in _at(data, track, b"mdia", b"hdlr")
    )


def _prune(file: bytearray, outer: Box, needed: dict[bytes, bytes]) -> None:
    for box in [*_inside(file, outer)]:
        tags = box.kind in (b"udta", b"----") and file.find(_GAPLESS, box.start, box.end) < 0
        if tags or box.kind not in needed[outer.kind].split():
            _free(file, box)
        elif box.kind == b"hdlr":
            _zero(file, box.start + 24, box.end)  # the track's name
        elif box.kind in needed:
            _prune(file, box, needed)


def _free(file: bytearray, box: Box) -> None:
    file[box.name : box.name + 4] = b"free"
    _zero(file, box.start, box.end)


def _zero(file: bytearray, start: int, end: int) -> None:
    file[start:end] = bytes(len(file[start:end]))


def _chunks(data: bytes, table: Box) -> Iterator[tuple[int, int]]:
    """Where each chunk of a track's samples starts, and its size."""
    bodies = {box.kind: data[box.start + 4 : box.end] for box in _inside(data, table)}
    offsets, form = (bodies[b"co64"], ">Q") if b"co64" in bodies else (bodies[b"stco"], ">I")
    counts = {first: count for first, count, _ in struct.iter_unpack(">III", bodies[b"stsc"][4:])}
    each, done, count = int.from_bytes(bodies[b"stsz"][:4]), 0, 0
    sizes = [size for (size,) in struct.iter_unpack(">I", bodies[b"stsz"][8:])]
    for number, (offset,) in enumerate(struct.iter_unpack(form, offsets[4:]), 1):
        count = counts.get(number, count)
        yield offset, each * count or sum(sizes[done : done + count])
        done += count


def _extents(data: bytes, meta: Box) -> Iterator[tuple[int, list[tuple[int, int]]]]:
    """Each item's id, and the starts and sizes of its parts."""

    def read(size: int) -> int:
        if len(digits := body.read(size)) < size:
            raise ValueError("its list of items is cut short")
        return int.from_bytes(digits)

    for box in _at(data, meta, b"iloc"):
        body = io.BytesIO(data[box.start : box.end])
        version = read(4) >> 24
        (offset, length), (base, index) = divmod(read(1), 16), divmod(read(1), 16)
        for _ in range(read(wide := 4 if version == 2 else 2)):
            id, own, _ = read(wide), read(2 * bool(version)) & 15, read(2)
            origin = read(base) + (_at(data, meta, b"idat")[0].start if own else 0)
            parts = [
                (read(index * bool(version)), read(offset), read(length)) for _ in range(read(2))
            ]
            yield id, [(origin + start, size) for _, start, size in parts]
