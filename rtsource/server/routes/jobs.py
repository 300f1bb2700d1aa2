"""Training and exporting, in the background."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter
from fastapi.responses import FileResponse
from pydantic import Base64Bytes, Field, PositiveFloat

from rtsource.amica.model import MAX_MODELS
from rtsource.core.errors import ConfigError
from rtsource.server import tasks
from rtsource.server.context import Context
from rtsource.server.errors import ConflictError
from rtsource.server.jobs import JobState
from rtsource.server.library import MODEL_NAME
from rtsource.server.schema import Body, Name

router = APIRouter(tags=["jobs"])

ModelName = Annotated[str, Field(pattern=MODEL_NAME)]


class AmicaJob(Body):
    """A model of brain states, fitted to recorded sessions of one cap."""

    name: ModelName
    """Of the new model: letters, digits, `_`, `.` and `-`."""
    sessions: tuple[Name, ...] = Field(min_length=1, max_length=200)
    models: int = Field(ge=1, le=MAX_MODELS)
    """The number of states."""


class EfpRun(Body):
    """A session that was recorded in the scanner, and a region's BOLD signal from that scan."""

    session: Name
    bold: Base64Bytes
    """The bytes of a text file with one value for each volume."""
    onset_s: float | None = None
    """The first volume's time in the session; by default, from its triggers, or else 0."""


class EfpJob(Body):
    """A finger-print, fitted to one person's runs."""

    name: ModelName
    runs: tuple[EfpRun, ...] = Field(min_length=1, max_length=200)
    tr_s: PositiveFloat


class ExportJob(Body):
    """A session in a format that other programs read."""

    session: Name
    format: Literal["bids", "edf", "fif", "xdf"]


@router.get("/jobs")
async def list_jobs(context: Context) -> list[JobState]:
    """The latest jobs, oldest first."""
    return context.jobs.states()


@router.post("/jobs/amica", status_code=202)
def train_amica(job: AmicaJob, context: Context) -> JobState:
    """Start training. When that is done, the model is in `/models`."""
    sessions = [context.library.sessions[name] for name in dict.fromkeys(job.sessions)]
    out = context.library.new_model(job.name)
    task = partial(tasks.train_states, sessions, job.models, out)
    return context.jobs.start("training", f"Training {out.name}", task).state


@router.post("/jobs/efp", status_code=202)
def train_efp(job: EfpJob, context: Context) -> JobState:
    """Start training. When that is done, the model is in `/models`, with its held-out scores."""
    runs = [(context.library.sessions[run.session], run.bold, run.onset_s) for run in job.runs]
    if len({run.session for run in job.runs}) < len(runs):
        raise ConfigError("A session is given twice, which would spoil the scores. Give each once.")
    out = context.library.new_model(job.name)
    train = partial(tasks.train_print, runs, job.tr_s, out)
    return context.jobs.start("training", f"Training {out.name}", train).state


@router.post("/jobs/export", status_code=202)
def export_session(job: ExportJob, context: Context) -> JobState:
    """Start an export. When that is done, fetch `/jobs/{job}/file`."""
    session, title = context.library.sessions[job.session], f"{job.session} as {job.format.upper()}"
    export = partial(tasks.export, session, job.format)
    return context.jobs.start("export", title, export).state


@router.get("/jobs/{job}")
async def get_job(job: str, context: Context) -> JobState:
    """One job's progress."""
    return context.jobs[job].state


@router.post("/jobs/{job}/cancel")
def cancel_job(job: str, context: Context) -> JobState:
    """End a job that is running."""
    context.jobs[job].cancel()
    return context.jobs[job].state


@router.get("/jobs/{job}/file", response_class=FileResponse)
def get_job_file(job: str, context: Context) -> FileResponse:
    """An export's file; a ZIP archive if it has several. It is kept until the service stops."""
    found = context.jobs[job]
    if (found.state.kind, found.state.status) != ("export", "done"):
        raise ConflictError("This job has no file. Only an export has, once it is done.")
    path = next(found.folder.iterdir())
    return FileResponse(path, filename=path.name, media_type="application/octet-stream")
