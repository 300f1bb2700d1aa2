"""People outside any study: their course, their next visit, their pages, and their erasure.

A code may hold any character, even a slash, so it travels as a parameter and never in the path.
"""

import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import HTMLResponse
from pydantic import Field

from rtsource.core.settings import Reply
from rtsource.course import erasure, notebook, people
from rtsource.course.overview import (
    NextVisit,
    Overview,
    overview_of,
    plan_next_visit,
)
from rtsource.server.background import person_tasks
from rtsource.server.context import Context, Parts
from rtsource.server.errors import ConflictError
from rtsource.server.routes.library import page_from_job
from rtsource.server.schema import Body, Name

router = APIRouter(tags=["people"])


class Who(Body):
    """A person."""

    participant: Name


class NewNote(Who):
    """A note about a person."""

    text: Annotated[str, Field(max_length=notebook.MAX_NOTE_LENGTH)]
    date: datetime.date | None = None
    """Its day, if not today."""


class NewScore(Who):
    """A person's score from outside, such as a questionnaire's."""

    name: Annotated[str, Field(max_length=notebook.MAX_SCORE_NAME)]
    value: float
    date: datetime.date | None = None
    """Its day, if not today."""


class UnwantedEntry(Who):
    """A note or a score to delete."""

    id: Name


class NewCode(Who):
    """A person's right code."""

    to: Name
    merge: bool = False
    """Join them with the person who has that code already."""


class PersonErasure(Reply):
    """What an erasure deletes, and what it leaves for the lab to delete."""

    participant: str
    removed: list[str]
    out_of_reach: list[str]


@router.get("/people")
def list_people(context: Context) -> list[people.ListedPerson]:
    """Everybody outside the studies: those who are new, and then the latest to have come."""
    return people.list_people(context.library.out)


@router.post("/people", status_code=204)
def add_person(who: Who, context: Context) -> None:
    """Enter somebody who has no session yet."""
    people.add_person(context.library.out, who.participant)


@router.get("/person")
def get_person(participant: str, context: Context, wait: bool = True) -> Overview:
    """A person's visits, assessments, scores and notes, and their next visit.

    Reading a new session takes a few seconds. With `wait=false` the reply comes at once, and has
    `is_reading` until that is over.
    """
    has_been_read = context.readings.is_done(participant, wait=wait)
    return overview_of(context.library.out, participant, only_at_hand=not has_been_read)


@router.get("/person/next-visit")
def get_next_visit(
    participant: str, context: Context, protocol: str | None = None
) -> NextVisit | None:
    """What a person's next visit gets, with this protocol or else with that of their last visit.

    To hold it, give `next_visit` to `POST /session`. There, `stage` and `percentile` override it.
    """
    config = context.library.find("protocols", protocol) if protocol else None
    return plan_next_visit(context.library.out, participant, config)


@router.get("/person/progress", response_class=HTMLResponse)
def get_progress_page(participant: str, context: Context, study: str | None = None) -> HTMLResponse:
    """The page for the participant. In a `study`, it is refused until that is unblinded."""
    folder = context.library.studies[study] if study else context.library.out
    task = partial(person_tasks.progress_page, folder, participant)
    return page_from_job("A progress page", task, context.jobs)


@router.get("/sessions/{session}/assessment", response_class=HTMLResponse)
def get_assessment(
    session: str,
    context: Context,
    before: str | None = None,
    norms: str | None = None,
    age: float | None = None,
) -> HTMLResponse:
    """The page about a resting session: alone, against an earlier one, or against `norms`."""
    library = context.library
    task = partial(
        person_tasks.assessment,
        library.sessions[session],
        before=library.sessions[before] if before else None,
        norms=library.models[norms] if norms else None,
        age=age,
    )
    return page_from_job(f"Assessment of {session}", task, context.jobs)


@router.post("/person/notes")
def add_note(note: NewNote, context: Context) -> notebook.Note:
    """Write a note about a person."""
    return notebook.add_note(_folder_of(note, context), note.participant, note.text, note.date)


@router.post("/person/scores")
def add_score(score: NewScore, context: Context) -> notebook.Score:
    """Enter a person's score."""
    out = _folder_of(score, context)
    return notebook.add_score(out, score.participant, score.name, score.value, score.date)


@router.post("/person/entry-removal", status_code=204)
def remove_entry(entry: UnwantedEntry, context: Context) -> None:
    """Delete one note or score."""
    notebook.remove_entry(_folder_of(entry, context), entry.participant, entry.id)


@router.post("/person/code", status_code=204)
def correct_code(code: NewCode, context: Context) -> None:
    """Correct a person's code in all their sessions, notes and scores."""
    people.correct_code(context.library.out, code.participant, code.to, merge=code.merge)


@router.get("/person/erasure")
def preview_erasure(participant: str, context: Context) -> PersonErasure:
    """What erasing a person would delete. This changes nothing."""
    return _told(erasure.belongings_of(context.library.out, participant))


@router.post("/person/erasure")
def erase_person(who: Who, context: Context) -> PersonErasure:
    """Delete a person's sessions, notes, scores, exports and own models, for good."""
    out = context.library.out
    sessions = erasure.belongings_of(out, who.participant).sessions
    people.refuse_while_running(sessions)
    for job in context.jobs.states():
        if job.kind == "training" and job.status == "running":
            raise ConflictError(
                f"{job.title} is running, and may make a model of their EEG. Wait for it, or "
                "cancel it."
            )
    forget_in_service(context, who.participant, [session.folder.name for session in sessions])
    # An export may have been finished meanwhile.
    belongings = erasure.belongings_of(out, who.participant)
    erasure.erase(belongings)
    return _told(belongings)


def forget_in_service(parts: Parts, participant: str, sessions: list[str]) -> None:
    """Drop what the running service holds of a person who is being erased."""
    parts.service.forget(participant)
    parts.readings.forget()
    parts.jobs.forget_about(sessions)


def _told(belongings: erasure.Belongings) -> PersonErasure:
    return PersonErasure(
        participant=belongings.participant,
        removed=belongings.in_words(),
        out_of_reach=belongings.out_of_reach,
    )


def _folder_of(who: Who, parts: Parts) -> Path:
    people.check_known(parts.library.out, who.participant)
    return parts.library.out
