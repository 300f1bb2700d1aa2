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
from pathlib import Path
from typing import BinaryIO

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
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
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
    if odd := [signal.label for signal in signals if signal.count != count]:
        text = f"Not sampled at {sfreq:g} Hz like the EEG, so left out of it: {list_some(odd)}."
        problems.append(Problem(severity="warning", text=text))
    header = Header(
        name=path.name,
        sfreq=sfreq,
        labels=tuple(signal.label for signal in signals),
        types=tuple(signal.type if signal.count == count else "misc" for signal in signals),
        units=tuple(signal.unit for signal in signals),
        referenced=not (layout.sample_bytes == 3 and signals[-1].label == "Status"),
        simulated=says_simulated(layout.description),
    )
    annotations, jumps = _read_annotations(layout, n_records, sfreq)
    markers, breaks, n_samples = sort_annotations(annotations, sfreq, n_records * count)
    return Contents(
        header,
        n_samples,
        lambda start, stop: _read_rows(layout, signals, count, start, stop),
        markers,
        [*breaks, *(record * count for record in jumps)],
        problems=problems,
    )


def _read_layout(path: Path) -> _Layout:
    try:
        with path.open("rb") as file:
            fixed = file.read(_BLOCK)
            n_signals = int(_text(fixed[252:256]))
            fields = [[_text(file.read(size)) for _ in range(n_signals)] for size in _SIGNAL_FIELDS]
            if n_signals < 1 or file.tell() < _BLOCK * (n_signals + 1):
                raise ValueError("it ends within its header")
        return _Layout(
            path,
            list(_describe_signals(fields)),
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


def _describe_signals(fields: list[list[str]]) -> Iterator[_Signal]:
    first = 0
    for label, transducer, unit, *limits, _, count, _ in zip(*fields, strict=True):
        low, high, digital_low, digital_high = map(_number, limits)
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 1.0
        if int(count) < 1:
            raise ValueError(f"signal {label!r} has {count} samples in a record")
        # EDF has no field for a signal's type, so our exports give it as the transducer.
        kind = transducer if transducer in labels.BIDS_TYPES.values() else ""
        yield _Signal(label, kind, unit, gain, low - digital_low * gain, first, int(count))
        first += int(count)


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
    named = [s for s in signals if labels.site(labels.standard_name(s.label).split("-")[0])]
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
    first = start // count
    last = -(-stop // count)
    size = (last - first) * layout.record_bytes
    try:
        stored = np.fromfile(layout.path, np.uint8, size, offset=layout.place(first))
        stored = stored.reshape(size // layout.sample_bytes, layout.sample_bytes)
    except (OSError, ValueError) as error:
        raise DataError(f"{layout.path.name} has changed or gone since it was opened.") from error
    if layout.sample_bytes == 2:
        digital = stored.view("<i2")
    else:
        digital = np.pad(stored, ((0, 0), (1, 0))).view("<i4") >> 8
    # A signal at another rate gives its latest sample.
    columns = np.column_stack([s.first + np.arange(count) * s.count // count for s in signals])
    rows = digital.reshape(last - first, -1)[:, columns].reshape(-1, len(signals))
    # BioSemi's trigger bits are the digital values, whatever range the header gives them.
    status = "Status" if layout.sample_bytes == 3 else None
    scaling = [(1.0, 0.0) if s.label == status else (s.gain, s.offset) for s in signals]
    gains, offsets = np.transpose(scaling)
    return rows[start - first * count : stop - first * count] * gains + offsets


def _read_annotations(
    layout: _Layout, n_records: int, sfreq: float
) -> tuple[list[Marker], list[int]]:
    """Return the annotations, timed by sample count, and the records that follow a gap."""
    signals = [signal for signal in layout.signals if signal.label in _ANNOTATION_LABELS]
    starts_s = []
    found = []
    with layout.path.open("rb", buffering=0) as file:
        for record in range(n_records if signals else 0):
            lists = _annotation_lists(file, layout, signals, record)
            # A record's first list gives its start, and begins with an empty annotation.
            if lists and lists[0][2][:1] in (b"", b"\x14"):
                starts_s.append(float(lists[0][0]))
            else:
                starts_s.append(starts_s[-1] + layout.record_s if starts_s else 0.0)
            for onset, duration, texts in lists:
                names = filter(None, map(_text, texts.split(b"\x14")))
                found += [Marker(float(onset), name, float(duration or 0)) for name in names]
    steps_s = np.diff(starts_s) - layout.record_s
    jumps = np.flatnonzero(steps_s > max(0.75 / sfreq, 1e-3)) + 1
    firsts = np.array([0, *jumps])
    resumes_s = np.array(starts_s or [0.0])[firsts]
    ends_s = np.array([*jumps, np.inf]) * layout.record_s

    def by_count(marker: Marker) -> Marker:
        run = max(bisect_right(resumes_s, marker.onset_s) - 1, 0)
        onset_s = marker.onset_s - resumes_s[run] + firsts[run] * layout.record_s
        return Marker(float(min(onset_s, ends_s[run])), marker.label, marker.duration_s)

    return list(map(by_count, found)), jumps.tolist()


def _annotation_lists(
    file: BinaryIO, layout: _Layout, signals: list[_Signal], record: int
) -> list[tuple[bytes, bytes, bytes]]:
    lists = []
    for signal in signals:
        file.seek(layout.place(record) + signal.first * layout.sample_bytes)
        lists += _ANNOTATION_LIST.findall(file.read(signal.count * layout.sample_bytes))
    return lists
