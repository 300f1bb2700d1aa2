"""Reading EDF and BDF, with their ``+`` forms.

MNE joins a discontinuous file without a trace, and resamples the EEG to the rate of any faster
signal. Strict readers refuse the headers that some headsets write. Hence a reader of our own.
"""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.core.signal import Samples
from rtsource.io.annotations import says_simulated, sort_annotations
from rtsource.io.channels import labels
from rtsource.io.recording import Contents

_BLOCK = 256
# The bytes of each field. The header has every signal's label, then every transducer, and so on.
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "digital_low": 8,
    "digital_high": 8,
    "filters": 80,
    "count": 8,
    "reserved": 32,
}
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Signal:
    label: str
    type: str
    unit: str
    gain: float
    offset: float
    first: int
    """Where its samples begin in a data record."""
    count: int
    """Its samples in a data record."""


@dataclass(frozen=True)
class _Layout:
    path: Path
    signals: list[_Signal]
    sample_bytes: int
    record_s: float
    stated_records: int
    description: str

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.count for signal in self.signals)

    def place(self, record: int) -> int:
        """Return the byte at which a data record begins."""
        return _BLOCK * (len(self.signals) + 1) + record * self.record_bytes


def read_edf(path: Path) -> Contents:
    """Open an EDF or BDF file lazily, at the rate of most of its EEG signals."""
    layout = _read_layout(path)
    signals = [signal for signal in layout.signals if signal.label not in _ANNOTATION_LABELS]
    if not signals or layout.record_s <= 0:
        raise DataError(f"{path.name} holds annotations only. Choose the file with the signals.")
    count = _eeg_count(signals)
    sfreq = round(count / layout.record_s, 9)
    n_records, problems = _count_records(layout)
    odd = [signal.label for signal in signals if signal.count != count]
    if odd:
        text = f"Not sampled at {sfreq:g} Hz like the EEG, so left out of it: {list_some(odd)}."
        problems.append(Problem(severity="warning", text=text))
    is_biosemi = layout.sample_bytes == 3 and signals[-1].label == "Status"
    header = Header(
        name=path.name,
        sfreq=sfreq,
        labels=tuple(signal.label for signal in signals),
        types=tuple(signal.type if signal.count == count else "misc" for signal in signals),
        units=tuple(signal.unit for signal in signals),
        referenced=not is_biosemi,
        simulated=says_simulated(layout.description),
    )
    annotations, jumps = _read_annotations(layout, n_records, sfreq)
    markers, breaks, n_samples = sort_annotations(annotations, sfreq, n_records * count)
    return Contents(
        header=header,
        n_samples=n_samples,
        read=partial(_read_rows, layout, signals, count),
        markers=markers,
        breaks=[*breaks, *(record * count for record in jumps)],
        problems=problems,
    )


def _read_layout(path: Path) -> _Layout:
    try:
        with path.open("rb") as file:
            fixed = file.read(_BLOCK)
            n_signals = int(_text(fixed[252:256]))
            fields = {
                name: [_text(file.read(size)) for _ in range(n_signals)]
                for name, size in _SIGNAL_FIELDS.items()
            }
            if n_signals < 1 or file.tell() < _BLOCK * (n_signals + 1):
                raise ValueError("it ends within its header")
        return _Layout(
            path=path,
            signals=list(_describe_signals(fields)),
            sample_bytes=3 if fixed.startswith(b"\xff") else 2,
            record_s=_number(_text(fixed[244:252])),
            stated_records=int(_number(_text(fixed[236:244]) or "-1")),
            description=_text(fixed[8:168]),
        )
    except ValueError as error:
        raise DataError(
            f"{path.name} is not an EDF or BDF file, or its header is damaged ({error}). "
            "Copy or export it again."
        ) from error


def _describe_signals(fields: dict[str, list[str]]) -> Iterator[_Signal]:
    first = 0
    for number, label in enumerate(fields["label"]):
        own = {name: values[number] for name, values in fields.items()}
        low = _number(own["low"])
        span = _number(own["high"]) - low
        digital_low = _number(own["digital_low"])
        digital_span = _number(own["digital_high"]) - digital_low
        gain = span / digital_span if digital_span else 1.0
        count = int(own["count"])
        if count < 1:
            raise ValueError(f"signal {label!r} has {count} samples in a record")
        # EDF has no field for a signal's type, so our exports give it as the transducer.
        is_typed = own["transducer"] in labels.BIDS_TYPES.values()
        yield _Signal(
            label=label,
            type=own["transducer"] if is_typed else "",
            unit=own["unit"],
            gain=gain,
            offset=low - digital_low * gain,
            first=first,
            count=count,
        )
        first += count


def _text(field: bytes) -> str:
    try:
        text = field.decode("utf-8")
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return text.replace("\0", " ").strip()


def _number(text: str) -> float:
    number = float(text.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(f"it has {text!r} for a number")
    return number


def _eeg_count(signals: list[_Signal]) -> int:
    """Return the samples in a record that most signals named like EEG have."""
    named = [
        signal
        for signal in signals
        if labels.site(labels.standard_name(signal.label).split("-")[0])
    ]
    possible = [signal for signal in signals if not labels.non_eeg_kind(signal.label)]
    counts = Counter(signal.count for signal in named or possible or signals)
    return max(counts, key=lambda count: (counts[count], count))


def _count_records(layout: _Layout) -> tuple[int, list[Problem]]:
    whole = (layout.path.stat().st_size - layout.place(0)) // layout.record_bytes
    stated = layout.stated_records
    if 0 < stated == whole or (0 < stated < whole and _is_blank(layout, stated)):
        return stated, []
    claim = f"states {stated * layout.record_s:g} s" if stated > 0 else "states no length"
    text = (
        f"{layout.path.name} was cut short or never closed: its header {claim}, and the "
        f"{whole * layout.record_s:g} s that it holds are read."
    )
    return whole, [Problem(severity="warning", text=text)]


def _is_blank(layout: _Layout, record: int) -> bool:
    """Return whether a record is only room that the recorder set aside."""
    offset = layout.place(record)
    return not np.fromfile(layout.path, np.uint8, layout.record_bytes, offset=offset).any()


def _read_rows(
    layout: _Layout, signals: list[_Signal], count: int, start: int, stop: int
) -> Samples:
    """Return the samples from ``start`` up to ``stop``, of which a record has ``count``."""
    first = start // count
    last = math.ceil(stop / count)
    size = (last - first) * layout.record_bytes
    try:
        stored = np.fromfile(layout.path, np.uint8, size, offset=layout.place(first))
        stored = stored.reshape(size // layout.sample_bytes, layout.sample_bytes)
    except (OSError, ValueError) as error:
        raise DataError(f"{layout.path.name} has changed or gone since it was opened.") from error
    if layout.sample_bytes == 2:
        digital = stored.view("<i2")
    else:  # three bytes become the top of an int32, and the shift keeps their sign
        digital = np.pad(stored, ((0, 0), (1, 0))).view("<i4") >> 8
    # A signal at another rate gives its latest sample.
    columns = np.column_stack(
        [signal.first + np.arange(count) * signal.count // count for signal in signals]
    )
    rows = digital.reshape(last - first, -1)[:, columns].reshape(-1, len(signals))
    # BioSemi's trigger bits are the digital values, whatever range the header gives them.
    gains = np.array([signal.gain for signal in signals])
    offsets = np.array([signal.offset for signal in signals])
    if layout.sample_bytes == 3:
        is_status = np.array([signal.label == "Status" for signal in signals])
        gains[is_status] = 1.0
        offsets[is_status] = 0.0
    return rows[start - first * count : stop - first * count] * gains + offsets


def _read_annotations(
    layout: _Layout, n_records: int, sfreq: float
) -> tuple[list[Marker], list[int]]:
    """Return the annotations, timed by sample count, and the records that follow a gap."""
    signals = [signal for signal in layout.signals if signal.label in _ANNOTATION_LABELS]
    if not signals:
        return [], []
    starts_s: list[float] = []
    found = []
    with layout.path.open("rb", buffering=0) as file:
        for record in range(n_records):
            lists = _annotation_lists(file, layout, signals, record)
            # A record's first list gives its start, and begins with an empty annotation.
            if lists and lists[0].texts[:1] in (b"", b"\x14"):
                starts_s.append(float(lists[0].onset))
            elif starts_s:
                starts_s.append(starts_s[-1] + layout.record_s)
            else:
                starts_s.append(0.0)
            for onset, duration, texts in lists:
                names = filter(None, map(_text, texts.split(b"\x14")))
                found += [Marker(float(onset), name, float(duration or 0)) for name in names]
    steps_s = np.diff(starts_s) - layout.record_s
    jumps = np.flatnonzero(steps_s > max(0.75 / sfreq, 1e-3)) + 1
    # For each unbroken run: its first record, its start on the file's clock, and its end by count.
    firsts = np.array([0, *jumps])
    resumes_s = np.array(starts_s or [0.0])[firsts]
    ends_s = np.array([*jumps, np.inf]) * layout.record_s

    def by_count(marker: Marker) -> Marker:
        run = max(bisect_right(resumes_s, marker.onset_s) - 1, 0)
        onset_s = marker.onset_s - resumes_s[run] + firsts[run] * layout.record_s
        return Marker(float(min(onset_s, ends_s[run])), marker.label, marker.duration_s)

    return list(map(by_count, found)), jumps.tolist()


class _AnnotationList(NamedTuple):
    """Annotations of one moment, as EDF+ stores them. Byte 0x14 ends each of the ``texts``."""

    onset: bytes
    duration: bytes
    texts: bytes


def _annotation_lists(
    file: BinaryIO, layout: _Layout, signals: list[_Signal], record: int
) -> list[_AnnotationList]:
    lists = []
    for signal in signals:
        file.seek(layout.place(record) + signal.first * layout.sample_bytes)
        stored = file.read(signal.count * layout.sample_bytes)
        lists += [_AnnotationList(*parts) for parts in _ANNOTATION_LIST.findall(stored)]
    return lists
