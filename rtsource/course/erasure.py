"""Erasing a person who is in no study, for good.

What was made from their sessions goes first, and the sessions last. So if it is cut off, the person
is still listed, and erasing again finishes the work.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import DataError, RtsourceError
from rtsource.core.files import private_file
from rtsource.course.notebook import notebook_path
from rtsource.course.people import check_known, refuse_while_running
from rtsource.course.roster import FiledSession, filed_sessions, forget_sessions, sessions_of
from rtsource.engine.own_config import MEDIA_FOLDER
from rtsource.io.model_file import read_model
from rtsource.store.amending import delete_folder
from rtsource.store.reader import read_record
from rtsource.store.rescue import rescue_folder
from rtsource.store.writer import code_in_names

EXPORTS_FOLDER = "exports"

_MODELS_FOLDER = "models"
_ALWAYS_OUT_OF_REACH = (
    "backups, a sync service's earlier versions, and copies on other machines",
    "reports, exports and models that were saved or downloaded elsewhere",
    "their sessions in a study, or as a study's pilots: use that study's own erasure",
    "traces of deleted files on the disk itself, unless that is encrypted",
)


@dataclass(frozen=True)
class Belongings:
    """All that a folder of sessions holds of one person.

    Attributes
    ----------
    rescued
        Copies of their sessions that were saved elsewhere when the disk failed.
    models
        Those that were trained on their sessions and nothing else.
    out_of_reach
        What an erasure leaves, for the lab to judge and delete.
    """

    participant: str
    sessions: list[FiledSession]
    rescued: list[Path]
    notebook: Path | None
    exports: list[Path]
    models: list[Path]
    out_of_reach: list[str]

    def in_words(self) -> list[str]:
        """Name each kind of thing that an erasure deletes."""
        lines = []
        if self.sessions:
            noun = "session" if len(self.sessions) == 1 else "sessions"
            lines.append(f"{len(self.sessions)} {noun}, with all that is cached of them")
        if self.notebook:
            lines.append("their notes and scores")
        lines += [f"the rescued copy {path}" for path in self.rescued]
        lines += [f"the export {path.name}" for path in self.exports]
        lines += [f"the model {path.name}" for path in self.models]
        return lines


def belongings_of(out: Path, participant: str) -> Belongings:
    """Find what an erasure would delete, and what it would leave. This changes nothing."""
    check_known(out, participant)
    sessions = sessions_of(out, participant)
    names = {session.folder.name for session in sessions}
    ids = {session.id for session in sessions}
    notebook = notebook_path(out, participant)
    exports = exports_of(out / EXPORTS_FOLDER, names)
    own_models, shared_models = _models_trained_on(out, names, ids)

    left = [f"the model {path}, which was trained on other data too" for path in shared_models]
    left += [f"{path}, which has their code in its name" for path in _strays(out, participant)]
    left += [f"the session {path}, which was made from theirs" for path in _made_from(out, names)]
    left += [f"the video or music {out / MEDIA_FOLDER / name}" for name in _media_of(sessions)]
    if own_models or shared_models:
        left.append("copies of models of their EEG in the sessions and studies that used them")
    return Belongings(
        participant=participant.strip(),
        sessions=sessions,
        rescued=[copy.folder for copy in filed_sessions(rescue_folder()) if copy.id in ids],
        notebook=notebook if notebook.is_file() else None,
        exports=exports,
        models=own_models,
        out_of_reach=[*left, *_ALWAYS_OUT_OF_REACH],
    )


def erase(belongings: Belongings) -> None:
    """Delete all of it."""
    from rtsource.engine.restart.checkpoint import CheckpointFolder  # it loads the compiler

    refuse_while_running(belongings.sessions)
    files = [*belongings.exports, *belongings.models]
    for session in belongings.sessions:
        CheckpointFolder(session.id).remove()
        files.append(private_file("links", session.folder, ".json"))  # a killed engine leaves one
    if belongings.notebook:
        files.append(belongings.notebook)
    try:
        delete_files(files)
        for folder in (*belongings.rescued, *(session.folder for session in belongings.sessions)):
            if folder.exists():  # the folder of sessions may be that of the rescued copies
                delete_folder(folder)
    finally:
        forget_sessions()


def exports_of(folder: Path, sessions: set[str]) -> list[Path]:
    """Return the files that the service has exported from the sessions of these names."""
    return [path for path in sorted(folder.glob("*")) if _session_of_export(path) in sessions]


def delete_files(files: list[Path]) -> None:
    """Delete files, some of which may be gone already."""
    for path in files:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise DataError(
                f"Cannot delete {path}: {error.strerror}. Close any program that has it open, and "
                "erase again."
            ) from error


def _session_of_export(path: Path) -> str:
    """An export is named SESSION.FORMAT, or SESSION-FORMAT.zip if it has several files."""
    if path.suffix == ".zip":
        return path.stem.rpartition("-")[0]
    return path.stem


def _models_trained_on(
    out: Path, sessions: set[str], ids: set[str]
) -> tuple[list[Path], list[Path]]:
    """Return the models that rest on these sessions alone, and those that rest on more.

    Norms hold each person's spectra. They know their sessions by id, since a name has a code in it.
    """
    own = []
    shared = []
    for path in sorted((out / _MODELS_FOLDER).glob("*.npz")):
        with suppress(RtsourceError):
            manifest = read_model(path).manifest
            inputs = set(manifest.inputs)
            if inputs and inputs <= sessions:
                own.append(path)
            elif inputs & sessions or ids.intersection(manifest.details.get("session_ids", ())):
                shared.append(path)
    return own, shared


def _made_from(out: Path, sessions: set[str]) -> list[Path]:
    """Return the other sessions that a replay made from these, or from their exports."""
    others = [each for each in filed_sessions(out) if each.folder.name not in sessions]
    return [each.folder for each in others if Path(each.made_from).stem in sessions]


def _strays(out: Path, participant: str) -> list[Path]:
    """Return damaged sessions, and exports of deleted ones, that are named as theirs would be.

    Several codes can give one name, so nothing is deleted for its name alone.
    """
    code = code_in_names(participant)
    if not code:
        return []
    pattern = re.compile(rf"\d{{4}}-\d\d-\d\d_\d{{6}}_{code}([-_]\d+)?", re.IGNORECASE)
    readable = {session.folder.name for session in filed_sessions(out)}
    named = {path: path.name for path in out.glob("*")}
    named |= {path: _session_of_export(path) for path in (out / EXPORTS_FOLDER).glob("*")}
    strays = [path for path, name in named.items() if name not in readable]
    return sorted(path for path in strays if pattern.fullmatch(named[path]))


def _media_of(sessions: list[FiledSession]) -> list[str]:
    names = set()
    for session in sessions:
        with suppress(DataError):
            names.add(read_record(session.folder).config.get("feedback", {}).get("media"))
    return sorted(filter(None, names))
