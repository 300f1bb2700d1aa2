"""A study's results: each person's sessions and outcomes, and what is left out of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rtsource.core.progress import Progress, no_progress
from rtsource.results.account import Arm
from rtsource.results.person import Person, Visit, follow_person
from rtsource.results.segments import Segment, mean, measure_segments, slope
from rtsource.results.setup import Gains
from rtsource.results.trace import read_trace
from rtsource.results.troubles import session_troubles
from rtsource.store.format import SessionRecord
from rtsource.study.flow import Course, LeftOut, read_courses
from rtsource.study.ledger.design import AFTER
from rtsource.study.ledger.enrolment import Enrolment
from rtsource.study.study import Study

_MOST_UNRECEIVED = 0.05
"""Past this share of a session's feedback, the report says that nothing received it."""


@dataclass(frozen=True)
class SessionResult:
    """One session that counts.

    ``gains`` are its segments' changes from the participant's very first reference with the same
    ``setup``, which counts from 1.
    """

    visit: Visit
    segments: Sequence[Segment]
    gains: Sequence[float]
    troubles: Sequence[str]

    @property
    def number(self) -> int:
        """Its place among the participant's sessions, from 1."""
        return self.visit.number

    @property
    def record(self) -> SessionRecord:
        """What was known at its start."""
        return self.visit.account.record

    @property
    def setup(self) -> int:
        """Its set-up."""
        return self.visit.setup

    def of_kind(self, kind: str, values: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind."""
        return [values(segment) for segment in self.segments if segment.kind == kind]

    def gain(self, kind: str = "feedback") -> float:
        """Return the mean gain over the segments of a kind."""
        pairs = zip(self.gains, self.segments, strict=True)
        return mean([gain for gain, segment in pairs if segment.kind == kind])


@dataclass(frozen=True)
class PersonResult:
    """One participant. While the study is blinded, ``arm`` is empty and features are NaN.

    ``scored`` has the evidence that they regulated and learned, as in any person's report.
    """

    course: Course
    sessions: Sequence[SessionResult]
    scored: Person

    @property
    def person(self) -> Enrolment:
        """What the log says of them."""
        return self.course.person

    @property
    def arm(self) -> str:
        """The arm that they drew."""
        return self.course.arm

    @property
    def left_out(self) -> Sequence[LeftOut]:
        """Their sessions that do not count."""
        return self.course.left_out

    def values(self, kind: str, value: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind, over all sessions."""
        return [x for session in self.sessions for x in session.of_kind(kind, value)]

    def outcome(self, name: str, time_point: str = AFTER) -> float:
        """Return one of :data:`OUTCOMES`, or a score from outside; NaN if there is none."""
        if name in OUTCOMES:
            return OUTCOMES[name](self)
        return self.person.scores.get((name, time_point), math.nan)


def _success(person: PersonResult, kind: str = "feedback") -> float:
    return mean(person.values(kind, lambda segment: segment.success))


def _slope_within(person: PersonResult) -> float:
    by_session = (
        each.of_kind("feedback", lambda segment: segment.success) for each in person.sessions
    )
    return mean([slope(successes) for successes in by_session])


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


def read_results(
    study: Study, progress: Progress = no_progress
) -> tuple[list[PersonResult], list[str]]:
    """Return each participant's results, and what the reader must know of them.

    A session that should count, but is lost or changed, is refused by its name.
    """
    key = study.opened_key()
    arms = {arm.name: arm for arm in study.record.design.arms}
    people = []
    warnings: list[str] = []
    for course in read_courses(study):
        progress("Reading the sessions", course.person.place / len(study.participants))
        if key:
            study.sessions.confirm_arm(course.person, arms[course.arm], key)
        people.append(_read_person(study, course, warnings))
    return people, [*study.repairs, *dict.fromkeys(study.sessions.repairs), *warnings]


def arm_named(study: Study, name: str) -> Arm | None:
    """Return what an account says of an arm; None for the empty name of one that is hidden."""
    for arm in study.record.design.arms:
        if arm.name == name:
            return Arm(name=arm.name, kind=arm.kind, feature=arm.feature)
    return None


def _read_person(study: Study, course: Course, warnings: list[str]) -> PersonResult:
    enrolment = course.person
    sessions = {}
    for attempt in course.counted:
        what = f"Session {attempt.number} of {enrolment.id}"
        session = study.sessions.open(enrolment, attempt)
        sessions[attempt.number] = session
        warnings += [f"{what}: {problem.text}" for problem in session.problems]
        if attempt.after_unblinding and not study.record.design.open_label:
            warnings.append(f"{what} ended after their arm had been unblinded.")
    scored = follow_person(enrolment.id, sessions, arm=arm_named(study, course.arm))

    results = []
    recorded_gains = Gains()
    for visit in scored.visits:
        session = sessions[visit.number]
        delivered = visit.account.delivered
        if delivered and delivered.unreceived_s > _MOST_UNRECEIVED * delivered.feedback_s:
            warnings.append(
                f"Session {visit.number} of {enrolment.id}: nothing was receiving the feedback for "
                f"{delivered.unreceived_s / delivered.feedback_s:.0%} of its time. The outcomes "
                "include that time, as they do in every arm."
            )
        trace = read_trace(session)
        segments = visit.segments
        gains = visit.gains
        if study.record.format_version < 3:
            # Its outcomes were fixed in advance as those of the features as they were recorded.
            segments = measure_segments(trace)
            gains = recorded_gains.within(visit.setup, segments)
        result = SessionResult(
            visit=visit,
            segments=segments,
            gains=gains,
            troubles=session_troubles(session, trace, sealed=session.sealed),
        )
        results.append(result)
    if len({visit.setup for visit in scored.visits}) > 1:
        warnings.append(
            f"The electrodes, the reference or the model of {enrolment.id} changed between "
            "sessions. Their gain starts afresh with each set-up, and its slope is of the "
            "commonest."
        )
    return PersonResult(course=course, sessions=results, scored=scored)
