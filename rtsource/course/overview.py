"""All that is known of one person's course, and what their next visit will be."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from rtsource.config.files import ConfigLike
from rtsource.core.errors import DataError, RtsourceError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Reply
from rtsource.course.next_visit import counted_visits, join_course, visit_to_follow
from rtsource.course.notebook import Note, Notebook, Score, read_notebook
from rtsource.course.people import check_known
from rtsource.course.roster import FiledSession, sessions_of
from rtsource.course.summary import Regulated, Summary, kept_summary, summarise
from rtsource.engine.sitting.limits import can_go_on
from rtsource.engine.spec import SessionSpec
from rtsource.results.counting import ASSESSMENT, reasons_to_leave_out
from rtsource.store.amending import exclusion_reason
from rtsource.store.claim import is_being_written


class NextVisit(Reply):
    """The settings that a person's next visit gets, unless the operator chooses others."""

    number: int
    protocol: str
    follows: str | None
    """The session whose settings it takes over."""
    channels: tuple[str, ...] | None
    display: str
    media: str | None
    models: list[str]
    """The kinds of model that it takes over."""
    personal_values_of: str | None
    """The session whose personal values it takes over."""
    stages: list[str]
    """All stages of the protocol; none if it does not shape."""
    stage: str | None
    percentile: float | None
    reason: str
    """Why shaping gives this stage and this percentile."""


class CourseSession(Reply):
    """One session of a person. What needs its log is null until that has been read."""

    id: str
    started: datetime
    protocol: str
    simulated: bool
    running: bool = False
    can_go_on: bool = False
    excluded: bool = False
    left_out: str = ""
    """Why it does not count."""
    visit: int | None = None
    """Its number among the visits that count, as in the person's report."""
    duration_s: float | None = None
    from_recording: bool = False
    rewarded: float | None = None
    """The share of the feedback that was rewarded, while something received it."""
    regulated: Regulated | None = None
    """The session's own evidence."""
    stage: str | None = None
    percentile: float | None = None
    shaping_reason: str = ""
    overridden: bool = False


class Overview(Reply):
    """One person's course."""

    participant: str
    visits: list[CourseSession]
    """Their sessions that train, oldest first, with those that do not count."""
    assessments: list[CourseSession]
    scores: tuple[Score, ...]
    notes: tuple[Note, ...]
    next_visit: NextVisit | None
    """Null before the first visit, and while a session runs or sessions are still being read."""
    problems: list[str]
    is_reading: bool
    """Whether some sessions have not been read yet."""


def plan_next_visit(out: Path, participant: str, config: ConfigLike = None) -> NextVisit | None:
    """Return what the next visit gets with this protocol, or else with the last visit's.

    Without either there is nothing to plan from, and it is None.
    """
    visits = counted_visits(out, participant)
    last = visit_to_follow(visits)
    if last is None and config is None:
        return None
    given: Any = config
    asked = SessionSpec(out=out, participant=participant, config=given, next_visit=bool(last))
    spec = join_course(asked)
    protocol = spec.load_config()
    shaped = protocol.shaped
    return NextVisit(
        number=len(visits) + 1,
        protocol=protocol.name,
        follows=last.folder.name if last else None,
        channels=protocol.bands.channels,
        display=spec.display or protocol.feedback.display,
        media=spec.media or protocol.feedback.media,
        models=list(spec.models),
        personal_values_of=spec.carry.name if spec.carry else None,
        stages=protocol.shaping.stage_names if protocol.shaping else [],
        stage=shaped.stage if shaped else None,
        percentile=shaped.percentile if shaped else None,
        reason=shaped.reason if shaped else "",
    )


def unread_sessions(out: Path, participant: str) -> list[Path]:
    """Return a person's ended sessions that have no whole summary yet."""
    unread = []
    for session in sessions_of(out, participant):
        summary = kept_summary(session.folder)
        if not (summary and summary.is_scored) and not is_being_written(session.folder):
            unread.append(session.folder)
    return unread


def read_sessions(folders: list[Path], progress: Progress = no_progress) -> None:
    """Make the summaries of these sessions. The overview says why one is damaged."""
    for place, folder in enumerate(folders):
        progress("Reading the sessions", place / len(folders))
        with suppress(DataError):
            summarise(folder, with_evidence=True)


def overview_of(
    out: Path, participant: str, *, config: ConfigLike = None, only_at_hand: bool = False
) -> Overview:
    """Return a person's course. With ``only_at_hand``, it opens no session's log."""
    check_known(out, participant)
    sessions = sessions_of(out, participant)
    ended = {each.folder: each.id for each in sessions if not is_being_written(each.folder)}
    summaries = {folder: kept_summary(folder) for folder in ended}
    problems = []

    def read(folder: Path) -> Summary:
        summary = summaries[folder] = summarise(folder, with_evidence=True)
        return summary

    left_out = {}
    next_visit = None
    if not only_at_hand:
        left_out = reasons_to_leave_out(ended, read)
    if not only_at_hand and len(ended) == len(sessions):
        try:
            next_visit = plan_next_visit(out, participant, config)
        except RtsourceError as error:
            if config is not None:
                raise
            problems.append(f"The next visit cannot be planned. {error}")
    try:
        notebook = read_notebook(out, participant)
    except DataError as error:
        notebook = None
        problems.append(str(error))
    notebook = notebook or Notebook(participant=participant)

    counted = [] if only_at_hand else [folder for folder in ended if folder not in left_out]
    rows = {
        session: _row(
            session,
            summaries.get(session.folder),
            left_out=left_out.get(session.folder, ""),
            counted=counted,
            is_running=session.folder not in ended,
        )
        for session in sessions
    }
    return Overview(
        participant=sessions[0].participant if sessions else notebook.participant,
        visits=[row for session, row in rows.items() if not session.is_assessment],
        assessments=[row for session, row in rows.items() if session.is_assessment],
        scores=notebook.scores,
        notes=notebook.notes,
        next_visit=next_visit,
        problems=problems,
        is_reading=only_at_hand,
    )


def _row(
    session: FiledSession,
    summary: Summary | None,
    *,
    left_out: str,
    counted: list[Path],
    is_running: bool,
) -> CourseSession:
    folder = session.folder
    row = CourseSession(
        id=folder.name,
        started=session.started,
        protocol=session.protocol,
        simulated=session.is_simulated,
        running=is_running,
        excluded=bool(exclusion_reason(folder)),
        left_out="" if left_out == ASSESSMENT else left_out,
        visit=counted.index(folder) + 1 if folder in counted else None,
    )
    if summary is None:
        return row
    row.can_go_on = summary.was_cut_off and can_go_on(folder)
    row.duration_s = summary.duration_s
    row.from_recording = summary.is_from_recording
    row.rewarded = summary.rewarded
    row.regulated = summary.regulated
    row.shaping_reason = summary.shaping_reason
    row.overridden = summary.is_overridden
    if summary.shaping:
        row.stage = summary.shaping.stage
        row.percentile = summary.shaping.percentile
    return row
