"""What the engine shows its parent, queued so that a slow parent cannot hold up feedback."""

import threading
from collections import deque

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.live.child import Link
from rtsource.live.latencies import Latencies
from rtsource.live.messages import Frame, Health, Message, Tick
from rtsource.pipeline.runner import Runner

_FRAME_S = 0.05
_FRAMES_A_DETAIL = 4


class Sender:
    """Sends messages from a thread. Of ticks and frames, only the newest wait."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._news: deque[Message] = deque(maxlen=10_000)
        self._live: deque[Message] = deque(maxlen=64)
        self._waiting = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="telemetry", daemon=True)
        self._thread.start()

    def put(self, message: Message) -> None:
        """Queue a message for the next :meth:`flush`."""
        (self._live if isinstance(message, Tick | Frame) else self._news).append(message)

    def flush(self) -> None:
        """Wake the thread. This waits until the loop is idle, as the thread takes the GIL."""
        if self._live or self._news:
            self._waiting.set()

    def close(self, timeout_s: float) -> None:
        """Send what is left."""
        self._closing = True
        self._waiting.set()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        closing = False
        while not closing:
            self._waiting.wait()
            self._waiting.clear()
            closing = self._closing
            news = [self._news.popleft() for _ in range(len(self._news))]
            live = [self._live.popleft() for _ in range(len(self._live))]
            self._link.send(*news, *[] if closing else live)


class FrameMaker:
    """Gathers the blocks and the latencies between two frames."""

    def __init__(self, runner: Runner, *, blinded: bool) -> None:
        self._runner, self._blinded = runner, blinded
        self._names = () if blinded else runner.layout.feature_names
        self._blocks: deque[Samples] = deque(maxlen=round(2 / runner.plan.config.stream.block_s))
        self.latencies = Latencies()
        self._due = 0.0
        self._n_frames = 0
        self.n_gaps = self.n_alarms = 0

    def add_block(self) -> None:
        """Keep the EEG of the block that was just processed."""
        self._blocks.append(self._runner.eeg)

    def frame(
        self, now: float, features: Floats, *, recording: bool, watched: bool
    ) -> Frame | None:
        """Return a frame if one is due."""
        if now < self._due or not self._blocks:
            return None
        self._due = max(now, self._due + _FRAME_S)
        runner = self._runner
        eeg = np.concatenate(self._blocks, dtype=np.float32)
        self._blocks.clear()
        values = dict(zip(self._names, features.tolist(), strict=False))
        artifact = "" if runner.verdict.clean else runner.verdict.reason
        brief = runner.sample / runner.layout.sfreq, eeg, values, artifact
        self._n_frames += 1
        if self._n_frames % _FRAMES_A_DETAIL != 1:
            return Frame(*brief)
        stages = {tap.branch.name: tap.path[-1].stage for tap in runner.wiring.taps}
        snapshots = {
            name: stage.snapshot()
            for name, stage in stages.items()
            if watched and hasattr(stage, "snapshot") and not self._blinded
        }
        return Frame(*brief, runner.wiring.guard.quality(), snapshots, self._health(recording))

    def _health(self, recording: bool) -> Health:
        median, p99 = self.latencies.recent_ms()
        return Health(self._runner.sample, self.n_gaps, self.n_alarms, median, p99, recording)
