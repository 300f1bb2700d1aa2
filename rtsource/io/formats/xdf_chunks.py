"""The chunks of which an XDF file is made."""

import os
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import IO, NamedTuple

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

_TAG_BYTES = 2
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
    if length < 256:
        return struct.pack("<BB", 1, length)
    return struct.pack("<BI", 4, length)


def pack_chunk(tag: Tag, content: bytes) -> bytes:
    """Return a whole chunk."""
    return pack_length(len(content) + _TAG_BYTES) + struct.pack("<H", tag) + content


def whole_chunks(file: IO[bytes]) -> Iterator[Chunk]:
    """Yield each chunk that is complete. After damage, go on from the next boundary chunk."""
    place = len(MAGIC)
    end = file.seek(0, os.SEEK_END)
    last_zeros: dict[tuple[int, bytes], int] = {}
    while place < end:
        file.seek(place)
        width = file.read(1)[0]
        length = int.from_bytes(file.read(width), "little")  # of the tag and the content
        tag = int.from_bytes(file.read(_TAG_BYTES), "little")
        start = place + 1 + width + _TAG_BYTES
        stop = start + length - _TAG_BYTES
        is_sound = width in (1, 4, 8) and start <= stop <= end and 1 <= tag <= max(Tag)
        if not is_sound:
            place = _after_boundary(file, place)
            continue
        content = file.read(stop - start)
        # A crash may leave zeros from within a chunk to the end of the file. They are believed
        # only if the stream's last chunk ended in as many, as it does if it ends in a trigger.
        stream = (tag, content[:4])
        n_zeros = _final_zeros(content)
        runs_into_zeros = n_zeros > 0 and file.read(1) == b"\0"
        ends_as_usual = n_zeros > 1 and n_zeros == last_zeros.get(stream)
        if ends_as_usual or not runs_into_zeros:
            yield Chunk(tag=tag, content=content, place=start, size=stop - place)
        last_zeros[stream] = n_zeros
        place = stop


def _final_zeros(content: bytes) -> int:
    ending = content[-_ENDING:]
    return len(ending) - len(ending.rstrip(b"\0"))


def _after_boundary(file: IO[bytes], place: int) -> int:
    """Return where the next boundary chunk ends, or else the end of the file."""
    while True:
        file.seek(place)
        window = file.read(_SEARCH_BYTES)
        if len(window) < len(BOUNDARY):
            return place + len(window)
        found = window.find(BOUNDARY)
        if found >= 0:
            return place + found + len(BOUNDARY)
        place += len(window) - len(BOUNDARY) + 1  # one may lie across the window's edge
