"""Reading XDF, as LabRecorder saves it or as a crash leaves it."""

import gzip
import io
import logging
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.stream_xml import parse_header
from rtsource.io.annotations import sort_annotations
from rtsource.io.channels.mapping import MIN_SFREQ, map_channels
from rtsource.io.formats.timestamps import RegularStamps, estimate_sfreq
from rtsource.io.formats.xdf_chunks import MAGIC, Chunk, Tag, whole_chunks
from rtsource.io.recording import Contents

MAX_XDF_BYTES = 2**32

_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "float64": 8}
_GZIP_MAGIC = b"\x1f\x8b"

# What pyxdf warns of is either repaired or reported here.
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


def read_xdf(path: Path, overrides: Overrides, stream: str | None = None) -> Contents:
    """Read the EEG stream of an XDF file, or the one with this name or id, and its markers."""
    whole, headers, filled, problems = _mend(path)
    chosen = _choose(path, headers, filled, stream)
    marking = [key for key in filled if key != chosen and _carries_markers(headers[key])]
    streams = _load(path, whole, [chosen, *marking])
    header = headers[chosen].model_copy(update={"name": path.name})
    rows, stamps = streams[chosen]["time_series"], streams[chosen]["time_stamps"]
    if not header.sfreq and (sfreq := estimate_sfreq(stamps)) > 0:
        header = header.model_copy(update={"sfreq": sfreq})
        text = f"No rate is stated. The timestamps show {sfreq:g} Hz; if not, give `sfreq=`."
        problems.append(Problem(severity="warning", text=text))
    if not (sfreq := overrides.sfreq or header.sfreq) > 0:
        return Contents.of(header, rows)

    timeline = RegularStamps.fit(stamps, sfreq)
    found = [pair for key in marking for pair in _markers(headers[key], streams[key])]
    markers, remarks = timeline.place(np.array([t for t, _ in found]), [name for _, name in found])
    markers, breaks, _ = sort_annotations(markers, sfreq, len(rows))
    stretch = sfreq / (header.sfreq or sfreq)
    return Contents(
        header,
        len(rows),
        lambda start, stop: rows[start:stop],
        [Marker(marker.onset_s * stretch, marker.label) for marker in markers],
        [*timeline.breaks, *breaks],
        problems=[*problems, *timeline.check_rate(), *remarks],
    )


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        packed = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    data, size = bytearray(), path.stat().st_size
    # A compressed file that is cut short gives what it has, like any other torn file.
    with (
        suppress(EOFError, zlib.error, gzip.BadGzipFile),
        gzip.open(path) if packed else path.open("rb") as file,
    ):
        while max(len(data), size) <= MAX_XDF_BYTES and (piece := file.read1(2**20)):
            data += piece
    if max(len(data), size) > MAX_XDF_BYTES:
        raise DataError(f"{path.name} is past the limit of 4 GiB for XDF. Convert it to FIF.")
    if not data.startswith(MAGIC):
        raise DataError(f"{path.name} is not an XDF file. Check that it is the right one.")
    return bytes(data)


def _mend(path: Path) -> tuple[bytes, dict[int, Header], list[int], list[Problem]]:
    """Return the whole chunks, each stream's header, the streams with samples, and what was lost.

    Given a torn chunk, pyxdf either raises or invents a last sample.
    """
    data = _read_bytes(path)
    headers: dict[int, Header] = {}
    filled: dict[int, None] = {}
    kept = [memoryview(MAGIC)]
    for chunk in whole_chunks(data):
        key = int.from_bytes(data[chunk.content : chunk.content + 4], "little")
        if chunk.tag == Tag.STREAM_HEADER:
            try:
                headers[key] = parse_header(data[chunk.content + 4 : chunk.stop])
            except DataError:
                continue
        elif chunk.tag not in (Tag.FILE_HEADER, Tag.BOUNDARY) and key not in headers:
            continue
        elif chunk.tag == Tag.SAMPLES:
            if (count := _count_samples(data, chunk, headers[key])) is None:
                continue
            if count:
                filled[key] = None
        kept.append(memoryview(data)[chunk.start : chunk.stop])
    if lost := len(data) - sum(map(len, kept)):
        text = f"{path.name} is torn or damaged: every whole chunk is read, and {lost:,} bytes not."
        return b"".join(kept), headers, list(filled), [Problem(severity="warning", text=text)]
    return data, headers, list(filled), []


def _count_samples(data: bytes, chunk: Chunk, header: Header) -> int | None:
    """Return a chunk's count of samples, or None if its size belies that.

    pyxdf would believe the count, and fill the memory.
    """
    start = chunk.content + 5
    width = data[start - 1] if start < chunk.stop else 0
    count = int.from_bytes(data[start : start + width], "little")
    size = chunk.stop - start - width
    if header.sample_format == "string":
        fits = count * (1 + 2 * len(header.labels)) <= size
    else:
        row = _VALUE_BYTES.get(header.sample_format, 0) * len(header.labels)
        fits = count * (1 + row) <= size <= count * (9 + row)  # A sample may omit its stamp.
    return count if fits and width in (1, 4, 8) else None


def _choose(path: Path, headers: Mapping[int, Header], filled: list[int], name: str | None) -> int:
    def describe(key: int) -> str:
        header = headers[key]
        state = "" if key in filled else ", empty"
        return f"{key}: {header.name!r} ({len(header.labels)} channels, {header.sfreq:g} Hz{state})"

    found = [key for key in filled if headers[key].sample_format != "string"]
    if name is not None:
        found = [key for key in found if name in (str(key), headers[key].name)]
    else:
        typed = [key for key in found if headers[key].stream_type.casefold() == "eeg"]
        fast = [key for key in found if headers[key].sfreq >= MIN_SFREQ]
        likely = [key for key in fast if map_channels(headers[key]).eeg_channels]
        found = [key for key in typed if key in likely] or typed or likely or fast
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"{path.name} has {len(found)} streams that may be EEG: "
            f"{list_some(map(describe, found))}. Choose one, as in {path.name}#{found[0]}."
        )
    raise DataError(
        f"{path.name} has no EEG stream {f'{name!r} ' if name else ''}with samples. Its streams "
        f"are {list_some(map(describe, headers)) or 'none'}. Record with the amplifier's selected."
    )


def _load(path: Path, whole: bytes, keys: list[int]) -> dict[int, dict[str, Any]]:
    try:
        with np.errstate(all="ignore"):
            # Its dejittering would smear short gaps over the samples around them.
            streams, _ = pyxdf.load_xdf(io.BytesIO(whole), keys, dejitter_timestamps=False)
    except Exception as error:
        raise DataError(f"{path.name} is damaged ({error!r}). Copy it again.") from error
    return {stream["info"]["stream_id"]: stream for stream in streams}


def _carries_markers(header: Header) -> bool:
    named = header.stream_type.casefold().rstrip("s") in (
        "marker",
        "annotation",
        "trigger",
        "event",
    )
    return header.sample_format == "string" or (named and header.sfreq < MIN_SFREQ)


def _markers(header: Header, stream: Mapping[str, Any]) -> Iterator[tuple[float, str]]:
    for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
        if header.sample_format == "string":
            name = "/".join(filter(None, values))
        elif header.stream_type == "annotations":
            # mne-lsl has a channel for each label, which is not zero when the label applies.
            name = "/".join(header.labels[column] for column in np.flatnonzero(values))
        else:
            name = "/".join(f"{value:.10g}" for value in values)
        if name:
            yield stamp, name
