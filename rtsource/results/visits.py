"""Which of the sessions in some folders are one person's visits, and why the others are not."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.progress import Progress, no_progress
from rtsource.results.account import Account, read_account
from rtsource.results.counting import reasons_to_leave_out
from rtsource.results.person import LeftOut, Person, follow_person
from rtsource.store.format import SessionRecord, person_key
from rtsource.store.reader import (
    RecordedSession,
    is_session,
    list_sessions,
    read_record,
    read_session,
)


def read_person(
    paths: Sequence[Path], participant: str | None = None, progress: Progress = no_progress
) -> Person:
    """Read sessions, or folders of them. If they are of several people, name one."""
    records, left_out = _own_records(paths, participant)
    identities = {folder: record.id or record.started for folder, record in records}
    sessions: dict[Path, RecordedSession] = {}
    refusals: list[DataError] = []

    def read(folder: Path) -> Account:
        progress("Reading the sessions", len(sessions) / len(records))
        try:
            sessions[folder] = read_session(folder)
        except DataError as error:
            if folder in paths:
                refusals.append(error)
            raise
        return read_account(sessions[folder])

    reasons = reasons_to_leave_out(identities, read)
    if refusals:  # a session that was asked for by name is not quietly left out
        raise refusals[0]
    left_out += [LeftOut(folder.name, reason) for folder, reason in reasons.items()]
    counting = [session for folder, session in sessions.items() if folder not in reasons]
    return follow_person(
        records[0][1].participant,
        dict(enumerate(counting, 1)),
        left_out=sorted(left_out),
        progress=progress,
    )


def _own_records(
    paths: Sequence[Path], participant: str | None
) -> tuple[list[tuple[Path, SessionRecord]], list[LeftOut]]:
    """Return one person's sessions in order, and those whose person cannot be read."""
    people: dict[str, list[tuple[Path, SessionRecord]]] = {}
    unreadable = []
    folders = [folder for path in paths for folder in list_sessions(path) or [path]]
    for folder in dict.fromkeys(folders):
        try:
            record = read_record(folder)
        except DataError as error:
            if folder in paths or not is_session(folder):
                raise
            unreadable.append(LeftOut(folder.name, f"Whose it is cannot be told. {error}"))
            continue
        key = person_key(record.participant)
        if record.study and (
            folder in paths or participant is None or key == person_key(participant)
        ):
            raise DataError(f"{folder.name} belongs to a study. Give the study's folder instead.")
        people.setdefault(key, []).append((folder, record))

    codes = [own[0][1].participant for own in people.values()]
    names = list_some(code or "(no code)" for code in codes)
    if participant is None and len(people) != 1:
        raise DataError(f"These sessions are of {names or 'nobody'}. Choose with `participant=`.")
    chosen = codes[0] if participant is None else participant
    if person_key(chosen) not in people:
        raise DataError(
            f"No session is of {chosen!r}.{suggest(chosen, codes)} They are of {names}."
        )
    if not person_key(chosen) and not all(map(is_session, paths)):
        raise DataError(
            "These sessions have no participant's code, so they may be of several people. Give "
            "the folder of each of this person's sessions."
        )
    own = people[person_key(chosen)]
    return sorted(own, key=lambda pair: datetime.fromisoformat(pair[1].started)), unreadable
