"""The chunks of which an XDF file is made."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

_ENDING = 1024


class Tag(IntEnum):
    """What a chunk holds."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class Chunk(NamedTuple):
    """A chunk's tag, and where it and its content lie in the file."""

    tag: int
    start: int
    content: int
    stop: int


def pack_length(length: int) -> bytes:
    """Return a length or a count, after a byte that gives its width."""
    return struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)


def pack_chunk(tag: Tag, content: bytes) -> bytes:
    """Return a whole chunk."""
    return pack_length(len(content) + 2) + struct.pack("<H", tag) + content


def whole_chunks(data: bytes) -> Iterator[Chunk]:
    """Yield each chunk that is complete. After damage, go on from the next boundary chunk."""
    place = len(MAGIC)
    last_zeros: dict[bytes, int] = {}
    while place < len(data):
        width = data[place]
        content = place + 1 + width + 2
        stop = content - 2 + int.from_bytes(data[place + 1 : content - 2], "little")
        tag = int.from_bytes(data[content - 2 : content], "little")
        if width in (1, 4, 8) and content <= stop <= len(data) and 1 <= tag <= max(Tag):
            # A crash may leave zeros in place of a chunk's end. They are believed only if the
            # stream's last chunk ended in as many, as it does when its last channel is a trigger.
            key, ending = data[content - 2 : content + 4], data[max(content, stop - _ENDING) : stop]
            zeros = len(ending) - len(ending.rstrip(b"\0"))
            if not zeros or data[stop : stop + 1] != b"\0" or 1 < zeros == last_zeros.get(key):
                yield Chunk(tag, place, content, stop)
            last_zeros[key] = zeros
            place = stop
        elif (boundary := data.find(BOUNDARY, place)) >= 0:
            place = boundary + len(BOUNDARY)
        else:
            return
