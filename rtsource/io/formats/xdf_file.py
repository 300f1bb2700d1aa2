"""An XDF file's streams. Samples stay on disk until asked for; pyxdf aligns the clocks.

pyxdf alone would hold all samples twice, and given a torn chunk it raises or invents a sample.
"""

import gzip
import io
import logging
import struct
import tempfile
import threading
import weakref
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyxdf

from rtsource.core.errors import DataError
from rtsource.core.header import Header
from rtsource.core.signal import Floats
from rtsource.io.formats.xdf_chunks import MAGIC, Chunk, Tag, pack_chunk, pack_length, whole_chunks
from rtsource.io.stream_xml import parse_header

MAX_XDF_BYTES = 2**36

_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "float64": 8}
_GZIP_MAGIC = b"\x1f\x8b"
_STAMP = struct.Struct("<d")
_STAMP_BYTES = _STAMP.size
_KEY_BYTES = 4
_OTHER_EPOCH_S = 1e8  # the LSL clock counts from the start of the machine, and Unix time from 1970

# What pyxdf warns of is either repaired or reported by the caller.
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


@dataclass
class _Stream:
    """What the index knows of one stream.

    Attributes
    ----------
    header_chunk, clock_chunks
        As they are in the file, to be handed to pyxdf.
    clock_times
        When the recorder compared its clock with the sender's LSL clock.
    places, sizes
        Where the content of each chunk of samples begins, and its length.
    counts
        The number of samples before each such chunk, and after the last.
    """

    header_chunk: bytes
    clock_chunks: list[bytes] = field(default_factory=list)
    clock_times: list[float] = field(default_factory=list)
    places: array = field(default_factory=lambda: array("q"))
    sizes: array = field(default_factory=lambda: array("q"))
    counts: array = field(default_factory=lambda: array("q", [0]))


class XdfFile:
    """An index of the whole chunks.

    Attributes
    ----------
    headers
        By the streams' numbers.
    n_lost_bytes
        What is torn or damaged.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = _open(path)
        self._reading = threading.Lock()
        weakref.finalize(self, self._file.close)
        self.headers: dict[int, Header] = {}
        self._streams: dict[int, _Stream] = {}
        n_whole = sum(chunk.size for chunk in whole_chunks(self._file) if self._take(chunk))
        self.n_lost_bytes = self._file.seek(0, io.SEEK_END) - len(MAGIC) - n_whole

    def n_samples(self, key: int) -> int:
        """Return a stream's length."""
        return self._streams[key].counts[-1]

    def clock_times(self, key: int) -> Floats:
        """Return the times, on the sender's LSL clock, at which the recorder compared clocks."""
        return np.array(self._streams[key].clock_times)

    def read(self, key: int, start: int, stop: int) -> np.ndarray:
        """Return a numeric stream's rows, in its own type."""
        header = self.headers[key]
        counts = self._streams[key].counts
        first = bisect_right(counts, start) - 1
        dtype = np.dtype(header.sample_format)
        row = dtype.itemsize * len(header.labels)
        every_row = (
            memoryview(content)[at : at + row]
            for content in self._contents(key, first, bisect_right(counts, stop - 1))
            for at, _ in _samples(content, row)
        )
        wanted = islice(every_row, start - counts[first], stop - counts[first])
        values = np.frombuffer(b"".join(wanted), dtype.newbyteorder("<"))
        return values.reshape(-1, len(header.labels))

    def stamps(self, key: int, per_second: float = 1.0) -> Floats:
        """Return a numeric stream's stamps as they were sent, ``per_second`` of which are a second.

        The recorder leaves out a stamp that follows from the last one and the rate.
        """
        header = self.headers[key]
        stamps = array("d")
        stamp = 0.0
        period = per_second / header.sfreq if header.sfreq else 0.0
        for content in self._contents(key):
            for at, has_stamp in _samples(content, _row_bytes(header)):
                if has_stamp:
                    stamp = _STAMP.unpack_from(content, at - _STAMP_BYTES)[0]
                else:
                    stamp += period
                stamps.append(stamp)
        return np.frombuffer(stamps)

    def load(
        self, signal: int, signal_stamps: Floats, whole: Collection[int]
    ) -> dict[int, dict[str, Any]]:
        """Return streams as pyxdf gives them, on one clock. Of ``signal`` there are only stamps.

        The recorder's clock offsets are those of each sender's LSL clock. They are not applied to
        stamps on another clock, such as Unix time, where their drift would come to hours.
        """

        def put_stamps(values: Any, stamps: Floats, about: Any, key: int) -> tuple[Any, ...]:
            if key == signal:
                stamps = signal_stamps
                values = np.empty((len(stamps), 0))
            return values, stamps, about

        first_stamps = {key: self._first_stamp(key) for key in whole}
        first_stamps = {signal: signal_stamps.item(0), **first_stamps}
        chunks = [MAGIC, *(self._streams[key].header_chunk for key in first_stamps)]
        no_samples = signal.to_bytes(_KEY_BYTES, "little") + pack_length(0)
        chunks.append(pack_chunk(Tag.SAMPLES, no_samples))
        for key in whole:
            chunks += [pack_chunk(Tag.SAMPLES, content) for content in self._contents(key)]
        for key, first_stamp in first_stamps.items():
            is_on_other_clock = (np.abs(self.clock_times(key) - first_stamp) > _OTHER_EPOCH_S).all()
            if not is_on_other_clock:
                chunks += self._streams[key].clock_chunks
        try:
            with np.errstate(all="ignore"):
                # Its dejittering would smear short gaps over the samples around them.
                streams, _ = pyxdf.load_xdf(
                    io.BytesIO(b"".join(chunks)), on_chunk=put_stamps, dejitter_timestamps=False
                )
        except MemoryError:
            raise
        except Exception as error:
            raise DataError(f"{self.path.name} is damaged ({error!r}). Copy it again.") from error
        return {stream["info"]["stream_id"]: stream for stream in streams}

    def _take(self, chunk: Chunk) -> bool:
        """Note a chunk, and return whether it is sound."""
        key = int.from_bytes(chunk.content[:_KEY_BYTES], "little")
        if chunk.tag in (Tag.FILE_HEADER, Tag.BOUNDARY):
            return True
        if chunk.tag == Tag.STREAM_HEADER and key not in self.headers:
            with suppress(DataError):
                self.headers[key] = parse_header(chunk.content[_KEY_BYTES:])
                self._streams[key] = _Stream(pack_chunk(Tag.STREAM_HEADER, chunk.content))
        if key not in self.headers:
            return False
        stream = self._streams[key]
        if chunk.tag == Tag.SAMPLES:
            count = _count_samples(chunk.content, self.headers[key])
            if count:
                stream.places.append(chunk.place)
                stream.sizes.append(len(chunk.content))
                stream.counts.append(stream.counts[-1] + count)
            return count is not None
        if chunk.tag == Tag.CLOCK_OFFSET:
            if len(chunk.content) != _KEY_BYTES + 2 * _STAMP_BYTES:
                return False
            stream.clock_times.append(_STAMP.unpack_from(chunk.content, _KEY_BYTES)[0])
        if chunk.tag != Tag.STREAM_HEADER:  # pyxdf checks the last offset against the footer
            stream.clock_chunks.append(pack_chunk(Tag(chunk.tag), chunk.content))
        return True

    def _contents(self, key: int, first: int = 0, last: int | None = None) -> Iterator[bytes]:
        stream = self._streams[key]
        for place, size in zip(stream.places[first:last], stream.sizes[first:last], strict=True):
            with self._reading:
                self._file.seek(place)
                content = self._file.read(size)
            if len(content) < size:
                raise DataError(f"{self.path.name} has changed since it was opened.")
            yield content

    def _first_stamp(self, key: int) -> float:
        content = next(self._contents(key))
        at, has_stamp = next(_samples(content, row_bytes=0))
        if not has_stamp or at > len(content):
            return 0.0
        return _STAMP.unpack_from(content, at - _STAMP_BYTES)[0]


def _open(path: Path) -> IO[bytes]:
    file: IO[bytes] = path.open("rb")
    if file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC:
        file.close()
        file = tempfile.TemporaryFile()  # noqa: SIM115
        # A compressed file that is cut short gives what it has, like any other torn file.
        with suppress(EOFError, zlib.error, gzip.BadGzipFile), gzip.open(path) as packed:
            while piece := packed.read1(2**20):
                file.write(piece)
                if file.tell() > MAX_XDF_BYTES:
                    break
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if size <= MAX_XDF_BYTES and file.read(len(MAGIC)) == MAGIC:
        return file
    file.close()
    if size > MAX_XDF_BYTES:
        raise DataError(f"{path.name} is past the limit of 64 GiB for XDF. Convert it to FIF.")
    raise DataError(f"{path.name} is not an XDF file. Check that it is the right one.")


def _row_bytes(header: Header) -> int:
    return _VALUE_BYTES.get(header.sample_format, 0) * len(header.labels)


def _samples(content: bytes, row_bytes: int) -> Iterator[tuple[int, bool]]:
    """Yield where each numeric sample's values begin, and whether a stamp precedes them."""
    count_bytes = content[_KEY_BYTES]
    at = _KEY_BYTES + 1 + count_bytes
    while at < len(content):
        has_stamp = content[at] != 0
        at += 1
        if has_stamp:
            at += _STAMP_BYTES
        yield at, has_stamp
        at += row_bytes


def _count_samples(content: bytes, header: Header) -> int | None:
    """Return a chunk's count of samples, or None if its size belies that."""
    count_bytes = content[_KEY_BYTES] if len(content) > _KEY_BYTES else 0
    if count_bytes not in (1, 4, 8):
        return None
    first_sample = _KEY_BYTES + 1 + count_bytes
    count = int.from_bytes(content[_KEY_BYTES + 1 : first_sample], "little")
    if header.sample_format == "string":
        fewest_bytes = count * (1 + 2 * len(header.labels))
        is_sound = fewest_bytes <= len(content) - first_sample
    else:
        row = _row_bytes(header)
        ends = [at + row for at, _ in _samples(content, row)]
        is_sound = len(ends) == count and (not ends or ends[-1] == len(content))
    return count if is_sound else None
