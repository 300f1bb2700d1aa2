"""What people may put right in a session that belongs to no study: its code, and whether it counts.

A study's sessions are vouched for by its log, so only the study changes those.
"""

import json
import shutil
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.files import replacing
from rtsource.io.text import one_line, read_text
from rtsource.store.claim import is_being_written
from rtsource.store.format import RECORD_FILE
from rtsource.store.reader import read_record

EXCLUSION_FILE = "excluded.txt"
_MOST_REASON_BYTES = 2**16


def exclusion_reason(folder: Path) -> str:
    """Return why a session was taken out of its person's results, or "" if it was not."""
    path = folder / EXCLUSION_FILE
    if not path.is_file():
        return ""
    return one_line(read_text(path, _MOST_REASON_BYTES)) or "no reason was given"


def exclude_session(folder: Path, reason: str) -> None:
    """Take a session out of its person's results. It stays on disk, with its own report."""
    _refuse_if_in_study(folder, cure="Exclude it there.")
    if not reason.strip():
        raise ConfigError("Say why with `reason=`.")
    with replacing(folder / EXCLUSION_FILE) as partial:
        partial.write_text(reason.strip() + "\n", encoding="utf-8")


def include_session(folder: Path) -> None:
    """Undo :func:`exclude_session`."""
    _refuse_if_in_study(folder, cure="An exclusion there is final.")
    try:
        (folder / EXCLUSION_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"Cannot change {folder}: {error.strerror}. Make it writable.") from error


def correct_participant(folder: Path, participant: str) -> None:
    """Give a session its right code. The folder keeps its name, which other files may refer to."""
    _refuse_if_in_study(folder, cure="It was held in that person's arm, so exclude it there.")
    fields = json.loads((folder / RECORD_FILE).read_bytes())
    fields["participant"] = one_line(participant)
    with replacing(folder / RECORD_FILE) as partial:
        partial.write_text(json.dumps(fields, indent=1, ensure_ascii=False), encoding="utf-8")


def delete_folder(folder: Path) -> None:
    """Delete a session's folder for good. Its record goes last, so a second try still finds it."""
    if is_being_written(folder):
        raise ConfigError(f"{folder.name} is running. Stop it first.")
    try:
        for path in sorted(folder.iterdir(), key=lambda path: path.name == RECORD_FILE):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        if folder.is_symlink():
            folder.unlink()
        else:
            folder.rmdir()
    except OSError as error:
        raise DataError(
            f"Cannot delete {error.filename or folder}: {error.strerror}. Close any program that "
            "has it open, and try again."
        ) from error


def _refuse_if_in_study(folder: Path, *, cure: str) -> None:
    study = read_record(folder).study
    if study is not None:
        raise ConfigError(f"{folder.name} belongs to the study {study.get('name')}. {cure}")
