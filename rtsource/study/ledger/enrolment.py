"""What a study's log says of each person."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from rtsource.core.errors import DataError
from rtsource.core.settings import Settings

LEAST_COMPLETED = 0.8
"""A session counts once it has data for this share of its protocol. Otherwise it is held again."""


class Guess(Settings):
    """The form for the guessed arm and the strategies used."""

    arm: Literal["real", "sham", "unsure"]
    confidence: int | None = Field(None, ge=0, le=100)
    strategies: str = Field("", max_length=5000)
    by: Literal["participant", "operator"] = "participant"


@dataclass
class Attempt:
    """One session that was begun.

    Attributes
    ----------
    record_hash, data_hash
        Of its ``session.json`` and its log; empty if format version 1 held it.
    completed
        The share of its protocol that it has data for; None if it has no end.
    excluded
        Why it was taken out of the results, if it was.
    thresholds
        Encrypted, for the next session.
    """

    number: int
    folder: str
    record_hash: str = ""
    data_hash: str = ""
    completed: float | None = None
    excluded: str = ""
    thresholds: str = ""
    after_unblinding: bool = False

    @property
    def counts(self) -> bool:
        """Whether it stands as the person's session of its number."""
        return (self.completed or 0) >= LEAST_COMPLETED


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
    channels, models
        Their own theta/alpha electrodes, and the SHA-256 of their own models by kind.
    guesses
        Each form, with the number of sessions held before it.
    withdrawn
        The reason, if they have left.
    """

    id: str
    place: int
    stratum: Mapping[str, str] = field(default_factory=dict)
    arm: str = ""
    is_migrated: bool = False
    attempts: list[Attempt] = field(default_factory=list)
    channels: tuple[str, ...] | None = None
    models: dict[str, str] = field(default_factory=dict)
    guesses: list[tuple[int, Guess]] = field(default_factory=list)
    outcomes: dict[str, float | None] = field(default_factory=dict)
    withdrawn: str = ""
    is_unblinded: bool = False

    @property
    def sessions(self) -> list[Attempt]:
        """The attempts that count."""
        return [attempt for attempt in self.attempts if attempt.counts]

    @property
    def n_abandoned(self) -> int:
        """How many attempts ended too early, or have no end."""
        return len(self.attempts) - len(self.sessions)


def read_people(entries: Iterable[Mapping[str, Any]]) -> dict[str, Enrolment]:
    """Return everybody by id, in the order of enrolment."""
    people: dict[str, Enrolment] = {}
    for entry in entries:
        if entry["kind"] == "enrolled":
            facts = entry.get("stratum", {}), entry.get("arm", ""), entry.get("migrated", False)
            people[entry["participant"]] = Enrolment(entry["participant"], entry["place"], *facts)
        elif entry["kind"] == "outcomes":
            for name, values in entry["values"].items():
                people[name].outcomes |= values
        elif entry["kind"] == "unblinded":
            for person in people.values():
                person.is_unblinded = True
        elif "participant" in entry:
            _apply(entry, people[entry["participant"]])
    return people


def _apply(entry: Mapping[str, Any], person: Enrolment) -> None:
    kind = entry["kind"]
    attempt = next((a for a in person.attempts if a.folder == entry.get("folder")), None)
    if kind in ("session_started", "session") and attempt is None:
        attempt = Attempt(entry["number"], entry["folder"], entry.get("record_hash", ""))
        if attempt.number > len(person.sessions) + 1:
            raise DataError(
                f"The log has session {attempt.number} of {person.id} without the one before it. "
                "Restore the log from a backup."
            )
        person.attempts.append(attempt)
    if kind == "session" and attempt:
        attempt.completed = entry["completed"]
        attempt.after_unblinding = person.is_unblinded
        attempt.data_hash = entry.get("data_hash", "")
        attempt.thresholds = entry.get("carry", "")
    elif kind == "excluded" and attempt:
        attempt.excluded = entry["reason"]
    elif kind == "settings":
        person.channels = tuple(entry["channels"]) if entry["channels"] else None
        person.models = entry["models"]
    elif kind == "guess":
        person.guesses.append((entry["after_session"], Guess(**entry["guess"])))
    elif kind == "withdrawn":
        person.withdrawn = entry["reason"]
    elif kind == "participant_unblinded":
        person.is_unblinded = True
