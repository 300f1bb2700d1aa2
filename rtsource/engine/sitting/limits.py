"""Whether a session that was cut off may go on.

Its baselines, thresholds and personal values are those of one person under one cap. So it goes on
only with the same amplifier, soon after the cut, and if nobody else has been recorded on it since.
"""

import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from rtsource._version import __version__
from rtsource.core.errors import ConfigError, DataError, RtsourceError
from rtsource.core.event_catalogue import Opening, RecordingMoved, SenderNews
from rtsource.core.settings import Settings
from rtsource.engine.input.intake import StreamTiming
from rtsource.engine.sitting.amplifier import (
    Amplifier,
    check_nobody_since,
    is_made_up,
    somebody_else,
)
from rtsource.store.bookmark import Bookmark, SessionTail
from rtsource.store.claim import is_being_written
from rtsource.store.format import LOG_FILE, SessionRecord
from rtsource.store.reader import RecordedSession, list_sessions, read_record

MOST_AWAY_S = 30 * 60.0
"""The longest time without a sample after which a session is still the same sitting."""


class Source(Settings):
    """What the events ``start`` and ``resumed`` keep of the input. See :class:`Opening`."""

    device: str | None = None
    timing: StreamTiming
    ends_at_s: float | None = None
    sender: dict[str, Any]
    clock_shift: float = 0.0

    @classmethod
    def of(cls, session: RecordedSession) -> "Source":
        """Return the newest that a log has."""
        fields: dict[str, Any] = {}
        for event in session.events:
            if isinstance(event, Opening):
                fields = {key: x for key, x in event.data.items() if key in cls.model_fields}
            elif isinstance(event, SenderNews) and fields and not fields.get("device"):
                fields["sender"] = event.data
        if not (fields and session.n_samples):
            raise DataError(f"{session.folder.name} had not begun, so start a new session.")
        return cls(**fields)

    def amplifier(self, record: SessionRecord) -> Amplifier:
        """Return the amplifier that the session had last."""
        first = Amplifier.of(record.header, self.sender.get("uid", ""))
        return first._replace(source_id=self.sender.get("source_id", first.source_id))


def began_at(record: SessionRecord) -> float:
    """Return the Unix time at which a session began."""
    return datetime.fromisoformat(record.started).timestamp()


def seconds_away(record: SessionRecord, end: Bookmark) -> float:
    """Return the time since the last sample of a log that ends at ``end``."""
    return time.time() - began_at(record) - (end.last_stamp - end.first_stamp)


def check_version(folder: Path, record: SessionRecord) -> None:
    """Refuse a session of another release, which would compute other feedback from its past."""
    version = record.versions["rtsource"]
    if version != __version__:
        raise DataError(f"Only rtsource {version} can go on with {folder.name}. Start a new one.")


def check_cut_off(session: RecordedSession) -> None:
    """Refuse a session that has ended, or whose log is not the whole of it."""
    name = session.folder.name
    if session.ending and not session.ending.can_go_on:
        raise ConfigError(f"{name} has ended. Only a session that was cut off can go on.")
    if session.n_unbroken < session.n_samples:
        raise DataError(f"{name} has lost samples, so it cannot go on. Start a new session.")
    last = session.events[-1] if session.events else None
    if isinstance(last, RecordingMoved) and last.folder:
        copy = Path(last.folder)
        if copy.is_dir() and not copy.samefile(session.folder):
            raise ConfigError(f"{name} was rescued, and went on elsewhere. Give `resume={copy}`.")


def check_same_sitting(session: SessionTail, end: Bookmark) -> None:
    """Refuse a session that was cut off too long ago, or whose amplifier another has had since."""
    record = session.record
    source = Source.of(session)
    away_s = seconds_away(record, end)
    if away_s > MOST_AWAY_S:
        raise ConfigError(
            f"{session.folder.name} was cut off {describe_time(away_s)} ago. A session goes on "
            f"only within {describe_time(MOST_AWAY_S)}, while its baseline still fits the person "
            "and the cap. Start a new session."
        )
    if away_s < -MOST_AWAY_S:
        raise ConfigError(
            f"By this computer's clock, {session.folder.name} lies in the future, so it is not "
            "known when it was cut off. Set the clock, or start a new session."
        )
    if not is_made_up(record.header, source.device):
        check_nobody_since(source.amplifier(record), record.id, began_at(record))
        _check_neighbours(session)


def can_go_on(folder: Path) -> bool:
    """Return whether a session could be resumed now, once its amplifier is in reach."""
    with suppress(OSError, RtsourceError):
        is_recent = time.time() - (folder / LOG_FILE).stat().st_mtime < MOST_AWAY_S
        if is_recent and not is_being_written(folder):
            check_version(folder, read_record(folder))
            session = SessionTail(folder, Bookmark())
            check_cut_off(session)
            check_same_sitting(session, session.end)
            return True
    return False


def describe_time(duration_s: float) -> str:
    """Return a long time in round words, such as ``31 minutes``."""
    if duration_s >= 2 * 86400:
        return f"{duration_s / 86400:.0f} days"
    if duration_s >= 2 * 3600:
        return f"{duration_s / 3600:.0f} hours"
    if duration_s >= 120:
        return f"{duration_s / 60:.0f} minutes"
    return f"{duration_s:.0f} s"


def _check_neighbours(session: RecordedSession) -> None:
    """Look at the sessions beside it too, since another computer may have recorded those."""
    record = session.record
    for folder in list_sessions(session.folder.parent):
        # Folders are named by local time, so the day alone is safe from a change of time zone.
        if folder.name[:10] < record.started[:10]:
            continue
        try:
            other = read_record(folder)
        except RtsourceError:
            continue
        is_later = other.id != record.id and began_at(other) > began_at(record)
        if is_later and Amplifier.of(other.header) == Amplifier.of(record.header):
            raise somebody_else(record.header.name)
