"""A study's folder: who is enrolled, how far they are, and what they guessed."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.files import replacing
from rtsource.core.settings import Settings
from rtsource.io.model_file import hash_file
from rtsource.study.allocation import Slot, unpack_slots
from rtsource.study.design import read_study_record
from rtsource.study.donors import PilotFeatures, unpack_pilot_features
from rtsource.study.keys import StudyKey, decrypt, store_run_key
from rtsource.study.log import append_entry, read_entries

ALLOCATION_FILE, OPENED_KEY_FILE = "allocation.enc", "unblinded.key"
SESSIONS_FOLDER, DONORS_FOLDER, MODELS_FOLDER = "sessions", "donors", "models"
LEAST_COMPLETED = 0.8
"""A session counts once this share of its protocol has run. Otherwise it is held again."""


class Guess(Settings):
    """The form for the guessed arm and the strategies used."""

    arm: Literal["real", "sham", "unsure"]
    confidence: int | None = Field(None, ge=0, le=100)
    strategies: str = Field("", max_length=5000)
    by: Literal["participant", "operator"] = "participant"


@dataclass
class Enrolment:
    """What the log says of one person.

    Attributes
    ----------
    place
        In the order of enrolment, from 0.
    sessions, abandoned
        The folder names of the sessions that count, and of those that ended too early.
    channels, models
        Their own theta/alpha electrodes, and the SHA-256 of their own models by kind.
    guesses
        Each form, with the number of sessions held before it.
    """

    id: str
    place: int
    sessions: list[str] = field(default_factory=list)
    abandoned: list[str] = field(default_factory=list)
    channels: tuple[str, ...] | None = None
    models: dict[str, str] = field(default_factory=dict)
    guesses: list[tuple[int, Guess]] = field(default_factory=list)


class Study:
    """An open study. Its state is its log, which is read when it opens and after each change.

    Attributes
    ----------
    participants
        By id, in the order of enrolment.
    log
        Every entry.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.record = read_study_record(self.folder)
        self._read_log()

    @property
    def unblinded(self) -> bool:
        """Whether the whole study has been unblinded, which ends it."""
        return any(entry["kind"] == "unblinded" for entry in self.log)

    @property
    def n_sessions_left(self) -> int:
        """How many of the planned sessions are still to be held."""
        design = self.record.design
        held = sum(len(person.sessions) for person in self.participants.values())
        return design.participants * design.sessions - held

    def participant(self, participant: str) -> Enrolment:
        """Return an enrolled participant, whatever the case of the id."""
        if found := self._find(participant):
            return found
        raise ConfigError(
            f"{participant!r} is not enrolled in {self.record.name}."
            f"{suggest(participant, self.participants)} Enrol new participants with "
            "'rtsource study enroll'."
        )

    def enroll(self, participant: str) -> Enrolment:
        """Give a new participant the next place of the concealed allocation."""
        self._read_log()
        self.check_open()
        if not re.fullmatch(r"[^\W_][\w.-]{0,39}", participant):
            raise ConfigError(
                f"{participant!r} is no participant id. Use a code such as P01: up to 40 letters, "
                "digits, '.', '-' and '_'."
            )
        if found := self._find(participant):
            raise ConfigError(f"{found.id} is already enrolled. Give each person their own id.")
        if participant.casefold() in map(str.casefold, self.record.donors):
            raise ConfigError(
                f"{participant} is a pilot of this study, and could be yoked to their own "
                "feedback. Enrol somebody else, or use another id if this is somebody else."
            )
        if len(self.participants) >= self.record.design.participants:
            raise ConfigError(
                f"{self.record.name} is full, with {len(self.participants)} participants. "
                "Create another study for more."
            )
        self.note("enrolled", participant=participant)
        return self.participant(participant)

    def record_guess(self, participant: str, guess: Guess) -> None:
        """Store the form. It must be filled in before anybody can know the arm."""
        person = self.participant(participant)
        revealed = (e for e in self.log if e["kind"] == "participant_unblinded")
        if self.unblinded or any(entry["participant"] == person.id for entry in revealed):
            raise ConfigError(f"{person.id}'s arm has been unblinded, so it is too late to guess.")
        after = len(person.sessions)
        self.note("guess", participant=person.id, after_session=after, guess=guess.model_dump())

    def authorize(self, key: StudyKey) -> None:
        """Let this account run sessions."""
        store_run_key(self.check_key(key))
        self.note("authorized")

    def unblind(
        self, key: StudyKey, reason: str = "", participant: str | None = None
    ) -> dict[str, str]:
        """Log an unblinding, and return the arm of one participant or of all.

        Unblinding all ends the study, and leaves the key in its folder for the reports.
        """
        self.check_key(key)
        people = (
            self.participants.values() if participant is None else [self.participant(participant)]
        )
        if not reason.strip() and self.n_sessions_left and not self.unblinded:
            raise ConfigError(
                f"{self.n_sessions_left} planned sessions have not been held. To unblind all the "
                "same, say why with `reason=`."
            )
        slots = self.slots(key.run_key)
        if participant is not None:
            self.note("participant_unblinded", participant=next(iter(people)).id, reason=reason)
        else:
            self.note("unblinded", reason=reason, sessions_left=self.n_sessions_left)
            key.save(self.folder / OPENED_KEY_FILE)
        return {person.id: slots[person.place].arm for person in people}

    def opened_key(self) -> StudyKey | None:
        """Return the key if the study has been unblinded."""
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

    def slots(self, run_key: bytes) -> list[Slot]:
        """Decrypt the allocation."""
        return unpack_slots(self._decrypt(ALLOCATION_FILE, run_key))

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

    def session_folder(self, name: str) -> Path:
        """Return the folder of a session that the log names."""
        return self.folder / SESSIONS_FOLDER / Path(name).name

    def note(self, kind: str, **facts: Any) -> None:
        """Add an entry to the log."""
        append_entry(self.folder, kind, **facts)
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
        self.log = read_entries(self.folder)
        self.participants: dict[str, Enrolment] = {}
        for entry in self.log:
            name, room = entry.get("participant", ""), self.record.design.participants
            if entry["kind"] == "enrolled" and len(self.participants) < room:
                self.participants.setdefault(name, Enrolment(name, len(self.participants)))
            elif name in self.participants:
                _apply(entry, self.participants[name])


def _apply(entry: Mapping[str, Any], person: Enrolment) -> None:
    if entry["kind"] == "session":
        counts = entry["completed"] >= LEAST_COMPLETED
        (person.sessions if counts else person.abandoned).append(entry["folder"])
    elif entry["kind"] == "settings":
        person.channels = tuple(entry["channels"]) if entry["channels"] else None
        person.models = entry["models"]
    elif entry["kind"] == "guess":
        person.guesses.append((entry["after_session"], Guess(**entry["guess"])))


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
