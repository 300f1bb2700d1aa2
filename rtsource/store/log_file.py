"""The open log of a session that is being recorded, wherever that has to be kept.

A folder that goes away is given some seconds to return, since the open file can usually still be
written. After that the session goes on in a rescued copy. If the folder returns even then, it is
brought up to date, and the copy is removed.
"""

import os
import shutil
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import RecordingMoved, RecordingReturned
from rtsource.core.events import Event
from rtsource.store.claim import claim_folder
from rtsource.store.format import LOG_FILE, Kind, encode_events, encode_record
from rtsource.store.rescue import Original

AWAY_PATIENCE_S = 5.0
"""How long a folder may be away before the session is rescued."""

_SETTLE_S = 1.0  # a folder that is being copied back must first be complete
_LOOK_S = 0.1
_COMPARED_BYTES = 4096


class _Departure(NamedTuple):
    """Where a rescued session came from.

    Attributes
    ----------
    sizes
        Of each of its files but the log.
    n_bytes, n_bytes_in_copy
        The length of the log at the rescue, and the same place in the copy. They differ if the
        earlier part could not be copied.
    """

    folder: Path
    sizes: dict[Path, int]
    n_bytes: int
    n_bytes_in_copy: int


class LogFile:
    """Holds a session's folder as its only writer. One thread at a time may use it.

    Attributes
    ----------
    folder
        Where the session is now.
    n_bytes
        The length of the log. Whoever calls :meth:`write` adds to it.
    news
        The rescues and returns that have happened, for the operator.
    """

    def __init__(self, folder: Path, claim: FileLock | None = None) -> None:
        self.news: deque[Event] = deque()
        self._is_copying = False
        self._is_settling = False
        self._away_since: float | None = None
        self._departure: _Departure | None = None
        self._seen_at_home: tuple[int, float] | None = None
        self._open(folder, claim or claim_folder(folder))

    @property
    def is_moving(self) -> bool:
        """Whether the session is being copied, or its folder is being waited for."""
        return self._is_copying or self._is_settling

    def write(self, records: bytes) -> None:
        """Write at ``n_bytes``, so that what has failed half way can be written again."""
        self._file.seek(self.n_bytes)
        rest = memoryview(records)
        while rest:
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        """Make what was written survive a power cut."""
        os.fsync(self._file.fileno())

    def follow(self, sample: int) -> None:
        """Rescue the session if its folder has gone, or take it home if that is back.

        ``sample`` is the time of the event that the log then gets.
        """
        if not self._original.has_gone():
            self._away_since = None
            if self._departure and self._is_home_ready(self._departure):
                self._while_copying(lambda: self._go_home(sample))
            return
        if self._away_since is None:
            self._away_since = time.monotonic()
        is_overdue = time.monotonic() - self._away_since > AWAY_PATIENCE_S
        if is_overdue or self._original.is_deleted():
            self._while_copying(lambda: self._move(sample))

    def settle(self, sample: int) -> None:
        """Like :meth:`follow`, but wait until it is decided where the session ends up."""
        self._is_settling = True
        try:
            self.follow(sample)
            while self._away_since is not None or self._seen_at_home:
                time.sleep(_LOOK_S)
                self.follow(sample)
        finally:
            self._is_settling = False

    def rescue_ending(self, rest: bytes, trouble: str, sample: int) -> None:
        """Save the session elsewhere with the records that its own disk would not take."""
        self.folder = self._rescue(trouble, rest, sample)[0]

    def close_file(self) -> None:
        """Close the log. This can hang on a disk that has stalled."""
        self._file.close()

    def release(self) -> None:
        """Let go of the folder."""
        self._original.close()
        self._claim.release()

    def _open(self, folder: Path, claim: FileLock) -> None:
        file = (folder / LOG_FILE).open("r+b", buffering=0)
        self._original = Original(folder)
        self._file = file
        self._claim = claim
        self.n_bytes = file.seek(0, os.SEEK_END)
        self.folder = folder
        self._away_since = None
        self._seen_at_home = None

    def _switch_to(self, folder: Path, claim: FileLock) -> None:
        file = self._file
        original = self._original
        old_claim = self._claim
        self._open(folder, claim)
        with suppress(OSError):
            old_claim.release()
            original.close()
            file.close()

    def _while_copying(self, action: Callable[[], None]) -> None:
        self._is_copying = True
        try:
            action()
        finally:
            self._is_copying = False

    def _rescue(self, trouble: str, rest: bytes, sample: int) -> tuple[Path, bytes]:
        """Make the copy, and return its folder and the record in it that tells of the rescue."""
        before = self.folder

        def note_of(copy: Path) -> bytes:
            text = f"The recording in {before} {trouble}. It goes on in {copy}."
            moved = RecordingMoved(text, folder=str(copy), alarm=True, sample=sample)
            return encode_record(Kind.EVENTS, encode_events([moved]))

        copy, is_whole = self._original.rescue(self.n_bytes, lambda copy: rest + note_of(copy))
        part = "All of it" if is_whole else "What came after that"
        text = f"The recording in {before} {trouble}. {part} is now in {copy}."
        self.news.append(RecordingMoved(text, folder=str(copy), alarm=True, sample=sample))
        return copy, note_of(copy)

    def _move(self, sample: int) -> None:
        copy, note = self._rescue("was deleted or moved", b"", sample)
        with suppress(OSError):  # whoever finds the old log learns where the rest is
            self.write(note)
        home = self.folder
        sizes = self._original.sizes
        n_bytes = self.n_bytes
        try:
            self._switch_to(copy, claim_folder(copy))
        except RtsourceError as error:
            raise OSError(str(error)) from error
        if self._departure is None:
            self._departure = _Departure(home, sizes, n_bytes, self.n_bytes - len(note))

    def _is_home_ready(self, departure: _Departure) -> bool:
        """Return whether the first folder is back, and has not changed for a moment."""
        now = time.monotonic()
        try:
            size = (departure.folder / LOG_FILE).stat().st_size
            is_complete = all(path.stat().st_size == n for path, n in departure.sizes.items())
        except OSError:
            is_complete = False
        if not is_complete:
            self._seen_at_home = None
            return False
        if self._seen_at_home is None or self._seen_at_home[0] != size:
            self._seen_at_home = size, now
        return now - self._seen_at_home[1] >= _SETTLE_S

    def _go_home(self, sample: int) -> None:
        departure = self._departure
        assert departure
        copy = self.folder
        self._seen_at_home = None
        self._departure = None  # a folder that cannot be taken back is tried only once
        with suppress(OSError, RtsourceError):
            claim = claim_folder(departure.folder)
            try:
                if not self._catch_up(departure):
                    claim.release()
                    return
                self._switch_to(departure.folder, claim)
            except OSError:
                claim.release()
                raise
            shutil.rmtree(copy, ignore_errors=True)
            text = f"{self.folder} is back, and has the whole recording. The copy is removed."
            returned = RecordingReturned(text, sample=sample)
            self.news.append(returned)
            record = encode_record(Kind.EVENTS, encode_events([returned]))
            self.write(record)
            self.n_bytes += len(record)

    def _catch_up(self, departure: _Departure) -> bool:
        """Add to the first log what it lacks. Return False, and leave it, if it is another."""
        has_all = departure.n_bytes_in_copy == departure.n_bytes
        with (departure.folder / LOG_FILE).open("r+b") as home:
            if home.read(len(self._original.owner)) != self._original.owner:
                return False
            n_kept = min(home.seek(0, os.SEEK_END), departure.n_bytes)
            if has_all:
                start = max(n_kept - _COMPARED_BYTES, 0)
                home.seek(start)
                self._file.seek(start)
                if home.read(n_kept - start) != self._file.read(n_kept - start):
                    return False
            elif n_kept < departure.n_bytes:
                return False
            home.seek(n_kept)
            self._file.seek(n_kept if has_all else departure.n_bytes_in_copy)
            shutil.copyfileobj(self._file, home)
            home.flush()
            os.fsync(home.fileno())
        return True
