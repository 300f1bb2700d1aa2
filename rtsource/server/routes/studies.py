"""Blinded studies. Creating and unblinding one need its key, so they are left to the commands."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from rtsource.core.errors import RtsourceError
from rtsource.core.settings import Reply
from rtsource.server.context import Context
from rtsource.server.routes.library import report_of
from rtsource.server.schema import Body, Name
from rtsource.study.study import Guess, Study

router = APIRouter(tags=["studies"])


class NewParticipant(Body):
    """A new participant."""

    participant: Name
    """A code such as P01."""


class ParticipantSummary(Reply):
    """How far one participant is."""

    id: str
    n_sessions: int
    n_abandoned: int
    """Sessions that ended too early to count."""
    n_guesses: int


class StudySummary(Reply):
    """A study's progress, with nothing about its arms. If it is damaged, it has only `error`."""

    id: str
    error: str = ""
    protocol: str = ""
    protocol_hash: str = ""
    sham: str = ""
    planned_participants: int = 0
    planned_sessions: int = 0
    simulated: bool = False
    unblinded: bool = False
    participants: list[ParticipantSummary] = []


@router.get("/studies")
def list_studies(context: Context) -> list[StudySummary]:
    """The studies in the folder `studies`."""
    return [_summarise(folder) for folder in context.library.studies.paths.values()]


@router.post("/studies/{study}/participants", status_code=201)
def enroll(study: str, enrolment: NewParticipant, context: Context) -> StudySummary:
    """Give a new participant the next place of the concealed allocation."""
    folder = context.library.studies[study]
    Study(folder).enroll(enrolment.participant.strip())
    return _summarise(folder)


@router.post("/studies/{study}/participants/{participant}/guesses", status_code=204)
def record_guess(study: str, participant: str, guess: Guess, context: Context) -> None:
    """Store the form for the guessed arm and the strategies used."""
    Study(context.library.studies[study]).record_guess(participant, guess)


@router.get("/studies/{study}/report", response_class=HTMLResponse)
def get_study_report(study: str, context: Context) -> HTMLResponse:
    """A study's report, as one page. It compares the arms only once the study is unblinded."""
    return report_of(context.library.studies[study], context.jobs)


def _summarise(folder: Path) -> StudySummary:
    try:
        study = Study(folder)
    except RtsourceError as error:
        return StudySummary(id=folder.name, error=str(error))
    record = study.record
    return StudySummary(
        id=folder.name,
        protocol=record.config.get("name", ""),
        protocol_hash=record.protocol_hash,
        sham=record.design.sham,
        planned_participants=record.design.participants,
        planned_sessions=record.design.sessions,
        simulated=record.simulated,
        unblinded=study.unblinded,
        participants=[
            ParticipantSummary(
                id=person.id,
                n_sessions=len(person.sessions),
                n_abandoned=len(person.abandoned),
                n_guesses=len(person.guesses),
            )
            for person in study.participants.values()
        ],
    )
