"""The chunks of which an XDF file is made."""

import os
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import IO, NamedTuple

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

_ENDING = 1024
_SEARCH_BYTES = 2**20


class Tag(IntEnum):
    """What a chunk holds."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class Chunk(NamedTuple):
    """A chunk's tag and content, where that content begins, and the bytes that it all takes."""

    tag: int
    content: bytes
    place: int
    size: int


def pack_length(length: int) -> bytes:
    """Return a length or a count, after a byte that gives its width."""
    return struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)


def pack_chunk(tag: Tag, content: bytes) -> bytes:
    """Return a whole chunk."""
    return pack_length(len(content) + 2) + struct.pack("<H", tag) + content


def whole_chunks(file: IO[bytes]) -> Iterator[Chunk]:
    """Yield each chunk that is complete. After damage, go on from the next boundary chunk."""
    place = len(MAGIC)
    end = file.seek(0, os.SEEK_END)
    last_zeros: dict[tuple[int, bytes], int] = {}
    while place < end:
        file.seek(place)
        width = file.read(1)[0]
        start = place + 1 + width + 2
        stop = start - 2 + int.from_bytes(file.read(width), "little")
        tag = int.from_bytes(file.read(2), "little")
        if width in (1, 4, 8) and start <= stop <= end and 1 <= tag <= max(Tag):
            content = file.read(stop - start)
            # A crash may leave zeros in place of a chunk's end. They are believed only if the
            # stream's last chunk ended in as many, as it does when its last channel is a trigger.
            key = (tag, content[:4])
            ending = content[-_ENDING:]
            zeros = len(ending) - len(ending.rstrip(b"\0"))
            if not zeros or file.read(1) != b"\0" or 1 < zeros == last_zeros.get(key):
                yield Chunk(tag, content, start, stop - place)
            last_zeros[key] = zeros
            place = stop
        else:
            place = _after_boundary(file, place)


def _after_boundary(file: IO[bytes], place: int) -> int:
    file.seek(place)
    while len(window := file.read(_SEARCH_BYTES)) >= len(BOUNDARY):
        if (found := window.find(BOUNDARY)) >= 0:
            return place + found + len(BOUNDARY)
        place = file.seek(place + len(window) - len(BOUNDARY) + 1)
    return place + len(window)
