"""Saving a session elsewhere, when its folder has gone or its disk has stopped answering."""

import itertools
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from platformdirs import user_data_path

from rtsource.store.format import LOG_FILE, RECORD_FILE, scan_records, stored_size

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
    """A session's files, held open: they can then be read even after they have been deleted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        paths = sorted(filter(Path.is_file, folder.rglob("*")))
        own = [p for p in paths if p.name in (LOG_FILE, RECORD_FILE) or p.suffix == ".npz"]
        self._files: dict[Path, IO[bytes]] = {path: path.open("rb", buffering=0) for path in own}
        self._record, log = (folder / RECORD_FILE).read_bytes(), self._files[folder / LOG_FILE]
        first = next(scan_records(log), None)
        log.seek(0)
        self._owner = log.read(stored_size(first) if first else 0)
        self._n_copied = 0

    def has_gone(self) -> bool:
        """Return whether the log or the models are no longer where they were opened."""
        if not (self.folder / RECORD_FILE).exists():
            return True
        return not all(
            path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))
            for path, file in self._files.items()
            if path.name != RECORD_FILE  # an editor may have replaced it
        )

    def rescue(self, n_written: int, rest: bytes = b"") -> tuple[Path, bool]:
        """Return a new folder, and whether it has the log's first bytes as well as the ``rest``."""
        folder = self._start_copy(rest)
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

    def _start_copy(self, rest: bytes) -> Path:
        failure = OSError()
        for place in _places():
            folder = None
            try:
                folder = new_folder(place, self.folder.name)
                (folder / RECORD_FILE).write_bytes(self._record)
                (folder / LOG_FILE).write_bytes(self._owner + rest)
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
                with (partial := place.with_suffix(".part")).open("wb") as copy:
                    file.seek(0)
                    while piece := file.read(min(_PIECE_BYTES, size - copy.tell())):
                        self._n_copied += copy.write(piece)
                    copy.write(rest if path.name == LOG_FILE else b"")
                partial.replace(place)
            done.set()


def _places() -> Iterator[Path]:
    yield Path(os.environ.get("RTSOURCE_RESCUE") or user_data_path("rtsource") / "rescued")
    yield Path(tempfile.mkdtemp(prefix="rtsource-rescued-"))
