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
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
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

# What pyxdf warns of is either repaired or reported by the caller.
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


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
        self._about: dict[int, list[bytes]] = defaultdict(list)
        # For each stream's chunks: their places, their sizes, and the count of samples before each.
        self._index = defaultdict[int, tuple[array, array, array]](
            lambda: (array("q"), array("q"), array("q", [0]))
        )
        n_whole = sum(chunk.size for chunk in whole_chunks(self._file) if self._take(chunk))
        self.n_lost_bytes = self._file.seek(0, io.SEEK_END) - len(MAGIC) - n_whole

    def n_samples(self, key: int) -> int:
        """Return a stream's length."""
        return self._index[key][2][-1]

    def read(self, key: int, start: int, stop: int) -> np.ndarray:
        """Return a numeric stream's rows, in its own type."""
        header = self.headers[key]
        counts = self._index[key][2]
        first = bisect_right(counts, start) - 1
        dtype = np.dtype(header.sample_format)
        row = dtype.itemsize * len(header.labels)
        parts = []
        for content in self._contents(key, first, bisect_right(counts, stop - 1)):
            parts += [content[at : at + row] for at, _ in _samples(content, row)]
        values = np.frombuffer(b"".join(parts), dtype.newbyteorder("<"))
        return values.reshape(-1, len(header.labels))[start - counts[first] : stop - counts[first]]

    def load(self, signal: int, whole: Collection[int]) -> dict[int, dict[str, Any]]:
        """Return streams as pyxdf gives them, on one clock. Of ``signal`` there are only stamps."""

        def put_stamps(values: Any, stamps: Floats, about: Any, key: int) -> tuple[Any, ...]:
            if key == signal:
                stamps = self._stamps(signal)
                values = np.empty((len(stamps), 0))
            return values, stamps, about

        chunks = [MAGIC, *(chunk for key in (signal, *whole) for chunk in self._about[key][:1])]
        chunks.append(pack_chunk(Tag.SAMPLES, signal.to_bytes(4, "little") + pack_length(0)))
        chunks += [pack_chunk(Tag.SAMPLES, each) for key in whole for each in self._contents(key)]
        chunks += [chunk for key in (signal, *whole) for chunk in self._about[key][1:]]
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
        key = int.from_bytes(chunk.content[:4], "little")
        if chunk.tag in (Tag.FILE_HEADER, Tag.BOUNDARY):
            return True
        if chunk.tag == Tag.STREAM_HEADER:
            with suppress(DataError):
                self.headers[key] = parse_header(chunk.content[4:])
        if key not in self.headers:
            return False
        if chunk.tag != Tag.SAMPLES:
            self._about[key].append(pack_chunk(Tag(chunk.tag), chunk.content))
            return True
        if count := _count_samples(chunk.content, self.headers[key]):
            places, sizes, counts = self._index[key]
            places.append(chunk.place)
            sizes.append(len(chunk.content))
            counts.append(counts[-1] + count)
        return count is not None

    def _contents(self, key: int, first: int = 0, last: int | None = None) -> Iterator[bytes]:
        places, sizes, _ = self._index[key]
        for place, size in zip(places[first:last], sizes[first:last], strict=True):
            with self._reading:
                self._file.seek(place)
                content = self._file.read(size)
            if len(content) < size:
                raise DataError(f"{self.path.name} has changed since it was opened.")
            yield content

    def _stamps(self, key: int) -> Floats:
        header = self.headers[key]
        stamps = array("d")
        stamp = 0.0
        period = 1 / header.sfreq if header.sfreq else 0.0
        for content in self._contents(key):
            for at, has_stamp in _samples(content, _row_bytes(header)):
                stamp = _STAMP.unpack_from(content, at - 8)[0] if has_stamp else stamp + period
                stamps.append(stamp)
        return np.frombuffer(stamps)


def _open(path: Path) -> IO[bytes]:
    file: IO[bytes] = path.open("rb")
    if file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC:
        file.close()
        file = tempfile.TemporaryFile()  # noqa: SIM115
        # A compressed file that is cut short gives what it has, like any other torn file.
        with suppress(EOFError, zlib.error, gzip.BadGzipFile), gzip.open(path) as packed:
            while file.tell() <= MAX_XDF_BYTES and (piece := packed.read1(2**20)):
                file.write(piece)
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
    at = 5 + content[4]
    while at < len(content):
        has_stamp = content[at] != 0
        at += 9 if has_stamp else 1
        yield at, has_stamp
        at += row_bytes


def _count_samples(content: bytes, header: Header) -> int | None:
    """Return a chunk's count of samples, or None if its size belies that."""
    width = content[4] if len(content) > 4 else 0
    count = int.from_bytes(content[5 : 5 + width], "little")
    size = len(content) - 5 - width
    if width not in (1, 4, 8):
        return None
    if header.sample_format == "string":
        return count if count * (1 + 2 * len(header.labels)) <= size else None
    row = _row_bytes(header)
    ends = [at + row for at, _ in _samples(content, row)]
    return count if len(ends) == count and ends[-1:] in ([], [len(content)]) else None
