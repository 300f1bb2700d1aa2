"""Reading XDF, as LabRecorder saves it or as a crash leaves it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.io.annotations import sort_annotations
from rtsource.io.channels.mapping import MIN_SFREQ, map_channels
from rtsource.io.formats.timestamps import RegularStamps, estimate_sfreq
from rtsource.io.formats.xdf_file import XdfFile
from rtsource.io.marker_streams import MarkerReader, carries_markers
from rtsource.io.recording import Contents

_CLOCK_SLACK_S = 60.0


def read_xdf(path: Path, overrides: Overrides, stream: str | None = None) -> Contents:
    """Read the EEG stream of an XDF file, or the one with this name or id, and its markers."""
    file = XdfFile(path)
    warnings = []
    if lost := file.n_lost_bytes:
        warnings.append(
            f"{path.name} is torn or damaged: every whole chunk is read, and {lost:,} bytes not."
        )
    headers = file.headers
    filled = [key for key in file.headers if file.n_samples(key)]
    chosen = _choose(path, headers, filled, stream)
    marking = [key for key in filled if key != chosen and _carries_markers(headers[key])]
    streams = file.load(chosen, marking)
    header = headers[chosen].model_copy(update={"name": path.name})
    stamps = streams[chosen]["time_stamps"]
    read = partial(file.read, chosen)
    if not header.sfreq and (sfreq := estimate_sfreq(stamps)) > 0:
        header = header.model_copy(update={"sfreq": sfreq})
        warnings.append(
            f"No rate is stated. The timestamps show {sfreq:g} Hz; if not, give `sfreq=`."
        )
    if not (sfreq := overrides.sfreq or header.sfreq) > 0:
        return Contents(header, len(stamps), read)

    timeline = RegularStamps.fit(stamps, sfreq)
    for leap_s in _close_leaps(timeline, np.array(streams[chosen].get("clock_times", ()))):
        warnings.append(
            f"The EEG's stamps leap by {leap_s:,.0f} s, which is more than the recording lasted. "
            "Its markers are placed as if no time had passed there."
        )
    found = [
        pair
        for key in marking
        for pair in MarkerReader(headers[key]).read(
            streams[key]["time_series"], streams[key]["time_stamps"]
        )
    ]
    markers, remarks = timeline.place(np.array([t for t, _ in found]), [name for _, name in found])
    markers, breaks, _ = sort_annotations(markers, sfreq, len(stamps))
    stretch = sfreq / (header.sfreq or sfreq)
    problems = [Problem(severity="warning", text=text) for text in warnings]
    return Contents(
        header,
        len(stamps),
        read,
        [Marker(marker.onset_s * stretch, marker.label) for marker in markers],
        [*timeline.breaks, *breaks],
        problems=[*problems, *timeline.check_rate(), *remarks],
    )


def _close_leaps(timeline: RegularStamps, clock_times: Floats) -> list[float]:
    """Take out any gap that is longer than the recorder's own clock ran, and return those."""
    longest_s = np.ptp(clock_times) + _CLOCK_SLACK_S if len(clock_times) > 1 else np.inf
    stamps = timeline.stamps
    leaps_s = []
    for sample in timeline.breaks:
        if (step_s := stamps[sample] - stamps[sample - 1] - 1 / timeline.sfreq) > longest_s:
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
    raise DataError(
        f"{path.name} has no EEG stream {f'{name!r} ' if name else ''}with samples. Its streams "
        f"are {list_some(map(describe, headers)) or 'none'}. Record with the amplifier's selected."
    )


def _carries_markers(header: Header) -> bool:
    return carries_markers(header.name, header.stream_type, header.sample_format, header.sfreq)
