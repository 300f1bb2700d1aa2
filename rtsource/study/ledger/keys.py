"""The run key, which is kept in the operator's account and never in the study's folder."""

import os
from pathlib import Path

from platformdirs import user_data_path

from rtsource.core.errors import DataError
from rtsource.store.sealing import StudyKey, read_secret, write_secret

_RUN_KEY = "rtsource-run-key-1"


def store_run_key(key: StudyKey) -> None:
    """Let this account run the study's sessions."""
    write_secret(_run_key_path(key.public_key), _RUN_KEY, key.run_key)


def has_run_key(public_key: str) -> bool:
    """Return whether this account can run a study's sessions."""
    return _run_key_path(public_key).is_file()


def load_run_key(public_key: str) -> bytes:
    """Return the run key that this account holds for a study."""
    if not has_run_key(public_key):
        raise DataError(
            "This account cannot run the study's sessions until it has been shown the key. Ask "
            "the key's holder to do that under Studies, or with 'rtsource study authorize'."
        )
    return read_secret(_run_key_path(public_key), _RUN_KEY)


def _run_key_path(public_key: str) -> Path:
    folder = os.environ.get("RTSOURCE_KEYS") or user_data_path("rtsource") / "keys"
    return Path(folder) / f"{public_key[:32]}.key"
