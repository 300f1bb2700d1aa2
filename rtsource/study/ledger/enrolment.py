"""What a study's log says of each person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import Field

from rtsource.core.errors import DataError
from rtsource.core.settings import Settings
from rtsource.study.ledger.entries import Entry
from rtsource.study.ledger.unblinding import after_unblinding, time_of

LEAST_COMPLETED = 0.8
"""A session counts once it has data for this share of its protocol. Otherwise it is held again."""
LEAST_FEEDBACK = 0.5
"""It also needs this share of its feedback blocks, however long its other blocks are."""

ERASED = "(erased)"
"""What stands in for the words of somebody who has been erased."""


class Guess(Settings):
    """The form for the guessed arm and the strategies used."""

    arm: Literal["real", "sham", "unsure"]
    confidence: int | None = Field(None, ge=0, le=100)
    strategies: str = Field("", max_length=5000)
    by: Literal["participant", "operator"] = "participant"


class AdverseEvent(NamedTuple):
    """Something untoward that befell a participant. Once erased, only its date is known."""

    date: str
    text: str
    serious: bool | None


@dataclass(frozen=True)
class ScoreChange:
    """A score that was entered, corrected or removed.

    Attributes
    ----------
    time_point
        ``before``, ``after`` or a follow-up.
    old, new
        None where there was no score, and where there is none now.
    after_unblinding, after_own_unblinding
        Whether the whole study had been unblinded by then, and whether this person had.
    """

    outcome: str
    time_point: str
    old: float | None
    new: float | None
    entered: datetime
    note: str
    after_unblinding: bool
    after_own_unblinding: bool


@dataclass
class Attempt:
    """One session that was begun.

    Attributes
    ----------
    record_hash, data_hash
        Of its ``session.json`` and its log; empty if format version 1 held it.
    completed
        The share of its protocol that it has data for; None if it has no end.
    feedback
        The same share of its feedback blocks. Formats 1 and 2 did not log it.
    excluded
        Why it was taken out of the results, if it was.
    thresholds
        Encrypted, for the next session.
    shaping
        How it went, encrypted, if the protocol shapes the later sessions from that.
    rescued_to
        Where it was saved, if the study's folder failed while it ran.
    """

    number: int
    folder: str
    record_hash: str = ""
    data_hash: str = ""
    completed: float | None = None
    feedback: float = 1.0
    excluded: str = ""
    thresholds: str = ""
    shaping: str = ""
    rescued_to: str = ""
    after_unblinding: bool = False

    @property
    def counts(self) -> bool:
        """Whether it stands as the person's session of its number."""
        if self.completed is None:
            return False
        return self.completed >= LEAST_COMPLETED and self.feedback >= LEAST_FEEDBACK

    @property
    def ran_to_its_end(self) -> bool:
        """Whether nothing is left of its protocol to go on with."""
        return self.completed == 1 and self.counts


@dataclass
class Enrolment:
    """One person.

    Attributes
    ----------
    place
        In the order of enrolment, from 0.
    arm
        Only in an open-label study.
    is_migrated
        Whether format version 1 enrolled them, whose log does not prove their place.
    drawn_after
        None, unless they were enrolled on another machine while this one gave their place away.
        Then it has the strata of those who came before them there, which decided their arm.
    channels, models
        Their own theta/alpha electrodes, and the SHA-256 of their own models by kind.
    guesses
        Each form, with the number of sessions held before it.
    scores
        By outcome and time point.
    withdrawn, erased
        The reason, if they have left, and if their data have been erased.
    """

    id: str
    place: int
    stratum: Mapping[str, str] = field(default_factory=dict)
    arm: str = ""
    is_migrated: bool = False
    drawn_after: Sequence[Mapping[str, str]] | None = None
    attempts: list[Attempt] = field(default_factory=list)
    channels: tuple[str, ...] | None = None
    models: dict[str, str] = field(default_factory=dict)
    guesses: list[tuple[int, Guess]] = field(default_factory=list)
    scores: dict[tuple[str, str], float] = field(default_factory=dict)
    score_changes: list[ScoreChange] = field(default_factory=list)
    adverse_events: list[AdverseEvent] = field(default_factory=list)
    withdrawn: str = ""
    erased: str = ""
    is_unblinded: bool = False
    was_unblinded_alone: bool = False

    @property
    def sessions(self) -> list[Attempt]:
        """The attempts that count. If two machines held one of a number, it is the first."""
        by_number: dict[int, Attempt] = {}
        for attempt in self.attempts:
            if attempt.counts:
                by_number.setdefault(attempt.number, attempt)
        return list(by_number.values())

    @property
    def n_abandoned(self) -> int:
        """How many attempts ended too early, or have no end."""
        return len(self.attempts) - len(self.sessions)

    @property
    def has_left(self) -> bool:
        """Whether they have withdrawn or been erased, so that no session is due."""
        return bool(self.withdrawn or self.erased)


def read_people(log: Sequence[Entry]) -> dict[str, Enrolment]:
    """Return everybody by id, in the order of enrolment, from entries that have been opened."""
    people: dict[str, Enrolment] = {}
    late = after_unblinding(log)
    for index, entry in enumerate(log):
        if entry["kind"] == "enrolled":
            people[entry["participant"]] = _enrolment(entry)
        elif entry["kind"] == "outcomes":
            for who in entry["scores"]:
                _take_scores(entry, people[who], is_late=index in late)
        elif entry["kind"] in ("session_started", "session_resumed", "session", "excluded"):
            _take_session(entry, people[entry["participant"]], is_late=index in late)
        elif "participant" in entry:
            _take_other(entry, people[entry["participant"]])
    if any(entry["kind"] == "unblinded" for entry in log):
        for person in people.values():
            person.is_unblinded = True
    return people


def _enrolment(entry: Entry) -> Enrolment:
    return Enrolment(
        id=entry["participant"],
        place=entry["place"],
        stratum=entry.get("stratum", {}),
        arm=entry.get("arm", ""),
        is_migrated=entry.get("migrated", False),
        drawn_after=entry.get("drawn_after"),
    )


def _take_scores(entry: Entry, person: Enrolment, *, is_late: bool) -> None:
    own = entry["scores"][person.id]
    for outcome, time_point, value in own["changes"]:
        key = (outcome, time_point)
        if value == person.scores.get(key) or _is_outdated(entry, person, key):
            continue
        change = ScoreChange(
            outcome=outcome,
            time_point=time_point,
            old=person.scores.pop(key, None),
            new=value,
            entered=time_of(entry),
            note=own.get("note", ""),
            after_unblinding=is_late,
            after_own_unblinding=person.is_unblinded,
        )
        person.score_changes.append(change)
        if value is not None:
            person.scores[key] = value


def _is_outdated(entry: Entry, person: Enrolment, key: tuple[str, str]) -> bool:
    """Return whether a score from another machine is older than one that was entered here."""
    return "merged" in entry and any(
        (change.outcome, change.time_point) == key and change.entered > time_of(entry)
        for change in person.score_changes
    )


def _take_session(entry: Entry, person: Enrolment, *, is_late: bool) -> None:
    attempt = next((each for each in person.attempts if each.folder == entry["folder"]), None)
    if attempt is None:
        if entry["number"] > len(person.sessions) + 1:
            raise DataError(
                f"The log has session {entry['number']} of {person.id} without the one before it. "
                "Restore the log from a backup."
            )
        attempt = Attempt(entry["number"], entry["folder"], entry.get("record_hash", ""))
        person.attempts.append(attempt)
    if entry["kind"] == "excluded":
        attempt.excluded = entry.get("reason", ERASED)
    elif entry["kind"] == "session_resumed":
        attempt.completed = None
        attempt.data_hash = ""
    elif entry["kind"] == "session":
        attempt.rescued_to = entry.get("rescued_to", "")
        attempt.completed = entry["completed"]
        attempt.feedback = entry.get("feedback", 1.0)
        attempt.after_unblinding = is_late or person.is_unblinded
        attempt.data_hash = entry.get("data_hash", "")
        attempt.thresholds = entry.get("carry", "")
        attempt.shaping = entry.get("shaping", "")


def _take_other(entry: Entry, person: Enrolment) -> None:
    """An entry of somebody who has been erased lacks its personal fields."""
    match entry["kind"]:
        case "settings" if "models" in entry:
            person.channels = tuple(entry["channels"]) if entry["channels"] else None
            person.models = entry["models"]
        case "guess" if "guess" in entry:
            person.guesses.append((entry["after_session"], Guess(**entry["guess"])))
        case "adverse_event":
            event = AdverseEvent(
                date=entry["time"][:10],
                text=entry.get("text", ERASED),
                serious=entry.get("serious"),
            )
            person.adverse_events.append(event)
        case "withdrawn":
            person.withdrawn = entry.get("reason", ERASED)
        case "erased":
            person.erased = entry["reason"]
        case "participant_unblinded":
            person.is_unblinded = True
            person.was_unblinded_alone = True
