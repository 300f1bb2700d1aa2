"""What is fixed when a study is created: the file ``study.json``."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from rtsource.core.errors import DataError, check_version
from rtsource.core.settings import Settings
from rtsource.protocol.migration import migrate_config

FORMAT_VERSION = 2
RECORD_FILE = "study.json"


class StudyDesign(Settings):
    """The size of a study, and its sham.

    Attributes
    ----------
    control
        The feature that a ``control`` sham trains instead.
    allow_unvalidated
        Whether a model may be simulated, imported or no better than chance.
    """

    participants: int = Field(ge=2, le=10_000)
    sessions: int = Field(ge=1, le=1000)
    sham: Literal["yoked", "control"] = "yoked"
    control: str | None = None
    allow_unvalidated: bool = False


class StudyRecord(Settings):
    """A study's frozen description.

    Attributes
    ----------
    config, models
        The resolved config, and the SHA-256 of each model that all participants share.
    donors
        The number of sessions of each pilot participant.
    protocol_hash
        The SHA-256 of the design, the config and the models, to pre-register.
    """

    format_version: int = FORMAT_VERSION
    name: str
    created: str
    simulated: bool
    design: StudyDesign
    config: dict[str, Any]
    models: dict[str, str]
    donors: dict[str, int]
    protocol_hash: str = Field(pattern="^[0-9a-f]{64}$")
    public_key: str = Field(pattern="^[0-9a-f]{64}$")


def hash_protocol(fields: dict[str, Any]) -> str:
    """Return the hash of a record's ``design``, ``config`` and ``models``."""
    frozen = {key: fields[key] for key in ("design", "config", "models")}
    text = json.dumps(frozen, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def is_study(path: Path) -> bool:
    """Return whether this is a study's folder."""
    return (path / RECORD_FILE).is_file()


def list_studies(folder: Path) -> list[Path]:
    """Return the studies in a folder."""
    return sorted(filter(is_study, folder.iterdir())) if folder.is_dir() else []


def read_study_record(folder: Path) -> StudyRecord:
    """Read a study's record, and refuse one whose protocol has been edited.

    The hash is of the config as it is stored, so an older one is migrated only after the check.
    """
    if not is_study(folder):
        raise DataError(
            f"{folder} is not a study: it has no {RECORD_FILE}. "
            "Check the path, or make one with 'rtsource study create'."
        )
    try:
        fields = json.loads((folder / RECORD_FILE).read_bytes())
        check_version(f"Study {folder.name}", fields["format_version"], FORMAT_VERSION)
        record = StudyRecord.model_validate(fields)
    except (OSError, ValueError, KeyError, TypeError, ValidationError) as error:
        raise DataError(
            f"{folder / RECORD_FILE} is damaged: {str(error).splitlines()[0]}. "
            "Restore it from a copy."
        ) from error
    if hash_protocol(fields) != record.protocol_hash:
        raise DataError(
            f"The protocol in {folder / RECORD_FILE} was changed after it was frozen. "
            "Restore the file, or create a new study."
        )
    return record.model_copy(update={"config": migrate_config(record.config)})
