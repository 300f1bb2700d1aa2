"""Studies, from their creation to their export. Each route calls what its command calls.

The service never stores a study key before the study is unblinded. It hands a new one out once, and
is shown it again only to authorize its account or to unblind.
"""

import re
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse
from pydantic import Base64Bytes, Field

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.files import is_device_name
from rtsource.core.settings import Reply
from rtsource.course.erasure import delete_files, exports_of
from rtsource.io.text import one_line
from rtsource.server.background import study_tasks
from rtsource.server.background.jobs import JobState
from rtsource.server.context import Context
from rtsource.server.routes.library import report_of
from rtsource.server.routes.people import forget_in_service
from rtsource.server.schema import Body, Name
from rtsource.server.study_summary import StudySummary, summarise_study
from rtsource.store.sealing import StudyKey
from rtsource.study import api
from rtsource.study.ledger.design import AFTER
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.planning import StudyOptions
from rtsource.study.scoring.scores import Entered, Score, enter_scores, import_scores
from rtsource.study.study import MOST_REASON, MOST_TEXT, Study
from rtsource.study.upkeep.erasure import Erasure, erase

router = APIRouter(tags=["studies"])

Reason = Annotated[str, Field(max_length=MOST_REASON)]


class NewStudy(StudyOptions):
    """A study to create."""

    name: Name
    """The name of its folder within `studies`."""
    protocol: Name
    """A preset, or an id in the folder `protocols`."""
    pilot: list[Name] = []
    """The ids of the sessions that a yoked sham replays."""
    models: dict[Name, Name] = {}
    """The ids of the models that all participants share, by kind."""


class CreatedStudy(Reply):
    """A new study, and its key."""

    study: StudySummary
    key: str
    """The text of the key file. Save it now: the service keeps no copy."""
    warnings: list[str]


class NewParticipant(Body):
    """A new participant."""

    participant: Name
    """A code such as P01."""
    stratum: dict[Name, Name] = {}
    """Their level of each of the study's `strata`."""


class Decision(Body):
    """Why something is done. The report shows it."""

    reason: Reason


class Exclusion(Decision):
    """A session that must not count."""

    session: Name
    """The name of its folder."""


class NewAdverseEvent(Body):
    """Something untoward that befell a participant."""

    text: str = Field(max_length=MOST_TEXT)
    serious: bool = False


class TypedScore(Body):
    """One score of one participant."""

    outcome: Name
    time: Name = AFTER
    value: float | None
    """Null removes the score that is stored."""


class TypedScores(Body):
    """Scores that were typed in."""

    scores: list[TypedScore]
    reason: Reason = ""
    """Why scores are corrected, if any are."""


class TableOfScores(Body):
    """A table, as `rtsource study outcomes` takes it."""

    name: Name = "scores.csv"
    """The name of its file, for messages and for the log."""
    table: Base64Bytes
    """The file's bytes."""
    reason: Reason = ""
    """Why scores are corrected, if any are."""


class Declaration(Body):
    """Directions and follow-ups that the study was created without."""

    outcome: dict[Name, Name] = {}
    """For each outcome, whether `lower` or `higher` is better."""
    follow_up: list[Name] = []


class ShownKey(Body):
    """The study key."""

    key: str
    """The text of the key file."""


class Unblinding(ShownKey):
    """The key, and whom to unblind."""

    participant: Name | None = None
    """Only this participant; the study then goes on."""
    reason: Reason = ""
    """Needed while sessions are still due."""


class Simulation(Body):
    """How a rehearsal's participants behave."""

    learning: float = 1.0
    """How fast they learn from real feedback, from 0 to 10."""
    scores: bool = False
    """Whether to make up scores of the declared outcomes too."""


@router.get("/studies")
def list_studies(context: Context) -> list[StudySummary]:
    """The studies in the folder `studies`."""
    return [summarise_study(folder) for folder in context.library.studies.paths.values()]


@router.post("/studies", status_code=201)
def create_study(new: NewStudy, context: Context, response: Response) -> CreatedStudy:
    """Freeze a protocol and draw the allocation.

    No session can be held until the key has come back by `authorization`, which proves that it was
    saved.
    """
    library = context.library
    if not re.fullmatch(r"[^\W_][\w-]{0,59}", new.name) or is_device_name(new.name):
        raise ConfigError(
            f"{new.name!r} cannot name a study. Use up to 60 letters, digits, '-' and '_'."
        )
    folder = library.studies.folder / new.name
    key = StudyKey()
    task = partial(
        study_tasks.create,
        study=folder,
        options=StudyOptions(**new.model_dump(include=set(StudyOptions.model_fields))),
        config=library.find("protocols", new.protocol),
        key=key,
        models={kind: library.models[name] for kind, name in new.models.items()},
        pilots=[library.sessions[name] for name in new.pilot],
    )
    job = context.jobs.start("study", f"Creating {new.name}", task)
    job.wait()
    if job.state.status != "done":
        raise DataError(job.state.text or "The creation was cancelled. Ask for it again.")
    response.headers["Cache-Control"] = "no-store"
    return CreatedStudy(
        study=summarise_study(folder), key=key.as_text(), warnings=job.state.warnings
    )


@router.post("/studies/{study}/authorization", status_code=204)
def authorize(study: str, shown: ShownKey, context: Context) -> None:
    """Let the service's account run the study's sessions. The key itself is not kept."""
    Study(context.library.studies[study]).authorize(StudyKey.from_text(shown.key))


@router.post("/studies/{study}/participants", status_code=201)
def enroll(study: str, enrolment: NewParticipant, context: Context) -> StudySummary:
    """Give a new participant the next place of the concealed allocation."""
    folder = context.library.studies[study]
    api.study_enroll(folder, enrolment.participant.strip(), stratum=enrolment.stratum)
    return summarise_study(folder)


@router.post("/studies/{study}/participants/{participant}/guesses", status_code=204)
def record_guess(study: str, participant: str, guess: Guess, context: Context) -> None:
    """Store the form for the guessed arm and the strategies used."""
    api.study_guess(context.library.studies[study], participant, **guess.model_dump())


@router.post("/studies/{study}/participants/{participant}/scores")
def record_scores(study: str, participant: str, typed: TypedScores, context: Context) -> Entered:
    """Enter or correct one participant's scores."""
    scores = [
        Score(participant=participant, outcome=each.outcome, time_point=each.time, value=each.value)
        for each in typed.scores
    ]
    return enter_scores(Study(context.library.studies[study]), scores, typed.reason)


@router.post("/studies/{study}/participants/{participant}/adverse-events", status_code=204)
def record_adverse_event(
    study: str, participant: str, event: NewAdverseEvent, context: Context
) -> None:
    """Record something untoward that befell a participant."""
    folder = context.library.studies[study]
    api.study_adverse_event(folder, participant, text=event.text, serious=event.serious)


@router.post("/studies/{study}/participants/{participant}/withdrawal", status_code=204)
def withdraw(study: str, participant: str, decision: Decision, context: Context) -> None:
    """Hold no more of a person's sessions. What they gave stays in the results."""
    api.study_withdraw(context.library.studies[study], participant, reason=decision.reason)


@router.post("/studies/{study}/participants/{participant}/erasure")
def erase_participant(
    study: str, participant: str, decision: Decision, context: Context
) -> Erasure:
    """Remove a person's sessions, scores and words for good. They keep their place."""
    opened = Study(context.library.studies[study])
    erasure = erase(opened, participant, decision.reason)
    attempts = opened.participant(participant).attempts
    sessions = [f"{study}.{attempt.folder}" for attempt in attempts]
    forget_in_service(context, participant, sessions)
    delete_files(exports_of(context.library.exports.folder, set(sessions)))
    # An export of the whole study holds other people too, so the lab must decide about it.
    exports = context.library.exports.paths
    archive = _archive_name(study)
    named = [f"the export {path}" for name, path in exports.items() if name.startswith(archive)]
    return replace(erasure, out_of_reach=(*named, *erasure.out_of_reach))


@router.post("/studies/{study}/outcomes")
def import_table(study: str, upload: TableOfScores, context: Context) -> Entered:
    """Add a table of scores. A blank cell changes nothing."""
    opened = Study(context.library.studies[study])
    name = re.sub(r'[<>:"/\\|?*]', "_", one_line(upload.name))[-60:].strip(". ")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name if name and not is_device_name(name) else "scores.csv")
        path.write_bytes(upload.table)
        return import_scores(opened, path, upload.reason)


@router.post("/studies/{study}/declarations", status_code=204)
def declare(study: str, declaration: Declaration, context: Context) -> None:
    """Add an outcome's direction, or a follow-up. None can change later."""
    api.study_declare(context.library.studies[study], **declaration.model_dump())


@router.post("/studies/{study}/exclusions", status_code=204)
def exclude(study: str, exclusion: Exclusion, context: Context) -> None:
    """Take a session out of the results, such as one that is lost."""
    api.study_exclude(context.library.studies[study], exclusion.session, reason=exclusion.reason)


@router.post("/studies/{study}/unblinding")
def unblind(study: str, unblinding: Unblinding, context: Context) -> dict[str, str]:
    """Reveal the arm of one participant, or those of all, which ends the study."""
    opened = Study(context.library.studies[study])
    key = StudyKey.from_text(unblinding.key)
    if unblinding.participant is None:
        return opened.unblind(key, unblinding.reason)
    return opened.unblind_one(key, unblinding.participant, unblinding.reason)


@router.post("/studies/{study}/merge")
def merge(study: str, context: Context) -> list[str]:
    """Take in what another machine did, from the conflict copy of the log."""
    return api.study_merge(context.library.studies[study])


@router.post("/studies/{study}/accepted-version", status_code=204)
def accept_version(study: str, decision: Decision, context: Context) -> None:
    """Go on under this version of rtsource, which computes the feedback differently."""
    api.study_accept_version(context.library.studies[study], reason=decision.reason)


@router.post("/studies/{study}/simulation", status_code=202)
def simulate_study(study: str, simulation: Simulation, context: Context) -> JobState:
    """Start filling a rehearsal with simulated participants."""
    folder = context.library.studies[study]
    task = partial(study_tasks.simulate, study=folder, **simulation.model_dump())
    return context.jobs.start("study", f"Simulating {study}", task).state


@router.post("/studies/{study}/export", status_code=202)
def export_study(study: str, context: Context) -> JobState:
    """Start an export as one BIDS data set. When that is done, it is `/jobs/{job}/file`."""
    out = context.library.exports.folder / _archive_name(study)
    task = partial(study_tasks.export, study=context.library.studies[study], out=out)
    return context.jobs.start("export", f"The study {study} as BIDS", task).state


@router.get("/studies/{study}/report", response_class=HTMLResponse)
def get_study_report(study: str, context: Context) -> HTMLResponse:
    """A study's report, as one page. It compares the arms only once the study is unblinded."""
    return report_of(context.library.studies[study], context.jobs)


def _archive_name(study: str) -> str:
    return f"study-{study}-bids.zip"
