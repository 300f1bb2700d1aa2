"""What every export is written from."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from unicodedata import combining, normalize

from rtsource.core.events import Marker
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.labels import BIDS_TYPES
from rtsource.io.channels.units import is_unstated, volts_per
from rtsource.io.recording import Recording
from rtsource.io.text import one_line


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
    """

    recording: Recording
    events: Sequence[Marker] = ()
    stamps: Floats | None = None
    outlets: Sequence[Outlet] = ()
    started: datetime | None = None
    participant: str = ""
    progress: Progress = no_progress

    @property
    def annotations(self) -> list[Marker]:
        """Markers, events and gaps, in order of time and with labels of one line."""
        markers = [*self.recording.markers, *self.events, *self.recording.gaps]
        last_s = (self.recording.n_samples - 1) / self.recording.sfreq
        return [
            Marker(min(max(m.onset_s, 0.0), last_s), one_line(m.label) or "(blank)", m.duration_s)
            for m in sorted(markers, key=lambda marker: marker.onset_s)
        ]

    @property
    def types(self) -> list[str]:
        """Each column's type, as BIDS spells it."""
        return [BIDS_TYPES[kind] for kind in self.recording.channel_map.kinds]

    @property
    def microvolts(self) -> list[float | None]:
        """The microvolts in one unit of each column; None if it is not a voltage."""
        channel_map, units = self.recording.channel_map, self.recording.header.units
        return [
            to_volts * 1e6
            if kind in ("eeg", "eog", "ecg", "emg") or (kind == "other" and volts_per(unit))
            else None
            for kind, to_volts, unit in zip(
                channel_map.kinds, channel_map.to_volts, units, strict=True
            )
        ]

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
    letters = (c for c in normalize("NFKD", text.replace("µ", "u")) if not combining(c))
    return "".join(c if " " <= c <= "~" else "_" for c in letters)
