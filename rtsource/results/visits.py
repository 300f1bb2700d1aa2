"""Which of the sessions in some folders are one person's visits, and why the others are not."""

import statistics
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.progress import Progress, no_progress
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.results.account import Account, read_account
from rtsource.results.person import LeftOut, Person, follow_person
from rtsource.store.amending import exclusion_reason
from rtsource.store.format import SessionRecord, person_key
from rtsource.store.reader import (
    RecordedSession,
    is_session,
    list_sessions,
    read_record,
    read_session,
)

_SHORTEST_TRAINING_S = 5.0
_LEAST_OF_USUAL_TRAINING = 1 / 3


def read_person(
    paths: Sequence[Path], participant: str | None = None, progress: Progress = no_progress
) -> Person:
    """Read sessions, or folders of them. If they are of several people, name one."""
    records, left_out = _own_records(paths, participant)
    sessions: list[RecordedSession] = []
    seen: dict[str, Path] = {}
    for place, (folder, record) in enumerate(records):
        progress("Reading the sessions", place / len(records))
        identity = record.id or record.started
        if reason := exclusion_reason(folder):
            left_out.append(LeftOut(folder.name, f"It was excluded: {reason}"))
        elif identity in seen:
            left_out.append(LeftOut(folder.name, f"It is a copy of {seen[identity].name}."))
        else:
            try:
                sessions.append(read_session(folder))
                seen[identity] = folder
            except DataError as error:
                if folder in paths:
                    raise
                left_out.append(LeftOut(folder.name, str(error)))

    accounts = [read_account(session) for session in sessions]
    counting = []
    for session, account in zip(sessions, accounts, strict=True):
        if reason := false_start_reason(account, accounts):
            left_out.append(LeftOut(session.folder.name, reason))
        else:
            counting.append(session)
    return follow_person(
        records[0][1].participant,
        dict(enumerate(counting, 1)),
        left_out=sorted(left_out),
        progress=progress,
    )


def false_start_reason(account: Account, all_accounts: Sequence[Account]) -> str:
    """Return why a session is too short to count as a visit, or "" if it counts.

    A session that did not complete its protocol must have trained for a third as long as this
    person's others of that protocol usually did.
    """
    if account.is_complete:
        return ""
    trained_s = _training_s(account)
    if trained_s < _SHORTEST_TRAINING_S:
        return (
            f"It is a false start: it ended after {account.duration_s:.0f} s, with "
            f"{trained_s:.0f} s of training."
        )
    alike = [other for other in all_accounts if other.protocol.name == account.protocol.name]
    lengths_s = [s for s in map(_training_s, alike) if s >= _SHORTEST_TRAINING_S]
    whole_s = [_training_s(other) for other in alike if other.is_complete]
    usual_s = statistics.median_high(whole_s or lengths_s)
    if trained_s < _LEAST_OF_USUAL_TRAINING * usual_s:
        return (
            f"It is a false start: it has {trained_s:.0f} s of training, and this person's "
            f"sessions usually have {usual_s:.0f} s."
        )
    return ""


def _training_s(account: Account) -> float:
    if not account.protocol.blocks:
        return account.duration_s
    trained = [block for block in account.blocks if block.scheduled.kind in SCORED_KINDS]
    return sum(block.duration_s for block in trained)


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
