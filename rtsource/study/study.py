"""A study's folder: who is enrolled, how far they are, and what they guessed."""

import hashlib
import logging
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtsource._version import FEEDBACK_VERSION, __version__
from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.files import replacing
from rtsource.io.model_file import hash_file
from rtsource.store.sealing import OPENED_KEY_FILE, StudyKey, decrypt
from rtsource.study.donors import PilotFeatures, unpack_pilot_features
from rtsource.study.folders import StudySessions
from rtsource.study.ledger.allocation import Slot, allocate
from rtsource.study.ledger.design import read_study_record
from rtsource.study.ledger.enrolment import Enrolment, Guess, read_people
from rtsource.study.ledger.keys import load_run_key, store_run_key
from rtsource.study.ledger.log import LOG_FILE, append_entry, locked, read_log
from rtsource.study.ledger.migration import is_migrated, migrate_log

logger = logging.getLogger(__name__)

ALLOCATION_FILE = "allocation.enc"
DONORS_FOLDER = "donors"
MODELS_FOLDER = "models"
MOST_PARTICIPANTS = 20_000
_MOST_REASON = 1000


class Study:
    """An open study. Its state is its log, which is read when it opens and around each change.

    Attributes
    ----------
    participants
        By id, in the order of enrolment.
    log, repairs
        Every entry, and what had to be mended to read them.
    sessions
        Its sessions' folders.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.record, self._origin = read_study_record(self.folder)
        self._read_log()
        for repair in self.repairs:
            logger.warning("%s: %s", self.record.name, repair)
        self.sessions.check_logged()
        if (self.folder / OPENED_KEY_FILE).exists() and not self.unblinded:
            raise DataError(
                f"{self.folder} holds {OPENED_KEY_FILE}, but {LOG_FILE} has no unblinding. Restore "
                "the log from a backup, or remove a key that does not belong there."
            )

    @property
    def unblinded(self) -> bool:
        """Whether the whole study has been unblinded, which ends it."""
        return any(entry["kind"] == "unblinded" for entry in self.log)

    @property
    def arms_are_known(self) -> bool:
        """Whether it is unblinded or open-label."""
        return self.unblinded or self.record.design.open_label

    @property
    def n_sessions_left(self) -> int:
        """How many of the planned sessions are still to be held."""
        design = self.record.design
        people = self.participants.values()
        n_due = sum(max(design.sessions - len(p.sessions), 0) for p in people if not p.withdrawn)
        return n_due + max(design.participants - len(people), 0) * design.sessions

    def participant(self, participant: str) -> Enrolment:
        """Return an enrolled participant, whatever the case of the id."""
        if found := self._find(participant):
            return found
        raise ConfigError(
            f"{participant!r} is not enrolled in {self.record.name}."
            f"{suggest(participant, self.participants)} Enrol new participants with "
            "'rtsource study enroll'."
        )

    def enroll(self, participant: str, stratum: Mapping[str, str] | None = None) -> Enrolment:
        """Give a new participant the next place of the concealed allocation."""
        design = self.record.design
        if not re.fullmatch(r"[^\W_][\w.-]{0,39}", participant):
            raise ConfigError(
                f"{participant!r} is no participant id. Use a code such as P01: up to 40 letters, "
                "digits, '.', '-' and '_'."
            )
        if participant.casefold() in map(str.casefold, self.record.donors):
            raise ConfigError(
                f"{participant} is a pilot of this study, and could be yoked to their own "
                "feedback. Enrol somebody else, or use another id if this is somebody else."
            )
        with self.changing():
            self.check_open()
            if found := self._find(participant):
                raise ConfigError(f"{found.id} is already enrolled. Give each person their own id.")
            if (place := len(self.participants)) >= MOST_PARTICIPANTS:
                raise ConfigError(f"A study takes {MOST_PARTICIPANTS:,} people. Create another.")
            person = Enrolment(participant, place, design.stratum_of(stratum or {}))
            facts: dict[str, Any] = {"place": place, "stratum": person.stratum}
            if design.open_label:
                facts["arm"] = self.slots(load_run_key(self.record.public_key), person)[-1].arm.name
            self.note("enrolled", participant=participant, **facts)
        if place >= design.participants:
            text = "%s is past the %d participants that were planned. The report will say so."
            logger.warning(text, participant, design.participants)
        return self.participant(participant)

    def withdraw(self, participant: str, reason: str) -> None:
        """Hold no more of a person's sessions. They keep their place, and stay in the results."""
        with self.changing():
            self.check_open()
            if (person := self.participant(participant)).withdrawn:
                raise ConfigError(f"{person.id} has withdrawn already. Check the id.")
            self.note("withdrawn", participant=person.id, reason=_reason(reason))

    def exclude(self, session: str, reason: str) -> None:
        """Take a session out of the results, by the name that the log has for it."""
        with self.changing():
            owners = {a.folder: p.id for p in self.participants.values() for a in p.attempts}
            if (name := Path(session).name) not in owners:
                raise ConfigError(f"The log has no session {name!r}.{suggest(name, owners)}")
            self.note("excluded", participant=owners[name], folder=name, reason=_reason(reason))

    def record_guess(self, participant: str, guess: Guess) -> None:
        """Store the form. It must be filled in before anybody can know the arm."""
        with self.changing():
            if (person := self.participant(participant)).is_unblinded:
                raise ConfigError(f"{person.id}'s arm was unblinded, so it is too late to guess.")
            after = len(person.sessions)
            self.note("guess", participant=person.id, after_session=after, guess=guess.model_dump())

    def accept_version(self, reason: str) -> None:
        """Log the decision to go on under this release, whose feedback differs."""
        versions = {"version": __version__, "feedback_version": FEEDBACK_VERSION}
        with self.changing():
            self.check_open()
            self.note("version_accepted", **versions, reason=_reason(reason))

    def check_version(self) -> None:
        """Refuse to hold a session under a release whose feedback nobody has decided on."""
        decided = [entry for entry in self.log if entry["kind"] == "version_accepted"]
        last = decided[-1] if decided else dict(self.record)
        if last["feedback_version"] != FEEDBACK_VERSION:
            raise ConfigError(
                f"{self.record.name} gets its feedback from rtsource {last['version']}, and "
                f"{__version__} computes it differently. Go on with {last['version']}, or log the "
                "change with 'rtsource study accept-version'."
            )

    def authorize(self, key: StudyKey) -> None:
        """Let this account run sessions."""
        store_run_key(self.check_key(key))
        with self.changing():
            self.note("authorized")

    def unblind(
        self, key: StudyKey, reason: str = "", participant: str | None = None
    ) -> dict[str, str]:
        """Log an unblinding, and return the arm of one participant or of all.

        Unblinding all ends the study, and leaves the key in its folder for the reports.
        """
        with self.changing():
            people = list(self.participants.values())
            people = people if participant is None else [self.participant(participant)]
            slots = self.slots(self.check_key(key).run_key)
            for person in people:
                self.sessions.confirm_arm(person, slots[person.place].arm, key)
            if participant is None and (running := self.sessions.running()):
                raise ConfigError(
                    f"A session of {list_some(running)} is running, and must stay blind to its "
                    "end. Wait for it, or stop it."
                )
            if not reason.strip() and self.n_sessions_left and not self.unblinded:
                raise ConfigError(
                    f"{self.n_sessions_left} planned sessions have not been held. To unblind all "
                    "the same, say why with `reason=`."
                )
            if participant is not None:
                self.note("participant_unblinded", participant=people[0].id, reason=reason)
            else:
                if not self.unblinded:
                    self.note("unblinded", reason=reason, sessions_left=self.n_sessions_left)
                key.save(self.folder / OPENED_KEY_FILE)
        return {person.id: slots[person.place].arm.name for person in people}

    def opened_key(self) -> StudyKey | None:
        """Return the key if the study has been unblinded."""
        if self.unblinded and not (self.folder / OPENED_KEY_FILE).is_file():
            raise DataError(f"{self.folder / OPENED_KEY_FILE} is gone. Unblind the study again.")
        return (
            self.check_key(StudyKey.read(self.folder / OPENED_KEY_FILE)) if self.unblinded else None
        )

    def check_key(self, key: StudyKey) -> StudyKey:
        """Return the key, or refuse another study's."""
        if key.public_key != self.record.public_key:
            raise DataError(
                f"That is not the key of {self.record.name}. Give the file that was written when "
                "this study was created."
            )
        return key

    def check_open(self) -> None:
        """Refuse to go on with a study that has been unblinded."""
        if self.unblinded:
            raise ConfigError(
                f"{self.record.name} was unblinded, which ended it. Create a new one."
            )

    def slots(self, run_key: bytes, *newcomers: Enrolment) -> list[Slot]:
        """Return everybody's slot, by their place."""
        secret = self._decrypt(ALLOCATION_FILE, run_key)
        stored = b""
        if self.record.format_version == 1:
            secret, stored = hashlib.sha256(secret).digest(), secret
        strata = [person.stratum for person in (*self.participants.values(), *newcomers)]
        return allocate(secret, self.record.design, len(self.record.donors), strata, stored)

    def tapes(self, run_key: bytes, donor: int, session: int) -> PilotFeatures:
        """Return what a donor gives to a session, counted from 1: their own of that number.

        Every tape is decrypted, so that a damaged one stops the sessions of both arms alike.
        """
        counts = list(self.record.donors.values())
        packed = {
            (d, s): self._decrypt(donor_file(d, s), run_key)
            for d, count in enumerate(counts)
            for s in range(count)
        }
        return unpack_pilot_features(packed[donor, (session - 1) % counts[donor]])

    def model_paths(self, person: Enrolment) -> dict[str, Path]:
        """Return a person's models by kind, and refuse any that has changed."""
        paths = {}
        for kind, digest in (self.record.models | person.models).items():
            paths[kind] = path = self.folder / model_file(digest)
            if not path.is_file() or hash_file(path) != digest:
                raise DataError(f"The {kind} model {path} is gone or changed. Restore it.")
        return paths

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold the study against other processes, with its log as it is now."""
        with locked(self.folder):
            self._read_log()
            yield

    def note(self, kind: str, **facts: Any) -> None:
        """Add an entry to the log, while :meth:`changing`."""
        append_entry(self.folder, self._log, self._origin, kind, facts)
        self._read_log()

    def _decrypt(self, name: str, run_key: bytes) -> bytes:
        try:
            encrypted = (self.folder / name).read_bytes()
        except OSError as error:
            raise DataError(
                f"Cannot read {self.folder / name}: {error.strerror}. Restore it from a copy."
            ) from error
        return decrypt(run_key, encrypted, binding(self.record.protocol_hash, name), name)

    def _find(self, participant: str) -> Enrolment | None:
        wanted = participant.casefold()
        return next((p for p in self.participants.values() if p.id.casefold() == wanted), None)

    def _read_log(self) -> None:
        record = self.record
        if record.format_version == 1 and not is_migrated(self.folder):
            n_places = record.design.participants
            self._log = migrate_log(self.folder, self._origin, record.protocol_hash, n_places)
        else:
            self._log = read_log(self.folder, self._origin)
        self.log, self.repairs = self._log.entries, self._log.repairs
        self.participants: dict[str, Enrolment] = read_people(self.log)
        self.sessions = StudySessions(self.folder, record, self.participants)


def _reason(text: str) -> str:
    if not 0 < len(text.strip()) <= _MOST_REASON:
        raise ConfigError(f"Say why with `reason=`, in up to {_MOST_REASON:,} characters.")
    return text.strip()


def binding(protocol_hash: str, name: str) -> bytes:
    """Return what ties an encrypted file to its name and to the frozen protocol."""
    return f"{protocol_hash}/{name}".encode()


def donor_file(donor: int, session: int) -> str:
    """Return the name, within a study's folder, of one pilot session's tapes."""
    return f"{DONORS_FOLDER}/{donor + 1}-{session + 1}.enc"


def model_file(digest: str) -> str:
    """Return the name of a model within a study's folder."""
    return f"{MODELS_FOLDER}/{digest[:16]}.npz"


def keep_model(folder: Path, path: Path) -> str:
    """Copy a model into a study's folder, and return its SHA-256."""
    digest = hash_file(path)
    with replacing(folder / model_file(digest)) as partial:
        shutil.copyfile(path, partial)
    return digest
