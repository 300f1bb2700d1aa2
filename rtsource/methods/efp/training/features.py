"""A recording through the live stages, so that a finger-print is trained on what it will see."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Samples, Signal
from rtsource.io.recording import Recording
from rtsource.methods.efp.file import at_rate
from rtsource.methods.efp.maths.features import Features, electrode_supports
from rtsource.methods.efp.stage import Predictor
from rtsource.pipeline.preprocess import preprocessing_stages
from rtsource.pipeline.screening import screen
from rtsource.quality.settings import Screening


class LivePath:
    """The channel guard, the artifact gate and the preprocessing of a session.

    Attributes
    ----------
    closed_s
        For how long the gate was closed, as the mean over the electrodes' supports.
    bad_s
        For how long each channel was bad.
    """

    def __init__(
        self,
        recording: Recording,
        preprocessing: Preprocessing,
        electrodes: Sequence[str],
        screening: Screening,
    ) -> None:
        self._recording = recording
        self._screening = screening
        self._supports = [each.behind(preprocessing) for each in electrode_supports(electrodes)]
        self._stages = preprocessing_stages(
            recording.signal, at_rate(preprocessing, recording.sfreq)
        )
        self.closed_s = 0.0
        self.bad_s: Counter[str] = Counter()

    def run(self, make_stage: Callable[[Signal], Features | Predictor]) -> Samples:
        """Return all the output of a last stage."""
        stage = make_stage(self._stages[-1].output if self._stages else self._recording.signal)
        rows = []
        for _, samples, conditions, _ in screen(self._recording, self._supports, self._screening):
            duration_s = len(samples) / self._recording.sfreq
            self.closed_s += duration_s * len(conditions.spoilt) / len(self._supports)
            self.bad_s.update(dict.fromkeys(conditions.bad_channels, duration_s))
            for step in self._stages:
                samples = step.process(samples)
            stage.observe(conditions)
            rows.append(stage.process(samples))
        return np.concatenate(rows)
