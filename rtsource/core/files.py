"""Writing a file whole or not at all, and the folder for what can be computed again."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from platformdirs import user_cache_path

from rtsource._version import __version__
from rtsource.core.errors import DataError

if TYPE_CHECKING:
    from filelock import FileLock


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
        raise _unwritable(path, error) from error


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into ``folder`` once all are whole."""
    # Not a TemporaryDirectory: on Windows that is open to its owner alone, and so stays every file
    # that is moved out of it.
    draft = _nearest_existing(folder) / f".{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir()
        try:
            yield draft
            files = [path for path in draft.rglob("*") if path.is_file()]
            # The deepest go first, so that no table lists what is not there yet.
            files.sort(key=lambda path: len(path.parts), reverse=True)
            for file in files:
                place = folder / file.relative_to(draft)
                place.parent.mkdir(parents=True, exist_ok=True)
                file.replace(place)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def delete_file(path: Path) -> None:
    """Delete a file if it is there, or say why that cannot be done."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot delete {path.name}: {error.strerror}. Close any program that has it open, "
            "and check the folder's permissions."
        ) from error


def _nearest_existing(path: Path) -> Path:
    """Return the path itself if it exists, or else the nearest folder above it that does."""
    path = path.absolute()
    return next(filter(os.path.exists, [path, *path.parents]))


def _unwritable(path: Path, error: OSError) -> DataError:
    return DataError(
        f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room."
    )


def cache_folder() -> Path:
    """Return this version's cache folder, under ``RTSOURCE_CACHE`` if that is set."""
    root = Path(os.environ.get("RTSOURCE_CACHE") or user_cache_path("rtsource"))
    return writable(root) / __version__


def writable(folder: Path) -> Path:
    """Return the folder, or if it is read-only, a temporary one that only this user can change."""
    nearest = _nearest_existing(folder)
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return folder
    user = os.getuid() if sys.platform != "win32" else 0  # Windows gives each user a TEMP
    own = Path(tempfile.gettempdir(), f"rtsource-{user}")
    own.mkdir(mode=0o700, exist_ok=True)
    if own.lstat().st_uid == user:
        return own
    # Somebody else has made a folder of that name, and could change what is in it.
    return Path(tempfile.mkdtemp(prefix="rtsource-"))


def private_file(kind: str, about: Path, suffix: str) -> Path:
    """Return the place of a file that concerns ``about``, but is for this user alone."""
    folder = cache_folder().with_name(kind)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    digest = hashlib.sha256(os.fsencode(about.resolve())).hexdigest()
    return folder / (digest[:32] + suffix)


def turn_at(path: Path) -> "FileLock":
    """Return the lock by which this user's processes take turns at ``path``."""
    from filelock import FileLock

    return FileLock(private_file("locks", path, ".lock"), thread_local=False)


def is_device_name(name: str) -> bool:
    """Return whether Windows allows no file or folder of this name."""
    return bool(re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", name, re.IGNORECASE))


def check_writable(path: Path) -> None:
    """Raise an error now, before any long work, if the file ``path`` could not be written."""
    if sys.platform == "win32" and is_device_name(path.name):
        raise DataError(f"Windows keeps the name {path.name} for a device. Choose another.")
    if path.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file's name.")
    probe = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    with replacing(probe) as partial:
        partial.touch()
    probe.unlink()
