"""Putting a recorded session right: whose it is, whether it counts, and whether it is kept."""

from pathlib import Path

from fastapi import APIRouter

from rtsource.server.context import Context, Parts
from rtsource.server.errors import ConflictError
from rtsource.server.routes.studies import Decision
from rtsource.server.schema import Body, Name
from rtsource.store import amending
from rtsource.store.claim import is_being_written
from rtsource.study import api
from rtsource.study.folders import SESSIONS_FOLDER
from rtsource.study.ledger.design import is_study

router = APIRouter(tags=["library"])


class RightCode(Body):
    """Whose session it really is."""

    participant: Name


@router.post("/sessions/{session}/exclusion", status_code=204)
def exclude_session(session: str, decision: Decision, context: Context) -> None:
    """Take a session out of the results of its person, or of its study."""
    folder = _ended(session, context)
    study = _study_around(folder)
    if study:
        api.study_exclude(study, folder, reason=decision.reason)
    else:
        amending.exclude_session(folder, decision.reason)


@router.post("/sessions/{session}/inclusion", status_code=204)
def include_session(session: str, context: Context) -> None:
    """Let an excluded session count again. In a study, an exclusion is final."""
    amending.include_session(_ended(session, context))


@router.post("/sessions/{session}/participant", status_code=204)
def correct_participant(session: str, code: RightCode, context: Context) -> None:
    """Give a session outside any study its right code."""
    amending.correct_participant(_ended(session, context), code.participant)


@router.post("/sessions/{session}/deletion", status_code=204)
def delete_session(session: str, context: Context) -> None:
    """Delete a session outside any study, for good."""
    folder = _ended(session, context)
    if _study_around(folder):
        raise ConflictError(
            f"{folder.name} belongs to a study, which must account for it. Exclude it, or erase "
            "its participant."
        )
    amending.delete_folder(folder)


def _ended(session: str, context: Parts) -> Path:
    folder = context.library.sessions[session]
    if is_being_written(folder):
        raise ConflictError(f"{folder.name} is running. Stop it first.")
    return folder


def _study_around(session: Path) -> Path | None:
    study = session.parent.parent
    return study if session.parent.name == SESSIONS_FOLDER and is_study(study) else None
