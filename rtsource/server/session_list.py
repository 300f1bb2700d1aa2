"""A line about each recorded session, without reading it through."""

import io
import json
from functools import lru_cache
from pathlib import Path

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import SessionEnded, SessionResumed
from rtsource.core.settings import Reply
from rtsource.engine.sitting.limits import can_go_on
from rtsource.store.amending import exclusion_reason
from rtsource.store.claim import is_being_written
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
    """False while it runs, and if it was cut off, be it by a crash or by a shutdown."""
    running: bool = False
    """Whether it is being recorded now, whoever started it."""
    can_go_on: bool = False
    """Whether it was cut off, and may still be resumed."""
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
        running=is_being_written(folder),
        can_go_on=not complete and can_go_on(folder),
        excluded=excluded,
        simulated=record.header.simulated,
        study=record.study.get("name") if record.study else None,
    )


@lru_cache(maxsize=4096)
def _read_end(log: Path, size: int) -> tuple[int, bool]:
    """Return the count of samples, and whether the session has ended for good."""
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
                for event in json.loads(entry.payload):
                    if event["kind"] == SessionEnded.kind:
                        complete = not event["data"].get("can_go_on")
                    elif event["kind"] == SessionResumed.kind:
                        complete = False
        if n_samples:
            break
    return n_samples, complete
