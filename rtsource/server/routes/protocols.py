"""The protocol editor: templates, checks, saving, and the bench."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter
from fastapi.responses import HTMLResponse
from pydantic import Field

from rtsource.config.examples import template_text
from rtsource.config.files import example_names, preset_names, read_config_text
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.files import delete_file
from rtsource.core.settings import Reply
from rtsource.methods.registry import model_kinds
from rtsource.server import drafts
from rtsource.server.background import tasks
from rtsource.server.background.jobs import JobState
from rtsource.server.context import Context
from rtsource.server.errors import ConflictError, NotFoundError
from rtsource.server.routes.library import page_of_job
from rtsource.server.schema import Body, Name
from rtsource.store.opening import refuse_if_sealed

router = APIRouter(tags=["protocols"])

_MOST_CHARACTERS = 100_000
_FILE_NAME = r"^\w([\w .()-]{0,78}[\w)])?$"


class Template(Reply):
    """A protocol that comes with rtsource, to copy."""

    id: str
    kind: Literal["preset", "example"]
    description: str


class ProtocolText(Reply):
    """A protocol as its file has it."""

    id: str
    toml: str
    version: str | None = None
    """Give this as `replaces` to save over the file. A template has none."""


class Draft(Body):
    """A protocol that is being edited."""

    toml: Annotated[str, Field(max_length=_MOST_CHARACTERS)]


class Saving(Draft):
    """A protocol to keep in the folder `protocols`."""

    name: Annotated[str, Field(pattern=_FILE_NAME)]
    """Letters, digits, spaces and `_.-()`. The ending `.toml` is added."""
    replaces: str | None = None
    """The `version` of the file that is to be replaced."""


class BenchJob(Body):
    """Protocols to try on recordings. The options are those of `rtsource.bench`."""

    protocols: Annotated[list[Name], Field(min_length=1, max_length=8)]
    sessions: Annotated[list[Name], Field(max_length=200)] = []
    """One for each person. With none, the public recordings are downloaded."""
    models: dict[str, Name] = {}
    """The id of each model that the protocols need, by its kind."""
    control: Name | None = None
    participants: int | None = None
    visits: int | None = None
    """For the power: how many sessions each person has."""
    effect: float | None = None
    non_learners: float | None = None


@router.get("/protocol-templates")
def list_templates() -> list[Template]:
    """The presets and the examples."""
    templates = [_template(name, "preset") for name in preset_names()]
    templates += [_template(name, "example") for name in example_names()]
    return templates


@router.get("/protocol-templates/{template}")
def get_template(template: str) -> ProtocolText:
    """A preset's or an example's text, with its comments."""
    try:
        return ProtocolText(id=template, toml=template_text(template))
    except ConfigError as error:
        raise NotFoundError(str(error)) from error


@router.get("/protocols/{protocol}/text")
def get_protocol_text(protocol: str, context: Context) -> ProtocolText:
    """The text of one of your own protocols."""
    return _text_of(context.library.protocols[protocol])


@router.post("/protocol-reviews")
def review_protocol(draft: Draft, context: Context) -> drafts.Review:
    """The mistakes and the timeline of a protocol's text. Nothing is saved."""
    return drafts.review(draft.toml, context.library)


@router.post("/protocols", status_code=201)
def save_protocol(saving: Saving, context: Context) -> ProtocolText:
    """Save a protocol, with its comments, and with its mistakes if it has any."""
    return _text_of(drafts.save(saving.toml, saving.name, saving.replaces, context.library))


@router.post("/protocols/{protocol}/deletion", status_code=204)
def delete_protocol(protocol: str, context: Context) -> None:
    """Delete one of your own protocols. Sessions and studies keep their own copies."""
    delete_file(context.library.protocols[protocol])


@router.post("/jobs/bench", status_code=202)
def bench_protocols(job: BenchJob, context: Context) -> JobState:
    """Start the bench. When that is done, its page is `/jobs/{job}/page`."""
    configs = [context.library.find("protocols", name) for name in job.protocols]
    for config in configs:
        load_config(config)  # so that a mistake is refused at once
    unknown = job.models.keys() - model_kinds().keys()
    if unknown:
        raise ConfigError(f"models: there is no kind {min(unknown)!r}. `/model-kinds` lists them.")
    options: dict[str, Any] = {
        "control": job.control,
        "participants": job.participants,
        "sessions": job.visits,
        "effect": job.effect,
        "non_learners": job.non_learners,
    }
    for kind, name in job.models.items():
        options[kind] = context.library.find("models", name)
    recordings = [context.library.sessions[name] for name in job.sessions]
    for folder in recordings:
        refuse_if_sealed(folder, what="the bench")  # at once, too
    task = partial(tasks.bench, recordings, configs, options)
    title = f"Bench of {', '.join(job.protocols)}"
    return context.jobs.start("bench", title, task, sessions=job.sessions).state


@router.get("/jobs/{job}/page", response_class=HTMLResponse)
def get_job_page(job: str, context: Context) -> HTMLResponse:
    """A bench's page."""
    found = context.jobs[job]
    if (found.state.kind, found.state.status) != ("bench", "done"):
        raise ConflictError("This job has no page. Only a bench has, once it is done.")
    return page_of_job(found)


def _template(name: str, kind: Literal["preset", "example"]) -> Template:
    description = tomllib.loads(template_text(name)).get("description", "")
    return Template(id=name, kind=kind, description=description)


def _text_of(path: Path) -> ProtocolText:
    version = drafts.version_of(path)
    return ProtocolText(id=path.name, toml=read_config_text(path), version=version)
