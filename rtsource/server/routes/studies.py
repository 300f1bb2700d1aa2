"""Blinded studies. Creating and unblinding one need its key, so they are left to the commands."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from rtsource.core.errors import RtsourceError
from rtsource.core.settings import Reply
from rtsource.server.context import Context
from rtsource.server.routes.library import report_of
from rtsource.server.schema import Body, Name
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.study import Study

router = APIRouter(tags=["studies"])


class NewParticipant(Body):
    """A new participant."""

    participant: Name
    """A code such as P01."""
    stratum: dict[Name, Name] = {}
    """Their level of each of the study's `strata`."""


class Withdrawal(Body):
    """Why a participant leaves."""

    reason: Name


class ParticipantSummary(Reply):
    """How far one participant is."""

    id: str
    n_sessions: int
    n_abandoned: int
    """Sessions that ended too early to count, or in a crash."""
    n_guesses: int
    withdrawn: bool
    arm: str
    """Empty unless the study is open-label."""


class StudySummary(Reply):
    """A study's progress, with nothing that unblinds it. A damaged one has only `error`."""

    id: str
    error: str = ""
    protocol: str = ""
    protocol_hash: str = ""
    sham: str = ""
    """The kinds of its arms that are not real."""
    strata: dict[str, tuple[str, ...]] = {}
    open_label: bool = False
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
    Study(folder).enroll(enrolment.participant.strip(), enrolment.stratum)
    return _summarise(folder)


@router.post("/studies/{study}/participants/{participant}/guesses", status_code=204)
def record_guess(study: str, participant: str, guess: Guess, context: Context) -> None:
    """Store the form for the guessed arm and the strategies used."""
    Study(context.library.studies[study]).record_guess(participant, guess)


@router.post("/studies/{study}/participants/{participant}/withdrawal", status_code=204)
def withdraw(study: str, participant: str, withdrawal: Withdrawal, context: Context) -> None:
    """Hold no more of a person's sessions. What they gave stays in the results."""
    Study(context.library.studies[study]).withdraw(participant, withdrawal.reason)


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
    running = study.sessions.running()
    return StudySummary(
        id=folder.name,
        protocol=record.config.get("name", ""),
        protocol_hash=record.protocol_hash,
        sham=" and ".join(dict.fromkeys(a.kind for a in record.design.arms if a.kind != "real")),
        strata=record.design.strata,
        open_label=record.design.open_label,
        planned_participants=record.design.participants,
        planned_sessions=record.design.sessions,
        simulated=record.simulated,
        unblinded=study.unblinded,
        participants=[
            ParticipantSummary(
                id=person.id,
                n_sessions=len(person.sessions),
                n_abandoned=person.n_abandoned - (person.id in running),
                n_guesses=len(person.guesses),
                withdrawn=bool(person.withdrawn),
                arm=person.arm,
            )
            for person in study.participants.values()
        ],
    )
