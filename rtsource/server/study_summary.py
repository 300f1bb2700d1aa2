"""What the dashboard shows of a study. While that is blinded, nothing here depends on an arm."""

from pathlib import Path

from rtsource.core.errors import RtsourceError
from rtsource.core.settings import Reply
from rtsource.engine.sitting.limits import can_go_on
from rtsource.server.library import id_in_study
from rtsource.study.flow import Course, by_group, count_flow, read_courses
from rtsource.study.ledger.design import Arm, Direction
from rtsource.study.ledger.keys import has_run_key
from rtsource.study.ledger.log import DivergedError
from rtsource.study.scoring.outcomes import clinical_outcomes, has_primary_outcome, primary_outcome
from rtsource.study.scoring.standing import standing_of
from rtsource.study.study import Study


class HeldSession(Reply):
    """One session that a participant began."""

    id: str
    """As in `/sessions`."""
    folder: str
    number: int
    left_out: str
    """Why it does not count; empty if it does."""
    excluded: bool


class StoredScore(Reply):
    """One score from outside."""

    outcome: str
    time: str
    value: float


class StoredAdverseEvent(Reply):
    """One adverse event. Once its participant is erased, only its date is known."""

    date: str
    text: str
    serious: bool | None


class ParticipantSummary(Reply):
    """How far one participant is."""

    id: str
    stratum: dict[str, str]
    arm: str
    """Empty until the whole study is unblinded, unless it is open-label."""
    n_sessions: int
    """Those that count."""
    n_abandoned: int
    """Sessions that ended too early to count, or in a crash."""
    n_guesses: int
    next_session: int | None
    """The number of the session that they can begin now, if there is one."""
    can_go_on: str
    """The id of their last session, if that was cut off and may still be resumed."""
    running: bool
    withdrawn: bool
    erased: bool
    unblinded: bool
    """Whether their arm has been revealed, with the study's or alone."""
    unblinded_alone: bool
    has_primary: bool
    """Whether they have given anything to the primary outcome."""
    sessions: list[HeldSession]
    scores: list[StoredScore]
    adverse_events: list[StoredAdverseEvent]


class StudySummary(Reply):
    """A study's design and progress. One that cannot be opened has only `error`."""

    id: str
    error: str = ""
    needs_merge: bool = False
    """Whether `error` is that it was changed in two places."""
    protocol: str = ""
    protocol_hash: str = ""
    sham: str = ""
    """The kinds of its arms that are not real."""
    arms: tuple[Arm, ...] = ()
    strata: dict[str, tuple[str, ...]] = {}
    primary: str = ""
    outcomes: dict[str, Direction | None] = {}
    """Those from outside, and which way each is better."""
    time_points: tuple[str, ...] = ()
    open_label: bool = False
    planned_participants: int = 0
    planned_sessions: int = 0
    sessions_left: int = 0
    simulated: bool = False
    unblinded: bool = False
    authorized: bool = False
    """Whether the service's account can run its sessions."""
    needs_version_accepted: bool = False
    changed_after_unblinding: list[str] = []
    groups: list[str] = []
    """`All`, and then the arms if they are known."""
    flow: dict[str, list[int]] = {}
    """The report's counts, for each of `groups`."""
    participants: list[ParticipantSummary] = []


def summarise_study(folder: Path) -> StudySummary:
    """Describe a study's folder, whatever state it is in."""
    try:
        study = Study(folder)
        courses = read_courses(study)
    except RtsourceError as error:
        needs_merge = isinstance(error, DivergedError)
        return StudySummary(id=folder.name, error=str(error), needs_merge=needs_merge)
    record = study.record
    design = record.design
    primary = primary_outcome(study)
    return StudySummary(
        id=folder.name,
        protocol=record.config.get("name", ""),
        protocol_hash=record.protocol_hash,
        sham=" and ".join(dict.fromkeys(arm.kind for arm in design.arms if arm.kind != "real")),
        arms=design.arms,
        strata=design.strata,
        primary=primary,
        outcomes=clinical_outcomes(study),
        time_points=study.clinical.time_points,
        open_label=design.open_label,
        planned_participants=design.participants,
        planned_sessions=design.sessions,
        sessions_left=study.n_sessions_left,
        simulated=record.simulated,
        unblinded=study.unblinded,
        authorized=has_run_key(record.public_key),
        needs_version_accepted=study.needs_version_accepted,
        changed_after_unblinding=standing_of(study).late_changes,
        groups=list(by_group(study, courses)),
        flow=count_flow(study, courses),
        participants=[_summarise_person(study, course, primary) for course in courses],
    )


def _summarise_person(study: Study, course: Course, primary: str) -> ParticipantSummary:
    person = course.person
    next_session = None
    if study.n_sessions_due(person) and not (study.unblinded or course.is_running):
        next_session = len(person.sessions) + 1
    unfinished = study.unfinished_session(person.id)
    reasons = {left_out.folder: left_out.reason for left_out in course.left_out}
    sessions = [
        HeldSession(
            id=id_in_study(study.sessions.folder / attempt.folder),
            folder=attempt.folder,
            number=attempt.number,
            left_out=reasons.get(attempt.folder, ""),
            excluded=bool(attempt.excluded),
        )
        for attempt in person.attempts
    ]
    return ParticipantSummary(
        id=person.id,
        stratum=dict(person.stratum),
        arm=course.arm,
        n_sessions=len(course.counted),
        n_abandoned=course.n_ended_early,
        n_guesses=len(person.guesses),
        next_session=next_session,
        can_go_on=id_in_study(unfinished) if unfinished and can_go_on(unfinished) else "",
        running=course.is_running,
        withdrawn=bool(person.withdrawn),
        erased=bool(person.erased),
        unblinded=person.is_unblinded,
        unblinded_alone=person.was_unblinded_alone,
        has_primary=has_primary_outcome(person, primary),
        sessions=sessions,
        scores=[
            StoredScore(outcome=outcome, time=time_point, value=value)
            for (outcome, time_point), value in person.scores.items()
        ],
        adverse_events=[StoredAdverseEvent(**event._asdict()) for event in person.adverse_events],
    )
