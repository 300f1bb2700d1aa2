"""The losses and repeats that a file's sample counter shows, found as they are found live."""

import dataclasses

import numpy as np

from rtsource.core.counter_reader import CounterReader
from rtsource.core.header import Overrides
from rtsource.core.problems import Problem
from rtsource.core.sample_counter import ROWS_TO_FIT, Tally, find_counter
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.mapping import map_channels
from rtsource.io.recording import Contents

_VALUES_AT_ONCE = 2**20


def follow_counter(contents: Contents, overrides: Overrides) -> Contents:
    """Return a file without stamps, with a gap at each counted loss and no repeated samples."""
    sfreq = overrides.sfreq or contents.header.sfreq
    tally = tally_file(contents, overrides, sfreq)
    if tally is None:
        return contents
    contents = without_repeats(contents, tally, contents.header.sfreq or sfreq)
    losses = np.flatnonzero(tally.n_lost).tolist()
    return dataclasses.replace(contents, breaks=[*contents.breaks, *losses])


def tally_file(
    contents: Contents, overrides: Overrides, sfreq: float, stamps: Floats | None = None
) -> Tally | None:
    """Read the whole of a file that has a sample counter. Return None for any other."""
    if not contents.n_samples or not sfreq > 0:
        return None
    at_this_rate = overrides.model_copy(update={"sfreq": sfreq})
    channel_map = map_channels(contents.header, at_this_rate, contents.probe(sfreq))
    eeg_columns = channel_map.columns("eeg")
    counter_columns = channel_map.columns("counter")
    if not (eeg_columns and counter_columns):
        return None
    length = _VALUES_AT_ONCE // len(channel_map.names)
    first_rows = contents.read(0, min(contents.n_samples, ROWS_TO_FIT, 4 * length))
    counter = find_counter(first_rows, counter_columns, eeg_columns)
    if counter is None:
        return None
    reader = CounterReader(counter, eeg_columns, sfreq)
    tallies = []
    for start in range(0, contents.n_samples, length):
        stop = min(start + length, contents.n_samples)
        own_stamps = None if stamps is None else stamps[start:stop]
        tallies.append(reader.read(contents.read(start, stop), own_stamps))
    return Tally.joined(tallies)


def without_repeats(contents: Contents, tally: Tally, marker_sfreq: float) -> Contents:
    """Leave out the copies of samples. Markers and breaks stay with their samples."""
    if not tally.n_repeated:
        return contents
    kept = np.flatnonzero(tally.is_new)
    repeated = np.flatnonzero(~tally.is_new)

    def read(start: int, stop: int) -> Samples:
        rows = kept[start:stop]
        return contents.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]

    def moved(time_s: float) -> float:
        n_repeats_before = np.searchsorted(repeated, round(time_s * marker_sfreq), side="right")
        return time_s - int(n_repeats_before) / marker_sfreq

    markers = [
        dataclasses.replace(
            marker,
            onset_s=moved(marker.onset_s),
            duration_s=moved(marker.onset_s + marker.duration_s) - moved(marker.onset_s),
        )
        for marker in contents.markers
    ]
    text = f"Its counter shows that {tally.n_repeated:,} samples are copies, which are left out."
    return dataclasses.replace(
        contents,
        n_samples=len(kept),
        read=read,
        markers=markers,
        breaks=np.searchsorted(kept, contents.breaks).tolist(),
        problems=[*contents.problems, Problem(severity="warning", text=text)],
    )
