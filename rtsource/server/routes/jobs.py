"""Training and exporting, in the background."""

from functools import partial
from typing import Literal

from fastapi import APIRouter
from fastapi.responses import FileResponse

from rtsource.interface.training import TrainingRequest
from rtsource.interface.training_form import TrainingForm, training_form
from rtsource.methods.registry import methods
from rtsource.server.background import tasks
from rtsource.server.background.jobs import JobState
from rtsource.server.context import Context
from rtsource.server.errors import ConflictError
from rtsource.server.routes.models import training_title
from rtsource.server.schema import Body, Name

router = APIRouter(tags=["jobs"])


class ExportJob(Body):
    """A session in a format that other programs read."""

    session: Name
    format: Literal["bids", "edf", "fif", "xdf"]


@router.get("/jobs")
async def list_jobs(context: Context) -> list[JobState]:
    """The latest jobs, oldest first."""
    return context.jobs.states()


def _add_training(name: str, body: type[TrainingRequest]) -> None:
    def train(job: TrainingRequest, context: Context) -> JobState:
        """Start training. When that is done, the model is in `/models`."""
        sessions = {name: context.library.sessions[name] for name in job.session_ids()}
        out = context.library.new_model(job.name)
        task = partial(tasks.train, job, sessions, out)
        return context.jobs.start("training", training_title(out), task).state

    train.__annotations__["job"] = body
    router.post(f"/jobs/{name}", status_code=202, name=f"train_{name}")(train)


_REQUESTS = {method.name: method.training_request() for method in methods()}
_TRAININGS = {name: body for name, body in _REQUESTS.items() if body}
for _name, _body in _TRAININGS.items():
    _add_training(_name, _body)


@router.get("/training-forms")
def list_training_forms() -> dict[str, TrainingForm]:
    """What `POST /jobs/KIND` takes, as a form, by kind."""
    forms = {}
    for method in sorted(methods(), key=lambda method: method.name):
        if method.name in _TRAININGS:
            title = method.model.title if method.model else method.name
            forms[method.name] = training_form(_TRAININGS[method.name], title)
    return forms


@router.post("/jobs/export", status_code=202)
def export_session(job: ExportJob, context: Context) -> JobState:
    """Start an export. When that is done, it is `/jobs/{job}/file`, and among `/exports`."""
    session = context.library.sessions[job.session]
    title = f"{job.session} as {job.format.upper()}"
    export = partial(
        tasks.export, session, job.format, context.library.exports.folder / job.session
    )
    return context.jobs.start("export", title, export, sessions=[job.session]).state


@router.get("/jobs/{job}")
async def get_job(job: str, context: Context) -> JobState:
    """One job's progress."""
    return context.jobs[job].state


@router.post("/jobs/{job}/cancel")
def cancel_job(job: str, context: Context) -> JobState:
    """End a job that is running."""
    context.jobs[job].cancel()
    return context.jobs[job].state


@router.post("/jobs/{job}/dismiss", status_code=204)
def dismiss_job(job: str, context: Context) -> None:
    """Take a job that has ended off the list. Its model or export stays."""
    context.jobs.dismiss(job)


@router.get("/jobs/{job}/file", response_class=FileResponse)
def get_job_file(job: str, context: Context) -> FileResponse:
    """An export's file; a ZIP archive if it has several."""
    found = context.jobs[job]
    if (found.state.kind, found.state.status) != ("export", "done"):
        raise ConflictError("This job has no file. Only an export has, once it is done.")
    return get_export((found.folder / tasks.EXPORT_NAME_FILE).read_text("utf-8"), context)


@router.get("/exports")
def list_exports(context: Context) -> list[str]:
    """The exports, which stay in the folder `exports` until somebody deletes them."""
    return list(context.library.exports.paths)[::-1]


@router.get("/exports/{export}", response_class=FileResponse)
def get_export(export: str, context: Context) -> FileResponse:
    """An export's file."""
    path = context.library.exports[export]
    return FileResponse(path, filename=path.name, media_type="application/octet-stream")
