"""The chunks of RIFF, in which WAV and WebP are kept."""

from collections.abc import Iterable, Iterator

Chunk = tuple[bytes, bytes]  # its name and its body


def chunks(data: bytes) -> Iterator[Chunk]:
    """A recorder that could not go back to write the size of its samples left it at 0."""
    at = 12
    while at + 8 <= len(data):
        name, size = data[at : at + 4], int.from_bytes(data[at + 4 : at + 8], "little")
        size = len(data) if name == b"data" and not size else size
        yield name, data[at + 8 : at + 8 + size]
        at += 8 + size + size % 2


def joined(form: bytes, kept: Iterable[Chunk]) -> bytes:
    parts = (name + _size(body) + body + bytes(len(body) % 2) for name, body in kept)
    whole = form + b"".join(parts)
    return b"RIFF" + _size(whole) + whole


def _size(body: bytes) -> bytes:
    return len(body).to_bytes(4, "little")
