"""The models in the service's folder: listing, uploading, downloading and deleting them."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse

from rtsource.core.errors import ModelError
from rtsource.core.files import delete_file, replacing
from rtsource.interface.training import MODEL_NAME
from rtsource.io.model_file import read_model
from rtsource.methods.registry import model_kinds
from rtsource.server.context import Context, Parts
from rtsource.server.errors import ConflictError
from rtsource.server.model_summary import ModelSummary, describe_model, summarise_model
from rtsource.server.routes.library import report_of

router = APIRouter(tags=["models"])

_FILE_AS_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
_uploading = threading.Lock()


@router.get("/model-kinds")
def list_model_kinds() -> dict[str, str]:
    """The title of each kind of model that a session takes."""
    return {kind: about.title for kind, about in model_kinds().items()}


@router.get("/models")
def list_models(context: Context) -> list[ModelSummary]:
    """The models, with their verdicts and scores."""
    return [summarise_model(path) for path in context.library.models.paths.values()]


@router.post("/models", status_code=201, openapi_extra=_FILE_AS_BODY)
async def upload_model(
    name: Annotated[str, Query(pattern=MODEL_NAME, description="Letters, digits, `_.-`")],
    request: Request,
    context: Context,
) -> ModelSummary:
    """Add a model. The body is its file, of up to 64 MiB. No model is ever overwritten."""
    return await run_in_threadpool(_keep, name, await request.body(), context)


@router.get("/models/{model}/file", response_class=FileResponse)
def download_model(model: str, context: Context) -> FileResponse:
    """A model's file."""
    path = context.library.models[model]
    return FileResponse(path, filename=path.name, media_type="application/octet-stream")


@router.get("/models/{model}/report", response_class=HTMLResponse)
def get_model_report(model: str, context: Context) -> HTMLResponse:
    """A model's report, as one page. Drawing it takes a few seconds."""
    return report_of(context.library.models[model], context.jobs)


@router.post("/models/{model}/deletion", status_code=204)
def delete_model(model: str, context: Context) -> None:
    """Delete a model for good. Recorded sessions and studies keep their own copies."""
    path = context.library.models[model]
    _check_unused(path, context)
    delete_file(path)


def training_title(model: Path) -> str:
    """Return the title of the job that trains this model."""
    return f"Training {model.name}"


def _keep(name: str, content: bytes, context: Parts) -> ModelSummary:
    with _uploading:
        path = context.library.new_model(name)
        running = [job.title for job in context.jobs.states() if job.status == "running"]
        if training_title(path) in running:
            raise ConflictError(f"A model {path.name} is being trained. Choose another name.")
        with replacing(path) as draft:
            draft.write_bytes(content)
            try:
                describe_model(replace(read_model(draft), name=draft.name))
            except ModelError as error:
                raise ModelError(str(error).replace(draft.name, "The file")) from error
    return summarise_model(path)


def _check_unused(path: Path, context: Parts) -> None:
    state = context.service.state
    if not state.is_active or state.spec is None:
        return
    if path.resolve() not in [used.resolve() for used in state.spec.models.values()]:
        return
    if state.is_preview:
        raise ConflictError(f"{path.name} is chosen in Set up. Choose another there first.")
    raise ConflictError(f"The running session uses {path.name}. Delete it after the session.")
