"""The folders of a study's sessions, held against its log. A folder's name counts for nothing."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from rtsource.core.errors import ConfigError, DataError
from rtsource.results.segments import own_feature
from rtsource.results.trace import read_trace
from rtsource.store.format import LOG_FILE, SessionRecord
from rtsource.store.reader import (
    RecordedSession,
    identify_session,
    list_sessions,
    read_session,
)
from rtsource.store.sealing import StudyKey
from rtsource.study.ledger.design import Arm, StudyRecord
from rtsource.study.ledger.enrolment import Attempt, Enrolment
from rtsource.study.ledger.log import LOCKS_FOLDER

SESSIONS_FOLDER = "sessions"

_EMPTY_BYTES = 256  # a crash between making a folder and logging it leaves no more
_CLAIM_S = 1.0  # another process may be holding the lock just to see whether it is free
_FEWEST_REAL_STEPS = 15
_LEAST_REAL = 0.75
_FEWEST_SHAM_STEPS = 100
_MOST_SHAM = 0.98


class StudySessions:
    """Finds each logged session, and tells which are running."""

    def __init__(self, study: Path, record: StudyRecord, people: Mapping[str, Enrolment]) -> None:
        self._study = study
        self._record = record
        self._people = people
        self.folder = study / SESSIONS_FOLDER
        self.repairs: list[str] = []

    def claim(self, person: Enrolment) -> FileLock:
        """Mark a person as being in a session, until the lock is released or its process dies."""
        lock = self._lock(person)
        try:
            lock.acquire(timeout=_CLAIM_S)
        except Timeout:
            raise ConfigError(
                f"A session of {person.id} is running already. Stop it, or check the id."
            ) from None
        return lock

    def running(self) -> list[str]:
        """Return who is in a session now."""
        unended = (
            p for p in self._people.values() if p.attempts and p.attempts[-1].completed is None
        )
        return [person.id for person in unended if self._is_locked(person)]

    def check_logged(self) -> None:
        """Refuse a log that lacks what the sessions show to have happened."""
        for name, (record, _) in self.unlogged.items():
            facts = record.study or {}
            if facts.get("public_key") != self._record.public_key:
                continue
            person = self._people.get(facts.get("participant", ""))
            # Format version 1 logged a session only at its end.
            is_cut_off = person and record.format_version == 1
            log = self.folder / name / LOG_FILE
            if not is_cut_off and log.is_file() and log.stat().st_size > _EMPTY_BYTES:
                raise DataError(
                    f"{self.folder / name} is a session of {facts.get('participant')} that the "
                    "study's log does not have, or its session.json was changed. Restore them from "
                    "a backup, or move that folder out of the study."
                )

    @cached_property
    def unlogged(self) -> dict[str, tuple[SessionRecord, str]]:
        """The readable sessions that are in the folder, but not in the log, by their names."""
        attempts = [(p, a) for p in self._people.values() for a in p.attempts]
        names = {attempt.folder for _, attempt in attempts}
        strangers = self._identify([f for f in list_sessions(self.folder) if f.name not in names])
        return {
            name: found
            for name, found in strangers.items()
            if not any(self._is(person, attempt, *found) for person, attempt in attempts)
        }

    def open(self, person: Enrolment, attempt: Attempt) -> RecordedSession:
        """Return a logged session, wherever in the folder it lies. Refuse one that has changed."""
        session = None
        with suppress(DataError):
            session = read_session(self.folder / Path(attempt.folder).name)
        what = f"Session {attempt.number} of {person.id}"
        cure = f"Restore {attempt.folder}, or log its loss with 'rtsource study exclude'."
        if not (session and self._is(person, attempt, session.record, session.record_hash)):
            names = [n for n, found in self._all.items() if self._is(person, attempt, *found)]
            if not names:
                raise DataError(f"{what} is missing or was changed. {cure}")
            try:
                session = read_session(self.folder / names[0])
            except DataError as error:
                raise DataError(f"{what}: {str(error).rpartition('. ')[0]}. {cure}") from error
            self.repairs.append(f"{what} was logged as {attempt.folder}, and found in {names[0]}.")
        is_whole = (
            session.data_hash == attempt.data_hash if attempt.data_hash else _is_whole(session)
        )
        if not is_whole:
            raise DataError(f"{what} has data that were lost, damaged or mixed up. {cure}")
        return session

    def confirm_arm(self, person: Enrolment, arm: Arm, key: StudyKey) -> None:
        """Refuse an arm that a person's feedback belies, if no log proves their place."""
        usable = [attempt for attempt in person.sessions if not attempt.excluded]
        if not (person.is_migrated and usable):
            return
        trace = read_trace(self.open(person, usable[0]), key.unseal)
        value = trace.columns["value"]
        feedback = trace.protocol.feedback
        feature = own_feature(trace) * (1 if feedback.direction == "up" else -1)
        rows = (np.diff(value, prepend=0) != 0) & (value > 0) & (value < 1) & np.isfinite(feature)
        # However a scale drifts, real feedback steps the way that the feature does.
        agrees = np.diff(value[rows]) * np.diff(feature[rows]) >= 0
        fewest = _FEWEST_REAL_STEPS if arm.kind == "real" else _FEWEST_SHAM_STEPS
        if feedback.plugin or len(agrees) < fewest:
            return
        if agrees.mean() < _LEAST_REAL if arm.kind == "real" else agrees.mean() > _MOST_SHAM:
            raise DataError(
                f"The feedback that {person.id} got does not fit the place that the log gives "
                "them: an enrolment was lost or moved. Restore log.jsonl from a backup."
            )

    @cached_property
    def _all(self) -> dict[str, tuple[SessionRecord, str]]:
        return self._identify(list_sessions(self.folder))

    def _identify(self, folders: list[Path]) -> dict[str, tuple[SessionRecord, str]]:
        found = {}
        for folder in folders:
            with suppress(DataError):  # if the log has it, it is then refused as missing
                found[folder.name] = identify_session(folder)
        return found

    def _is(self, person: Enrolment, attempt: Attempt, record: SessionRecord, digest: str) -> bool:
        if attempt.record_hash:
            return digest == attempt.record_hash
        earlier = person.attempts[: person.attempts.index(attempt)]
        expected = {
            "public_key": self._record.public_key,
            "participant": person.id,
            "session": attempt.number,
            "attempt": 1 + sum(not each.counts for each in earlier),
        }
        # A session that was cut off shares all of those with its repeat, but not its start.
        started = record.started[:19].replace(":", "").replace("T", "_")
        return (
            attempt.folder.startswith(started) and expected.items() <= (record.study or {}).items()
        )

    def _lock(self, person: Enrolment) -> FileLock:
        return FileLock(self._study / LOCKS_FOLDER / f"{person.place}.lock", thread_local=False)

    def _is_locked(self, person: Enrolment) -> bool:
        try:
            with self._lock(person).acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # nobody records into a folder that cannot be written
            return False


def _is_whole(session: RecordedSession) -> bool:
    return session.ended_cleanly and not session.n_damaged_bytes
