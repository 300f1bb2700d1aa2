"""People in Python. Each function does what the ``rtsource person`` command of its name does."""

import datetime
from pathlib import Path
from typing import Any

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.progress import Progress, no_progress
from rtsource.course import erasure, notebook, people
from rtsource.course.overview import overview_of, read_sessions, unread_sessions
from rtsource.course.roster import sessions_of
from rtsource.interface.arguments import PathLike, as_path
from rtsource.interface.public import public
from rtsource.store.amending import exclude_session, include_session
from rtsource.study.ledger.design import is_study


@public
def person_list(folder: PathLike) -> list[dict[str, Any]]:
    """List everybody who has a session, a note or a score in a folder of sessions.

    Parameters
    ----------
    folder
        The folder of sessions, which ``out`` named when they were held.

    Returns
    -------
    list of dict
        Each ``participant``, with how many trainings, assessments, scores and notes they have.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> [person["participant"] for person in rtsource.person_list("sessions")]
    ['P01']
    """
    return [person.model_dump(mode="json") for person in people.list_people(_existing(folder))]


@public
def person_add(folder: PathLike, participant: str) -> None:
    """Enter a new person, so that notes and scores can come before their first session.

    Parameters
    ----------
    folder
        The folder of sessions. It is made if it does not exist.
    participant
        Their code. Do not use a name.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    """
    people.add_person(_outside_studies(folder), str(participant))


@public
def person_show(
    folder: PathLike,
    participant: str,
    *,
    config: ConfigLike = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Return a person's visits, assessments, scores and notes, and their next visit's settings.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code, in small or capital letters.
    config
        Plan the next visit with this protocol, in place of that of their last visit.
    progress
        Is called with what is being done, and the fraction of it that is done.

    Returns
    -------
    dict
        ``visits``, ``assessments``, ``scores``, ``notes`` and ``next_visit``. That has the
        ``stage`` and the ``percentile`` that shaping gives, and its ``reason``.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> rtsource.person_show("sessions", "p01", config="alpha")["next_visit"]["number"]
    1
    """
    out = _existing(folder)
    read_sessions(unread_sessions(out, str(participant)), progress)
    return overview_of(out, str(participant), config=config).model_dump(mode="json")


@public
def person_progress(
    folder: PathLike, participant: str, *, out: PathLike, progress: Progress = no_progress
) -> dict[str, Any]:
    """Write the progress page: one printable sheet in plain words, to hand to the participant.

    Parameters
    ----------
    folder
        The folder of sessions, or a study that is open-label or has been unblinded.
    participant
        Their code.
    out
        The page to write.
    progress
        Is called with what is being done, and the fraction of it that is done.

    Returns
    -------
    dict
        ``answer`` is the page's first paragraph, and ``evidence`` is that of the person's report.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(10, channels=["O1", "O2"], sfreq=125)
    >>> _ = rtsource.replay(raw, out="sessions", participant="P01")
    >>> rtsource.person_progress("sessions", "P01", out="p01.html")["visits"]
    1
    """
    from rtsource.report.page import check_page_path
    from rtsource.reporting import progress_of

    page_path = as_path(out, "The progress page")
    check_page_path(page_path)
    page = progress_of(as_path(folder, "The folder of sessions"), str(participant), progress)
    page.save(page_path)
    return {"page": str(page_path), **page.results}


@public
def person_note(
    folder: PathLike, participant: str, *, text: str, date: str | datetime.date | None = None
) -> dict[str, Any]:
    """Write a note about a person.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code.
    text
        The note, of up to 5,000 characters.
    date
        Its day, such as ``2030-03-01``, if not today.

    Returns
    -------
    dict
        The note, with its ``id``.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> rtsource.person_note("sessions", "P01", text="Slept badly.")["text"]
    'Slept badly.'
    """
    out = _with_person(folder, participant)
    return notebook.add_note(out, str(participant), str(text), date).model_dump(mode="json")


@public
def person_score(
    folder: PathLike,
    participant: str,
    *,
    name: str,
    value: float,
    date: str | datetime.date | None = None,
) -> dict[str, Any]:
    """Enter a person's score from outside, such as a questionnaire's.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code.
    name
        What was measured, such as ``HADS``.
    value
        The score.
    date
        Its day, such as ``2030-03-01``, if not today.

    Returns
    -------
    dict
        The score, with its ``id``.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> rtsource.person_score("sessions", "P01", name="HADS", value=9, date="2030-03-01")["value"]
    9.0
    """
    out = _with_person(folder, participant)
    score = notebook.add_score(out, str(participant), str(name), value, date)
    return score.model_dump(mode="json")


@public
def person_remove_entry(folder: PathLike, participant: str, entry: str) -> None:
    """Delete one note or score of a person.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code.
    entry
        The ``id`` of the note or the score.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> note = rtsource.person_note("sessions", "P01", text="Meant for P02.")
    >>> rtsource.person_remove_entry("sessions", "P01", note["id"])
    """
    notebook.remove_entry(_with_person(folder, participant), str(participant), str(entry))


@public
def person_rename(folder: PathLike, participant: str, *, to: str, merge: bool = False) -> int:
    """Correct a person's code in all their sessions, notes and scores. Folders keep their names.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        The wrong code.
    to
        The right code.
    merge
        Join them with the person who has that code already.

    Returns
    -------
    int
        How many sessions have the new code.

    Examples
    --------
    >>> rtsource.person_add("sessions", "PO1")
    >>> rtsource.person_rename("sessions", "PO1", to="P01")
    0
    """
    return people.correct_code(_existing(folder), str(participant), str(to), merge=merge is True)


@public
def person_exclude(folder: PathLike, participant: str, session: PathLike, *, reason: str) -> None:
    """Leave a session out of a person's results and of their shaping. It stays on disk.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code.
    session
        The session's folder, or its name.
    reason
        Why. The person's report shows it.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(2, channels=["O1", "O2"], sfreq=125)
    >>> session = rtsource.replay(raw, out="sessions", participant="P01").info["temp"]["session"]
    >>> rtsource.person_exclude("sessions", "P01", session, reason="The cap slipped.")
    """
    exclude_session(_own_session(folder, participant, session), str(reason))


@public
def person_include(folder: PathLike, participant: str, session: PathLike) -> None:
    """Let a session that was excluded count again.

    Parameters
    ----------
    folder
        The folder of sessions.
    participant
        Their code.
    session
        The session's folder, or its name.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(2, channels=["O1", "O2"], sfreq=125)
    >>> session = rtsource.replay(raw, out="sessions", participant="P01").info["temp"]["session"]
    >>> rtsource.person_include("sessions", "P01", session)
    """
    include_session(_own_session(folder, participant, session))


@public
def person_erase(folder: PathLike, participant: str, *, for_good: bool = False) -> dict[str, Any]:
    """Delete a person's sessions, notes, scores, exports and own models. This cannot be undone.

    Parameters
    ----------
    folder
        The folder of sessions. For somebody in a study, use :func:`study_erase`.
    participant
        Their code.
    for_good
        Confirms it. Without this nothing is deleted, and the error says what would be.

    Returns
    -------
    dict
        What was ``removed``, and what is ``out_of_reach``, for the lab to delete.

    Examples
    --------
    >>> rtsource.person_add("sessions", "P01")
    >>> rtsource.person_erase("sessions", "P01", for_good=True)["removed"]
    ['their notes and scores']
    """
    belongings = erasure.belongings_of(_existing(folder), str(participant))
    if for_good is not True:
        raise ConfigError(
            f"Nothing was deleted. Erasing {belongings.participant} removes "
            f"{'; '.join(belongings.in_words())}. If you mean that, add `for_good=True`."
        )
    erasure.erase(belongings)
    return {
        "participant": belongings.participant,
        "removed": belongings.in_words(),
        "out_of_reach": belongings.out_of_reach,
    }


def _outside_studies(folder: PathLike) -> Path:
    out = as_path(folder, "The folder of sessions")
    for study in (out, out.absolute().parent):
        if is_study(study):
            raise ConfigError(
                f"{study} is a study, whose log must account for each of its people. Use "
                "'rtsource study status', 'outcomes', 'exclude' or 'erase'."
            )
    return out


def _existing(folder: PathLike) -> Path:
    out = _outside_studies(folder)
    if not out.is_dir():
        raise DataError(f"There is no folder {out}. Give the one that holds the sessions.")
    return out


def _with_person(folder: PathLike, participant: str) -> Path:
    """A mistyped code would otherwise quietly become a new person."""
    out = _existing(folder)
    people.check_known(out, str(participant))
    return out


def _own_session(folder: PathLike, participant: str, session: PathLike) -> Path:
    name = as_path(session, "A session").name
    own = sessions_of(_with_person(folder, participant), str(participant))
    folders = {each.folder.name: each.folder for each in own}
    if name not in folders:
        cure = suggest(name, folders) or " 'rtsource person show' lists theirs."
        raise DataError(f"{participant} has no session {name!r}.{cure}")
    return folders[name]
