"""Erasing a person from a study, for good.

The log is changed first, in one step, and the files go after it. If that is cut off, the report
names what is left, and erasing again finishes the work.
"""

from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import ConfigError
from rtsource.store.amending import delete_folder
from rtsource.study.ledger.copies import spare_copies
from rtsource.study.ledger.enrolment import Enrolment
from rtsource.study.ledger.entries import holds_parts_of
from rtsource.study.ledger.log import read_lines, sound_entries, unwritable
from rtsource.study.scoring.outcomes import has_primary_outcome, primary_outcome
from rtsource.study.study import MODELS_FOLDER, Study, model_file

KEPT = (
    "their code, place and stratum, from which everybody's arm follows",
    "the dates of their entries in the log, and of what kind each was",
    "the reason for the erasure",
)
OUT_OF_REACH = (
    "backups, a sync service's earlier versions, and copies of the study on other machines",
    "earlier exports and reports, and the tables from which their scores came",
    "their sessions outside this study, and any models that were trained on their EEG",
    "what other people's entries say about them",
    "traces of deleted files on the disk itself, unless that is encrypted",
)


@dataclass(frozen=True)
class Erasure:
    """What an erasure did.

    Attributes
    ----------
    removed
        How many there were of each thing that is now gone.
    kept
        What stays in the study.
    out_of_reach
        What may exist elsewhere, for the lab to delete.
    """

    participant: str
    removed: dict[str, int]
    kept: tuple[str, ...] = KEPT
    out_of_reach: tuple[str, ...] = OUT_OF_REACH


def erase(study: Study, participant: str, reason: str) -> Erasure:
    """Remove a person's sessions, scores and words. Their place stays, and so every arm does."""
    with study.changing():
        person = study.participant(participant)
        if person.id in study.sessions.running():
            raise ConfigError(f"A session of {person.id} is running. Stop it first.")
        removed = {
            "sessions": len(study.sessions.folders_of(person)),
            "scores": len(person.scores),
            "guesses": len(person.guesses),
            "adverse_events": 0 if person.erased else len(person.adverse_events),
        }
        if not person.erased:
            had_primary = has_primary_outcome(person, primary_outcome(study))
            study.note_erasure(person, reason, had_primary=had_primary)
        elif not study.stored_log.is_stored:
            study.note("erasure_finished", participant=person.id)  # this writes both files afresh
        delete_remains(study)
    return Erasure(participant=person.id, removed=removed)


def remains_of(study: Study, person: Enrolment) -> list[Path]:
    """Return the sessions and the copies of the log that still hold data of an erased person."""
    copies = [
        path
        for path in spare_copies(study.folder, study.stored_log)
        if _may_hold_parts_of(path, person)
    ]
    return [*study.sessions.folders_of(person), *copies]


def delete_remains(study: Study) -> None:
    """Delete the files of all who have been erased, while the study is held."""
    erased = [person for person in study.participants.values() if person.erased]
    if not erased:
        return
    try:
        for person in erased:
            for path in remains_of(study, person):
                if path.is_dir():
                    delete_folder(path)
                else:
                    path.unlink()
        for path in _models_of_nobody(study):
            path.unlink()
    except OSError as error:
        raise unwritable(study.folder, error) from error


def _may_hold_parts_of(path: Path, person: Enrolment) -> bool:
    lines = read_lines(path)
    sound = sound_entries(lines)
    if len(sound) < len(lines):
        return True  # a damaged line, or one of format 1, could hold anything
    return any(holds_parts_of(entry, [person.id]) for entry in sound.values())


def _models_of_nobody(study: Study) -> list[Path]:
    """An erased person's entries no longer say which models were their own."""
    digests = set(study.record.models.values())
    for entry in study.log:
        if entry["kind"] == "settings":
            digests.update(entry.get("models", {}).values())
    in_use = {study.folder / model_file(digest) for digest in digests}
    return [path for path in (study.folder / MODELS_FOLDER).glob("*.npz") if path not in in_use]
