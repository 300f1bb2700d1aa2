"""The folders of a study's sessions, held against its log. A folder's name counts for nothing."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.locks import is_held
from rtsource.results.segments import own_feature
from rtsource.results.trace import Trace, read_trace
from rtsource.store.format import LOG_FILE, SessionRecord
from rtsource.store.reader import (
    RecordedSession,
    identify_session,
    list_sessions,
    read_record,
    read_session,
)
from rtsource.store.sealing import StudyKey
from rtsource.study.ledger.design import Arm, StudyRecord, spelt_as_in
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
        return [
            person.id
            for person in self._people.values()
            if any(attempt.completed is None for attempt in person.attempts)
            and self._is_locked(person)
        ]

    def check_logged(self) -> None:
        """Refuse a log that lacks what the sessions show to have happened."""
        for name, (record, _) in self.unlogged.items():
            facts = record.study or {}
            if facts.get("public_key") != self._record.public_key:
                continue
            person = self._people.get(facts.get("participant", ""))
            # Format version 1 logged a session only at its end, and so none that was cut off.
            if person and (record.format_version == 1 or person.erased):
                continue
            log = self.folder / name / LOG_FILE
            if log.is_file() and log.stat().st_size > _EMPTY_BYTES:
                raise DataError(
                    f"{self.folder / name} is a session of {facts.get('participant')} that the "
                    "study's log does not have, or its session.json was changed. Restore them from "
                    "a backup, or move that folder out of the study."
                )

    @cached_property
    def unlogged(self) -> dict[str, tuple[SessionRecord, str]]:
        """The readable sessions that are in the folder, but not in the log, by their names."""
        attempts = [
            (person, attempt) for person in self._people.values() for attempt in person.attempts
        ]
        names = {attempt.folder for _, attempt in attempts}
        others = [folder for folder in list_sessions(self.folder) if folder.name not in names]
        return {
            name: (record, digest)
            for name, (record, digest) in _identify(others).items()
            if not any(self._is(person, attempt, record, digest) for person, attempt in attempts)
        }

    def open(self, person: Enrolment, attempt: Attempt) -> RecordedSession:
        """Return a logged session, wherever in the folder it lies. Refuse one that has changed."""
        what = f"Session {attempt.number} of {person.id}"
        trouble = f"{what} is missing or was changed."
        for name in self._places_of(person, attempt):
            try:
                session = read_session(self.folder / name)
            except DataError as error:
                trouble = f"{what}: {str(error).rpartition('. ')[0]}."
                continue
            if not _is_whole(session, attempt):
                trouble = f"{what} has data that were lost, damaged or mixed up."
                continue
            if name != attempt.folder:
                self.repairs.append(f"{what} was logged as {attempt.folder}, and found in {name}.")
            return session
        if attempt.rescued_to:
            raise DataError(
                f"{what} was saved in {attempt.rescued_to}, as the study's folder failed while it "
                f"ran. Move that folder into {self.folder}."
            )
        raise DataError(
            f"{trouble} Restore {attempt.folder}, or log its loss with 'rtsource study exclude'."
        )

    def folders_of(self, person: Enrolment) -> list[Path]:
        """Return every folder that holds a session of a person, whatever state or name it has."""
        logged_names = tuple(attempt.folder for attempt in person.attempts)
        rescued = [Path(attempt.rescued_to) for attempt in person.attempts if attempt.rescued_to]
        of_others = {
            attempt.folder
            for other in self._people.values()
            if other is not person
            for attempt in other.attempts
        }
        found = []
        for folder in filter(Path.is_dir, [*sorted(self.folder.glob("*")), *rescued]):
            try:
                facts = read_record(folder).study or {}
            except DataError:
                # With no record to go by, the name must do. A copy's name begins like it.
                is_named_so = folder.name.startswith(logged_names) and folder.name not in of_others
                is_theirs = is_named_so and folder.parent == self.folder
            else:
                is_ours = facts.get("public_key") == self._record.public_key
                is_theirs = is_ours and spelt_as_in(facts["participant"], [person.id]) is not None
            if is_theirs:
                found.append(folder)
        return found

    def confirm_arm(self, person: Enrolment, arm: Arm, key: StudyKey) -> None:
        """Refuse an arm that a person's feedback belies, if no log proves their place."""
        usable = [attempt for attempt in person.sessions if not attempt.excluded]
        if person.erased or not (person.is_migrated and usable):
            return
        trace = read_trace(self.open(person, usable[0]), key.unseal)
        if not trace.protocol.feedback.plugin and _belies(trace, arm):
            raise DataError(
                f"The feedback that {person.id} got does not fit the place that the log gives "
                "them: an enrolment was lost or moved. Restore log.jsonl from a backup."
            )

    def _places_of(self, person: Enrolment, attempt: Attempt) -> Iterator[str]:
        """Yield the folders whose record is this session's. Most lie where they were logged."""
        logged = Path(attempt.folder).name
        for record, digest in _identify([self.folder / logged]).values():
            if self._is(person, attempt, record, digest):
                yield logged
        for name, (record, digest) in self._all.items():
            if name != logged and self._is(person, attempt, record, digest):
                yield name

    @cached_property
    def _all(self) -> dict[str, tuple[SessionRecord, str]]:
        return _identify(list_sessions(self.folder))

    def _is(self, person: Enrolment, attempt: Attempt, record: SessionRecord, digest: str) -> bool:
        """Return whether a record, whose hash is ``digest``, is that of this attempt."""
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
            return is_held(self._lock(person))
        except OSError:  # nobody records into a folder that cannot be written
            return False


def _identify(folders: list[Path]) -> dict[str, tuple[SessionRecord, str]]:
    """Return the record and its hash of each folder that has a readable one."""
    found = {}
    for folder in folders:
        with suppress(DataError):  # if the log has it, it is then refused as missing
            found[folder.name] = identify_session(folder)
    return found


def _is_whole(session: RecordedSession, attempt: Attempt) -> bool:
    if attempt.data_hash:
        return session.data_hash == attempt.data_hash
    return session.ended_cleanly and not session.n_damaged_bytes


def _belies(trace: Trace, arm: Arm) -> bool:
    """However a scale drifts, real feedback steps the way that the feature does, and sham not."""
    value = trace.columns["value"]
    feature = own_feature(trace)
    if trace.protocol.feedback.direction == "down":
        feature = -feature
    has_moved = np.diff(value, prepend=0) != 0
    rows = has_moved & (value > 0) & (value < 1) & np.isfinite(feature)
    agrees = np.diff(value[rows]) * np.diff(feature[rows]) >= 0
    if arm.has_real_feedback:
        return len(agrees) >= _FEWEST_REAL_STEPS and bool(agrees.mean() < _LEAST_REAL)
    return len(agrees) >= _FEWEST_SHAM_STEPS and bool(agrees.mean() > _MOST_SHAM)
