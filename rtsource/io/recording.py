"""A recording of any format, read a stretch at a time."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.io.annotations import GAP, is_bad, markers_outside
from rtsource.io.channels import labels
from rtsource.io.channels.mapping import ChannelMap, map_channels
from rtsource.io.channels.positions import read_positions
from rtsource.io.channels.triggers import trigger_markers
from rtsource.io.text import one_line

logger = logging.getLogger(__name__)

_CHUNK_VALUES = 2**20
_PROBE_S = 4


class BadSpan(NamedTuple):
    """Samples that somebody has marked as unusable, from ``start`` up to ``stop``."""

    start: int
    stop: int
    label: str


@dataclass(frozen=True)
class Contents:
    """What a reader finds in a file, before anything is decided about its channels.

    Attributes
    ----------
    read
        Returns the rows from one sample up to another, in the header's units.
    markers
        Timed by sample count at the header's rate.
    breaks
        The samples that follow a gap.
    problems
        What the reader had to repair or assume.
    position_problems
        The same about the positions. It matters only if those are used.
    """

    header: Header
    n_samples: int
    read: Callable[[int, int], Samples]
    markers: Sequence[Marker] = ()
    breaks: Sequence[int] = ()
    positions: Mapping[str, Floats] | None = None
    problems: Sequence[Problem] = ()
    position_problems: Sequence[Problem] = ()

    @classmethod
    def of(cls, header: Header, rows: np.ndarray) -> "Contents":
        """Return the contents of rows that are already in memory."""
        return cls(header, len(rows), lambda start, stop: rows[start:stop])

    def probe(self, sfreq: float) -> Samples:
        """Return seconds from the start, middle and end, since a recording often starts flat."""
        most_a_second = _CHUNK_VALUES // len(self.header.labels)
        length = _PROBE_S * min(max(round(sfreq), 1), most_a_second)
        spare = self.n_samples - length
        if spare <= 2 * length:
            return self.read(0, self.n_samples)
        return np.vstack([self.read(start, start + length) for start in (0, spare // 2, spare)])


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG and whatever was recorded beside it. Sample ``n`` is at ``n / sfreq`` seconds.

    Attributes
    ----------
    path
        None if it was not read from a file.
    breaks
        The samples that follow a gap.
    positions
        Metres in MNE's head frame, by channel name; None where the 10-05 template serves.
    first_sample
        Where it begins in its file, if it is a part of that.
    """

    path: Path | None
    header: Header
    channel_map: ChannelMap
    n_samples: int
    breaks: tuple[int, ...]
    positions: Mapping[str, Floats] | None
    _read: Callable[[int, int], Samples] = dataclasses.field(repr=False)
    _markers: Callable[[], Iterable[Marker]] = dataclasses.field(repr=False)
    first_sample: int = 0

    @classmethod
    def from_contents(
        cls,
        contents: Contents,
        overrides: Overrides | None = None,
        path: Path | None = None,
        channel_map: ChannelMap | None = None,
    ) -> "Recording":
        """Map the channels, unless that is done already, and refuse what is not usable EEG."""
        overrides = overrides or Overrides()
        header = contents.header
        if not contents.n_samples:
            raise DataError(f"{header.name} holds no samples. Choose another recording.")
        if channel_map is None:
            probe = contents.probe(overrides.sfreq or header.sfreq)
            channel_map = map_channels(
                header, overrides, probe, has_positions=bool(contents.positions)
            )
        if channel_map.errors:
            hints = [each.text for each in contents.problems if each.severity == "warning"]
            sentences = [f"{header.name} cannot be used.", *channel_map.errors, *hints]
            raise DataError(" ".join(sentences))
        positions, remarks = _choose_positions(contents, channel_map, overrides.montage)
        sfreq = channel_map.sfreq
        # Markers are timed at the header's rate. Under another, they stay on their samples.
        stretch = (header.sfreq or sfreq) / sfreq
        end_s = (contents.n_samples + 1) / sfreq / stretch
        inside = [
            marker
            for marker in contents.markers
            if -marker.duration_s - 1 / sfreq <= marker.onset_s <= end_s
        ]
        remarks += markers_outside(len(contents.markers) - len(inside))
        problems = (*contents.problems, *channel_map.problems, *remarks)

        def markers() -> Iterator[Marker]:
            for marker in inside:
                yield dataclasses.replace(
                    marker,
                    onset_s=marker.onset_s * stretch,
                    duration_s=marker.duration_s * stretch,
                )
            # Exports often annotate the onsets of a trigger channel, and keep the channel too.
            annotated = {
                (round(marker.onset_s * stretch * sfreq), marker.label)
                for marker in contents.markers
            }
            for marker in trigger_markers(recording.chunks(), recording.channel_map):
                if (round(marker.onset_s * sfreq), marker.label) not in annotated:
                    yield marker

        breaks = {int(sample) for sample in contents.breaks if 0 < sample < contents.n_samples}
        recording = cls(
            path=path,
            header=header,
            channel_map=channel_map.model_copy(update={"problems": problems}),
            n_samples=contents.n_samples,
            breaks=tuple(sorted(breaks)),
            positions=positions,
            _read=contents.read,
            _markers=markers,
        )
        return recording

    @classmethod
    def from_volts(
        cls,
        signal: Signal,
        volts: Samples,
        *,
        name: str = "the recording",
        markers: Sequence[Marker] = (),
        breaks: Sequence[int] = (),
        bad_channels: Sequence[str] = (),
        simulated: bool = False,
    ) -> "Recording":
        """Wrap EEG that is in memory. Its names and its unit are taken as they are."""
        width = len(signal.channels)
        header = Header(
            name=name,
            sfreq=signal.sfreq,
            labels=signal.channels,
            types=("EEG",) * width,
            units=("V",) * width,
            simulated=simulated,
        )
        channel_map = ChannelMap(
            sfreq=signal.sfreq,
            names=signal.channels,
            kinds=("eeg",) * width,
            to_volts=(1.0,) * width,
            bad=tuple(name for name in signal.channels if name in bad_channels),
        )
        contents = dataclasses.replace(Contents.of(header, volts), markers=markers, breaks=breaks)
        return cls.from_contents(contents, channel_map=channel_map)

    @property
    def name(self) -> str:
        """What to call it in messages."""
        return self.header.name

    @property
    def sfreq(self) -> float:
        """Samples a second."""
        return self.channel_map.sfreq

    @property
    def duration_s(self) -> float:
        """The length, less any gaps."""
        return self.n_samples / self.sfreq

    @property
    def signal(self) -> Signal:
        """The description of what :meth:`volts` returns."""
        return self.channel_map.signal

    @property
    def simulated(self) -> bool:
        """Whether the source says that it is a simulation."""
        return self.header.simulated

    @cached_property
    def markers(self) -> tuple[Marker, ...]:
        """Annotations, marker streams and the onsets in trigger channels, in order of time."""
        return tuple(sorted(self._markers(), key=lambda marker: marker.onset_s))

    @property
    def gaps(self) -> list[Marker]:
        """The annotation of each break, as other programs get it."""
        return [Marker(sample / self.sfreq, GAP) for sample in self.breaks]

    @property
    def bad_channels(self) -> tuple[str, ...]:
        """The EEG channels that somebody has marked as bad. They are read like the rest."""
        return self.channel_map.bad_eeg

    @property
    def bad_spans(self) -> list[BadSpan]:
        """The markers such as ``BAD_movement``, in order. Each covers a sample at least."""
        spans = []
        for marker in self.markers:
            start = max(round(marker.onset_s * self.sfreq), 0)
            stop = max(round((marker.onset_s + marker.duration_s) * self.sfreq), start + 1)
            if is_bad(marker.label) and start < self.n_samples:
                spans.append(BadSpan(start, min(stop, self.n_samples), marker.label))
        return spans

    def bad_samples(self) -> NDArray[np.bool_]:
        """Return whether each sample lies in one of the ``bad_spans``."""
        bad = np.zeros(self.n_samples, bool)
        for start, stop, _ in self.bad_spans:
            bad[start:stop] = True
        return bad

    def log_warnings(self) -> None:
        """Say aloud what was guessed or repaired."""
        for problem in self.channel_map.problems:
            if problem.severity == "warning":
                logger.warning("%s", one_line(f"{self.name}: {problem.text}"))

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Return rows of all columns in the header's units. The range is cut to what exists."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.empty((0, len(self.channel_map.names)))
        return np.array(self._read(start, stop), dtype=np.float64, order="C")

    def chunks(self) -> Iterator[tuple[int, Samples]]:
        """Yield the first sample and the rows of each stretch of a few megabytes."""
        length = _CHUNK_VALUES // len(self.channel_map.names)
        for start in range(0, self.n_samples, length):
            yield start, self.read(start, start + length)

    def volts(self, names: Iterable[str] | None = None) -> Samples:
        """Return the named channels, or else all the EEG, whole and in volts."""
        every = Signal(self.sfreq, self.channel_map.names)
        columns = every.columns(self.signal.channels if names is None else names)
        to_volts = np.array(self.channel_map.to_volts)[columns]
        volts = np.empty((self.n_samples, len(columns)))
        for start, rows in self.chunks():
            volts[start : start + len(rows)] = rows[:, columns] * to_volts
        return volts

    def crop(self, start_s: float | None = None, stop_s: float | None = None) -> "Recording":
        """Return the part from ``start_s`` up to ``stop_s`` or the end, timed from its start."""
        begin_s = start_s or 0.0
        end_s = self.duration_s if stop_s is None else min(stop_s, self.duration_s)
        if not 0 <= begin_s <= end_s - 1 / self.sfreq:
            asked_s = end_s if stop_s is None else stop_s
            raise ConfigError(
                f"{self.name} lasts {self.duration_s:g} s, so nothing of it lies from {begin_s:g} "
                f"to {asked_s:g} s. Change `start_s=` or `stop_s=`."
            )
        first = round(begin_s * self.sfreq)
        last = round(end_s * self.sfreq)
        if (first, last) == (0, self.n_samples):
            return self
        return dataclasses.replace(
            self,
            n_samples=last - first,
            first_sample=self.first_sample + first,
            breaks=tuple(n - first for n in self.breaks if first < n < last),
            _read=lambda start, stop: self._read(first + start, first + stop),
            _markers=lambda: _crop_markers(self.markers, first / self.sfreq, last / self.sfreq),
        )

    def followed_by(self, other: "Recording") -> "Recording":
        """Return this recording, a gap, and then another of the same channels and rate."""
        ours = self.channel_map
        theirs = other.channel_map
        if (ours.names, ours.sfreq) != (theirs.names, theirs.sfreq):
            raise DataError(
                f"{other.name} cannot follow {self.name}, since their channels or rates differ. "
                "Give each as a recording of its own."
            )
        join = self.n_samples
        to_our_units = np.divide(theirs.to_volts, ours.to_volts)

        def read(start: int, stop: int) -> Samples:
            later = other.read(start - join, stop - join) * to_our_units
            return np.vstack([self.read(start, stop), later])

        def markers() -> Iterator[Marker]:
            yield from self.markers
            for marker in other.markers:
                yield dataclasses.replace(marker, onset_s=marker.onset_s + self.duration_s)

        return dataclasses.replace(
            self,
            n_samples=join + other.n_samples,
            breaks=(*self.breaks, join, *(join + sample for sample in other.breaks)),
            _read=read,
            _markers=markers,
        )


def _choose_positions(
    contents: Contents, channel_map: ChannelMap, montage: str | None
) -> tuple[Mapping[str, Floats] | None, list[Problem]]:
    eeg = channel_map.eeg_channels
    if montage is not None:
        return place_channels(eeg, montage)
    stored = contents.positions or {}
    by_name = {
        name: stored[label]
        for name, label in zip(channel_map.names, contents.header.labels, strict=True)
        if label in stored and name in eeg
    }
    # The template's own 10-05 positions fit its head better than a file's, which are often ideal.
    n_sites = sum(bool(labels.site(name)) for name in eeg)
    if not by_name or n_sites >= 0.9 * len(eeg):
        return None, []
    note = Problem(severity="note", text="The positions stored in the file are used.")
    return by_name, [note, *contents.position_problems]


def place_channels(
    channels: Sequence[str], montage: str
) -> tuple[dict[str, Floats], list[Problem]]:
    """Return the channels' positions in a montage, and a warning about any that it lacks."""
    by_folded = {name.casefold(): position for name, position in read_positions(montage).items()}
    placed = {name: by_folded[name.casefold()] for name in channels if name.casefold() in by_folded}
    missing = [name for name in channels if name not in placed]
    # A few names may match by chance: BioSemi's sockets include a C3 and an F4.
    if len(missing) > len(placed):
        raise ConfigError(
            f"`montage={montage}` lacks most of the channels: {list_some(missing)}. "
            "Choose the montage of this cap, or rename the channels with `labels=`."
        )
    if not missing:
        return placed, []
    text = f"`montage={montage}` has no position for {list_some(missing)}."
    return placed, [Problem(severity="warning", text=text)]


def _crop_markers(markers: Iterable[Marker], start_s: float, stop_s: float) -> Iterator[Marker]:
    for marker in markers:
        end_s = marker.onset_s + marker.duration_s
        if marker.onset_s < stop_s and (marker.onset_s >= start_s or end_s > start_s):
            onset_s = max(marker.onset_s, start_s)
            yield Marker(onset_s - start_s, marker.label, min(end_s, stop_s) - onset_s)
