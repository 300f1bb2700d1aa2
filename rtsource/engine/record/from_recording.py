"""Making a session from a recording, as fast as the pipeline can go."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.events import Event
from rtsource.core.header import Overrides
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.pipeline.replay import Replay
from rtsource.pipeline.runner import Row

_CHUNK_S = 0.25  # the session ends at most this long after its protocol


class RecordedReplay:
    """A replay that goes into a new session's folder. Like a live one, it ends with its protocol.

    The samples' stamps are their times in the recording.
    """

    def __init__(self, replay: Replay, session: OfflineSession) -> None:
        self.runner = replay.runner
        self.n_samples = replay.n_samples
        self.folder = session.folder
        self._replay = replay
        self._session = session

    def updates(self) -> Iterator[Row]:
        """Record and yield every update."""
        sfreq = self.runner.layout.sfreq
        with threadpool_limits(1):
            for step in self._short_steps():
                n_received = self.runner.n_received
                if isinstance(step, Event):
                    yield from self._session.apply(step, stamp=(n_received - 1) / sfreq)
                else:
                    stamps = (n_received + np.arange(len(step))) / sfreq
                    yield from self._session.push(step, stamps)
                if self.runner.controller.finished:
                    return

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""
        return self._session.take_events()

    def _short_steps(self) -> Iterator[Event | np.ndarray]:
        length = max(1, round(_CHUNK_S * self.runner.layout.sfreq))
        for step in self._replay.steps():
            if isinstance(step, Event):
                yield step
            else:
                for start in range(0, len(step), length):
                    yield step[start : start + length]


@contextmanager
def recording_as_session(
    replay: Replay,
    recording: Recording,
    *,
    out: Path,
    participant: str,
    overrides: Overrides,
    models: Mapping[str, ModelFile],
) -> Iterator[RecordedReplay]:
    """Begin a session in ``out``, and end it after the replay.

    If the replay fails or is interrupted, the new folder is removed. The recording still has all
    that it held, and half a session would count as one more visit.
    """
    with tempfile.TemporaryDirectory() as scratch:
        model_paths = {kind: Path(scratch, f"{kind}.npz") for kind in models}
        for kind, model in models.items():
            model.save(model_paths[kind])
        facts = SessionFacts(
            header=recording.header,
            overrides=overrides,
            models=model_paths,
            participant=participant,
            recording=recording.name,
        )
        session = OfflineSession(out, replay.runner, facts)
    try:
        yield RecordedReplay(replay, session)
    except BaseException:
        session.close()
        shutil.rmtree(session.folder, ignore_errors=True)
        raise
    if replay.runner.controller.finished:
        session.close("The last block has ended.")
    else:
        session.close("The recording has ended.")
