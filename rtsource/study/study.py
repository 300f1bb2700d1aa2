"""A study's folder: who is enrolled, how far they are, and what has been said of them."""

import hashlib
import logging
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtsource._version import FEEDBACK_VERSION, __version__
from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.files import replacing
from rtsource.core.settings import parse_settings
from rtsource.io.model_file import hash_file
from rtsource.store.sealing import OPENED_KEY_FILE, StudyKey, decrypt
from rtsource.study.donors import PilotFeatures, unpack_pilot_features
from rtsource.study.ending import forget_end, kept_end
from rtsource.study.folders import StudySessions
from rtsource.study.ledger.allocation import Slot, allocate
from rtsource.study.ledger.copies import refuse_conflict_copies
from rtsource.study.ledger.design import ClinicalOutcomes, read_study_record, spelt_as_in
from rtsource.study.ledger.enrolment import Enrolment, Guess, read_people
from rtsource.study.ledger.entries import Entry, needs_new_hashes, opened
from rtsource.study.ledger.keys import load_run_key, store_run_key
from rtsource.study.ledger.log import LOG_FILE, append_entries, locked, new_entry
from rtsource.study.ledger.reading import read_study_log

logger = logging.getLogger(__name__)

ALLOCATION_FILE = "allocation.enc"
DONORS_FOLDER = "donors"
MODELS_FOLDER = "models"
MOST_PARTICIPANTS = 20_000
MOST_REASON = 1000
MOST_TEXT = 5000


class Study:
    """An open study. Its state is its log, which is read when it opens and around each change.

    Attributes
    ----------
    participants
        By id, in the order of enrolment.
    log, repairs
        Every entry, and what had to be mended to read them.
    stored_log
        The same, as the files have it.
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
        if self._unlogged_ends():
            # A study that cannot be written opens all the same. Its report says what is waiting.
            with suppress(DataError), self.changing():
                pass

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
        n_free_places = max(design.participants - len(self.participants), 0)
        n_due = sum(self.n_sessions_due(person) for person in self.participants.values())
        return n_due + n_free_places * design.sessions

    @property
    def clinical(self) -> ClinicalOutcomes:
        """The directions and the follow-ups: those of the design, and any declared since."""
        outcomes = dict(self.record.design.outcomes)
        follow_ups = list(self.record.design.follow_ups)
        for entry in self.log:
            if entry["kind"] != "declared":
                continue
            for name, direction in entry["outcomes"].items():
                outcomes.setdefault(spelt_as_in(name, outcomes) or name, direction)
            follow_ups += [
                name for name in entry["follow_ups"] if not spelt_as_in(name, follow_ups)
            ]
        return ClinicalOutcomes(outcomes=outcomes, follow_ups=tuple(follow_ups))

    def n_sessions_due(self, person: Enrolment) -> int:
        """Return how many sessions a person has still to come."""
        if person.has_left:
            return 0
        return max(self.record.design.sessions - len(person.sessions), 0)

    def participant(self, participant: str) -> Enrolment:
        """Return an enrolled participant, whatever the case of the id."""
        found = self.find(participant)
        if found is None:
            raise ConfigError(
                f"{participant!r} is not enrolled in {self.record.name}."
                f"{suggest(participant, self.participants)} Check the id, or enrol them first."
            )
        return found

    def find(self, participant: str) -> Enrolment | None:
        """Return a participant, whatever the case of the id, or None if they are not enrolled."""
        if participant in self.participants:
            return self.participants[participant]
        spelt = spelt_as_in(participant, self.participants)
        return self.participants[spelt] if spelt else None

    def unerased(self, participant: str) -> Enrolment:
        """Return an enrolled participant of whom something may still be stored."""
        person = self.participant(participant)
        if person.erased:
            raise ConfigError(
                f"{person.id} was erased, so nothing more is stored of them. Check the id."
            )
        return person

    def unfinished_session(self, participant: str) -> Path | None:
        """Return a person's latest session, if it stopped short and the study lets it go on."""
        person = self.participant(participant)
        if self.unblinded or person.has_left or not person.attempts:
            return None
        last = person.attempts[-1]
        if last.excluded or last.ran_to_its_end:
            return None
        return self.sessions.folder / last.folder

    def enroll(self, participant: str, stratum: Mapping[str, str] | None = None) -> Enrolment:
        """Give a new participant the next place of the concealed allocation."""
        design = self.record.design
        self._check_new_id(participant)
        with self.changing():
            self.check_open()
            if found := self.find(participant):
                raise ConfigError(f"{found.id} is already enrolled. Give each person their own id.")
            place = len(self.participants)
            if place >= MOST_PARTICIPANTS:
                raise ConfigError(f"A study takes {MOST_PARTICIPANTS:,} people. Create another.")
            person = Enrolment(participant, place, design.stratum_of(stratum or {}))
            facts: dict[str, Any] = {"place": place, "stratum": person.stratum}
            if design.open_label:
                slots = self.slots(load_run_key(self.record.public_key), person)
                facts["arm"] = slots[place].arm.name
            self.note("enrolled", participant=participant, **facts)
        if place >= design.participants:
            text = "%s is past the %d participants that were planned. The report will say so."
            logger.warning(text, participant, design.participants)
        return self.participant(participant)

    def withdraw(self, participant: str, reason: str) -> None:
        """Hold no more of a person's sessions. They keep their place, and stay in the results."""
        with self.changing():
            self.check_open()
            person = self.unerased(participant)
            if person.withdrawn:
                raise ConfigError(f"{person.id} has withdrawn already. Check the id.")
            self.note("withdrawn", participant=person.id, reason=checked_reason(reason))

    def exclude(self, session: str, reason: str) -> None:
        """Take a session out of the results, by the name that the log has for it."""
        name = Path(session).name
        with self.changing():
            logged = {
                attempt.folder: (person, attempt)
                for person in self.participants.values()
                for attempt in person.attempts
            }
            if name not in logged:
                raise ConfigError(f"The log has no session {name!r}.{suggest(name, logged)}")
            person, attempt = logged[name]
            self.unerased(person.id)
            if attempt.excluded:
                raise ConfigError(f"{name} is excluded already. Check the session's name.")
            self.note("excluded", participant=person.id, folder=name, reason=checked_reason(reason))

    def record_guess(self, participant: str, guess: Guess) -> None:
        """Store the form. It comes after a session, and before anybody can know the arm."""
        with self.changing():
            person = self.unerased(participant)
            if person.is_unblinded:
                raise ConfigError(f"{person.id}'s arm was unblinded, so it is too late to guess.")
            if not person.attempts:
                raise ConfigError(
                    f"{person.id} has had no session, so there is nothing to guess about. Ask "
                    "after a session, or check the id."
                )
            self.note(
                "guess",
                participant=person.id,
                after_session=len(person.sessions),
                guess=guess.model_dump(),
            )

    def record_adverse_event(self, participant: str, text: str, *, serious: bool) -> None:
        """Log something untoward that befell a participant, whether or not they are still in."""
        if not 0 < len(text.strip()) <= MOST_TEXT:
            raise ConfigError(f"Say what happened with `text=`, in up to {MOST_TEXT:,} characters.")
        with self.changing():
            person = self.unerased(participant)
            self.note("adverse_event", participant=person.id, text=text.strip(), serious=serious)

    def declare(self, more: ClinicalOutcomes) -> None:
        """Log directions and follow-ups that the design lacks. None that it has can change."""
        with self.changing():
            known = self.clinical
            outcomes = {}
            for name, direction in more.outcomes.items():
                spelt = spelt_as_in(name, known.outcomes)
                if spelt is None:
                    outcomes[name] = direction
                elif known.outcomes[spelt] != direction:
                    raise ConfigError(
                        f"It was fixed that a {known.outcomes[spelt]} {spelt} is better, and that "
                        "cannot change. Check the name."
                    )
            follow_ups = [
                name for name in more.follow_ups if not spelt_as_in(name, known.follow_ups)
            ]
            if not (outcomes or follow_ups):
                return
            together = {
                "outcomes": known.outcomes | outcomes,
                "follow_ups": [*known.follow_ups, *follow_ups],
            }
            parse_settings(ClinicalOutcomes, together, "The study's outcomes")
            self.note("declared", outcomes=outcomes, follow_ups=follow_ups)

    def note_erasure(self, person: Enrolment, reason: str, *, had_primary: bool) -> None:
        """Log an erasure, while :meth:`changing`. That takes the person's parts out of the log."""
        self.note(
            "erased",
            participant=person.id,
            reason=checked_reason(reason),
            had_primary=had_primary,
            renewed=needs_new_hashes(self.stored_log.entries, [person.id]),
        )

    def accept_version(self, reason: str) -> None:
        """Log the decision to go on under this release, whose feedback differs."""
        with self.changing():
            self.check_open()
            self.note(
                "version_accepted",
                version=__version__,
                feedback_version=FEEDBACK_VERSION,
                reason=checked_reason(reason),
            )

    @property
    def needs_version_accepted(self) -> bool:
        """Whether this release computes other feedback than the one that was last decided on."""
        return self._decided_version()["feedback_version"] != FEEDBACK_VERSION

    def check_version(self) -> None:
        """Refuse to hold a session under a release whose feedback nobody has decided on."""
        if self.needs_version_accepted:
            decided = self._decided_version()["version"]
            raise ConfigError(
                f"{self.record.name} gets its feedback from rtsource {decided}, and {__version__} "
                f"computes it differently. Go on with {decided}, or log the change with "
                "'rtsource study accept-version'."
            )

    def authorize(self, key: StudyKey) -> None:
        """Let this account run sessions."""
        store_run_key(self.check_key(key))
        with self.changing():
            self.note("authorized")

    def unblind(self, key: StudyKey, reason: str = "") -> dict[str, str]:
        """Log the unblinding of the whole study, and return everybody's arm.

        That ends the study, and leaves the key in its folder for the reports.
        """
        with self.changing():
            arms = self._confirmed_arms(key, list(self.participants.values()))
            if running := self.sessions.running():
                raise ConfigError(
                    f"A session of {list_some(running)} is running, and must stay blind to its "
                    "end. Wait for it, or stop it."
                )
            if not self.unblinded:
                reason = self._reason_to_unblind(reason)
                self.note("unblinded", reason=reason, sessions_left=self.n_sessions_left)
            key.save(self.folder / OPENED_KEY_FILE)
        return arms

    def unblind_one(self, key: StudyKey, participant: str, reason: str = "") -> dict[str, str]:
        """Log the unblinding of one participant, and return their arm. The study goes on."""
        with self.changing():
            person = self.participant(participant)
            arms = self._confirmed_arms(key, [person])
            if not self.unblinded:
                reason = self._reason_to_unblind(reason)
                self.note("participant_unblinded", participant=person.id, reason=reason)
        return arms

    def opened_key(self) -> StudyKey | None:
        """Return the key if the study has been unblinded."""
        if not self.unblinded:
            return None
        if not (self.folder / OPENED_KEY_FILE).is_file():
            raise DataError(f"{self.folder / OPENED_KEY_FILE} is gone. Unblind the study again.")
        return self.check_key(StudyKey.read(self.folder / OPENED_KEY_FILE))

    def known_arms(self) -> dict[str, str]:
        """Return the name of each person's arm. All are empty while the study is blinded."""
        key = self.opened_key()
        if key is None:
            return {person.id: person.arm for person in self.participants.values()}
        slots = self.slots(key.run_key)
        return {person.id: slots[person.place].arm.name for person in self.participants.values()}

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
            stored = secret
            secret = hashlib.sha256(stored).digest()
        design = self.record.design
        n_donors = len(self.record.donors)
        people = [*self.participants.values(), *newcomers]
        in_line = [person.stratum for person in people if person.drawn_after is None]
        dealt = iter(allocate(secret, design, n_donors, in_line, stored))
        slots = []
        for person in people:
            if person.drawn_after is None:
                slots.append(next(dealt))
            else:
                elsewhere = [*person.drawn_after, person.stratum]
                slots.append(allocate(secret, design, n_donors, elsewhere, stored)[-1])
        return slots

    def tapes(self, run_key: bytes, donor: int, session: int) -> PilotFeatures:
        """Return what a donor gives to a session, counted from 1: their own of that number.

        Every tape is decrypted, so that a damaged one stops the sessions of both arms alike.
        """
        counts = list(self.record.donors.values())
        packed = {
            (pilot, number): self._decrypt(donor_file(pilot, number), run_key)
            for pilot, count in enumerate(counts)
            for number in range(count)
        }
        return unpack_pilot_features(packed[donor, (session - 1) % counts[donor]])

    def model_paths(self, person: Enrolment) -> dict[str, Path]:
        """Return a person's models by kind, and refuse any that has changed."""
        paths = {}
        for kind, digest in (self.record.models | person.models).items():
            path = self.folder / model_file(digest)
            if not path.is_file() or hash_file(path) != digest:
                raise DataError(f"The {kind} model {path} is gone or changed. Restore it.")
            paths[kind] = path
        return paths

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Hold the study against other processes, with its log as it is now.

        The end of any session that could not be logged in its time is logged first.
        """
        with locked(self.folder):
            self._read_log()
            for folder, entry in self._unlogged_ends().items():
                self.append(entry)
                forget_end(folder)
            yield

    def note(self, kind: str, **facts: Any) -> None:
        """Add a new entry to the log, while :meth:`changing`."""
        self.append(new_entry(kind, **facts))

    def append(self, entry: Entry) -> None:
        """Add an entry to the log, while :meth:`changing`."""
        append_entries(self.folder, self.stored_log, self._origin, [entry])
        self._read_log()

    def _check_new_id(self, participant: str) -> None:
        if not re.fullmatch(r"[^\W_][\w.-]{0,39}", participant):
            raise ConfigError(
                f"{participant!r} is no participant id. Use a code such as P01: up to 40 letters, "
                "digits, '.', '-' and '_'."
            )
        if spelt_as_in(participant, self.record.donors):
            raise ConfigError(
                f"{participant} is a pilot of this study, and could be yoked to their own "
                "feedback. Enrol somebody else, or use another id if this is somebody else."
            )

    def _decided_version(self) -> Mapping[str, Any]:
        decided = [entry for entry in self.log if entry["kind"] == "version_accepted"]
        return decided[-1] if decided else dict(self.record)

    def _confirmed_arms(self, key: StudyKey, people: list[Enrolment]) -> dict[str, str]:
        slots = self.slots(self.check_key(key).run_key)
        for person in people:
            self.sessions.confirm_arm(person, slots[person.place].arm, key)
        return {person.id: slots[person.place].arm.name for person in people}

    def _reason_to_unblind(self, reason: str) -> str:
        if reason.strip():
            return checked_reason(reason)
        if self.n_sessions_left:
            raise ConfigError(
                f"{self.n_sessions_left} planned sessions have not been held. To unblind all "
                "the same, say why with `reason=`."
            )
        return ""

    def _unlogged_ends(self) -> dict[Path, Entry]:
        ends = {}
        for person in self.participants.values():
            for attempt in person.attempts:
                if attempt.completed is not None or person.erased:
                    continue
                folder = self.sessions.folder / Path(attempt.folder).name
                entry = kept_end(folder)
                if entry and entry["folder"] == attempt.folder:
                    ends[folder] = entry
        return ends

    def _decrypt(self, name: str, run_key: bytes) -> bytes:
        try:
            encrypted = (self.folder / name).read_bytes()
        except OSError as error:
            raise DataError(
                f"Cannot read {self.folder / name}: {error.strerror}. Restore it from a copy."
            ) from error
        return decrypt(run_key, encrypted, binding(self.record.protocol_hash, name), name)

    def _read_log(self) -> None:
        self.stored_log = read_study_log(self.folder, self.record, self._origin)
        refuse_conflict_copies(self.folder, self.stored_log)
        self.log = [opened(entry) for entry in self.stored_log.entries]
        self.repairs = self.stored_log.repairs
        self.participants: dict[str, Enrolment] = read_people(self.log)
        self.sessions = StudySessions(self.folder, self.record, self.participants)


def checked_reason(text: str) -> str:
    """Return a reason as it is logged, or refuse one that is blank or very long."""
    if not 0 < len(text.strip()) <= MOST_REASON:
        raise ConfigError(f"Say why with `reason=`, in up to {MOST_REASON:,} characters.")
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
