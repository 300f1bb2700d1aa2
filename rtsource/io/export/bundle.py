"""What every export is written from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from unicodedata import combining, normalize

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats, Samples
from rtsource.io.annotations import SIMULATED
from rtsource.io.channels.labels import BIDS_TYPES, VOLTAGES
from rtsource.io.channels.units import is_unstated, volts_per
from rtsource.io.recording import Recording
from rtsource.io.text import one_line

FROM_RECORDING = "Made by rtsource from a recording. Nobody received the feedback."


@dataclass(frozen=True)
class Outlet:
    """What a session published. ``rows`` yields stamps and their values, a few at a time."""

    name: str
    channels: tuple[str, ...]
    units: tuple[str, ...]
    rows: Callable[[], Iterable[tuple[Floats, Samples]]]


@dataclass(frozen=True)
class Bundle:
    """A recording, with what only a session knows about it.

    Attributes
    ----------
    events
        The session's own blocks and rewards, as markers.
    stamps
        Each sample's time on the recording machine's clock.
    left_out
        The count of markers of each stream that is not exported.
    is_from_recording
        Whether the session was made by a replay, so that its events were computed afterwards.
    """

    recording: Recording
    events: Sequence[Marker] = ()
    stamps: Floats | None = None
    outlets: Sequence[Outlet] = ()
    started: datetime | None = None
    participant: str = ""
    left_out: Mapping[str, int] = field(default_factory=dict)
    session_id: str = ""
    is_from_recording: bool = False
    progress: Progress = no_progress

    @property
    def identity(self) -> str:
        """What tells the recording from others, wherever it is exported from."""
        return self.session_id or self.recording.name

    @property
    def caveat(self) -> str:
        """What a file must say of itself, unless it holds a person's EEG and live feedback."""
        if self.recording.simulated and self.is_from_recording:
            return f"{SIMULATED}. {FROM_RECORDING}"
        if self.recording.simulated:
            return SIMULATED
        if self.is_from_recording:
            return FROM_RECORDING
        return ""

    @cached_property
    def clock(self) -> Floats:
        """Each sample's time. Where there are no stamps, a gap is given a second."""
        if self.stamps is not None:
            return self.stamps
        samples = np.arange(self.recording.n_samples)
        n_gaps = np.searchsorted(self.recording.breaks, samples, side="right")
        return samples / self.recording.sfreq + n_gaps

    def stamps_of(self, markers: Sequence[Marker]) -> Floats:
        """Return the markers' times on :attr:`clock`. One that fell in a gap keeps its own."""
        samples = np.round([marker.onset_s * self.recording.sfreq for marker in markers], 6)
        placed = np.interp(samples, np.arange(len(self.clock)), self.clock)
        own = np.array([marker.stamp for marker in markers], float)
        return np.where(np.abs(own - placed) > 1 / self.recording.sfreq, own, placed)

    @property
    def annotations(self) -> list[Marker]:
        """Markers, events and gaps, in order of time and with labels of one line."""
        markers = [*self.recording.markers, *self.events, *self.recording.gaps]
        last_s = (self.recording.n_samples - 1) / self.recording.sfreq
        annotations = []
        for marker in sorted(markers, key=lambda marker: marker.onset_s):
            onset_s = min(max(marker.onset_s, 0), last_s)
            label = one_line(marker.label) or "(blank)"
            annotations.append(replace(marker, onset_s=onset_s, label=label))
        return annotations

    @property
    def types(self) -> list[str]:
        """Each column's type, as BIDS spells it."""
        return [BIDS_TYPES[kind] for kind in self.recording.channel_map.kinds]

    @property
    def microvolts(self) -> list[float | None]:
        """The microvolts in one unit of each column; None if it is not a voltage."""
        channel_map = self.recording.channel_map
        units = self.recording.header.units
        microvolts: list[float | None] = []
        for column, kind in enumerate(channel_map.kinds):
            is_voltage = kind in VOLTAGES or (kind == "other" and volts_per(units[column]))
            microvolts.append(channel_map.to_volts[column] * 1e6 if is_voltage else None)
        return microvolts

    def other_unit(self, column: int) -> str:
        """Return the unit of a column that is not a voltage, whatever its source claimed."""
        unit = self.recording.header.units[column]
        return "" if volts_per(unit) or is_unstated(unit) else one_line(unit)

    def chunks(self, doing: str = "Writing") -> Iterator[tuple[int, Samples]]:
        """Yield the recording's chunks, and report the progress."""
        for start, rows in self.recording.chunks():
            self.progress(doing, start / self.recording.n_samples)
            yield start, rows


def to_ascii(text: str) -> str:
    """Return text without accents, for a header that holds nothing else."""
    decomposed = normalize("NFKD", text.replace("µ", "u"))
    letters = (letter for letter in decomposed if not combining(letter))
    return "".join(letter if " " <= letter <= "~" else "_" for letter in letters)
