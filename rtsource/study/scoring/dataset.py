"""A study's results: each person's sessions and outcomes, and what is left out of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtsource.core.errors import DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.results.segments import Segment, mean, measure_segments, slope
from rtsource.results.setup import Gains
from rtsource.results.trace import ProtocolSettings, Trace, read_trace
from rtsource.results.troubles import session_troubles
from rtsource.store.format import SessionRecord
from rtsource.study.ledger.enrolment import LEAST_COMPLETED, Attempt, Enrolment
from rtsource.study.study import Study


@dataclass(frozen=True)
class SessionResult:
    """One session that counts.

    ``gains`` are its segments' changes from the participant's very first reference with the same
    ``setup``, which counts from 1.
    """

    number: int
    record: SessionRecord
    segments: Sequence[Segment]
    setup: int
    gains: Sequence[float]
    troubles: Sequence[str]

    def of_kind(self, kind: str, values: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind."""
        return [values(segment) for segment in self.segments if segment.kind == kind]

    def gain(self, kind: str = "feedback") -> float:
        """Return the mean gain over the segments of a kind."""
        return mean([g for g, s in zip(self.gains, self.segments, strict=True) if s.kind == kind])


class LeftOut(NamedTuple):
    """A session that was begun, and is not in the results."""

    number: int
    folder: str
    reason: str


@dataclass(frozen=True)
class PersonResult:
    """One participant. While the study is blinded, ``arm`` is empty and features are NaN."""

    person: Enrolment
    arm: str
    sessions: Sequence[SessionResult]
    left_out: Sequence[LeftOut] = ()

    def values(self, kind: str, value: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind, over all sessions."""
        return [x for session in self.sessions for x in session.of_kind(kind, value)]

    def outcome(self, name: str) -> float:
        """Return one of :data:`OUTCOMES`, or one from outside; NaN if there is none."""
        value = OUTCOMES[name](self) if name in OUTCOMES else self.person.outcomes.get(name)
        return math.nan if value is None else value


def _success(person: PersonResult, kind: str = "feedback") -> float:
    return mean(person.values(kind, lambda segment: segment.success))


def _slope_within(person: PersonResult) -> float:
    return mean([slope(s.of_kind("feedback", lambda x: x.success)) for s in person.sessions])


def _slope_between(person: PersonResult) -> float:
    setups = [session.setup for session in person.sessions]
    usual = max(setups, key=setups.count, default=0)
    gains = {s.number: s.gain() for s in person.sessions if s.setup == usual}
    return slope([gains.get(number, math.nan) for number in range(max(gains, default=0) + 1)])


OUTCOMES: dict[str, Callable[[PersonResult], float]] = {
    "success": _success,
    "gain": lambda person: mean([session.gain() for session in person.sessions]),
    "slope_between": _slope_between,
    "slope_within": _slope_within,
    "transfer": lambda person: _success(person, "transfer"),
    "rewarded": lambda person: mean(person.values("feedback", lambda s: s.rewarded)),
    "clean_feedback": lambda person: mean(person.values("feedback", lambda s: s.clean)),
    "clean_baseline": lambda person: mean(person.values("baseline", lambda s: s.clean)),
}


def primary_outcome(study: Study) -> str:
    """Return the outcome that decides the study; its design or its protocol fixes it in advance."""
    has_baseline = ProtocolSettings.of(study.record.config).has_baseline
    return study.record.design.primary or ("success" if has_baseline else "gain")


def outcome_names(people: Sequence[PersonResult]) -> list[str]:
    """Return those of the feedback, and then those from outside."""
    return [*OUTCOMES, *dict.fromkeys(name for each in people for name in each.person.outcomes)]


def read_results(
    study: Study, progress: Progress = no_progress
) -> tuple[list[PersonResult], list[str]]:
    """Return each participant's results, and what the reader must know of them.

    A session that should count, but is lost or changed, is refused by its name.
    """
    key = study.opened_key()
    people = []
    warnings = list[str]()
    slots = study.slots(key.run_key) if key else []
    running = study.sessions.running()
    cut_off = _unlogged(study)
    for person in study.participants.values():
        progress("Reading the sessions", person.place / len(study.participants))
        if key:
            study.sessions.confirm_arm(person, slots[person.place].arm, key)
        sessions, left_out = _read_sessions(study, person, person.id in running, warnings)
        arm = slots[person.place].arm.name if key else person.arm
        people.append(PersonResult(person, arm, sessions, left_out + cut_off.get(person.id, [])))
    return people, [*study.repairs, *dict.fromkeys(study.sessions.repairs), *warnings]


def _read_sessions(
    study: Study, person: Enrolment, is_running: bool, warnings: list[str]
) -> tuple[list[SessionResult], list[LeftOut]]:
    sessions = list[SessionResult]()
    left_out = list[LeftOut]()
    gains = Gains()
    for attempt in person.attempts:
        number = attempt.number
        what = f"Session {attempt.number} of {person.id}"
        reason = _reason(attempt, is_running and attempt is person.attempts[-1])
        if not reason and any(session.number == number for session in sessions):
            reason = "another session had the same number"
        if not reason:
            trace = read_trace(session := study.sessions.open(person, attempt))
            reason = _lack_of_data(trace)
        if reason:
            left_out.append(LeftOut(number, attempt.folder, reason))
            continue
        warnings += [f"{what}: {problem.text}" for problem in session.problems]
        if attempt.after_unblinding and not study.record.design.open_label:
            warnings.append(f"{what} ended after their arm had been unblinded.")
        segments = measure_segments(trace)
        troubles = session_troubles(session, trace, sealed=session.sealed)
        sessions.append(
            SessionResult(
                number, session.record, segments, *gains.of(session.record, segments), troubles
            )
        )
    if gains.n_setups > 1:
        warnings.append(
            f"The electrodes or the reference of {person.id} changed between sessions. Their gain "
            "starts afresh with each set-up, and its slope is of the commonest."
        )
    return sessions, left_out


def _reason(attempt: Attempt, is_running: bool) -> str:
    if attempt.excluded:
        return f"excluded: {attempt.excluded}"
    if attempt.completed is None:
        return "still running" if is_running else "cut off by a crash"
    return "" if attempt.counts else f"it has data for {attempt.completed:.0%} of the protocol"


def _lack_of_data(trace: Trace) -> str:
    """Format version 1 logged the share of the clock, with gaps counted in."""
    missing_s = sum(span.missing_s for span in trace.spans)
    share = 1 - missing_s / max(missing_s + trace.step_s.sum(), 1e-9)
    return f"it has data for {share:.0%} of its time" if share < LEAST_COMPLETED - 0.01 else ""


def _unlogged(study: Study) -> dict[str, list[LeftOut]]:
    found: dict[str, list[LeftOut]] = {}
    for name, (record, _) in study.sessions.unlogged.items():
        facts = record.study or {}
        if facts.get("public_key") != study.record.public_key:
            raise DataError(
                f"{study.sessions.folder / name} is no session of this study. Move it elsewhere."
            )
        reason = "cut off by a crash, or its end is not in the log"
        found.setdefault(facts.get("participant", ""), []).append(
            LeftOut(facts.get("session", 0), name, reason)
        )
    return found
