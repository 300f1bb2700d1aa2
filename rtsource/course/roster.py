"""Whose sessions lie in a folder.

A lab has thousands, and the list of people must open at once. So only each ``session.json`` is
parsed, without checking it, and it is parsed again only when it has changed.
"""

from codecs import BOM_UTF8
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pydantic_core import from_json

from rtsource.results.account import is_assessment
from rtsource.store.format import RECORD_FILE, person_key

_MOST_REMEMBERED = 2**16


class FiledSession(NamedTuple):
    """What a session's record says of whose it is, and of what kind."""

    folder: Path
    id: str
    participant: str
    started: datetime
    protocol: str
    is_assessment: bool
    is_simulated: bool
    is_in_study: bool
    made_from: str


def filed_sessions(out: Path) -> list[FiledSession]:
    """Return the sessions in ``out`` that belong to no study and can be read, oldest first."""
    sessions = []
    for folder in out.iterdir() if out.is_dir() else ():
        try:
            status = (folder / RECORD_FILE).stat()
        except OSError:
            continue
        session = _read(folder, status.st_mtime_ns, status.st_size, status.st_ino)
        if session and not session.is_in_study:
            sessions.append(session)
    return sorted(sessions, key=lambda session: (session.started, session.folder.name))


def sessions_of(out: Path, participant: str) -> list[FiledSession]:
    """Return one person's sessions, oldest first. Those without a code are nobody's."""
    return by_person(filed_sessions(out)).get(person_key(participant), [])


def by_person(sessions: Iterable[FiledSession]) -> dict[str, list[FiledSession]]:
    """Group the sessions that have a code, by what all spellings of that code share."""
    people: dict[str, list[FiledSession]] = {}
    for session in sessions:
        key = person_key(session.participant)
        if key:
            people.setdefault(key, []).append(session)
    return people


def forget_sessions() -> None:
    """Drop what this process remembers of any session, as after an erasure."""
    _read.cache_clear()


@lru_cache(maxsize=_MOST_REMEMBERED)
def _read(folder: Path, changed_ns: int, size: int, inode: int) -> FiledSession | None:
    """Return None for a damaged record. The last three arguments tell a changed file apart."""
    try:
        fields = from_json((folder / RECORD_FILE).read_bytes().removeprefix(BOM_UTF8))
        return FiledSession(
            folder=folder,
            id=str(fields.get("id") or fields["started"]),
            participant=fields.get("participant", "").strip(),
            started=datetime.fromisoformat(fields["started"]).astimezone(),
            protocol=str(fields["config"].get("name", "")),
            is_assessment=is_assessment(fields["config"]),
            is_simulated=bool(fields["header"].get("simulated")),
            is_in_study=fields.get("study") is not None,
            made_from=str(fields.get("recording", "")),
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
