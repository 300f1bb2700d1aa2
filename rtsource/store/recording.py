"""A session's raw input, as a recording."""

import dataclasses

import numpy as np

from rtsource.core.event_catalogue import (
    BlockBegan,
    Paused,
    ProtocolFinished,
    RewardEarned,
    ThresholdSet,
    Unpaused,
)
from rtsource.core.events import Marker
from rtsource.core.header import Overrides
from rtsource.core.problems import Problem
from rtsource.io.annotations import PAUSE
from rtsource.io.recording import Contents, Recording
from rtsource.store.reader import RecordedSession
from rtsource.store.stimuli import recorded_stimuli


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
            dataclasses.replace(
                marker,
                onset_s=marker.onset_s * session.sfreq / stated_sfreq,
                duration_s=marker.duration_s * session.sfreq / stated_sfreq,
            )
            for marker in session.markers
        ],
        session.breaks,
        problems=[*session.problems, *_left_out(session)],
    )
    # The stored positions stand in for the session's montage, whose file may be gone.
    merged = record.overrides.model_copy(update={"montage": None, **given})
    channel_map = None if given else record.channel_map
    recording = Recording.from_contents(contents, merged, session.folder, channel_map)
    if record.positions and not merged.montage:
        positions = {name: np.array(point) for name, point in record.positions.items()}
        return dataclasses.replace(recording, positions=positions)
    return recording


def _left_out(session: RecordedSession) -> list[Problem]:
    text = (
        "The {:,} markers of {!r}, a stream of another machine, are left out. If they are this "
        "participant's, export with `markers={}`."
    )
    return [
        Problem(severity="warning", text=text.format(count, name, name))
        for name, count in session.markers_left_out.items()
    ]


def protocol_markers(session: RecordedSession) -> list[Marker]:
    """Return each block and pause with its duration, each reward, stimulus and new threshold."""
    markers = []
    lasting = dict[str, Marker]()

    def end(kind: str, now_s: float) -> None:
        begun = lasting.pop(kind, None)
        if begun:
            markers.append(dataclasses.replace(begun, duration_s=now_s - begun.onset_s))

    for event in session.events:
        now_s = session.position(event.sample) / session.sfreq
        match event:
            case BlockBegan():
                end("block", now_s)
                lasting["block"] = Marker(now_s, f"rtsource/block/{event.name}")
            case ProtocolFinished():
                end("block", now_s)
            case Paused():
                lasting["pause"] = Marker(now_s, PAUSE)
            case Unpaused():
                end("pause", now_s)
            case RewardEarned():
                markers.append(Marker(now_s, "rtsource/reward"))
            case ThresholdSet(threshold=None):
                markers.append(Marker(now_s, "rtsource/threshold"))
            case ThresholdSet():
                markers.append(Marker(now_s, f"rtsource/threshold/{event.threshold:.6g}"))
    for stimulus in recorded_stimuli(session):
        if stimulus.counts and stimulus.time_s < session.n_samples / session.sfreq:
            markers.append(Marker(stimulus.time_s, f"rtsource/stimulus/{stimulus.name}"))
    for kind in ("block", "pause"):
        end(kind, session.n_samples / session.sfreq)
    return sorted(markers, key=lambda marker: marker.onset_s)
