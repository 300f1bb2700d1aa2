"""A summary of anything that rtsource can open."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rtsource.core.events import Marker
from rtsource.core.header import Overrides
from rtsource.core.problems import Problem
from rtsource.io.annotations import is_bad
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.model_file import read_model
from rtsource.store.opening import read_recording
from rtsource.store.reader import RecordedSession, is_session, read_session
from rtsource.store.recording import session_recording

_MOST_LABELS = 20


def describe(path: Path, overrides: Overrides) -> dict[str, Any]:
    """Describe the recording, the model or the session at ``path``."""
    if is_session(path):
        return _describe_session(read_session(path))
    if _is_model(path):
        return _describe_model(path)
    recording = read_recording(path, overrides)
    return {
        "type": "recording",
        "simulated": recording.simulated,
        **_signal(recording.channel_map, recording.n_samples, recording.markers, recording.breaks),
        "warnings": _texts(recording.channel_map.problems),
    }


def _is_model(path: Path) -> bool:
    """A model may have any name, but no recording is a ZIP archive."""
    if path.suffix.casefold() == ".npz":
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False


def _describe_model(path: Path) -> dict[str, Any]:
    manifest = read_model(path).manifest
    return {
        "type": "model",
        **manifest.model_dump(exclude={"preprocessing"}),
        "channels": manifest.preprocessing.channels,
        "preprocessing": manifest.preprocessing.model_dump(exclude={"channels"}),
    }


def _describe_session(session: RecordedSession) -> dict[str, Any]:
    record = session.record
    markers = session_recording(session).markers if session.n_samples else ()
    return {
        "type": "session",
        "simulated": record.header.simulated,
        "started": record.started,
        "stream": record.header.name,
        "participant": record.participant,
        "config": record.config["name"],
        "blinded": session.blinded,
        **_signal(record.channel_map, session.n_samples, markers, session.breaks),
        "estimators": [estimator["name"] for estimator in record.layout["estimators"]],
        "events": Counter(event.kind for event in session.events),
        "ended_cleanly": session.ended_cleanly,
        "versions": record.versions,
        "warnings": _texts([*session.problems, *record.channel_map.problems]),
    }


def _signal(
    channel_map: ChannelMap, n_samples: int, markers: Sequence[Marker], breaks: Sequence[int]
) -> dict[str, Any]:
    return {
        "sfreq": channel_map.sfreq,
        "n_samples": n_samples,
        "duration_s": n_samples / channel_map.sfreq,
        "eeg_channels": channel_map.eeg_channels,
        "other_channels": channel_map.other_channels,
        "bad_channels": channel_map.bad,
        "n_markers": len(markers),
        "commonest_markers": dict(Counter(m.label for m in markers).most_common(_MOST_LABELS)),
        "n_bad_spans": sum(is_bad(marker.label) for marker in markers),
        "n_gaps": len(breaks),
    }


def _texts(problems: Iterable[Problem]) -> list[str]:
    return [problem.text for problem in problems]
