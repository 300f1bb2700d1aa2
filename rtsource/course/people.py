"""The people of a folder of sessions: listing them, finding one, and correcting a code."""

from datetime import datetime
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.settings import Reply
from rtsource.course.notebook import (
    Notebook,
    all_notebooks,
    change_notebook,
    checked_code,
    notebook_path,
    read_notebook,
)
from rtsource.course.roster import FiledSession, by_person, filed_sessions, sessions_of
from rtsource.store.amending import correct_participant
from rtsource.store.claim import is_being_written
from rtsource.store.format import person_key


class UnknownPersonError(DataError):
    """Nobody has this code."""


class ListedPerson(Reply):
    """One person outside any study."""

    participant: str
    n_trainings: int
    """Their sessions that train, whether or not each counts as a visit."""
    n_assessments: int
    n_scores: int
    n_notes: int
    last_started: datetime | None
    protocol: str
    """That of their latest training."""
    simulated: bool
    """Whether any of their sessions is simulated."""


def list_people(out: Path) -> list[ListedPerson]:
    """Return everybody with a session or a notebook: the new first, then the latest to come."""
    sessions = by_person(filed_sessions(out))
    notebooks = {person_key(each.participant): each for each in all_notebooks(out)}
    new = sorted(notebooks.keys() - sessions.keys())
    seen = sorted(sessions, key=lambda key: sessions[key][-1].started, reverse=True)
    return [_listed(sessions.get(key, []), notebooks.get(key)) for key in (*new, *seen)]


def is_known(out: Path, participant: str) -> bool:
    """Return whether anything in the folder is of this person."""
    return notebook_path(out, participant).is_file() or bool(sessions_of(out, participant))


def check_known(out: Path, participant: str) -> None:
    """Refuse a code that nobody has, and name the nearest."""
    if is_known(out, checked_code(participant)):
        return
    codes = [person.participant for person in list_people(out)]
    cure = suggest(participant, codes) or " Check the code, and the folder of sessions."
    raise UnknownPersonError(f"Nobody in {out} has the code {participant!r}.{cure}")


def add_person(out: Path, participant: str) -> None:
    """Enter somebody who has no session yet, so that notes and scores can come first."""
    if is_known(out, checked_code(participant)):
        raise ConfigError(
            f"Somebody has the code {participant.strip()} already, in small or capital letters. "
            "Choose another."
        )
    change_notebook(out, participant, lambda notebook: notebook)


def correct_code(out: Path, participant: str, to: str, *, merge: bool = False) -> int:
    """Give all of a person's sessions, notes and scores another code. Return how many sessions.

    If that is cut off, the person stands under both codes, and merging finishes the work.
    """
    check_known(out, participant)
    code = checked_code(to)
    is_another_code = person_key(code) != person_key(participant)
    if is_another_code and is_known(out, code) and not merge:
        raise ConfigError(
            f"Somebody has the code {code} already. If that is the same person, join the two with "
            "`merge=True`. Otherwise choose another code."
        )
    sessions = sessions_of(out, participant)
    refuse_while_running(sessions)

    old = read_notebook(out, participant)
    if old:

        def joined(notebook: Notebook) -> Notebook:
            renamed = notebook.model_copy(update={"participant": code})
            return renamed.with_entries(*old.notes, *old.scores)

        change_notebook(out, code, joined)
    for session in sessions:
        correct_participant(session.folder, code)
    if is_another_code:
        notebook_path(out, participant).unlink(missing_ok=True)
    return len(sessions)


def refuse_while_running(sessions: list[FiledSession]) -> None:
    """Raise an error if any of these sessions is being recorded."""
    for session in sessions:
        if is_being_written(session.folder):
            raise ConfigError(f"A session of {session.participant} is running. Stop it first.")


def _listed(sessions: list[FiledSession], notebook: Notebook | None) -> ListedPerson:
    trainings = [session for session in sessions if not session.is_assessment]
    notebook = notebook or Notebook(participant=sessions[0].participant)
    return ListedPerson(
        participant=sessions[0].participant if sessions else notebook.participant,
        n_trainings=len(trainings),
        n_assessments=len(sessions) - len(trainings),
        n_scores=len(notebook.scores),
        n_notes=len(notebook.notes),
        last_started=sessions[-1].started if sessions else None,
        protocol=trainings[-1].protocol if trainings else "",
        simulated=any(session.is_simulated for session in sessions),
    )
