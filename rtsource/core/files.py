"""Writing a file whole or not at all, and the folder for what can be computed again."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

from rtsource._version import __version__
from rtsource.core.errors import DataError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place once it is written."""
    partial = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room."
        ) from error


def cache_folder() -> Path:
    """Return this version's cache folder, under ``RTSOURCE_CACHE`` if that is set."""
    return Path(os.environ.get("RTSOURCE_CACHE") or user_cache_path("rtsource")) / __version__


def check_writable(path: Path) -> None:
    """Raise an error now, before any long work, if the file ``path`` could not be written."""
    if path.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file's name.")
    probe = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    with replacing(probe) as partial:
        partial.touch()
    probe.unlink()
