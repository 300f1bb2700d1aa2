"""One recording session to an amplifier, for every account on this machine.

A folder that all accounts share has two small files for each amplifier. One is a lock, which the
recording engine holds. The other is a note of the session that was recorded last, by which a
session that was cut off learns whether somebody else has sat in the chair since. Neither says
anything about a participant.
"""

import hashlib
import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from rtsource.core.errors import DataError, StreamError
from rtsource.core.files import private_file, replacing
from rtsource.core.header import Header
from rtsource.devices.board import PLAYBACK
from rtsource.engine.links.running import running_sessions

_PATIENCE_S = 1.0  # an engine that has just ended may take a moment to let go
_KEPT_S = 2 * 24 * 3600


class Amplifier(NamedTuple):
    """What tells an amplifier from all others, whether it was asked for by name or by an id.

    Attributes
    ----------
    source_id
        A stream's own, or a headset's address. Some senders leave it empty.
    uid
        That of a stream's present outlet, which is new each time its sender starts.
    """

    host: str
    name: str
    source_id: str
    uid: str = ""

    @classmethod
    def of(cls, header: Header, uid: str = "") -> "Amplifier":
        """Return the amplifier behind a header."""
        return cls(header.host, header.name, header.source_id, uid)

    @property
    def lasting_key(self) -> str:
        """A name for its files that stays the same when its sender starts again."""
        return _digest(self.host, self.name, self.source_id)

    @property
    def present_key(self) -> str:
        """The same, but also telling apart two streams of one name that have no ``source_id``."""
        if self.source_id:
            return self.lasting_key
        return _digest(self.host, self.name, self.uid)


def is_made_up(header: Header, device: str | None) -> bool:
    """Return whether each session makes its own signal, so that there is no amplifier to share."""
    return bool(device) and (header.simulated or header.name.startswith(PLAYBACK))


class _Note(NamedTuple):
    """The last recording on an amplifier. ``session`` is a hash of that session's id."""

    session: str
    run: str
    time: float


class AmplifierClaim:
    """One engine's hold on its amplifier, and on any stream that takes the place of that."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._held: dict[str, tuple[Amplifier, FileLock]] = {}
        self._session = ""
        self._began = 0.0

    def take(self, amplifier: Amplifier) -> None:
        """Become the only session on an amplifier, or raise an error that says whose it is."""
        key = amplifier.present_key
        if key in self._held:
            return
        lock = FileLock(_folder() / f"{key}.lock", mode=0o666, thread_local=False)
        try:
            lock.acquire(_PATIENCE_S)
        except Timeout:
            raise _in_use(amplifier) from None
        self._held[key] = amplifier, lock

    def sign(self, session_id: str, began: float) -> None:
        """Note that a session, which began at this Unix time, records what is held."""
        self._session = _digest(session_id)
        self._began = began
        note = json.dumps(_Note(self._session, self._run, time.time())._asdict())
        for amplifier, _ in list(self._held.values()):
            for key in {amplifier.lasting_key, amplifier.present_key}:
                # A full disk must not stop a session whose own disk has room.
                with suppress(DataError), replacing(_folder() / f"{key}.json") as partial:
                    partial.write_text(note, encoding="utf-8")
                    partial.chmod(0o666)
        _forget_old_amplifiers()

    def take_successor(
        self, amplifier: Amplifier, session_id: str, *, is_same_outlet: bool
    ) -> None:
        """Hold a stream that has come back too, unless somebody else has been recorded on it."""
        was_held = amplifier.present_key in self._held
        self.take(amplifier)
        try:
            check_nobody_since(amplifier, session_id, self._began, is_same_outlet=is_same_outlet)
        except StreamError:
            if not was_held:
                self._held.pop(amplifier.present_key)[1].release()
            raise
        self.sign(session_id, self._began)

    def close(self) -> None:
        """Let go."""
        for _, lock in list(self._held.values()):
            lock.release()


def check_nobody_since(
    amplifier: Amplifier, session_id: str, began: float, *, is_same_outlet: bool = False
) -> None:
    """Raise an error if another session has been recorded on an amplifier since this one began.

    With ``is_same_outlet``, a namesake that has no ``source_id`` is known to be another amplifier.
    """
    note = _read_note(amplifier.present_key if is_same_outlet else amplifier.lasting_key)
    if note and note.session != _digest(session_id) and note.time > began:
        raise somebody_else(amplifier.name)


def somebody_else(name: str) -> StreamError:
    """Return the error for an amplifier that another session has had meanwhile."""
    return StreamError(
        f"Another session has been recorded on {name!r} since this one was cut off, so somebody "
        "else may be wearing the cap. Start a new session."
    )


def _in_use(amplifier: Amplifier) -> StreamError:
    note = _read_note(amplifier.present_key)
    for running in running_sessions():
        if note and running.run == note.run:
            return StreamError(
                f"An earlier session still records {amplifier.name!r}. Stop it before the next "
                "participant's. If the program that started it has gone, first take it over with "
                f"`resume={running.folder}`."
            )
    return StreamError(
        f"Another session still records {amplifier.name!r}, or is starting on it, perhaps under "
        "another account. Stop it there before the next participant's."
    )


def _read_note(key: str) -> _Note | None:
    with suppress(OSError, ValueError, TypeError):
        fields = json.loads((_folder() / f"{key}.json").read_bytes())
        return _Note(str(fields.get("session")), str(fields.get("run")), float(fields.get("time")))
    return None


def _forget_old_amplifiers() -> None:
    """Some senders have a new id at every start, whose files would otherwise pile up."""
    for note in _folder().glob("*.json"):
        with suppress(OSError):  # a Timeout is one too
            if time.time() - note.stat().st_mtime > _KEPT_S:
                lock = note.with_suffix(".lock")
                with FileLock(lock, mode=0o666, timeout=0):
                    note.unlink()
                lock.unlink()


def _folder() -> Path:
    """Return the folder that all accounts share, or this user's own if that cannot be used."""
    if os.environ.get("RTSOURCE_AMPLIFIERS"):
        shared = Path(os.environ["RTSOURCE_AMPLIFIERS"])
    elif sys.platform == "win32":
        shared = Path(os.environ.get("PUBLIC", "C:/Users/Public"), "rtsource-amplifiers")
    else:
        shared = Path("/var/tmp/rtsource-amplifiers")  # unlike /tmp, it outlasts a restart
    with suppress(OSError):
        shared.mkdir()
        shared.chmod(0o777)
    if shared.is_dir() and not shared.is_symlink() and os.access(shared, os.W_OK):
        return shared
    return private_file("amplifiers", Path(), "").parent


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]
