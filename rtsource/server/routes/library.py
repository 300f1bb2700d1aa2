"""What there is to choose from, and what has been recorded."""

import math
from functools import partial
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from rtsource.config.load import load_config
from rtsource.core.errors import DataError, RtsourceError
from rtsource.core.settings import Reply
from rtsource.course.roster import sessions_of
from rtsource.protocol.display_settings import DisplaySettings
from rtsource.protocol.timeline import expand
from rtsource.server.background import tasks
from rtsource.server.background.jobs import Job, Jobs, Task
from rtsource.server.context import Context
from rtsource.server.display_setup import FormSummary, summarise_forms
from rtsource.server.library import Library
from rtsource.server.session_list import SessionSummary, summarise_session

router = APIRouter(tags=["library"])

# A report holds users' text, so it runs no script and has an origin of its own.
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'; "
    "sandbox allow-downloads"
)


class ProtocolSummary(Reply):
    """A preset, or a file in the folder `protocols`. One with mistakes has them in `error`."""

    id: str
    error: str = ""
    description: str = ""
    duration_s: float = 0.0
    """Of the blocks that have a duration; 0 if it runs until it is stopped."""
    display: str | None = None
    """The form that it gives the feedback."""
    is_shaped: bool = False
    """Whether a visit's settings follow from the person's earlier visits."""


class Folders(Reply):
    """Where the service looks for each kind of file."""

    sessions: Path
    models: Path
    protocols: Path
    montages: Path
    media: Path
    studies: Path


@router.get("/folders")
def get_folders(context: Context) -> Folders:
    """Where to put files, so that the service lists them."""
    listings = {name: getattr(context.library, name) for name in Folders.model_fields}
    return Folders(**{name: listing.folder.resolve() for name, listing in listings.items()})


@router.get("/protocols")
def list_protocols(context: Context) -> list[ProtocolSummary]:
    """The presets, then the user's own protocols."""
    return [_summarise_protocol(context.library, name) for name in context.library.protocol_ids]


@router.get("/montages")
def list_montages(context: Context) -> list[str]:
    """The user's files of electrode positions. The name of any of MNE's montages serves too."""
    return list(context.library.montages.paths)


@router.get("/display-forms")
def list_display_forms() -> list[FormSummary]:
    """The forms in which the participant's display can give the feedback."""
    return summarise_forms(DisplaySettings())


@router.get("/media")
def list_media(context: Context) -> list[str]:
    """The participants' own video and music."""
    return list(context.library.media.paths)


@router.get("/sessions")
def list_sessions(context: Context, participant: str | None = None) -> list[SessionSummary]:
    """The recorded sessions, newest first: all, or one `participant`'s outside any study."""
    if participant is None:
        folders = context.library.sessions.paths
    else:
        own = sessions_of(context.library.out, participant)
        folders = {session.folder.name: session.folder for session in own}
    summaries = [summarise_session(name, folder) for name, folder in folders.items()]
    return sorted(summaries, key=lambda summary: summary.started or "", reverse=True)


@router.get("/sessions/{session}/report", response_class=HTMLResponse)
def get_session_report(session: str, context: Context) -> HTMLResponse:
    """A session's report, as one page. Drawing it takes a few seconds."""
    # The newest session may belong to a study that lies elsewhere, if a command started it.
    newest = context.service.state.description
    if newest and newest.folder and session == context.feeds.operator_state().session:
        return report_of(newest.folder, context.jobs)
    return report_of(context.library.sessions[session], context.jobs)


@router.get("/participants/{participant:path}/report", response_class=HTMLResponse)
def get_person_report(participant: str, context: Context) -> HTMLResponse:
    """The report over one person's sessions outside any study, as one page."""
    return report_of(context.library.out, context.jobs, participant)


def report_of(path: Path, jobs: Jobs, participant: str | None = None) -> HTMLResponse:
    """Draw a report in a job, and wait for it."""
    return page_from_job(f"Report of {path.name}", partial(tasks.report, path, participant), jobs)


def page_from_job(title: str, task: Task, jobs: Jobs) -> HTMLResponse:
    """Run a task that writes a page, and wait for it."""
    job = jobs.start("report", title, task)
    job.wait()
    if job.state.status != "done":
        raise DataError(job.state.text or "The report was cancelled. Ask for it again.")
    return page_of_job(job)


def page_of_job(job: Job) -> HTMLResponse:
    """Return the page that a job has written."""
    page = (job.folder / tasks.REPORT_FILE).read_bytes()
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


def _summarise_protocol(library: Library, name: str) -> ProtocolSummary:
    try:
        config = load_config(library.find("protocols", name))
    except RtsourceError as error:
        return ProtocolSummary(id=name, error=str(error))
    duration_s = sum(filter(math.isfinite, (block.duration_s for block in expand(config.blocks))))
    return ProtocolSummary(
        id=name,
        description=config.description,
        duration_s=duration_s,
        display=config.feedback.display,
        is_shaped=config.shaping is not None,
    )
