"""Every person and every session accounted for, as in a CONSORT flow.

The report, the dashboard and ``study status`` all take their counts from here. They come from the
log, so they cost next to nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from rtsource.core.errors import DataError
from rtsource.results.trace import read_trace
from rtsource.store.reader import read_session
from rtsource.study.ledger.enrolment import LEAST_COMPLETED, Attempt, Enrolment
from rtsource.study.study import Study

ALL = "All"


class LeftOut(NamedTuple):
    """A session that was begun, and is not in the results."""

    number: int
    folder: str
    reason: str


@dataclass(frozen=True)
class Course:
    """One person's way through a study. While that is blinded, ``arm`` is empty."""

    person: Enrolment
    arm: str
    counted: Sequence[Attempt]
    left_out: Sequence[LeftOut]
    is_running: bool

    @property
    def n_excluded(self) -> int:
        """How many of their sessions somebody took out of the results."""
        return sum(bool(attempt.excluded) for attempt in self.person.attempts)

    @property
    def n_ended_early(self) -> int:
        """How many of their sessions were too short to count, or were cut off."""
        attempts = self.person.attempts
        if self.is_running:
            attempts = attempts[:-1]
        return sum(not (attempt.counts or attempt.excluded) for attempt in attempts)

    @property
    def state(self) -> str:
        """``running``, ``erased`` or ``withdrawn``, if any of those is so."""
        if self.is_running:
            return "running"
        if self.person.erased:
            return "erased"
        return "withdrawn" if self.person.withdrawn else ""


def read_courses(study: Study) -> list[Course]:
    """Return everybody's course, in the order of enrolment."""
    arms = study.known_arms()
    running = study.sessions.running()
    unlogged = _unlogged(study)
    courses = []
    for person in study.participants.values():
        is_running = person.id in running
        counted = []
        left_out = []
        for attempt in person.attempts:
            reason = _why_left_out(study, person, attempt, is_running=is_running)
            if reason:
                left_out.append(LeftOut(attempt.number, attempt.folder, reason))
            else:
                counted.append(attempt)
        course = Course(
            person=person,
            arm=arms[person.id],
            counted=counted,
            left_out=left_out + unlogged.get(person.id, []),
            is_running=is_running,
        )
        courses.append(course)
    return courses


def by_group(study: Study, courses: Sequence[Course]) -> dict[str, list[Course]]:
    """Return everybody under ``ALL``, and then each arm's people if the arms are known."""
    groups = {ALL: list(courses)}
    if study.arms_are_known:
        for arm in study.record.design.arms:
            # An arm may itself be called "All".
            name = arm.name if arm.name != ALL else f"{ALL} (arm)"
            groups[name] = [course for course in courses if course.arm == arm.name]
    return groups


def count_flow(study: Study, courses: Sequence[Course]) -> dict[str, list[int]]:
    """Return each count of the flow, for each group of :func:`by_group`."""
    design = study.record.design
    counts: dict[str, Callable[[Course], int]] = {
        "Randomised": lambda course: 1,
        "Of them, past the planned number": lambda course: (
            course.person.place >= design.participants
        ),
        "Began a session": lambda course: bool(course.counted or course.left_out),
        "Completed all sessions": lambda course: len(course.counted) >= design.sessions,
        "Withdrew": lambda course: bool(course.person.withdrawn),
        "Erased": lambda course: bool(course.person.erased),
        "Unblinded alone": lambda course: course.person.was_unblinded_alone,
        "Had an adverse event": lambda course: bool(course.person.adverse_events),
        "Sessions begun": lambda course: len(course.counted) + len(course.left_out),
        "Sessions left out": lambda course: len(course.left_out),
        "Sessions analysed": lambda course: len(course.counted),
    }
    groups = by_group(study, courses).values()
    return {what: [sum(map(count, group)) for group in groups] for what, count in counts.items()}


def _why_left_out(study: Study, person: Enrolment, attempt: Attempt, *, is_running: bool) -> str:
    """Return "" for a session that counts."""
    if person.erased:
        return "erased"
    if attempt.excluded:
        return f"excluded: {attempt.excluded}"
    if attempt.completed is None:
        if is_running and attempt is person.attempts[-1]:
            return "still running"
        return "cut off by a crash"
    if attempt.completed < LEAST_COMPLETED:
        return f"it has data for {attempt.completed:.0%} of the protocol"
    if not attempt.counts:
        return f"it has data for {attempt.feedback:.0%} of the feedback"
    if not any(attempt is each for each in person.sessions):
        return "another session had the same number"
    if not attempt.record_hash:
        # Format version 1 logged the share of the clock, with gaps counted in.
        share = _share_with_data(study.sessions.folder / Path(attempt.folder).name)
        if share < LEAST_COMPLETED - 0.01:
            return f"it has data for {share:.0%} of its time"
    return ""


@lru_cache(maxsize=4096)
def _share_with_data(folder: Path) -> float:
    try:
        trace = read_trace(read_session(folder))
    except DataError:
        return 1.0  # the report then refuses it by its name
    missing_s = sum(span.missing_s for span in trace.spans)
    return 1 - missing_s / max(missing_s + float(trace.step_s.sum()), 1e-9)


def _unlogged(study: Study) -> dict[str, list[LeftOut]]:
    found: dict[str, list[LeftOut]] = {}
    for name, (record, _) in study.sessions.unlogged.items():
        facts = record.study or {}
        if facts.get("public_key") != study.record.public_key:
            raise DataError(
                f"{study.sessions.folder / name} is no session of this study. Move it elsewhere."
            )
        reason = "cut off by a crash, or its end is not in the log"
        left_out = LeftOut(facts.get("session", 0), name, reason)
        found.setdefault(facts.get("participant", ""), []).append(left_out)
    return found
