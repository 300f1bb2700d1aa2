"""Saving a session elsewhere, when its folder has gone or its disk has stopped answering."""

import itertools
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from platformdirs import user_data_path

from rtsource.store.format import LOG_FILE, RECORD_FILE, record_at, stored_size

_PIECE_BYTES = 2**22
_PATIENCE_S = 3.0


def new_folder(out: Path, name: str) -> Path:
    """Make a folder in ``out``. A namesake gets a number."""
    out.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        folder = out / (name if number == 1 else f"{name}_{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


class Original:
    """A session's files, held open: they can then be read even after they have been deleted.

    Attributes
    ----------
    owner
        The log's first record, which tells this session from all others.
    sizes
        Of each file but the log.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[Path, IO[bytes]] = {}
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            if path.name in (LOG_FILE, RECORD_FILE) or path.suffix == ".npz":
                self._files[path] = path.open("rb", buffering=0)
        self.sizes = {path: path.stat().st_size for path in self._files if path.name != LOG_FILE}
        self._record = (folder / RECORD_FILE).read_bytes()
        self._log = self._files[folder / LOG_FILE]
        first = record_at(self._log, 0)
        self._log.seek(0)
        self.owner = self._log.read(stored_size(first) if first else 0)
        self._n_copied = 0

    def is_deleted(self) -> bool:
        """Return whether the log has no name left, so that it would go with this process."""
        try:
            return os.fstat(self._log.fileno()).st_nlink == 0
        except OSError:  # a network disk that is away
            return False

    def has_gone(self) -> bool:
        """Return whether the log or the models are no longer where they were opened."""
        try:
            (self.folder / RECORD_FILE).stat()  # an editor may have replaced it
            return not all(
                os.path.samestat(path.stat(), os.fstat(file.fileno()))
                for path, file in self._files.items()
                if path.name != RECORD_FILE
            )
        except OSError:
            return True

    def rescue(self, n_written: int, rest_for: Callable[[Path], bytes]) -> tuple[Path, bool]:
        """Copy the session, with the log's first ``n_written`` bytes and the rest for that folder.

        Return the new folder, and whether those first bytes could be read.
        """
        folder = self._start_copy(rest_for)
        rest = rest_for(folder)
        done = threading.Event()
        # Reading from a disk that has stalled may never return.
        threading.Thread(
            target=self._copy, args=(folder, n_written, rest, done), daemon=True
        ).start()
        n_copied = -1
        while n_copied < self._n_copied and not done.is_set():
            n_copied = self._n_copied
            done.wait(_PATIENCE_S)
        return folder, done.is_set()

    def close(self) -> None:
        """Let go of the files."""
        for file in self._files.values():
            file.close()

    def _start_copy(self, rest_for: Callable[[Path], bytes]) -> Path:
        failure = OSError()
        for place in _places():
            folder = None
            try:
                folder = new_folder(place, self.folder.name)
                (folder / RECORD_FILE).write_bytes(self._record)
                (folder / LOG_FILE).write_bytes(self.owner + rest_for(folder))
            except OSError as error:
                failure = error
                if folder:
                    shutil.rmtree(folder, ignore_errors=True)
            else:
                return folder
        raise failure

    def _copy(self, folder: Path, n_written: int, rest: bytes, done: threading.Event) -> None:
        with suppress(OSError):
            for path, file in self._files.items():
                if path.name == RECORD_FILE:
                    continue
                size = n_written if path.name == LOG_FILE else os.fstat(file.fileno()).st_size
                place = folder / path.relative_to(self.folder)
                place.parent.mkdir(exist_ok=True)
                partial = place.with_suffix(".part")
                with partial.open("wb") as copy:
                    file.seek(0)
                    while True:
                        piece = file.read(min(_PIECE_BYTES, size - copy.tell()))
                        if not piece:
                            break
                        self._n_copied += copy.write(piece)
                    if path.name == LOG_FILE:
                        copy.write(rest)
                partial.replace(place)
            done.set()


def rescue_folder() -> Path:
    """Return where a session is saved if its own folder fails."""
    return Path(os.environ.get("RTSOURCE_RESCUE") or user_data_path("rtsource") / "rescued")


def _places() -> Iterator[Path]:
    yield rescue_folder()
    yield Path(tempfile.mkdtemp(prefix="rtsource-rescued-"))
