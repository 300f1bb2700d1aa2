"""A session's raw input, as a recording."""

import dataclasses

import numpy as np

from rtsource.core.header import Overrides
from rtsource.io.recording import Contents, Recording
from rtsource.io.store.reader import RecordedSession


def session_recording(session: RecordedSession, overrides: Overrides | None = None) -> Recording:
    """Return a session's samples, lazily, with its channels as they were understood live.

    ``overrides`` take the place of those that the session ran with.
    """
    record = session.record
    given = overrides.model_dump(exclude_none=True) if overrides else {}
    stated_sfreq = record.header.sfreq or session.sfreq
    contents = Contents(
        record.header.model_copy(update={"name": session.folder.resolve().name}),
        session.n_samples,
        session.read,
        [
            dataclasses.replace(marker, onset_s=marker.onset_s * session.sfreq / stated_sfreq)
            for marker in session.markers
        ],
        session.breaks,
        problems=session.problems,
    )
    # The stored positions stand in for the session's montage, whose file may be gone.
    merged = record.overrides.model_copy(update={"montage": None, **given})
    channel_map = None if given else record.channel_map
    recording = Recording.from_contents(contents, merged, session.folder, channel_map)
    if record.positions and not merged.montage:
        positions = {name: np.array(point) for name, point in record.positions.items()}
        return dataclasses.replace(recording, positions=positions)
    return recording
