"""A line about each recorded session, without reading it through."""

import io
import json
from functools import lru_cache
from pathlib import Path

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import SessionEnded
from rtsource.core.settings import Reply
from rtsource.engine.links.running import Running
from rtsource.store.amending import exclusion_reason
from rtsource.store.format import LOG_FILE, SAMPLES_HEAD, Kind, scan_records
from rtsource.store.reader import read_record

_TAILS_BYTES = (2**20, 2**25)


class SessionSummary(Reply):
    """A recorded session. If it cannot be opened, it has only `id` and `error`."""

    id: str
    error: str = ""
    started: str | None = None
    participant: str = ""
    protocol: str = ""
    stream: str = ""
    n_channels: int = 0
    duration_s: float = 0.0
    complete: bool = False
    """False while it runs, and if it was cut off."""
    running: bool = False
    """Whether it is being recorded now, whoever started it."""
    excluded: str = ""
    """Why it was taken out of its person's results. A study's exclusions are in `/studies`."""
    simulated: bool = False
    study: str | None = None


def summarise_session(session_id: str, folder: Path) -> SessionSummary:
    """Describe a session's folder, whatever state it is in."""
    try:
        record = read_record(folder)
        n_samples, complete = _read_end(folder / LOG_FILE, (folder / LOG_FILE).stat().st_size)
        excluded = exclusion_reason(folder)
    except (RtsourceError, OSError) as error:
        return SessionSummary(id=session_id, error=str(error))
    return SessionSummary(
        id=session_id,
        started=record.started,
        participant=record.participant,
        protocol=record.config.get("name", ""),
        stream=record.header.name,
        n_channels=len(record.channel_map.eeg_channels),
        duration_s=n_samples / record.channel_map.sfreq,
        complete=complete,
        running=not complete and is_running(folder),
        excluded=excluded,
        simulated=record.header.simulated,
        study=record.study.get("name") if record.study else None,
    )


def is_running(folder: Path) -> bool:
    """Return whether an engine is recording in a session's folder."""
    return Running.at(folder) is not None


@lru_cache(maxsize=4096)
def _read_end(log: Path, size: int) -> tuple[int, bool]:
    """Return the count of samples, and whether the engine closed the log."""
    n_samples = 0
    complete = False
    for length in _TAILS_BYTES:
        with log.open("rb") as file:
            file.seek(max(size - length, 0))
            tail = io.BytesIO(file.read(length))
        for entry in scan_records(tail):
            if entry.kind == Kind.SAMPLES:
                n_samples = sum(SAMPLES_HEAD.unpack_from(entry.payload)[:2])
            elif entry.kind == Kind.EVENTS:
                complete |= any(
                    event["kind"] == SessionEnded.kind for event in json.loads(entry.payload)
                )
        if n_samples:
            break
    return n_samples, complete
