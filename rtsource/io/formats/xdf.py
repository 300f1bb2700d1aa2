"""Reading XDF, as LabRecorder saves it or as a crash leaves it."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.io.annotations import markers_outside, sort_annotations
from rtsource.io.channels.mapping import MIN_SFREQ, map_channels
from rtsource.io.formats.counted import without_repeats
from rtsource.io.formats.file_timing import Seconds, in_seconds, read_timing, unix_unit
from rtsource.io.formats.timestamps import RegularStamps
from rtsource.io.formats.xdf_file import XdfFile
from rtsource.io.marker_streams import MarkerReader, carries_markers
from rtsource.io.recording import Contents

_CLOCK_SLACK_S = 60.0


def read_xdf(path: Path, overrides: Overrides, stream: str | None = None) -> Contents:
    """Read the EEG stream of an XDF file, or the one with this name or id, and its markers."""
    file = XdfFile(path)
    headers = file.headers
    filled = [key for key in headers if file.n_samples(key)]
    chosen = _choose(path, headers, filled, stream)
    marking = [key for key in filled if key != chosen and _carries_markers(headers[key])]
    header = headers[chosen].model_copy(update={"name": path.name})

    seconds = _stamps_in_seconds(file, chosen, overrides.sfreq or header.sfreq)
    streams = file.load(chosen, seconds.stamps, marking)
    stamps = streams[chosen]["time_stamps"]
    contents = Contents(header, len(stamps), partial(file.read, chosen))
    timing = read_timing(contents, stamps, overrides)
    sfreq = overrides.sfreq or timing.sfreq
    if not sfreq > 0:
        return contents
    contents = without_repeats(contents, timing.tally, sfreq)
    timeline = RegularStamps.fit(timing.stamps, sfreq, timing.breaks)
    leaps_s = _close_leaps(timeline, file.clock_times(chosen))

    warnings = []
    if file.n_lost_bytes:
        warnings.append(
            f"{path.name} is torn or damaged: every whole chunk is read, and "
            f"{file.n_lost_bytes:,} bytes not."
        )
    if timing.sfreq and not header.sfreq:
        warnings.append(
            f"No rate is stated. The timestamps show {timing.sfreq:g} Hz; if not, give `sfreq=`."
        )
    for leap_s in leaps_s:
        warnings.append(
            f"The EEG's timestamps leap by {leap_s:,.0f} s, which is longer than the recording. "
            "Its markers are placed as if no time had passed there."
        )
    marker_streams = [(headers[key], streams[key]) for key in marking]
    markers, remarks = _place_markers(marker_streams, timeline, seconds.per_second)
    markers, marked_breaks, _ = sort_annotations(markers, sfreq, contents.n_samples)
    # Contents time their markers at the header's rate, whatever the user says that it is.
    stretch = sfreq / (timing.sfreq or sfreq)
    return dataclasses.replace(
        contents,
        header=header.model_copy(update={"sfreq": timing.sfreq}),
        markers=[Marker(marker.onset_s * stretch, marker.label) for marker in markers],
        breaks=[*timing.breaks, *marked_breaks],
        problems=[
            *(Problem(severity="warning", text=text) for text in warnings),
            *seconds.problems,
            *contents.problems,
            *timing.problems,
            *remarks,
        ],
    )


def _stamps_in_seconds(file: XdfFile, key: int, sfreq: float) -> Seconds:
    seconds = in_seconds(file.stamps(key), sfreq)
    if seconds.per_second in (1, None):
        return seconds
    # The stamps that the recorder left out have to be filled in again, in their true unit.
    return in_seconds(file.stamps(key, seconds.per_second), sfreq)


def _place_markers(
    streams: list[tuple[Header, dict[str, Any]]], timeline: RegularStamps, per_second: float | None
) -> tuple[list[Marker], list[Problem]]:
    """Time the markers of these streams by sample count. ``per_second`` is that of the EEG."""
    stamps: list[float] = []
    names = []
    for header, stream in streams:
        found = list(MarkerReader(header).read(stream["time_series"], stream["time_stamps"]))
        own_stamps = np.array([stamp for stamp, _ in found])
        stamps += _marker_seconds(own_stamps, timeline, per_second or 1.0).tolist()
        names += [name for _, name in found]
    if per_second is None:
        return [], markers_outside(len(names))
    return timeline.place(np.array(stamps), names)


def _marker_seconds(stamps: Floats, timeline: RegularStamps, eeg_per_second: float) -> Floats:
    """Return a marker stream's stamps in seconds.

    They are too few to show their unit. They may be Unix times, in seconds, or in the EEG's unit.
    """
    unix_per_second = unix_unit(stamps.max(initial=0.0))
    if unix_per_second is not None:
        return stamps / unix_per_second
    n_inside = np.count_nonzero(timeline.covers(stamps))
    if np.count_nonzero(timeline.covers(stamps / eeg_per_second)) > n_inside:
        return stamps / eeg_per_second
    return stamps


def _close_leaps(timeline: RegularStamps, clock_times: Floats) -> list[float]:
    """Take out any gap that is longer than the recorder's own clock ran, and return those."""
    if len(clock_times) < 2:
        return []
    longest_s = np.ptp(clock_times) + _CLOCK_SLACK_S
    stamps = timeline.stamps
    leaps_s = []
    for sample in timeline.breaks:
        step_s = stamps[sample] - stamps[sample - 1] - 1 / timeline.sfreq
        if step_s > longest_s:
            stamps[sample:] -= step_s
            leaps_s.append(step_s)
    return leaps_s


def _choose(path: Path, headers: Mapping[int, Header], filled: list[int], name: str | None) -> int:
    def describe(key: int) -> str:
        header = headers[key]
        state = "" if key in filled else ", empty"
        return f"{key}: {header.name!r} ({len(header.labels)} channels, {header.sfreq:g} Hz{state})"

    found = [key for key in filled if headers[key].sample_format != "string"]
    if name is not None:
        found = [key for key in found if name in (str(key), headers[key].name)]
    else:
        found = [key for key in found if not _carries_markers(headers[key])]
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
    wanted = f"EEG stream {name!r}" if name else "EEG stream"
    listed = list_some(map(describe, headers)) or "none"
    raise DataError(
        f"{path.name} has no {wanted} with samples. Its streams are {listed}. Record with the "
        "amplifier's selected."
    )


def _carries_markers(header: Header) -> bool:
    return carries_markers(header.name, header.stream_type, header.sample_format, header.sfreq)
