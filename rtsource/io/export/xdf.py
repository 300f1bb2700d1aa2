"""Writing XDF: the samples as they came, the markers, and all that a session published."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.labels import BIDS_TYPES
from rtsource.io.export.bundle import FROM_RECORDING, Bundle
from rtsource.io.formats.xdf_chunks import BOUNDARY, MAGIC, Tag, pack_chunk, pack_length
from rtsource.io.text import one_line

_UNITS = {1e6: "volts", 1e3: "millivolts", 1.0: "microvolts", 1e-3: "nanovolts"}
_STAMP_BYTES = 8


def write_xdf(bundle: Bundle, path: Path) -> None:
    """Write every stream on one clock, with a stamp for each sample."""
    recording = bundle.recording
    with path.open("wb") as file:
        file.write(MAGIC + pack_chunk(Tag.FILE_HEADER, _xml({"version": "1.0"})))
        writer = _Writer(file, bundle)
        writer.write_eeg()
        writer.write_markers("markers", recording.markers)
        writer.write_markers("events", [*bundle.events, *recording.gaps])
        for outlet in bundle.outlets:
            channels = [
                {"label": label, "unit": unit, "type": "MISC"}
                for label, unit in zip(outlet.channels, outlet.units, strict=True)
            ]
            writer.begin(
                outlet.name, channels, stream_type="Neurofeedback", sample_format="double64"
            )
            writer.write_numbers(outlet.rows(), np.dtype("<f8"))


class _Writer:
    """Writes one whole stream after another."""

    def __init__(self, file: BinaryIO, bundle: Bundle) -> None:
        self._file = file
        self._bundle = bundle
        self._stamps = bundle.clock
        self._stream = 0

    def write_eeg(self) -> None:
        recording = self._bundle.recording
        header = recording.header
        desc = {
            "reference/subtracted": "No" if recording.channel_map.needs_reference else "Yes",
            # This stops pyxdf from fitting one line across a short gap.
            "synchronization/can_drop_samples": "true" if recording.breaks else "false",
        }
        sample_format = header.sample_format.replace("float64", "double64")
        channels = list(map(self._describe_channel, range(len(header.labels))))
        self.begin(
            recording.name,
            channels,
            stream_type="EEG",
            sample_format=sample_format,
            sfreq=recording.sfreq,
            desc=desc,
        )
        pieces = (
            (self._stamps[start : start + len(rows)], rows) for start, rows in self._bundle.chunks()
        )
        self.write_numbers(pieces, np.dtype(header.sample_format).newbyteorder("<"))

    def write_markers(self, name: str, markers: Sequence[Marker]) -> None:
        if not markers:
            return
        markers = sorted(markers, key=lambda marker: marker.onset_s)
        stamps = self._bundle.stamps_of(markers)
        self.begin(name, [{"label": name}], stream_type="Markers", sample_format="string")
        for stamp, marker in zip(stamps, markers, strict=True):
            label = marker.label.encode("utf-8", "replace")
            sample = struct.pack("<Bd", _STAMP_BYTES, stamp) + pack_length(len(label)) + label
            self._write(Tag.SAMPLES, pack_length(1) + sample)
        self._end(stamps[0], stamps[-1], len(stamps))

    def begin(
        self,
        name: str,
        channels: Sequence[Mapping[str, str]],
        *,
        stream_type: str,
        sample_format: str,
        sfreq: float = 0.0,
        desc: Mapping[str, str] | None = None,
    ) -> None:
        """Write the header of the next stream."""
        self._stream += 1
        fields = {
            "name": name,
            "type": stream_type,
            "channel_count": str(len(channels)),
            "nominal_srate": repr(sfreq),
            "channel_format": sample_format,
            "desc/provenance": "simulated" if self._bundle.recording.simulated else "recorded",
            **{f"desc/{key}": value for key, value in (desc or {}).items()},
        }
        if self._bundle.is_from_recording:
            fields["desc/made_from_recording"] = FROM_RECORDING
        self._write(Tag.STREAM_HEADER, _xml(fields, channels))

    def write_numbers(self, pieces: Iterable[tuple[Floats, Samples]], dtype: np.dtype) -> None:
        first = math.inf
        last = -math.inf
        count = 0
        for stamps, rows in pieces:
            layout = [("width", "u1"), ("stamp", "<f8"), ("values", dtype, rows.shape[1:])]
            packed = np.empty(len(rows), layout)
            packed["width"] = _STAMP_BYTES
            packed["stamp"] = stamps
            packed["values"] = rows
            self._write(Tag.SAMPLES, pack_length(len(rows)) + packed.tobytes())
            first = stamps.min(initial=first)
            last = stamps.max(initial=last)
            count += len(rows)
        if count:
            self._end(first, last, count)
        else:
            self._end(0.0, 0.0, 0)

    def _describe_channel(self, column: int) -> dict[str, str]:
        channel_map = self._bundle.recording.channel_map
        microvolts = self._bundle.microvolts[column]
        fields = {
            "label": channel_map.names[column],
            "type": BIDS_TYPES[channel_map.kinds[column]],
        }
        if fields["label"] in channel_map.bad:
            fields["status"] = "bad"
        if microvolts is None:
            return {**fields, "unit": self._bundle.other_unit(column)}
        unit = _UNITS.get(float(f"{microvolts:.12g}"))
        if unit:
            return {**fields, "unit": unit}
        return {**fields, "unit": "counts", "scalingfactor": f"{microvolts:.12g}"}

    def _end(self, first: float, last: float, count: int) -> None:
        """Close a stream. Readers expect clock offsets, which are 0, since it is on one clock."""
        for stamp in (first, last + 1):
            self._write(Tag.CLOCK_OFFSET, struct.pack("<dd", stamp, 0.0))
        footer = {"first_timestamp": first, "last_timestamp": last, "sample_count": count}
        self._write(Tag.STREAM_FOOTER, _xml({key: str(value) for key, value in footer.items()}))
        self._file.write(pack_chunk(Tag.BOUNDARY, BOUNDARY))

    def _write(self, tag: Tag, content: bytes) -> None:
        self._file.write(pack_chunk(tag, struct.pack("<I", self._stream) + content))


def _xml(fields: Mapping[str, str], channels: Sequence[Mapping[str, str]] = ()) -> bytes:
    info = Element("info")
    for path, value in fields.items():
        _descend(info, path).text = one_line(value)
    for channel in channels:
        element = SubElement(_descend(info, "desc/channels"), "channel")
        for key, value in channel.items():
            SubElement(element, key).text = one_line(value)
    return b'<?xml version="1.0"?>' + tostring(info, encoding="unicode").encode()


def _descend(element: Element, path: str) -> Element:
    """Return the element at a path such as ``desc/channels``, and make what is missing."""
    for tag in path.split("/"):
        child = element.find(tag)
        element = SubElement(element, tag) if child is None else child
    return element
