"""Checkpoints, so that a restart takes the same time however long the session has run.

Every few seconds the engine keeps a snapshot of its runner, with a bookmark of the place in the log
that it belongs to. The next engine restores that, and replays only what follows. A checkpoint is a
short cut and no part of the record: without one, the whole session is replayed, to the same state.

They lie in a folder of the cache that only this user can open, and never with the session. So no
session's folder, wherever it came from, can make an engine load a pickle. They are encrypted with a
key made of the session's id, and in a study also of that study's secret. So they are sealed as the
session is, and are of no use to anybody once the session has been erased.
"""

import hashlib
import hmac
import io
import logging
import pickle
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtsource.config.schema import Config
from rtsource.core.errors import DataError
from rtsource.core.files import private_file
from rtsource.core.stage import Deferring
from rtsource.engine.blinding import Blinding
from rtsource.engine.output.tally import Tally
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.restart.snapshot import Part, Snapshot, Snapshots, restore
from rtsource.pipeline.runner import Runner
from rtsource.store.bookmark import Bookmark
from rtsource.store.sealing import decrypt, encrypt_in_pieces
from rtsource.store.writer import SessionWriter

EVERY_S = 4.0

_log = logging.getLogger(__name__)
_STATE_FILE = "state"
_KEPT_S = 3600.0  # longer than any session may wait to go on
_PADDED_TO_BYTES = 2**16  # so that its size does not hint at a study's arm


class EngineState(NamedTuple):
    """All that an engine has worked out from its input.

    Attributes
    ----------
    stages_with_jobs, pending_jobs
        By name, as :class:`LiveJobs` has them.
    """

    runner: Runner
    tally: Tally
    stages_with_jobs: dict[str, Deferring]
    pending_jobs: dict[str, Any]


class Checkpoint(NamedTuple):
    """An engine's state, and the place in the log up to which it had come."""

    snapshot: Snapshot
    bookmark: Bookmark

    def restore(self, config: Config, jobs: LiveJobs) -> EngineState:
        """Return the state, with a runner whose jobs go to ``jobs``."""
        state: EngineState = restore(self.snapshot, outside=[config, jobs])
        for name, stage in state.stages_with_jobs.items():
            jobs.register(name, stage)
        jobs.pending = state.pending_jobs
        return state


class CheckpointFolder:
    """Where a session's newest checkpoint is kept: a file for each part, and one for the state."""

    def __init__(self, session_id: str, secret: bytes = b"") -> None:
        self._folder = private_file("checkpoints", Path("/", _hash_of(session_id)), "")
        self._key = hmac.digest(secret, f"checkpoint of {session_id}".encode(), "sha256")

    def save(self, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint. The last one stays whole until the new one is."""
        snapshot, bookmark = checkpoint
        self._folder.mkdir(mode=0o700, exist_ok=True)
        present = {path.name for path in self._folder.iterdir()}
        parts = [snapshot.constants, *snapshot.arrays]
        for part in parts:
            if part.name not in present:
                self._write(part.name, part.contents)
        names = [part.name for part in parts]
        head = pickle.dumps((names, bookmark))
        padding = bytes(-(len(head) + len(snapshot.state)) % _PADDED_TO_BYTES)
        self._write(_STATE_FILE, head, snapshot.state, padding)
        for name in present - {_STATE_FILE, *names}:
            (self._folder / name).unlink(missing_ok=True)

    def load(self) -> Checkpoint | None:
        """Return the checkpoint, or None if there is none that is whole and this session's."""
        with suppress(OSError, DataError):
            file = io.BytesIO(self._read(_STATE_FILE))
            names, bookmark = pickle.load(file)
            state = file.read()  # with its padding, which lies past the pickle's end
            constants, *arrays = [Part(name, memoryview(self._read(name))) for name in names]
            return Checkpoint(Snapshot(constants, state, arrays), bookmark)
        return None

    def remove(self) -> None:
        """Remove the checkpoint."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def remove_stale_neighbours(self) -> None:
        """Remove what sessions have left that never went on."""
        for folder in self._folder.parent.iterdir():
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _KEPT_S:
                    shutil.rmtree(folder)

    def _write(self, name: str, *contents: bytes | bytearray | memoryview) -> None:
        # It is not synced: one that a power cut has torn fails to decrypt, and is done without.
        partial = self._folder / "partial"
        with partial.open("wb") as file:
            file.writelines(encrypt_in_pieces(self._key, contents, name.encode()))
        partial.replace(self._folder / name)

    def _read(self, name: str) -> bytes:
        return decrypt(self._key, (self._folder / name).read_bytes(), name.encode(), "A checkpoint")


def checkpoint_folder(session_id: str, blinding: Blinding | None) -> CheckpointFolder:
    """Return the place of a session's checkpoint."""
    return CheckpointFolder(session_id, blinding.secret if blinding else b"")


class Checkpoints:
    """Takes a checkpoint when one is due, and leaves storing it to a thread."""

    def __init__(
        self,
        folder: CheckpointFolder,
        writer: SessionWriter,
        *,
        runner: Runner,
        jobs: LiveJobs,
        tally: Tally,
    ) -> None:
        self._folder = folder
        self._writer = writer
        self._runner = runner
        self._jobs = jobs
        self._tally = tally
        self._snapshots: Snapshots | None = None
        self._every = round(EVERY_S * runner.layout.sfreq)
        self._due = runner.sample + 1
        self._is_possible = True
        self._is_idle = True
        self._saving = threading.Lock()
        self._is_closed = False

    @property
    def is_due(self) -> bool:
        """Whether the loop should call :meth:`take`, now that it has some milliseconds to spare."""
        return self._is_possible and self._is_idle and self._runner.sample >= self._due

    def take(self) -> None:
        """Keep the present state. The writer must have been given all that led to it."""
        runner = self._runner
        jobs = self._jobs
        self._due = runner.sample + self._every
        try:
            if self._snapshots is None:
                self._snapshots = Snapshots(runner.plan, outside=[runner.plan.config, jobs])
            state = EngineState(runner, self._tally, jobs.stages, jobs.pending)
            snapshot = self._snapshots.take(state)
        except Exception as error:  # noqa: BLE001 - a plug-in may hold anything
            self._is_possible = False
            _log.warning(
                "A stage cannot be pickled (%s), so a restart would have to replay the whole "
                "session.",
                error,
            )
            return
        self._is_idle = False

        def save_in_background(bookmark: Bookmark) -> None:
            checkpoint = Checkpoint(snapshot, bookmark)
            threading.Thread(target=self._save, args=[checkpoint], daemon=True).start()

        self._writer.add_bookmark(save_in_background)

    def remove(self) -> None:
        """Remove the checkpoint of a session that has ended for good."""
        self._is_closed = True
        if self._saving.acquire(timeout=1.0):
            self._folder.remove()

    def _save(self, checkpoint: Checkpoint) -> None:
        with self._saving, suppress(OSError):  # on a full disk, the last one stands
            if not self._is_closed:
                self._folder.remove_stale_neighbours()
                self._folder.save(checkpoint)
        self._is_idle = True


def _hash_of(session_id: str) -> str:
    """The id is somebody's text, so it must not become a path."""
    return hashlib.sha256(session_id.encode()).hexdigest()
