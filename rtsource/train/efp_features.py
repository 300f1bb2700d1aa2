"""A recording through the live stages, so that a finger-print is trained on what it will see."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.efp.features import Features
from rtsource.efp.predictor import Predictor
from rtsource.head.electrodes import standard_positions
from rtsource.io.efp import at_rate
from rtsource.io.recording import Recording
from rtsource.pipeline.offline import block_size
from rtsource.pipeline.preprocess import preprocessing_stages
from rtsource.quality.gate import ArtifactGate
from rtsource.quality.guard import ChannelGuard

_BLOCKS_AT_ONCE = 200


class LivePath:
    """The channel guard, artifact gate and preprocessing of a session with default settings.

    Attributes
    ----------
    closed_s
        For how long the gate was closed.
    bad_s
        For how long each channel was bad.
    """

    def __init__(self, recording: Recording, preprocessing: Preprocessing) -> None:
        self._recording = recording
        self._stages = preprocessing_stages(
            recording.signal, at_rate(preprocessing, recording.sfreq)
        )
        self.closed_s = 0.0
        self.bad_s: Counter[str] = Counter()

    def run(self, make_stage: Callable[[Signal], Features | Predictor]) -> Samples:
        """Return all the output of a last stage."""
        stage = make_stage(self._stages[-1].output if self._stages else self._recording.signal)
        rows = []
        for (conditions, _), blocks in groupby(self._judged_blocks(), itemgetter(0, 1)):
            samples = np.concatenate([block for *_, block in blocks])
            duration_s = len(samples) / self._recording.sfreq
            self.closed_s += duration_s * (not conditions.clean)
            self.bad_s.update(dict.fromkeys(conditions.bad_channels, duration_s))
            for step in self._stages:
                samples = step.process(samples)
            stage.observe(conditions)
            rows.append(stage.process(samples))
        return np.concatenate(rows)

    def _judged_blocks(self) -> Iterator[tuple[Conditions, int, Samples]]:
        """Yield each live block's conditions, the start of its stretch, and its guarded volts."""
        recording, channels = self._recording, self._recording.channel_map
        guard = ChannelGuard(recording.signal, None, recording.positions or standard_positions())
        gate = ArtifactGate(recording.signal)
        columns = [channels.names.index(name) for name in channels.eeg_channels]
        size, conditions = block_size(recording.sfreq), Conditions()
        for start in range(0, recording.n_samples, size * _BLOCKS_AT_ONCE):
            volts = recording.read(start, start + size * _BLOCKS_AT_ONCE).take(columns, axis=1)
            volts *= np.take(channels.to_volts, columns)
            for first in range(0, len(volts), size):
                block = guard.process(volts[first : first + size])
                if guard.bad != conditions.bad_channels:
                    gate.observe(Conditions(bad_channels=guard.bad))
                gate.process(block)
                clean = guard.usable and gate.clean
                if clean != conditions.clean or guard.bad != conditions.bad_channels:
                    conditions = Conditions(clean, bad_channels=guard.bad)
                yield conditions, start, block
