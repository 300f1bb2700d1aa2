"""Which samples of a recording belong to each state that the user has named."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.event_catalogue import BlockBegan, events_of
from rtsource.core.events import Marker, markers_named
from rtsource.io.annotations import PAUSE
from rtsource.io.recording import Recording
from rtsource.methods.amica.maths.model import NO_OWNER, Owners
from rtsource.store.opening import refuse_if_sealed
from rtsource.store.reader import is_session, read_session
from rtsource.store.recording import protocol_markers

REACTION_S = 0.5
"""How long after a marker its state is taken to begin."""

_BLOCK = "rtsource/block/"  # a session's exports mark its blocks so
_SIMULTANEOUS_S = 0.1


def find_owners(
    recordings: Sequence[Recording], states: Mapping[str, Sequence[str]]
) -> tuple[list[Owners], list[str]]:
    """Return the state of each recording's samples, and a warning if states overlap."""
    for recording in recordings:
        refuse_if_sealed(recording.path, what="telling its states apart")
    periods = [labelled_periods(recording) for recording in recordings]
    _check_labels(states, [period for own in periods for period in own])
    owners = []
    overlap_s = 0.0
    for recording, own in zip(recordings, periods, strict=True):
        inside = np.array([_covered(recording, own, labels) for labels in states.values()])
        is_paused = _covered(recording, own, [PAUSE])
        n_states = inside.sum(axis=0)
        overlap_s += np.count_nonzero(n_states > 1) / recording.sfreq
        is_owned = (n_states == 1) & ~is_paused
        owners.append(np.where(is_owned, inside.argmax(axis=0), NO_OWNER).astype(np.int8))
    if round(overlap_s, 1) == 0:
        return owners, []
    return owners, [f"{overlap_s:.1f} s were left out, which are marked as two states at once."]


def labelled_periods(recording: Recording) -> list[Marker]:
    """Return all that a state can be named by: markers, a session's blocks, and the file itself.

    A marker that has no duration lasts until the next marker.
    """
    onsets_s = [marker.onset_s for marker in recording.markers if not _is_our_own(marker)]
    ends_s = np.append(onsets_s, recording.duration_s)
    periods = []
    for marker in recording.markers:
        duration_s = marker.duration_s
        if duration_s * recording.sfreq <= 1.5:  # some formats give every instant one sample
            following = np.searchsorted(onsets_s, marker.onset_s + _SIMULTANEOUS_S)
            duration_s = ends_s[following] - marker.onset_s
        periods.append(Marker(marker.onset_s, marker.label.removeprefix(_BLOCK), duration_s))
    if recording.path and is_session(recording.path):
        periods += _blocks(recording)
    periods.append(Marker(0.0, PurePath(recording.name).stem, recording.duration_s))
    return periods


def _is_our_own(marker: Marker) -> bool:
    """An export marks rewards and gaps too, and those end no condition."""
    return marker.label.startswith("rtsource/") or marker.label.upper().startswith("BAD")


def _blocks(recording: Recording) -> list[Marker]:
    """Return a session's pauses, and each of its blocks under its kind and under its name."""
    assert recording.path
    session = read_session(recording.path)
    markers = protocol_markers(session)
    blocks = [marker for marker in markers if marker.label.startswith(_BLOCK)]
    periods = [marker for marker in markers if marker.label == PAUSE]
    for block, began in zip(blocks, events_of(BlockBegan, session.events), strict=True):
        periods.append(replace(block, label=began.block_kind))
        periods.append(replace(block, label=began.name))
    # The recording may be a part of the session, and its rate may have been corrected.
    stretch = session.sfreq / recording.sfreq
    start_s = recording.first_sample / recording.sfreq
    return [
        Marker(period.onset_s * stretch - start_s, period.label, period.duration_s * stretch)
        for period in periods
    ]


def _check_labels(states: Mapping[str, Sequence[str]], periods: Sequence[Marker]) -> None:
    for name, labels in states.items():
        for label in labels:
            if not markers_named(periods, [label]):
                known = sorted({period.label for period in periods})
                raise DataError(
                    f"The state {name!r} needs {label!r}, and no marker, block or file is called "
                    f"so.{suggest(label, known)} The recordings have {list_some(known, 30)}."
                )


def _covered(
    recording: Recording, periods: Sequence[Marker], labels: Collection[str]
) -> NDArray[np.bool_]:
    """Return which samples lie in the periods of these labels, less the time to react."""
    covered = np.zeros(recording.n_samples, bool)
    for period in markers_named(periods, labels):
        start = round((period.onset_s + REACTION_S) * recording.sfreq)
        stop = round((period.onset_s + period.duration_s) * recording.sfreq)
        covered[max(start, 0) : max(stop, 0)] = True
    return covered
